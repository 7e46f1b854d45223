"""An initial state that is given particle by particle."""

from collections.abc import Iterator
from dataclasses import dataclass

from swarmtorch.lazy import Tensor, torch
from swarmtorch.numerics.lattice import Lattice, Place, scatter, seen_from
from swarmtorch.physics.swarm import Swarm
from swarmtorch.starts.base import Extent, Start, one_and


@dataclass(frozen=True)
class Points(Start):
    """Particles of equal mass, such as tracking data. Both tensors are [particle, axis]."""

    position: Tensor
    velocity: Tensor
    torus: Lattice | None = None  # if they come from a run on one

    @property
    def count(self) -> int:
        return len(self.position)

    @property
    def centre(self) -> Place:
        if self.torus:
            return self.torus.centre
        return tuple(((self.position.amin(0) + self.position.amax(0)) / 2).tolist())

    def own_space(self, dim: int) -> Lattice | None:
        return self.torus

    def wants_gradients(self, dim: int) -> bool:
        return self.position.requires_grad or self.velocity.requires_grad

    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        parts = seen_from(self.position, centre), self.velocity
        return Extent(*(float(each.detach().abs().max()) for each in parts))

    def draw(self, swarm: Swarm, n: int, generator: "torch.Generator") -> tuple[Tensor, Tensor]:
        return self.position, self.velocity

    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        return space.deposit(space.local(self.position), one_and(self.velocity)).T

    def fill_velocity(self, swarm: Swarm, velocity: Lattice) -> Tensor:
        return velocity.deposit(self.velocity, torch.ones_like(self.velocity[:, :1]))

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Lattice, rows: range
    ) -> Iterator[Tensor]:
        per_row = space.size // space.n
        in_space = space.corners(space.local(self.position))
        in_velocity = velocity.corners(self.velocity)
        for row in rows:
            cells, shares = [], []
            for node, weight in in_space:
                (here,) = torch.where(node // per_row == row)
                cells += [node[here] % per_row * velocity.size + at[here] for at, _ in in_velocity]
                shares += [weight[here] * share[here] for _, share in in_velocity]
            yield scatter(torch.cat(cells), torch.cat(shares)[:, None], per_row * velocity.size)
