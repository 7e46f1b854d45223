"""The force that turns individuals towards a roost."""

from dataclasses import dataclass

from swarmtorch.lazy import Tensor
from swarmtorch.physics.calculus import Field
from swarmtorch.physics.forces.base import Crowd, Force, unit_vectors


def turning_force(v: Tensor, slope: Tensor) -> Tensor:
    """The force −P(v)∇φ with P(v) = |v|²I − v⊗v, which turns a velocity and keeps its length."""
    return v * (v * slope).sum(-1, keepdim=True) - slope * v.square().sum(-1, keepdim=True)


@dataclass(frozen=True)
class Roosting(Force):
    """The force −P(v)∇φ that turns velocities towards the minimum of a roost φ(x)."""

    roost: Field

    def fields(self, v: Tensor) -> list[Tensor]:
        return [turning_force(v, unit) for unit in unit_vectors(v)]

    def weights(self, crowd: Crowd) -> Tensor:
        return crowd.slope(self.roost)

    def acceleration_at(self, v: Tensor, weights: Tensor) -> Tensor:
        return turning_force(v, weights)

    def rate_to_resolve(self, v: Tensor, weights: Tensor) -> Tensor:
        """A quarter of the turning rate |∇φ||v|, which is that high only at the swarm's rim."""
        return weights.norm(dim=1) * v.norm(dim=1) / 4
