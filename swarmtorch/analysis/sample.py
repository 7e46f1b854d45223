"""A state as the analysis sees it, whatever its model: mass at points, with velocities.

Positions count from the centre of the sample's `space`.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from swarmtorch.lazy import Scalar
from swarmtorch.numerics.headings import Headings, Velocities
from swarmtorch.numerics.lattice import Lattice, as_row, nearest_image, scatter
from swarmtorch.numerics.rounding import round_like, round_up
from swarmtorch.numerics.slab import Slab

OfVelocity = Callable[[Tensor], Tensor]  # velocities [k, axis] to values [k, channel]
Observable = Callable[[Tensor, Tensor], Tensor]  # x and v, both [..., axis], to values [...]
Arrays = dict[str, tuple[tuple[str, ...], Any]]  # by name, each with the names of its axes

SPACE_AXES, VELOCITY_AXES = ("x", "y", "z"), ("vx", "vy", "vz")
HEADING = "heading"
_CELLS_AT_ONCE = 2**18
_HELD = 0.99  # of the particles: what a box that follows them holds at least


def own_velocity(v: Tensor) -> Tensor:
    """The velocity itself, whose integral is the momentum. A grid knows it again by this name."""
    return v


def axis_names(velocity: Velocities) -> tuple[str, ...]:
    return (HEADING,) if isinstance(velocity, Headings) else VELOCITY_AXES[: velocity.dim]


@dataclass(frozen=True)
class PointSample:
    """Masses at points, with one velocity each or none. If `on_nodes`, they are nodes of `space`.

    A homogeneous state has no `space`, and all its points lie at 0.
    """

    space: Lattice | None
    position: Tensor
    mass: Tensor
    velocity: Tensor | None
    on_nodes: bool
    is_free: bool = False  # its box is no part of the problem, and only holds its histograms

    @classmethod
    def of_particles(
        cls, space: Lattice, x: Tensor, v: Tensor | None, follow: bool = False
    ) -> "PointSample":
        """Particles of equal mass. With `follow`, the box moves and grows if they have left it."""
        x, v = x.double(), None if v is None else v.double()
        sample = cls(space, x, x.new_full((len(x),), 1 / len(x)), v, on_nodes=False)
        return sample.followed() if follow else sample

    def followed(self) -> "PointSample":
        """The same particles in a free box, which has moved and grown if they have left theirs."""
        space, x = self.space, self.position
        assert space is not None
        if not x.isfinite().all() or space.holds(x).double().mean() >= _HELD:
            return replace(self, is_free=True)
        middle = x.detach().median(0).values
        drift = x.new_tensor([round_like(each, space.half_width) for each in middle.tolist()])
        x, centre = x - drift, tuple(space.absolute(drift).tolist())
        reach = x.detach().abs().amax(1).kthvalue(math.ceil(_HELD * len(x))).values
        half_width = max(space.half_width, round_up(1.2 * float(reach) or space.half_width))
        space = space.but(half_width=half_width, centre=centre if any(centre) else ())
        return replace(self, space=space, position=x, is_free=True)

    def with_share(self, share: Scalar) -> "PointSample":
        return replace(self, mass=share * self.mass)

    @classmethod
    def of_fields(cls, space: Lattice, density: Tensor, flow: Tensor | None) -> "PointSample":
        return cls(space, space.points(), density.flatten() * space.cell_volume, flow, True)

    @classmethod
    def of_momentum(cls, space: Lattice, density: Tensor, momentum: Tensor) -> "PointSample":
        flow = momentum / density[..., None].clamp_min(1e-300)
        return cls.of_fields(space, density, flow.flatten(0, -2))

    @classmethod
    def without_space(cls, f: Tensor, lattice: Velocities) -> "PointSample":
        mass = f.flatten().double() * lattice.cell_volume
        v = lattice.points().to(mass)
        return cls(None, torch.zeros_like(v), mass, v, on_nodes=False)

    @property
    def has_velocity(self) -> bool:
        return self.velocity is not None

    def integrate(self, function: OfVelocity) -> Tensor:
        """The mass times the function, at each point."""
        assert self.velocity is not None
        return self.mass[:, None] * function(self.velocity)

    def absolute_projection(self, direction: Tensor) -> Tensor:
        """The sum of mass × |direction·v|, for one direction at each point."""
        return (self.integrate(own_velocity) * direction).sum(1).abs().sum()

    def leave_groups_out(
        self, groups: int, most_points: int, sizes: Sequence[int] = ()
    ) -> Iterator["PointSample"]:
        """Yield leave-one-group-out subsamples of mass 1, of at most `most_points` of a species.

        A mixture's points come species by species, in blocks of these `sizes`. Each keeps its
        share, and one with fewer points than there are groups stays whole.
        """
        # In a random order, since that of a table may follow the positions.
        generator, blocks = torch.Generator().manual_seed(0), torch.arange(len(self.mass))
        orders = [
            k[torch.randperm(len(k), generator=generator)]
            for k in blocks.split([*sizes] or len(blocks))
        ]
        shares = [self.mass[each].sum() / self.mass.sum() for each in orders]
        orders = [each[:most_points] for each in orders]
        for group in range(groups := min(groups, max(map(len, orders)))):
            parts = [
                k[torch.arange(len(k)) % groups != group] if len(k) >= groups else k for k in orders
            ]
            parts = [each.to(self.mass.device) for each in parts]
            masses = [
                self.mass[k] / self.mass[k].sum() * share
                for k, share in zip(parts, shares, strict=True)
            ]
            kept = torch.cat(parts)
            v = None if self.velocity is None else self.velocity[kept]
            yield replace(self, position=self.position[kept], velocity=v, mass=torch.cat(masses))

    def histogram(self, velocity: Velocities, like: Tensor) -> Tensor:
        """The histogram f on the cells of `space` and `velocity`, without the points outside."""
        space, x, v = self.space, self.position, self.velocity
        assert space is not None
        assert v is not None
        cells = space.nearest(x) * velocity.size + velocity.nearest(v)
        density = (
            self.mass
            * (space.holds(x) & velocity.holds(v))
            / (space.cell_volume * velocity.cell_volume)
        )
        f = scatter(cells, density[:, None].to(like), space.size * velocity.size)
        return f.view(space.shape + velocity.shape)

    def particle_arrays(self, velocity: Velocities, like: Tensor, x: Tensor, v: Tensor) -> Arrays:
        """The particles' own `x` and `v` beside the histogram f, named as in `final.nc`."""
        dim, axes = velocity.dim, ("particle", "axis")
        f = SPACE_AXES[:dim] + axis_names(velocity), self.histogram(velocity, like)
        return {"position": (axes, x), "velocity": (axes, v), "f": f}

    def velocity_density(self, lattice: Velocities, around: Tensor, radius: float) -> Tensor:
        """The distribution of velocity among the points near `around`, of unit mass if any."""
        assert self.velocity is not None
        offsets = nearest_image(self.position - around, self.space.period if self.space else None)
        mass = self.mass * (offsets.norm(dim=1) <= radius)
        share = mass[:, None] / mass.sum().clamp_min(1e-300)
        return lattice.histogram(self.velocity, share).view(lattice.shape)


