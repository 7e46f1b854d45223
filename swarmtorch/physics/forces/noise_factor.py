"""The factor on the noise, as a term whose weights a model evaluates with those of the forces."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from swarmtorch.lazy import Scalar, Tensor, torch
from swarmtorch.physics.forces.base import Crowd, Force

NOISE_FACTOR = "noise_factor"  # its name among the terms


@dataclass(frozen=True)
class NoiseFactor(Force):
    """The square of the factor g = function(crowd), which keeps the sign of g.

    It accelerates nothing. Its field is the rate at which the noise changes a velocity, so that the
    probes for pulses and for narrow details can judge it as they do a force.
    """

    function: Callable[[Crowd], Any]
    noise: Scalar  # at g = 1: A, or Dᵣ at a fixed speed
    rate: float

    def fields(self, v: Tensor) -> list[Tensor]:
        return [self.rate * v]

    def weights(self, crowd: Crowd) -> Tensor:
        factor = torch.as_tensor(self.function(crowd), dtype=crowd.x.dtype)
        return factor * factor.abs()
