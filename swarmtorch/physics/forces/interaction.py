"""Attraction and repulsion."""

from dataclasses import dataclass

from swarmtorch.lazy import Tensor
from swarmtorch.physics.calculus import Field
from swarmtorch.physics.forces.base import Crowd, Force


@dataclass(frozen=True)
class Interaction(Force):
    """The force −∇U∗ρ of a potential, as in `FixedSpeedSwarm(drift=Interaction(U))`.

    Args:
        potential: U(r), as a function or a module.
    """

    potential: Field

    def weights(self, crowd: Crowd) -> Tensor:
        return crowd.pair_force(self.potential)

    def acceleration_at(self, v: Tensor, weights: Tensor) -> Tensor:
        return weights
