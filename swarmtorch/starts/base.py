"""What every kind of initial state offers to the models."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from swarmtorch.lazy import Tensor, torch
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.physics.swarm import Swarm

_STREAM_SAMPLES = 10_000


class Extent(NamedTuple):
    """The largest coordinate along any axis, in space and in velocity."""

    x: float
    v: float


class Start(ABC):
    """The `fill_` methods give cell averages in float64, up to a factor."""

    symmetric: ClassVar[bool] = False  # under (x, v) → (−x, −v)
    steady: ClassVar[bool] = False  # it is a steady state, of this swarm or another
    remarks: tuple[str, ...] = ()  # warnings about how it was read

    @abstractmethod
    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        """How far the state extends from `centre`, but for a fraction `tail` of its mass."""

    @abstractmethod
    def draw(self, swarm: Swarm, n: int, generator: "torch.Generator") -> tuple[Tensor, Tensor]:
        """The positions and velocities of `n` independent particles."""

    @abstractmethod
    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        """ρ and then the momentum, as [1 + dim, node]."""

    @abstractmethod
    def fill_velocity(self, swarm: Swarm, velocity: Lattice) -> Tensor:
        """∫f dx."""

    @abstractmethod
    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Lattice, rows: range
    ) -> Iterator[Tensor]:
        """f, one row of x at a time, so that no whole copy is made."""

    @property
    def count(self) -> int | None:
        """The number of particles, if they are given one by one."""
        return None

    @property
    def centre(self) -> Place:
        return ()

    @property
    def fills_box(self) -> bool:
        """Whether it has no size of its own."""
        return False

    def own_velocity(self, dim: int) -> Lattice | None:
        return None

    def own_space(self, dim: int) -> Lattice | None:
        """The lattice on which an earlier run left this state. A torus keeps its period."""
        return None

    def in_box(self, space: Lattice | None, seed: int) -> "Start":
        """This state in a run with that box, if it has one, and that seed."""
        return self

    def wants_gradients(self, dim: int) -> bool:
        return False

    def likelihood(self, x: Tensor, v: Tensor) -> Tensor:
        """The factor of f, at these draws, whose gradient the draws themselves do not carry."""
        return torch.ones_like(x[:, 0])

    def moments(self, swarm: Swarm, space: Lattice) -> Tensor:
        """ρ and then the momentum, as [1 + dim, *space], with unit mass."""
        fields = self.fill_space(swarm, space)
        return fields.reshape(-1, *space.shape) / (fields[0].sum() * space.cell_volume)

    def velocity_marginal(self, swarm: Swarm, velocity: Lattice) -> Tensor:
        """∫f dx, with unit mass."""
        f = self.fill_velocity(swarm, velocity)
        return f.reshape(velocity.shape) / (f.sum() * velocity.cell_volume)

    def has_one_stream(self, swarm: Swarm, space: Lattice) -> bool:
        """Whether the velocities at each place lie near their mean."""
        x, v = self.draw(swarm, _STREAM_SAMPLES, torch.Generator().manual_seed(0))
        fields = self.moments(swarm, space).flatten(1).T[space.nearest(space.local(x))]
        flow = fields[:, 1:] / fields[:, :1].clamp_min(1e-300)
        return bool((v - flow).norm() <= 0.5 * v.norm())


def weighted_extent(points: Tensor, mass: Tensor, tail: float) -> float:
    distance, order = points.abs().amax(1).sort(descending=True)
    return float(distance[mass[order].cumsum(0) > tail * mass.sum()][0])


def one_and(v: Tensor) -> Tensor:
    """Rows (1, v): what a unit of mass adds to ρ and to the momentum."""
    return torch.nn.functional.pad(v, (1, 0), value=1)
