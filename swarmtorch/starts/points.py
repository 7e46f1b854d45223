"""An initial state that is given particle by particle."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from swarmtorch.errors import InputError
from swarmtorch.lazy import Tensor, torch
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice, Place, scatter, to_local
from swarmtorch.physics.calculus import is_tracked
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.swarm import Swarm
from swarmtorch.starts.base import Extent, Origin, Start, prepend_one


@dataclass(frozen=True)
class Points(Start):
    """Particles of equal mass, such as tracking data. Both tensors are [particle, axis]."""

    position: Tensor
    velocity: Tensor
    torus: Lattice | None = None  # the torus of the run that they come from, if it had one
    relative_mass: Tensor | None = None  # all 1; kept only for an earlier run's gradient
    remarks: tuple[str, ...] = ()
    confinement: str | None = None
    origin: Origin | None = None
    runs_before: int = 0

    def __post_init__(self) -> None:
        sound = torch.cat([self.position, self.velocity], 1).isfinite().all(1)
        if not sound.all():
            raise InputError(
                f"Particle {int(sound.int().argmin())} of the initial state has a position or a "
                "velocity that is NaN or infinite. Correct it, or leave it out."
            )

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

    def subset(self, kept: Tensor) -> "Points":
        mass = None if self.relative_mass is None else self.relative_mass[kept]
        x, v = self.position[kept], self.velocity[kept]
        return replace(self, position=x, velocity=v, relative_mass=mass)

    def in_box(self, space: Lattice | None, seed: int) -> "Points":
        """Bring positions that a recording has unwrapped into the box of a torus."""
        if not (space and space.torus):
            return self
        x = space.local(self.position)
        return replace(self, position=self.position + (space.wrap(x) - x))

    def wants_gradients(self, dim: int) -> bool:
        return is_tracked(self.position, self.velocity, self.relative_mass)

    def likelihood(self, x: Tensor, v: Tensor) -> Tensor:
        return super().likelihood(x, v) if self.relative_mass is None else self.relative_mass

    @property
    def _relative_masses(self) -> Tensor:
        return self.likelihood(self.position, self.velocity)

    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        if isinstance(swarm, FixedSpeedSwarm) and not (moving := self.velocity.any(1)).all():
            raise InputError(
                f"Particle {int(moving.int().argmin())} of the initial state is at rest, so it has "
                "no heading. Give it a velocity, or leave it out."
            )
        parts = to_local(self.position, centre), self.velocity
        return Extent(*(float(each.detach().abs().max()) for each in parts))

    def draw(self, swarm: Swarm, n: int, generator: "torch.Generator") -> tuple[Tensor, Tensor]:
        return self.position, self.velocity

    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        amounts = self._relative_masses[:, None] * prepend_one(self.velocity)
        return space.deposit(space.local(self.position), amounts).T

    def fill_velocity(self, swarm: Swarm, velocity: Velocities) -> Tensor:
        return velocity.deposit(self.velocity, self._relative_masses[:, None])

    def blur(self, space: Lattice, velocity: Velocities) -> list[float]:
        return [1 / 6] * (
            space.dim + len(velocity.shape)
        )  # of sharing a particle between two nodes

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Velocities, rows: range
    ) -> Iterator[Tensor]:
        per_row = space.size // space.shape[0]
        in_space = space.corners(space.local(self.position))
        in_velocity = [(at, w * self._relative_masses) for at, w in velocity.corners(self.velocity)]
        for row in rows:
            cells, shares = [], []
            for node, weight in in_space:
                (here,) = torch.where(node // per_row == row)
                cells += [node[here] % per_row * velocity.size + at[here] for at, _ in in_velocity]
                shares += [weight[here] * share[here] for _, share in in_velocity]
            yield scatter(torch.cat(cells), torch.cat(shares)[:, None], per_row * velocity.size)
