"""A whole run in one call."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from swarmtorch.analysis.observables import Observables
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
    model: str = "kinetic",
    grid: Grid | None = None,
    scheme: str | Scheme = "fast",
    dt: float | Auto = Run.dt,
    tolerance: float | Auto = Run.tolerance,
    estimate_errors: bool = Run.estimate_errors,
    backend: str = Run.backend,
    device: str = Run.device,
    dtype: str = Run.dtype,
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

    This is `Simulation(swarm, initial, ...).run(t_end)`. `Simulation` explains the other
    arguments.

    Args:
        t_end: The time at which the run ends. The steady models disregard it.

    Returns:
        A `Result`.
    """
    Run(t_end=t_end)  # refuses before any work
    simulation = Simulation(
        swarm,
        initial,
        model=model,
        grid=grid,
        scheme=scheme,
        dt=dt,
        tolerance=tolerance,
        estimate_errors=estimate_errors,
        backend=backend,
        device=device,
        dtype=dtype,
        seed=seed,
        diagnostics_every=diagnostics_every,
        observables=observables,
        callbacks=callbacks,
        progress=progress,
        folder=folder,
        output=output,
        **model_options,
    )
    return simulation.run(t_end)
