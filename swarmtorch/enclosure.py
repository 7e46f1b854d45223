"""The walls that belong to a problem: those of its arena, and those of a box of a given size."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.numerics.arena import Arena, Narrows
from swarmtorch.numerics.lattice import Lattice, PerAxis, per_axis
from swarmtorch.physics.shapes import Disc, Rectangle, Shape, as_shape, everywhere
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid

_RASTER = {1: 4096, 2: 256, 3: 48}  # nodes per axis, on which an arena's bounds are tightened
EMPTY = (
    "The arena is empty{where}, or too thin to be found. Check its sizes and places. A signed "
    "distance of your own must be negative inside."
)


def _distance(shape: Shape | None, space: Lattice, closed: tuple[bool, ...], x: Tensor) -> Tensor:
    """The signed distance from the `shape`, and from the box's walls on the `closed` axes."""
    found = [shape.distance(space.absolute(space.wrap(x)), space.wrap)] if shape else []
    found += [x[..., axis].abs() - space.walls[axis] for axis in range(space.dim) if closed[axis]]
    return found[0] if len(found) == 1 else torch.stack(found).amax(0)


@dataclass(frozen=True)
class Enclosure:
    """A swarm's arena if it has one, and what the user has asked of each axis of the box."""

    shape: Shape | None = None
    dim: int = 0
    periodic: PerAxis[bool] = False
    sized: PerAxis[bool] = False  # the axis has reflecting walls at a distance that was given
    # An arena keeps what has been found out about it.
    _arenas: dict[Hashable, Arena] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, swarm: Swarm, grid: Grid) -> "Enclosure":
        dim, is_channel = swarm.dim, grid.torus and grid.x_max != "auto"
        periodic, sizes = grid.periodic_axes(dim), grid.along_axes("size", dim)
        sized = [
            (is_channel or k != "auto") and not p for k, p in zip(sizes, periodic, strict=True)
        ]
        shape = None if swarm.arena is None else as_shape(swarm.arena)
        return cls(shape, dim, periodic, tuple(sized))

    @property
    def confines(self) -> bool:
        """Whether there is any wall at which a start is cut off."""
        return self.shape is not None or any(per_axis(self.sized, self.dim))

    def arena(self, space: Lattice, closed: PerAxis[bool] = False) -> Arena:
        """The arena on a lattice, together with the box's own walls on the `closed` axes."""
        space = space.but(torus=self.periodic)
        axes = zip(per_axis(closed, space.dim), space.wraps, strict=True)
        reflecting = tuple(each and not wraps for each, wraps in axes)
        arena = Arena(partial(_distance, self.shape, space, reflecting), space)
        return self._arenas.setdefault((space, reflecting), arena)

    @property
    def is_rectangle(self) -> bool:
        return isinstance(self.shape, Rectangle | Disc if self.dim == 1 else Rectangle)

    def is_box(self, space: Lattice) -> bool:
        """Whether there is no arena, or one whose walls are just those of the box."""
        if not self.is_rectangle:
            return self.shape is None
        return bool(self.arena(space).inside.min() > 1 - 1e-9)

    def narrows(self, space: Lattice) -> Narrows:
        """The arena's narrowest gap and thinnest wall, within the box of `space`."""
        if self.shape is None or self.is_box(space):
            return Narrows()
        gap, wall = self.arena(space).narrows
        for part, adds_room in self.shape.simple_parts():
            low, high = space.local(part.bounds(self.dim))
            if space.holds(torch.zeros_like(low).clamp(low, high)):
                gap = min(gap, part.width) if adds_room else gap
                wall = wall if adds_room else min(wall, part.width)
        return Narrows(gap, wall)

    @cached_property
    def bounds(self) -> Tensor:
        """The box that just holds the arena, as [low and high, axis]. It may have no end."""
        if self.shape is None:
            return everywhere(self.dim)
        bounds = self.shape.bounds(self.dim)
        for _ in range(3):
            if not (bounds[0] < bounds[1]).all():
                raise InputError(EMPTY.format(where=""))
            if not (ends := bounds.isfinite()).any():
                break
            bounds = self._tightened(bounds).where(ends, bounds)
        return bounds

    def _tightened(self, bounds: Tensor) -> Tensor:
        """The `bounds`, moved in to the wall wherever they lie more than a raster's cell off it."""
        assert self.shape is not None
        span = 4 * bounds[bounds.isfinite()].abs().max() or 1.0  # stands for an axis with no end
        low, high = bounds.nan_to_num(posinf=float(span), neginf=-float(span))
        halves, centre = ((high - low) / 2).tolist(), tuple(((high + low) / 2).tolist())
        raster = Lattice.between_walls(self.dim, _RASTER[self.dim], halves, centre=centre)
        arena, x = Enclosure(self.shape, self.dim).arena(raster), raster.points()
        if not len(found := torch.cat([x[arena.distance(x) < 0], arena.wall_samples[0]])):
            return everywhere(self.dim).flip(0) if bounds.isfinite().all() else bounds
        least, most = raster.absolute(torch.stack(found.aminmax(dim=0)))
        cell = x.new_tensor(raster.spacings)
        return torch.stack([(least - cell).maximum(low), (most + cell).minimum(high)])

    @property
    def bounded(self) -> list[bool]:
        """Whether the arena has both ends along each axis."""
        return [math.isfinite(high - low) for low, high in self.bounds.T.tolist()]
