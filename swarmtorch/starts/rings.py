"""The paper's initial states: a ring that turns one way, or both."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

from swarmtorch.errors import InputError
from swarmtorch.lazy import Scalar, Tensor, torch
from swarmtorch.numerics.headings import Headings, Velocities
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.physics.calculus import as_float, is_tracked
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.geometry import tangent
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.keys import NonNegative, Positive, Settings, key, values_of
from swarmtorch.starts.base import Extent, Start
from swarmtorch.starts.ring_cells import (
    in_cells,
    in_interval,
    sector_coverage,
    sector_headings,
    sector_velocities,
)


@dataclass(frozen=True, kw_only=True)
class Ring(Start, Settings):
    """A state that is uniform on a ring about the z axis, and over velocities that turn with it.

    The velocities have a speed within `speeds`, and a direction e with e·tangent ≥ `least_cosine`.
    On a line the ring is two intervals, and its tangent is the direction of x.
    """

    section = "initial"
    symmetric = True

    inner_radius: NonNegative = key(12.0, "The ring's inner radius")
    outer_radius: Positive = key(29.0, "The ring's outer radius")
    half_height: Positive = key(8.5, "The ring's extent along z, in 3D")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.inner_radius >= self.outer_radius:
            raise InputError(
                f"initial.inner_radius={self.inner_radius} leaves no ring. "
                f"Set it below initial.outer_radius={self.outer_radius}."
            )

    @abstractmethod
    def speeds(self, swarm: Swarm) -> tuple[Scalar, Scalar]: ...

    @property
    @abstractmethod
    def least_cosine(self) -> float: ...

    def wants_gradients(self, dim: int) -> bool:
        return is_tracked(*values_of(self).values())

    def indicator(self, x: Tensor, spacing: float) -> Tensor:
        """Return 1 on the ring and 0 elsewhere, at quadrature nodes `x` with this `spacing`."""
        radius, height = x[..., :2].norm(dim=-1), x[..., 2:]
        inside = in_interval(radius, self.inner_radius, self.outer_radius, spacing)
        return inside * in_interval(height, -self.half_height, self.half_height, spacing).prod(-1)

    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        sizes = (self.outer_radius, self.outer_radius, self.half_height)[: swarm.dim]
        pairs = zip_longest(sizes, centre, fillvalue=0.0)
        reach = max(as_float(size) + abs(offset) for size, offset in pairs)
        return Extent(reach, as_float(self.speeds(swarm)[1]))

    def draw(self, swarm: Swarm, n: int, generator: "torch.Generator") -> tuple[Tensor, Tensor]:
        def uniform(low: Scalar, high: Scalar) -> Tensor:
            return low + (high - low) * torch.rand(n, 1, generator=generator, dtype=torch.float64)

        if swarm.dim == 1:
            x = uniform(-1, 1).sign() * uniform(self.inner_radius, self.outer_radius)
            return x, uniform(*self._interval(swarm))
        angle = uniform(0, 2 * math.pi)
        outward = torch.cat([angle.cos(), angle.sin(), 0 * angle][: swarm.dim], 1)
        x = outward * uniform(self.inner_radius**2, self.outer_radius**2).sqrt()
        slowest, fastest = self.speeds(swarm)
        speed = uniform(slowest**swarm.dim, fastest**swarm.dim) ** (1 / swarm.dim)
        if swarm.dim == 2:
            tilt = uniform(-1, 1) * torch.as_tensor(self.least_cosine, dtype=torch.float64).acos()
            return x, speed * (tilt.cos() * tangent(x) + tilt.sin() * outward)
        up = torch.tensor([0.0, 0.0, 1.0], dtype=torch.float64)
        along, roll = uniform(self.least_cosine, 1), uniform(0, 2 * math.pi)
        across = (1 - along**2).sqrt() * (roll.cos() * outward + roll.sin() * up)
        height = uniform(-self.half_height, self.half_height)
        return x + height * up, speed * (along * tangent(x) + across)

    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        density = self._coverage(space).sum(1, keepdim=True)
        speed = as_float(swarm.cruise_speed) * (as_float(self.least_cosine) > 0)
        flow = speed * tangent(space.absolute(space.points()))
        return torch.cat([density, density * flow], 1).T

    def fill_velocity(self, swarm: Swarm, velocity: Velocities) -> Tensor:
        return self._velocities(swarm, velocity).mean(0)

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Velocities, rows: range
    ) -> Iterator[Tensor]:
        coverage = self._coverage(space).chunk(space.shape[0])
        velocities = self._velocities(swarm, velocity)
        return (coverage[row] @ velocities for row in rows)

    def _interval(self, swarm: Swarm) -> tuple[Scalar, Scalar]:
        """The range of the velocities on a line."""
        slowest, fastest = self.speeds(swarm)
        return -fastest if self.least_cosine == -1 else slowest, fastest

    def _sectors(self, dim: int) -> int:
        """The number of sectors to cut the plane into: one, if the velocities are isotropic."""
        return 1 if self.least_cosine == -1 else 360 if dim == 2 else 120

    def _coverage(self, space: Lattice) -> Tensor:
        if space.dim == 1:
            inner, outer = self.inner_radius, self.outer_radius
            return (in_cells(space, inner, outer) + in_cells(space, -outer, -inner))[:, None]
        return sector_coverage(self.indicator, space, self._sectors(space.dim))

    def _velocities(self, swarm: Swarm, velocity: Velocities) -> Tensor:
        if isinstance(velocity, Headings):
            return sector_headings(self.least_cosine, velocity, self._sectors(velocity.dim))
        if velocity.dim == 1:
            return in_cells(velocity, *self._interval(swarm))[None]
        sectors = self._sectors(velocity.dim)
        return sector_velocities(self.speeds(swarm), self.least_cosine, velocity, sectors)


@dataclass(frozen=True, kw_only=True)
class SingleMill(Ring):
    """A ring that turns anticlockwise, as in `SingleMill(inner_radius=5, outer_radius=10)`.

    Args:
        inner_radius, outer_radius, half_height: The ring, and its extent along z in 3D.
        speed_spread: ||v| − s₀| is at most this, where s₀ is the cruise speed.
        direction_spread: |v/|v| − x⊥/|x|| is at most this.
    """

    speed_spread: Positive = key(0.5, "How far speeds lie from the cruise speed, at most")
    direction_spread: Positive = key(0.15, "How far directions lie from the tangent, at most")

    def speeds(self, swarm: Swarm) -> tuple[Scalar, Scalar]:
        if isinstance(swarm, FixedSpeedSwarm):
            return swarm.speed, swarm.speed
        # At α = 0 the chain rule would make NaN of the slope in β, which is 0.
        cruise = (
            swarm.cruise_speed
            if as_float(swarm.alpha) or not as_float(swarm.beta)
            else swarm.alpha**0.5
        )
        if isinstance(cruise, torch.Tensor):
            cruise = cruise.double()
        return max(cruise - self.speed_spread, 0.0, key=as_float), cruise + self.speed_spread

    @property
    def least_cosine(self) -> float:
        return max(1 - self.direction_spread**2 / 2, -1.0)

    def has_one_stream(self, swarm: Swarm, space: Lattice) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class DoubleMill(Ring):
    """A ring with velocities in all directions, as in `DoubleMill(max_speed=1)`.

    Args:
        inner_radius, outer_radius, half_height: The ring, and its extent along z in 3D.
        max_speed: |v| is at most this.
    """

    max_speed: Positive = key(1.6, "The greatest speed")

    def speeds(self, swarm: Swarm) -> tuple[Scalar, Scalar]:
        return 0.0, self.max_speed

    @property
    def least_cosine(self) -> float:
        return -1.0