def _projections(directions: Tensor, v: Tensor) -> Tensor:
    """Compute `directions @ v`, at which a matrix product is slow for rows this short."""
    first, *further = zip(directions.T[..., None], v, strict=True)
    products = torch.mul(*first)
    for pair in further:
        products.addcmul_(*pair)
    return products


@dataclass(frozen=True)
class PhaseSample:
    """The values of f on a grid, as [point, velocity]. All processes must call it alike."""

    space: Lattice
    lattice: Velocities
    f: Tensor
    slab: Slab
    position: Tensor
    mass: Tensor
    share: Scalar = field(default=1.0, kw_only=True)  # the factor on f
    has_velocity = True
    on_nodes = True

    @classmethod
    def of(cls, f: Tensor, space: Lattice, lattice: Velocities, slab: Slab) -> "PhaseSample":
        f = f.reshape(-1, lattice.size)
        mass = slab.gather(f.sum(1).double()) * space.cell_volume * lattice.cell_volume
        return cls(space, lattice, f, slab, space.points().to(mass), mass)

    def with_share(self, share: Scalar) -> "PhaseSample":
        return replace(self, mass=share * self.mass, share=share)

    @cached_property
    def _integrals(self) -> dict[OfVelocity, Tensor]:
        return {}

    @property
    def _cell_volume(self) -> Scalar:
        return self.share * self.space.cell_volume * self.lattice.cell_volume

    def integrate(self, function: OfVelocity) -> Tensor:
        if function not in self._integrals:  # the whole of a mixture asks for them again
            rows = function(self.lattice.points()).T.contiguous().to(self.f)
            sums = self.f @ rows.T  # a few long rows are thrice as quick as many short ones
            self._integrals[function] = self.slab.gather(sums.double()) * self._cell_volume
        return self._integrals[function]

    def total(self, observable: Observable) -> Tensor:
        """The sum of mass × observable over phase space, in the precision of f."""
        v, rows = self.lattice.points().to(self.f), max(1, _CELLS_AT_ONCE // self.lattice.size)
        places = self.slab.own(self.space.absolute(self.position)).to(v)
        blocks = zip(self.f.split(rows), places.split(rows), strict=True)
        return self._added_up(
            (f * observable(*torch.broadcast_tensors(x[:, None], v))).sum() for f, x in blocks
        )

    def absolute_projection(self, direction: Tensor) -> Tensor:
        v = self.lattice.points().T.contiguous().to(self.f)
        rows = max(1, _CELLS_AT_ONCE // self.lattice.size)
        blocks = zip(self.f.split(rows), self.slab.own(direction).to(v).split(rows), strict=True)
        return self._added_up(
            _projections(along, v).abs_().flatten() @ f.flatten() for f, along in blocks
        )

    def _added_up(self, sums: Iterator[Tensor]) -> Tensor:
        """Add up the sums as they come, since a list would pin each block's freed memory."""
        total = self.f.new_zeros((), dtype=torch.float64)
        for each in sums:
            total = total + each.double()
        return self.slab.team.sum(total) * self._cell_volume

    def velocity_density(self, lattice: Velocities, around: Tensor, radius: float) -> Tensor:
        """The distribution of velocity at `around`, interpolated between the nodes next to it."""
        shares = self.space.deposit(around[None], around.new_ones(1, 1)) * self.space.cell_volume
        f = self.slab.team.sum(self.slab.own(shares.to(self.f))[:, 0] @ self.f).double()
        return f.view(lattice.shape) / (f.sum() * lattice.cell_volume).clamp_min(1e-300)


@dataclass(frozen=True)
class SummedSample:
    """The sum of the samples of several species on one grid in space."""

    parts: list[PhaseSample]
    space: Lattice
    position: Tensor
    mass: Tensor
    has_velocity = True
    on_nodes = True

    def integrate(self, function: OfVelocity) -> Tensor:
        return _added(part.integrate(function) for part in self.parts)

    def total(self, observable: Observable) -> Tensor:
        return _added(part.total(observable) for part in self.parts)

    def absolute_projection(self, direction: Tensor) -> Tensor:
        return _added(part.absolute_projection(direction) for part in self.parts)


Sample = PointSample | PhaseSample | SummedSample


def _added(values: Iterable[Tensor]) -> Tensor:
    first, *rest = values
    return sum(rest, first)


def samples_together(
    samples: Mapping[str, Any], shares: Mapping[str, Scalar], follow: bool = False
) -> dict[str, Sample]:
    """The sample of a whole mixture under an empty name, and then each species' with its share.

    With `follow`, their common box moves and grows if the particles have left it.
    """
    own = {name: each.with_share(shares[name]) for name, each in samples.items()}
    first, *_ = parts = list(own.values())
    if isinstance(first, PhaseSample):
        mass = _added(each.mass for each in parts)
        return {"": SummedSample(parts, first.space, first.position, mass), **own}
    columns = ("position", "mass", "velocity")
    whole = replace(first, **{k: torch.cat([getattr(each, k) for each in parts]) for k in columns})
    whole = whole.followed() if follow else whole
    places = zip(own, whole.position.split([len(each.mass) for each in parts]), strict=True)
    box = {"space": whole.space, "is_free": follow}
    return {"": whole} | {k: replace(own[k], position=x, **box) for k, x in places}


def about_centre(x: Tensor, mass: Tensor, space: Lattice | None) -> Tensor:
    """The points relative to their centre of mass.

    On a torus each counts by its image nearest to the circular mean. So a swarm that straddles
    the seam has the centre that it would have anywhere else.
    """
    if space and space.torus:
        periods = as_row(space.periods, x)
        angles, weights = 2 * math.pi / as_row(space.walls, x) / 2 * x.detach(), mass.detach()
        mean_angle = torch.atan2(weights @ angles.sin(), weights @ angles.cos())
        x = space.wrap(x - mean_angle * periods / (2 * math.pi))
    return x - mass @ x / mass.sum()


def as_field(sample: Sample, amounts: Tensor) -> Tensor:
    """Amounts at the sample's points, [point, channel], as densities [*space, channel]."""
    space = sample.space
    assert space is not None
    if sample.on_nodes:
        return (amounts / space.cell_volume).unflatten(0, space.shape)
    return space.histogram(sample.position, amounts).unflatten(0, space.shape)


def density_and_momentum(sample: Sample) -> tuple[Tensor, Tensor | None]:
    """The fields ρ and ρu on the sample's lattice. ρu is None if it has no velocities."""
    density = as_field(sample, sample.mass[:, None])[..., 0]
    if not sample.has_velocity:
        return density, None
    return density, as_field(sample, sample.integrate(own_velocity))
