"""A whole run in one call."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from swarmtorch.analysis.observables import Observables
from swarmtorch.models.base import Model
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.result import Result
from swarmtorch.runs.simulation import Callbacks, Simulation
from swarmtorch.settings.discretisation import Grid, Scheme
from swarmtorch.settings.keys import Auto
from swarmtorch.settings.run import Output, Run
from swarmtorch.starts.given import Initial


def simulate(
    swarm: Swarm,
    initial: Initial | Result | None = None,
    *,
    t_end: float = Run.t_end,
    model: str | type[Model] = "kinetic",
    grid: Grid | None = None,
    scheme: str | Scheme = "fast",
    dt: float | Auto = Run.dt,
    tolerance: float | Auto = Run.tolerance,
    estimate_errors: bool = Run.estimate_errors,
    backend: str = Run.backend,
    device: str = Run.device,
    dtype: str | torch.dtype = Run.dtype,
    seed: int = Run.seed,
    diagnostics_every: float | Auto = Output.diagnostics_every,
    observables: Observables | None = None,
    callbacks: Callbacks = (),
    progress: bool = False,
    folder: str | Path | None = None,
    output: Mapping[str, Any] | None = None,
    **model_options: Any,
) -> Result:
    """Run `swarm` from `initial` to `t_end`, as in `simulate(Swarm(A=0.123), t_end=400)`.

    This is `Simulation(swarm, initial, ..., t_end=t_end).run(t_end)`. `Simulation` explains the
    other arguments.

    Args:
        t_end: The time at which the run ends. The steady models disregard it.

    Returns:
        A `Result`.
    """
    arguments = dict(locals())
    return Simulation(**arguments.pop("model_options"), **arguments).run(t_end)
