"""A whole run in one call."""

import inspect
from typing import Any

from swarmtorch.physics.mixture import Mixture
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.result import Result
from swarmtorch.runs.simulation import Simulation
from swarmtorch.runs.spec import Starting
from swarmtorch.settings.run import Run


def simulate(
    swarm: Swarm | Mixture, initial: Starting = None, *, t_end: float = Run.t_end, **keys: Any
) -> Result:
    """Run `swarm` from `initial` to `t_end`, as in `simulate(Swarm(A=0.123), t_end=400)`.

    This is `Simulation(swarm, initial, ..., t_end=t_end).run(t_end)`. `Simulation` explains the
    other arguments.

    Args:
        t_end: The time at which the run ends. The steady models disregard it.

    Returns:
        A `Result`.
    """
    return Simulation(swarm, initial, t_end=t_end, **keys).run(t_end)


# `help` and a notebook's completion show the keywords that are handed on.
_own = inspect.signature(simulate)
_shared = [
    v for k, v in inspect.signature(Simulation).parameters.items() if k not in _own.parameters
]
vars(simulate)["__signature__"] = _own.replace(
    parameters=[*_own.parameters.values()][:-1] + _shared
)
