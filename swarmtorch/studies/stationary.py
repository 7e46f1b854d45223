"""A short cut to the stationary state of a kinetic run, on its own grid and by its own scheme."""

from collections import deque

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.profiles import Array
from swarmtorch.runs.simulation import Simulation

_REMEMBERED_LEGS = 30
_LEGS_PER_ATTEMPT = 60  # The limiters can make the search stall, so it then begins afresh.


class Accelerator:
    """A callback that extrapolates f towards its stationary state, and stops the run there.

    This is Anderson's method. A leg is the run between two calls. The next leg starts from a
    mixture of the last legs' ends, with the weights under which their changes of ρ cancel best.
    The run's clock then only counts work, and the state that it finds need not be stable.

    The run stops after a leg in which ρ has changed by less than `limit` in L² per unit of time.
    """

    def __init__(self, limit: float) -> None:
        self._limit, self._legs = limit, 0
        self._start: tuple[float, Array] | None = None  # the present leg's time and density
        self._ends: deque[Tensor] = deque(maxlen=_REMEMBERED_LEGS)
        self._rates: deque[Array] = deque(maxlen=_REMEMBERED_LEGS)

    def __call__(self, simulation: Simulation) -> bool:
        run = simulation.trajectory
        f, space, velocity = run.state["f"], run.model.space, run.model.velocity
        assert space is not None and velocity is not None

        def density(f: Tensor) -> Tensor:
            return f.reshape(space.size, -1).sum(1, dtype=torch.float64) * velocity.cell_volume

        if self._start:
            t, before = self._start
            rate = (density(f).cpu().numpy() - before) / (run.t - t)
            if np.linalg.norm(rate) * space.cell_volume**0.5 < self._limit:
                return True
            if self._legs % _LEGS_PER_ATTEMPT == 0:
                self._ends.clear()
                self._rates.clear()
            self._legs += 1
            self._ends.append(f.clone())
            self._rates.append(rate)
            f = self._mixture()
            f /= float(density(f).sum()) * space.cell_volume
            run.state = run.state | {"f": f, "density": density(f).to(f.dtype)}
        self._start = run.t, density(f).cpu().numpy()
        return False

    def _mixture(self) -> Tensor:
        """The mixture of the legs' ends that should change least, clipped at 0."""
        *earlier, last = self._ends
        rates = np.stack(self._rates, 1)
        weights = np.linalg.lstsq(rates[:, :-1] - rates[:, -1:], -rates[:, -1], rcond=1e-6)[0]
        # The weights are large, so they multiply differences, which round less than f does.
        shift = torch.zeros_like(last)
        for weight, end in zip(weights, earlier, strict=True):
            shift.add_(end - last, alpha=weight)
        return shift.add_(last).clamp_min_(0)
