"""The interface that every kind of initial state offers to the models."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from swarmtorch.lazy import Tensor, torch
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.physics.swarm import Swarm

Values = dict[str, float]

_STREAM_SAMPLES = 10_000


class Extent(NamedTuple):
    """The largest coordinate along any axis, in space and in velocity."""

    x: float
    v: float


class Origin(NamedTuple):
    """The diagnostics, errors and warnings of the run that a start comes from."""

    diagnostics: Values
    errors: Values
    warnings: list[str]

    @classmethod
    def of(cls, diagnostics: Values, errors: Values, warnings: list[str], config: Any) -> "Origin":
        """The findings of a run, with the errors of the one replica whose state it keeps."""
        factor = (
            config["model"].get("replicas", 1) ** 0.5
            if config["model"]["name"] == "particles"
            else 1
        )
        return cls(diagnostics, {name: factor * each for name, each in errors.items()}, warnings)


class Start(ABC):
    """An initial state f(x, v), from which a model draws particles or fills its grid.

    The `fill_` methods give cell averages in float64, up to a constant factor.
    """

    symmetric: ClassVar[bool] = False  # whether f is unchanged under (x, v) → (−x, −v)
    steady: ClassVar[bool] = False  # whether it is a steady state, of this swarm or another
    remarks: tuple[str, ...] = ()  # warnings about how it was read
    confinement: str | None = None  # the keys of a box that shaped it
    origin: Origin | None = None
    runs_before: int = 0  # that have moved these particles, and whose noise must not come again

    @abstractmethod
    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        """The state's reach from `centre` and in velocity, ignoring a share `tail` of its mass."""

    @abstractmethod
    def draw(self, swarm: Swarm, n: int, generator: "torch.Generator") -> tuple[Tensor, Tensor]:
        """Draw the positions and velocities of `n` independent particles."""

    @abstractmethod
    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        """The density ρ and then the momentum's components on `space`, as [1 + dim, node]."""

    @abstractmethod
    def fill_velocity(self, swarm: Swarm, velocity: Velocities) -> Tensor:
        """The velocity marginal ∫f dx on the lattice `velocity`."""

    @abstractmethod
    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Velocities, rows: range
    ) -> Iterator[Tensor]:
        """Yield f for each of the `rows` of x in turn, so that no whole copy is made."""

    def blur(self, space: Lattice, velocity: Velocities) -> list[float]:
        """The variance, in cells², that `fill_phase` adds along each axis of x, and then of v."""
        return [1 / 12] * (space.dim + len(velocity.shape))

    @property
    def count(self) -> int | None:
        """The number of particles, if they are given one by one."""
        return None

    @property
    def centre(self) -> Place:
        """The place about which the state lies, or () for the origin."""
        return ()

    @property
    def fills_box(self) -> bool:
        """Whether the state has no size of its own, and fills whatever box the run has."""
        return False

    def own_velocity(self, dim: int) -> Velocities | None:
        """The velocity lattice on which this state is stored, if it has one."""
        return None

    def own_space(self, dim: int) -> Lattice | None:
        """The lattice of space on which an earlier run left this state, if there is one.

        A run on a torus takes its period from it.
        """
        return None

    def in_box(self, space: Lattice | None, seed: int) -> "Start":
        """Return this state adapted to a run's seed and to its box, if the run has one."""
        return self

    def wants_gradients(self, dim: int) -> bool:
        """Return whether the state depends on a tensor that requires a gradient."""
        return False

    def likelihood(self, x: Tensor, v: Tensor) -> Tensor:
        """The factor of f at the particles (x, v) whose gradient their draws do not carry.

        Drawn particles stay where they are as this factor changes, so a model puts its gradient
        into their masses. It is 1 if the draws carry all of the gradient themselves.
        """
        return torch.ones_like(x[:, 0])

    def moments(self, swarm: Swarm, space: Lattice) -> Tensor:
        """The density and then the momentum, as [1 + dim, *space], scaled to unit mass."""
        fields = self.fill_space(swarm, space)
        return fields.reshape(-1, *space.shape) / (fields[0].sum() * space.cell_volume)

    def velocity_marginal(self, swarm: Swarm, velocity: Velocities) -> Tensor:
        """The marginal ∫f dx in the shape of the lattice, scaled to unit mass."""
        f = self.fill_velocity(swarm, velocity)
        return f.reshape(velocity.shape) / (f.sum() * velocity.cell_volume)

    def has_one_stream(self, swarm: Swarm, space: Lattice) -> bool:
        """Return whether the velocities at each place lie near their local mean."""
        x, v = self.draw(swarm, _STREAM_SAMPLES, torch.Generator().manual_seed(0))
        fields = self.moments(swarm, space).flatten(1).T[space.nearest(space.local(x))]
        flow = fields[:, 1:] / fields[:, :1].clamp_min(1e-300)
        return bool((v - flow).norm() <= 0.5 * v.norm())


@dataclass(frozen=True)
class AlteredStart(Start):
    """A start that is another, `start`, in all that a subclass does not change."""

    start: Start

    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        return self.start.extent(swarm, tail, centre)

    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        return self.start.fill_space(swarm, space)

    def fill_velocity(self, swarm: Swarm, velocity: Velocities) -> Tensor:
        return self.start.fill_velocity(swarm, velocity)

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Velocities, rows: range
    ) -> Iterator[Tensor]:
        return self.start.fill_phase(swarm, space, velocity, rows)

    def blur(self, space: Lattice, velocity: Velocities) -> list[float]:
        return self.start.blur(space, velocity)

    @property
    def count(self) -> int | None:
        return self.start.count

    @property
    def centre(self) -> Place:
        return self.start.centre

    @property
    def fills_box(self) -> bool:
        return self.start.fills_box

    def own_velocity(self, dim: int) -> Velocities | None:
        return self.start.own_velocity(dim)

    def own_space(self, dim: int) -> Lattice | None:
        return self.start.own_space(dim)

    def wants_gradients(self, dim: int) -> bool:
        return self.start.wants_gradients(dim)

    def has_one_stream(self, swarm: Swarm, space: Lattice) -> bool:
        return self.start.has_one_stream(swarm, space)


def weighted_extent(points: Tensor, mass: Tensor, tail: float) -> float:
    """The half-width of the cube about 0 that holds all but a fraction `tail` of the `mass`."""
    distance, order = points.abs().amax(1).sort(descending=True)
    return float(distance[mass[order].cumsum(0) > tail * mass.sum()][0])


def prepend_one(v: Tensor) -> Tensor:
    """Prefix each velocity with a 1. A row (1, v) is what a unit mass adds to ρ and momentum."""
    return torch.nn.functional.pad(v, (1, 0), value=1)
