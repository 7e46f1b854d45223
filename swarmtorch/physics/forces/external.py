"""A force from outside the swarm."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from swarmtorch.errors import InputError
from swarmtorch.lazy import Tensor
from swarmtorch.physics.calculus import evaluate
from swarmtorch.physics.forces.base import Crowd, Force


@dataclass(frozen=True)
class External(Force):
    """Any force of the place and the time, as in `External(lambda x, t: -1e-3 * x)`.

    Args:
        function: Takes points x as a tensor [..., axis] and the time t as a number. It returns
            the force in the shape of x, or one vector for all points.
        breaks: The times at which the force jumps. Steps end there, so no pulse is too short.
    """

    function: Callable[[Tensor, float], Any]
    breaks: Sequence[float] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        try:
            times = sorted(map(float, self.breaks))
        except (TypeError, ValueError):
            times = [math.nan]
        if isinstance(self.breaks, str) or not all(map(math.isfinite, times)):
            raise InputError(
                f"breaks={self.breaks!r} is not allowed. Give a list of times, as in [11, 11.2]."
            )
        object.__setattr__(self, "breaks", tuple(times))

    def weights(self, crowd: Crowd) -> Tensor:
        return evaluate(self.function, crowd.x, crowd.t)

    def acceleration_at(self, v: Tensor, weights: Tensor) -> Tensor:
        return weights
