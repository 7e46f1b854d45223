"""The uniform lattice that discretises space, and velocity."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from swarmtorch.lazy import Tensor, torch

Corners = list[tuple[Tensor, Tensor]]
Place = tuple[float, ...]  # the coordinates of a point, or () for the origin
_CACHED = 10**5  # the nodes of a smaller lattice are kept, since every diagnostic asks for them


@dataclass(frozen=True)
class Lattice:
    """A uniform grid with `n` nodes per axis on [−half_width, half_width], both ends included.

    Each node is the centre of its cell, so the walls lie half a cell beyond the outermost nodes. On
    a `torus` opposite walls are identified, and a point outside stands for its image inside.

    Coordinates are measured from `centre`, so that they keep their precision far from the origin.
    `absolute` and `local` convert between the two frames.
    """

    dim: int
    n: int
    half_width: float
    torus: bool = False
    centre: Place = ()

    @classmethod
    def between_walls(cls, dim: int, n: int, wall: float, torus: bool = False) -> "Lattice":
        """Build the lattice whose `n` cells per axis fill [−wall, wall]."""
        return cls(dim, n, wall * (n - 1) / n, torus)

    @classmethod
    def through(cls, axes: Sequence[Any], torus: bool = False) -> "Lattice":
        """Build the lattice whose nodes have the absolute coordinates `axes`, one row an axis."""
        centre = tuple(float(axis[0] + axis[-1]) / 2 for axis in axes)
        half_width = float(axes[0][-1]) - centre[0]
        return cls(len(axes), len(axes[0]), half_width, torus, centre if any(centre) else ())

    def with_nodes(self, n: int) -> "Lattice":
        """A lattice with `n` nodes per axis and the same walls as this one."""
        return self if n == self.n else replace(self, n=n, half_width=self.wall * (n - 1) / n)

    def absolute(self, x: Tensor) -> Tensor:
        """Convert positions measured from the lattice's centre to absolute ones."""
        return to_absolute(x, self.centre)

    def local(self, x: Tensor) -> Tensor:
        """Convert absolute positions to ones measured from the lattice's centre."""
        return to_local(x, self.centre)

    @property
    def spacing(self) -> float:
        return 2 * self.half_width / (self.n - 1)

    @property
    def wall(self) -> float:
        """The distance from the centre to a wall, which is the outer face of the last cell."""
        return self.half_width + self.spacing / 2

    @property
    def period(self) -> float | None:
        return 2 * self.wall if self.torus else None

    @property
    def cell_volume(self) -> float:
        return self.spacing**self.dim

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.n,) * self.dim

    @property
    def size(self) -> int:
        return self.n**self.dim

    def axis(self) -> Tensor:
        """The nodes of one axis, exactly symmetric about 0."""
        return (torch.arange(self.n, dtype=torch.float64) - (self.n - 1) / 2) * self.spacing

    def points(self) -> Tensor:
        """The coordinates of all nodes, as [size, dim] in row-major order."""
        return _points_of(self).clone() if self.size < _CACHED else _points_of.__wrapped__(self)

    def rim(self, depth: int = 0) -> Tensor:
        """A mask over `points` for the outermost nodes, or for those `depth` cells further in."""
        return ((self.half_width - self.points().abs().amax(-1)) / self.spacing).round() == depth

    def cell_offsets(self, per_axis: int) -> Tensor:
        """Midpoint-rule nodes within a cell, relative to its centre."""
        offsets = (torch.arange(per_axis, dtype=torch.float64) + 0.5) / per_axis - 0.5
        return torch.cartesian_prod(*[offsets * self.spacing] * self.dim)

    def flat_index(self, cells: Tensor) -> Tensor:
        """The position in `points` of each row of whole-number coordinates."""
        index = cells[..., 0]
        for axis in range(1, self.dim):
            index = index * self.n + cells[..., axis]
        return index

    def wrap(self, x: Tensor) -> Tensor:
        """Map positions to their images within the walls of a torus. Other lattices keep them."""
        return nearest_image(x, self.period)

    def nearest(self, x: Tensor) -> Tensor:
        """The flat index of the cell that holds each point; the outermost for points outside."""
        cells = ((self.wrap(x) + self.half_width) / self.spacing).round().clamp(0, self.n - 1)
        return self.flat_index(cells.long())

    def corners(self, x: Tensor) -> Corners:
        """Flat indices and multilinear (cloud-in-cell) weights of the nodes around each point."""
        scaled = ((x + self.half_width) / self.spacing).T.contiguous()
        scaled = scaled if self.torus else scaled.clamp(0, self.n - 1)
        lower = scaled.detach().floor()
        lower = lower if self.torus else lower.clamp_max(self.n - 2)
        sides = []
        for axis, (cells, share) in enumerate(zip(lower.long(), scaled - lower, strict=True)):
            below, above = (
                (cells % self.n, (cells + 1) % self.n) if self.torus else (cells, cells + 1)
            )
            stride = self.n ** (self.dim - 1 - axis)
            sides.append([(below * stride, 1 - share), (above * stride, share)])
        corners = sides[0]
        for further in sides[1:]:
            corners = [(i + j, a * b) for (i, a), (j, b) in itertools.product(corners, further)]
        return corners

    def deposit(self, x: Tensor, amounts: Tensor) -> Tensor:
        """Share `amounts` [point, channel] among the nodes, as a density [size, channel]."""
        return self.share_out(self.corners(x), amounts)

    def share_out(self, corners: Corners, amounts: Tensor) -> Tensor:
        """Do the work of `deposit` for points whose `corners` are already known."""
        shares = (scatter(index, amounts * w[:, None], self.size) for index, w in corners)
        return sum(shares, amounts.new_zeros(())) / self.cell_volume

    def histogram(self, x: Tensor, amounts: Tensor) -> Tensor:
        """Bin `amounts` into the cells that hold the points `x`, as a density [size, channel].

        Points outside the walls are left out.
        """
        inside = self.holds(x)[:, None]
        return scatter(self.nearest(x), amounts * inside, self.size) / self.cell_volume

    def holds(self, x: Tensor) -> Tensor:
        """Return whether each point lies within the walls. On a torus all do."""
        return (x.abs().amax(-1) <= self.wall) | self.torus

    def overlap(self, source: "Lattice", axis: int = 0) -> Tensor:
        """The matrix that turns one axis of cell averages on `source` into averages here.

        It keeps mass and sign. Whatever lies beyond the walls lands in the outermost cells, or
        on a torus comes in from the other side.
        """
        here, there = (each.centre[axis] if each.centre else 0.0 for each in (self, source))
        if (source.n, source.half_width, there) == (self.n, self.half_width, here):
            return torch.eye(self.n, dtype=torch.float64)
        turns = math.ceil((source.wall + abs(here - there)) / self.wall / 2) if self.torus else 0
        cells = torch.arange(1 - turns * self.n, (turns + 1) * self.n, dtype=torch.float64)
        inner_faces = cells[:, None] * self.spacing - self.wall + (here - there)
        below = ((inner_faces - source.axis()) / source.spacing + 0.5).clamp(0, 1)
        ends = below.new_ones(1, source.n)
        shares = below.diff(dim=0, prepend=0 * ends, append=ends).view(-1, self.n, source.n).sum(0)
        return shares * source.spacing / self.spacing

    def remap(self, source: "Lattice", values: Tensor, axes: range) -> Tensor:
        """Transfer cell averages from `source` to this lattice, along the `axes` of `values`.

        If there are fewer than `dim` such axes, they stand for the last axes of the lattices.
        """
        for own_axis, axis in enumerate(axes, self.dim - len(axes)):
            values = apply_along(self.overlap(source, own_axis), values, range(axis, axis + 1))
        return values


