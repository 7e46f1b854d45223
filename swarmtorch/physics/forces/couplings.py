"""The terms through which one species of a mixture feels the others."""

from collections.abc import Sequence
from dataclasses import dataclass

from swarmtorch.lazy import Tensor
from swarmtorch.physics.calculus import Field
from swarmtorch.physics.forces.base import Crowd, Force


@dataclass(frozen=True)
class SpeciesTerm(Force):
    """A term that a mixture adds to a species, with the name that it has among the terms."""

    name: str


@dataclass(frozen=True)
class Potentials(SpeciesTerm):
    """The force −Σ∇U∗ρ of potentials from several species. One sum costs less than many."""

    sources: tuple[tuple[str, Field], ...]  # each species with its U

    def weights(self, crowd: Crowd) -> Tensor:
        return crowd.total_force(self.sources)

    def acceleration_at(self, v: Tensor, weights: Tensor) -> Tensor:
        return weights


@dataclass(frozen=True)
class FromSpecies(SpeciesTerm):
    """A `force` that sums over the species `source`, in place of its own."""

    source: str
    force: Force

    def __post_init__(self) -> None:
        object.__setattr__(self, "breaks", self.force.breaks)

    def fields(self, v: Tensor) -> Sequence[Tensor]:
        return self.force.fields(v)

    def weights(self, crowd: Crowd) -> Tensor:
        return self.force.weights(crowd.of(self.source))

    def acceleration_at(self, v: Tensor, weights: Tensor) -> Tensor:
        return self.force.acceleration_at(v, weights)

    def rate_to_resolve(self, v: Tensor, weights: Tensor) -> Tensor:
        return self.force.rate_to_resolve(v, weights)
