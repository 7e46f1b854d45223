"""Tells whether the paths of particles are chaotic, which makes their gradients useless."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from swarmtorch.models.base import State
from swarmtorch.physics.geometry import root_mean_square
from swarmtorch.physics.names import prefixed
from swarmtorch.stepping.trajectory import Trajectory, copied

_NUDGE = 100  # roundings
_MOST_GROWTH = 10  # times √N, which is the factor that a mean over N particles takes off it


class Shadow:
    """A copy of a particle run with the same noise, whose velocities begin a little different."""

    @torch.no_grad()
    def __init__(self, run: Trajectory) -> None:
        state = copied(run.state)
        self._keys = [prefixed(name, "velocity") for name in run.model.parts]
        v = self._velocities(state)
        nudge = torch.randn(v.shape, generator=torch.Generator().manual_seed(0)).to(v)
        nudge *= _NUDGE * torch.finfo(v.dtype).eps * run.pace.speed
        nudged = (v + nudge).split([len(state[key]) for key in self._keys])
        state |= dict(zip(self._keys, nudged, strict=True))
        self._nudge = float(root_mean_square(nudge))
        model = type(run.model)(replace(run.model.setup, initial=None, gradients=False))
        self._copy = replace(run, model=model, state=state, allows_gradients=False)

    def _velocities(self, state: State) -> Tensor:
        return torch.cat([state[key] for key in self._keys])

    @torch.no_grad()
    def warning(self, run: Trajectory) -> str | None:
        """Catch up with the `run`, and return a warning if the two have parted."""
        for _ in self._copy.march(run.t):
            pass
        gaps = self._velocities(self._copy.state) - self._velocities(run.state)
        growth = float(root_mean_square(gaps)) / self._nudge
        if growth <= _MOST_GROWTH * math.sqrt(len(gaps)):
            return None
        return (
            f"The particles' paths are chaotic: a small change at the start has grown {growth:.0f}"
            "-fold or more. A gradient then follows these particular paths, and not the trend. "
            "Take it over a shorter time, or with model=kinetic."
        )
