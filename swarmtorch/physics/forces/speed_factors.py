"""The factor on a fixed speed, as a term of the motion."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from swarmtorch.lazy import Tensor, torch
from swarmtorch.physics.forces.base import Crowd, Force
from swarmtorch.settings.keys import NonNegativeScalar, PositiveScalar, Settings, key

SPEED_FACTOR = "speed_factor"  # its name among the terms


@dataclass(frozen=True)
class SpeedFactor(Force):
    """The velocity function(crowd)·v, or v itself if there is no function."""

    function: Callable[[Crowd], Any] | None

    def fields(self, v: Tensor) -> list[Tensor]:
        return [v]

    def weights(self, crowd: Crowd) -> Tensor:
        return self.function(crowd) if self.function else crowd.x.new_ones(1)


@dataclass(frozen=True)
class Jamming(Settings):
    """A speed that falls with the density, as in `FixedSpeedSwarm(speed_factor=Jamming(1200))`.

    The factor is 1 − area·K∗ρ, and 0 where that is negative. K is a Gaussian of integral 1.

    Args:
        area: The area (length, volume) on which the whole swarm would jam. That is 1/ρ*.
        length: The standard deviation of K, over which an individual senses the density.
    """

    section = SPEED_FACTOR

    area: NonNegativeScalar = key(1.0, "The area on which the whole swarm would jam")
    length: PositiveScalar = key(1.0, "The range over which the density is sensed")

    def kernel(self, r: Tensor) -> Tensor:
        """The Gaussian K(r), but for its normalisation."""
        return torch.exp(-((r / self.length) ** 2) / 2)

    def __call__(self, crowd: Crowd) -> Tensor:
        integral = (math.tau * self.length**2) ** (crowd.x.shape[1] / 2)
        return (1 - self.area / integral * crowd.density(self.kernel)).relu()
