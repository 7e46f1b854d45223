"""An initial state that is already on a grid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.numerics.headings import Headings, Velocities, remap_velocities
from swarmtorch.numerics.lattice import Lattice, PerAxis, Place, as_row, to_local
from swarmtorch.numerics.velocities import velocities_about
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.swarm import Swarm
from swarmtorch.starts.base import Extent, Origin, Start, prepend_one, weighted_extent

_STEPPED = 1.5  # cells that are so many times wider leave steps, which must not be sharpened


def _remap_blur(old: Lattice, new: Lattice, mass: Tensor, axis: int) -> float:
    """The variance, in new cells², that a change of lattice adds to `mass` along an axis."""
    mass, old, new = mass.view(old.shape).movedim(axis, 0), old.line(axis), new.line(axis)
    if old.spacing > _STEPPED * new.spacing:
        return 0.0
    shift = new.local(old.absolute(torch.zeros(1, dtype=torch.float64)))
    cells_apart = new.wrap(new.axis()[:, None] - old.axis() - shift) / new.spacing
    shares = new.overlap(old) * (new.spacing / old.spacing)
    variances = (shares * cells_apart.square().clamp_max(_STEPPED**2)).sum(0)
    return float(variances @ mass.reshape(old.n, -1).sum(1) / mass.sum())


def _tilts(
    mass: Callable[[Tensor], Tensor], cells: Tensor, shape: tuple[int, ...], circular: bool
) -> Tensor:
    """Half the relative slope of f across each of the flat `cells`, as [cell, axis].

    Points that lay evenly in their cells would add h²/12 to the variance. This tilt takes it back.
    The last axis may be `circular`.
    """
    slopes = []
    for axis, n in enumerate(shape):
        stride = math.prod(shape[axis + 1 :])
        node = cells // stride % n
        wraps = circular and axis == len(shape) - 1
        after, before = ((node + k) % n if wraps else (node + k).clamp(0, n - 1) for k in (1, -1))
        slopes.append(
            mass(cells + stride * (after - node)) - mass(cells + stride * (before - node))
        )
    return (torch.stack(slopes, 1) / (4 * mass(cells)[:, None])).nan_to_num().clamp(-2, 2)


@dataclass(frozen=True)
class Gridded(Start):
    """Cell averages of f(x, v), of ρ(x) if `v_max` is None, or of f(v) if `x_max` is None.

    `values` is a tensor, or an array that is read one row of x at a time. ρ may come with
    its `momentum`, as [*space, axis].
    """

    values: Any
    x_max: PerAxis[float] | None
    v_max: float | None
    box_centre: Place = ()
    momentum: Any = None
    remarks: tuple[str, ...] = ()
    confinement: str | None = None
    origin: Origin | None = None
    inside: Tensor | None = None  # the share of each cell that lay in an earlier run's arena
    has_headings: bool = False  # the last axis counts them, and `v_max` is their speed
    v_centre: Place = ()

    @property
    def centre(self) -> Place:
        return self.box_centre

    def own_space(self, dim: int) -> Lattice | None:
        return self._lattices(dim)[0]

    def own_velocity(self, dim: int) -> Velocities | None:
        return self._lattices(dim)[1]

    def wants_gradients(self, dim: int) -> bool:
        return isinstance(self.values, Tensor) and self.values.requires_grad

    def likelihood(self, x: Tensor, v: Tensor) -> Tensor:
        if not self.wants_gradients(x.shape[1]):
            return super().likelihood(x, v)
        space, velocity = self._phase_lattices(x.shape[1])
        f, x = self.values.cpu().double().flatten(), space.local(x)
        at_x, at_v = space.nearest(x), velocity.nearest(v)
        in_x, in_v = space.offsets(x), velocity.offsets(v)
        cells = at_x * velocity.size + at_v
        tilts = _tilts(f.take, cells, space.shape + velocity.shape, self.has_headings)
        return f[cells] * (1 + tilts * torch.cat([in_x, in_v], 1)).prod(1)

    def has_one_stream(self, swarm: Swarm, space: Lattice) -> bool:
        return self.momentum is not None or super().has_one_stream(swarm, space)

    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        space, velocity = self._lattices(swarm.dim)
        x = to_local(space.absolute(space.points()), centre) if space else None
        v = velocity.points() if velocity else None
        parts = zip((x, v), self._cached_marginals, strict=True)
        return Extent(
            *(0.0 if each is None else weighted_extent(each, mass, tail) for each, mass in parts)
        )

    def draw(self, swarm: Swarm, n: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        if self.momentum is not None:
            return self._draw_from_flow(swarm, n, generator)
        space, velocity = self._phase_lattices(swarm.dim)
        shape = space.shape + velocity.shape
        cumulative = torch.stack(list(self._rows())).detach().flatten().cumsum_(0)
        uniform = torch.rand(n, 1 + len(shape), generator=generator, dtype=torch.float64)
        cells = torch.searchsorted(cumulative, uniform[:, 0] * cumulative[-1])
        tilts = _tilts(
            lambda at: cumulative[at] - cumulative[at - 1] * (at > 0),
            cells,
            shape,
            self.has_headings,
        )
        # This inverts the distribution of the density 1 + tilt·u on |u| ≤ 1/2.
        level = uniform[:, 1:] - 0.5 + tilts / 8
        within = 2 * level / (1 + (1 + 2 * tilts * level).relu().sqrt())
        x = space.shifted(space.points()[cells // velocity.size], within[:, : space.dim])
        v = velocity.shifted(velocity.points()[cells % velocity.size], within[:, space.dim :])
        return space.absolute(x), v

    def _draw_from_flow(
        self, swarm: Swarm, n: int, generator: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """Draw particles from ρ, each with the mean velocity of its cell."""
        space = self.own_space(swarm.dim)
        assert space is not None
        fields = self.fill_space(swarm, space).flatten(1).T
        uniform = torch.rand(n, 1 + swarm.dim, generator=generator, dtype=torch.float64)
        cumulative = fields[:, 0].cumsum(0)
        cells = torch.searchsorted(cumulative, uniform[:, 0] * cumulative[-1])
        x = space.points()[cells] + (uniform[:, 1:] - 0.5) * as_row(space.spacings, fields)
        return space.absolute(x), fields[cells, 1:] / fields[cells, :1]

    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        source, velocity = self._lattices(space.dim)
        source = source or self._phase_lattices(space.dim)[0]  # raises: there are no positions
        v = velocity.points() if velocity else torch.zeros(1, space.dim, dtype=torch.float64)
        fields = v.new_empty(source.shape[0], source.size // source.shape[0], 1 + space.dim)
        for index, row in enumerate(self._rows()):
            fields[index] = row.reshape(-1, len(v)) @ prepend_one(v)
        fields = fields.flatten(0, 1).T
        if self.momentum is not None:
            fields[1:] = torch.as_tensor(self.momentum[...]).reshape(-1, space.dim).T
        return space.remap(source, fields.reshape(-1, *source.shape), range(1, 1 + space.dim))

    def fill_velocity(self, swarm: Swarm, velocity: Velocities) -> Tensor:
        source = self._lattices(swarm.dim)[1] or self._phase_lattices(swarm.dim)[1]
        return remap_velocities(source, velocity, self._marginals()[1].view(source.shape))

    def blur(self, space: Lattice, velocity: Velocities) -> list[float]:
        (old_space, old), (in_space, in_velocity) = (
            self._phase_lattices(space.dim),
            self._cached_marginals,
        )
        blurs = [_remap_blur(old_space, space, in_space, axis) for axis in range(space.dim)]
        if isinstance(old, Lattice) and isinstance(velocity, Lattice):
            return blurs + [_remap_blur(old, velocity, in_velocity, k) for k in range(space.dim)]
        if isinstance(old, Headings) and isinstance(velocity, Headings):
            return [*blurs, 0.0]
        return blurs + [1 / 12] * len(velocity.shape)

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Velocities, rows: range
    ) -> Iterator[Tensor]:
        dim = space.dim
        old_space, old_velocity = self._phase_lattices(dim)
        in_x = space.overlap(old_space)
        for row in rows:
            sources = in_x[row].nonzero().flatten().tolist()
            mixed = torch.zeros(self.values.shape[1:], dtype=torch.float64)
            mixed = sum((in_x[row, source] * self._row(source) for source in sources), mixed)
            mixed = space.remap(old_space, mixed, range(dim - 1))
            yield remap_velocities(old_velocity, velocity, mixed)

    def _lattices(self, dim: int) -> tuple[Lattice | None, Velocities | None]:
        """The stored lattices of space and of velocity, with None for one that is absent."""
        shape, in_space = self.values.shape, dim * (self.x_max is not None)
        in_velocity = 1 if self.has_headings else dim * (self.v_max is not None)
        if len(shape) != in_space + in_velocity or (
            self.has_headings and dim == 1 and shape[-1] != 2
        ):
            raise InputError(
                f"The initial state has shape {tuple(shape)}, which does not suit dim={dim}."
                + " At a fixed speed its last axis counts the headings." * self.has_headings
            )
        cubes = range(dim * isinstance(self.x_max, tuple), len(shape), dim)
        if min(shape) < 2 or any(len(set(shape[k : k + dim])) > 1 for k in cubes):
            raise InputError(
                f"The initial state has shape {tuple(shape)}. Give it as many nodes, two or more, "
                "along each axis of velocity, and of space unless grid.size gives the box."
            )
        kind = Headings if self.has_headings else partial(velocities_about, self.v_centre)
        return (
            None
            if self.x_max is None
            else Lattice(dim, tuple(shape[:dim]), self.x_max, False, self.centre, self.inside),
            None if self.v_max is None else kind(dim, shape[-1], self.v_max),
        )

    def _phase_lattices(self, dim: int) -> tuple[Lattice, Velocities]:
        """The stored lattices of space and of velocity. It is an `InputError` if one is absent."""
        space, velocity = self._lattices(dim)
        if space is None or velocity is None:
            raise InputError(
                f"The initial state holds no {'velocities' if space else 'positions'}, which this "
                "model needs. Start from the end of a kinetic or particle run."
            )
        return space, velocity

    def _row(self, row: int) -> Tensor:
        """Read one row of x in float64, check it, and clip slightly negative values to 0."""
        values = self.values[row]
        values = values.cpu() if isinstance(values, Tensor) else torch.from_numpy(np.array(values))
        if not values.isfinite().all() or values.min() < -1e-6 * max(as_float(values.max()), 1e-20):
            raise InputError(
                "The initial state has negative or missing values. Give one that has none."
            )
        return torch.where(values < 0, 0, values).double()

    def _rows(self) -> Iterator[Tensor]:
        return (self._row(row) for row in range(self.values.shape[0]))

    @cached_property
    @torch.no_grad()
    def _cached_marginals(self) -> tuple[Tensor, Tensor]:
        """The marginals without a gradient, cached since they take a reading of the whole state."""
        masses = self._marginals()
        if not masses[0].any():
            raise InputError("The initial state is 0 everywhere. Give one that has some mass.")
        return masses

    def _marginals(self) -> tuple[Tensor, Tensor]:
        """The sums over velocity and over space, both flat."""
        if self.x_max is None or self.v_max is None:
            whole = torch.stack(list(self._rows())).flatten()
            return whole, whole
        shape = self.values.shape
        dim = len(shape) - 1 if self.has_headings else len(shape) // 2
        # Filled in place, since a list of small sums would pin each row's memory on the heap.
        in_space = torch.empty(shape[0], math.prod(shape[1:dim]), dtype=torch.float64)
        in_velocity = in_space.new_zeros(math.prod(shape[dim:]))
        for index, row in enumerate(self._rows()):
            cells = row.reshape(-1, len(in_velocity))
            in_space[index] = cells.sum(1)
            in_velocity += cells.sum(0)
        return in_space.flatten(), in_velocity