@lru_cache(8)
def _points_of(lattice: Lattice) -> Tensor:
    return torch.cartesian_prod(*[lattice.axis()] * lattice.dim).view(-1, lattice.dim)


def to_absolute(x: Tensor, place: Place) -> Tensor:
    """Return x + place: positions that were measured from `place`, as absolute ones."""
    return x + x.new_tensor(place) if place else x


def to_local(x: Tensor, place: Place) -> Tensor:
    """Return x − place: absolute positions, as measured from `place`."""
    return x - x.new_tensor(place) if place else x


def nearest_image(offsets: Tensor, period: float | None) -> Tensor:
    """Reduce each component of `offsets` to within half a `period` of 0, if there is a period."""
    return offsets if period is None else offsets - period * (offsets.detach() / period).round()


def apply_along(matrix: Tensor, values: Tensor, axes: range) -> Tensor:
    """Multiply `values` by `matrix` along each of `axes` in turn."""
    for axis in axes:
        values = (values.movedim(axis, -1) @ matrix.T).movedim(-1, axis)
    return values


def scatter(index: Tensor, amounts: Tensor, size: int) -> Tensor:
    """Sum the rows of `amounts` into `size` bins, chosen by `index`, in a reproducible order."""
    if amounts.is_cuda:
        zeros = amounts.new_zeros(size, amounts.shape[1])
        return zeros.index_put((index,), amounts, accumulate=True)
    columns = [amounts.new_zeros(size).index_add(0, index, column) for column in amounts.T]
    return torch.stack(columns, 1)
