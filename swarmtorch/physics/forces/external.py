"""A force from outside the swarm."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from swarmtorch.lazy import Tensor
from swarmtorch.physics.calculus import evaluate
from swarmtorch.physics.forces.base import Crowd, Force


@dataclass(frozen=True)
class External(Force):
    """Any force of the place and the time, as in `External(lambda x, t: -1e-3 * x)`.

    Args:
        function: Takes points x as a tensor [..., axis] and the time t as a number. It returns
            the force in the shape of x, or one vector for all points.
    """

    function: Callable[[Tensor, float], Any]

    def weights(self, crowd: Crowd) -> Tensor:
        return evaluate(self.function, crowd.x, crowd.t)

    def acceleration_at(self, v: Tensor, weights: Tensor) -> Tensor:
        return weights
