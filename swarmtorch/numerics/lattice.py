"""The uniform lattice that discretises space, and velocity."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeAlias, TypeVar

from swarmtorch.lazy import Tensor, torch

T = TypeVar("T")
PerAxis: TypeAlias = T | Sequence[T]  # one value for all axes, or one for each
Corners = list[tuple[Tensor, Tensor]]
Place = tuple[float, ...]  # the coordinates of a point, or () for the origin
Period = float | tuple[float, ...] | None  # in a tuple, an axis that does not wrap has 0
_CACHED = 10**5  # the nodes of a smaller lattice are kept, since every diagnostic asks for them


def per_axis(value: PerAxis[T], dim: int) -> tuple[T, ...]:
    """A value for each axis, from one for all or one for each."""
    return tuple(value) if isinstance(value, tuple | list) else (value,) * dim  # type: ignore[return-value]


def one_or_each(values: Sequence[T]) -> T | tuple[T, ...]:
    """The value that all axes share, or else each one's."""
    return values[0] if len(set(values)) == 1 else tuple(values)


@dataclass(frozen=True, init=False)
class Lattice:
    """A uniform grid with `n` nodes on [−half_width, half_width] along each axis, ends included.

    Each node is the centre of its cell, so the walls lie half a cell beyond the outermost nodes. On
    a `torus` opposite walls are identified, and a point outside stands for its image inside.

    Each of the three may differ between the axes. The plural attributes then have a value for each
    axis, and the singular ones give the largest.

    Coordinates are measured from `centre`, so that they keep their precision far from the origin.
    `absolute` and `local` convert between the two frames.
    """

    shape: tuple[int, ...]
    half_widths: tuple[float, ...]
    wraps: tuple[bool, ...]
    centre: Place
    inside: Tensor | None = field(compare=False)  # the share of each cell that lies in an arena

    def __init__(
        self,
        dim: int,
        n: PerAxis[int],
        half_width: PerAxis[float],
        torus: PerAxis[bool] = False,
        centre: Place = (),
        inside: Tensor | None = None,
    ) -> None:
        vars(self).update(shape=per_axis(n, dim), half_widths=per_axis(half_width, dim))
        vars(self).update(wraps=per_axis(torus, dim), centre=centre, inside=inside)

    @classmethod
    def between_walls(
        cls,
        dim: int,
        n: PerAxis[int],
        wall: PerAxis[float],
        torus: PerAxis[bool] = False,
        centre: Place = (),
    ) -> "Lattice":
        """Build the lattice whose `n` cells fill [−wall, wall] along each axis."""
        pairs = zip(per_axis(n, dim), per_axis(wall, dim), strict=True)
        return cls(dim, n, [each * (count - 1) / count for count, each in pairs], torus, centre)

    @classmethod
    def through(cls, axes: Sequence[Any], torus: PerAxis[bool] = False) -> "Lattice":
        """Build the lattice whose nodes have the absolute coordinates `axes`, one row an axis."""
        centre = tuple(float(axis[0] + axis[-1]) / 2 for axis in axes)
        halves = [float(axis[-1]) - middle for axis, middle in zip(axes, centre, strict=True)]
        halves = [halves[0] if math.isclose(each, halves[0]) else each for each in halves]
        return cls(len(axes), [*map(len, axes)], halves, torus, centre if any(centre) else ())

    def but(self, **changes: Any) -> "Lattice":
        """A copy with other values for some arguments of the constructor, and with no arena."""
        own: dict[str, Any] = {"n": self.shape, "half_width": self.half_widths, "torus": self.wraps}
        own["centre"] = self.centre
        return type(self)(self.dim, **own | changes)

    def with_nodes(self, n: PerAxis[int]) -> "Lattice":
        """A lattice with `n` nodes along each axis and the same walls as this one."""
        if per_axis(n, self.dim) == self.shape:
            return self
        return self.between_walls(self.dim, n, self.walls, self.wraps, self.centre)

    def along(self, axes: slice) -> "Lattice":
        """The lattice of only some of the axes."""
        shape = self.shape[axes]
        return Lattice(
            len(shape), shape, self.half_widths[axes], self.wraps[axes], self.centre[axes]
        )

    def line(self, axis: int) -> "Lattice":
        """The lattice of one axis alone."""
        return self.along(slice(axis, axis + 1))

    def absolute(self, x: Tensor) -> Tensor:
        """Convert positions measured from the lattice's centre to absolute ones."""
        return to_absolute(x, self.centre)

    def local(self, x: Tensor) -> Tensor:
        """Convert absolute positions to ones measured from the lattice's centre."""
        return to_local(x, self.centre)

    @cached_property
    def spacings(self) -> tuple[float, ...]:
        return tuple(2 * w / (n - 1) for w, n in zip(self.half_widths, self.shape, strict=True))

    @cached_property
    def walls(self) -> tuple[float, ...]:
        """The distance from the centre to a wall, which is the outer face of the last cell."""
        return tuple(w + h / 2 for w, h in zip(self.half_widths, self.spacings, strict=True))

    @cached_property
    def periods(self) -> tuple[float, ...]:
        """The period along each axis, or 0 for one that does not wrap."""
        return tuple(2 * wall * wraps for wall, wraps in zip(self.walls, self.wraps, strict=True))

    @property
    def period(self) -> Period:
        return one_or_each(self.periods) or None

    @property
    def dim(self) -> int:
        return len(self.shape)

    @property
    def n(self) -> int:
        return max(self.shape)

    @property
    def half_width(self) -> float:
        return max(self.half_widths)

    @property
    def spacing(self) -> float:
        return max(self.spacings)

    @property
    def wall(self) -> float:
        return max(self.walls)

    @property
    def torus(self) -> bool:
        return any(self.wraps)

    @property
    def is_cube(self) -> bool:
        """Whether all axes are alike."""
        return len({*zip(self.shape, self.half_widths, self.wraps, strict=True)}) == 1

    @cached_property
    def cell_volume(self) -> float:
        return self.spacing**self.dim if self.is_cube else math.prod(self.spacings)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def axis(self, index: int = 0) -> Tensor:
        """The nodes of one axis, exactly symmetric about 0."""
        n = self.shape[index]
        return (torch.arange(n, dtype=torch.float64) - (n - 1) / 2) * self.spacings[index]

    def points(self) -> Tensor:
        """The coordinates of all nodes, as [size, dim] in row-major order."""
        return _points_of(self).clone() if self.size < _CACHED else _points_of.__wrapped__(self)

    def rows(self) -> tuple[Tensor, ...]:
        """The absolute places of the nodes in each row of x, as [point, dim]."""
        return self.absolute(self.points()).chunk(self.shape[0])

    def rim(self, depth: int = 0, axes: PerAxis[bool] = True) -> Tensor:
        """A mask over `points` for the nodes at `depth` cells from the ends of some `axes`."""
        x = Lattice.points(self)
        cells = ((x.new_tensor(self.half_widths) - x.abs()) / x.new_tensor(self.spacings)).round()
        return cells.where(torch.tensor(per_axis(axes, self.dim)), math.inf).amin(1) == depth

    def cell_offsets(self, count: int) -> Tensor:
        """Midpoint-rule nodes within a cell, `count` along each axis, relative to its centre."""
        offsets = (torch.arange(count, dtype=torch.float64) + 0.5) / count - 0.5
        return torch.cartesian_prod(*(offsets * h for h in self.spacings)).view(-1, self.dim)

    def mirror(self, axis: int) -> Tensor:
        """The flat index of each node's reflection along `axis`."""
        return torch.arange(self.size).view(self.shape).flip(axis).flatten()

    def shifted(self, x: Tensor, cells: Tensor) -> Tensor:
        """The positions `x`, moved by so many `cells` along each axis."""
        return x + cells * as_row(self.spacings, x)

    def offsets(self, x: Tensor) -> Tensor:
        """The way from each point's `nearest` node to it, in cells."""
        return (x - self.points()[self.nearest(x)]) / as_row(self.spacings, x)

    def flat_index(self, cells: Tensor) -> Tensor:
        """The position in `points` of each row of whole-number coordinates."""
        index = cells[..., 0]
        for axis in range(1, self.dim):
            index = index * self.shape[axis] + cells[..., axis]
        return index

    def wrap(self, x: Tensor) -> Tensor:
        """Map positions to their images within the walls of a torus. Other lattices keep them."""
        return nearest_image(x, self.period)

    def in_cells(self, x: Tensor) -> Tensor:
        """Positions as multiples of the spacings, counted from the first node."""
        return (x + as_row(self.half_widths, x)) / as_row(self.spacings, x)

    def nearest(self, x: Tensor) -> Tensor:
        """The flat index of the cell that holds each point; the outermost for points outside."""
        cells = self.in_cells(self.wrap(x)).round().clamp_min(0)
        return self.flat_index(cells.clamp_max(as_row(self.shape, x) - 1).long())

    def corners(self, x: Tensor) -> Corners:
        """Flat indices and multilinear (cloud-in-cell) weights of the nodes around each point."""
        sides = []
        for axis, scaled in enumerate(self.in_cells(x).T.contiguous()):
            n, wraps = self.shape[axis], self.wraps[axis]
            scaled = scaled if wraps else scaled.clamp(0, n - 1)
            lower = scaled.detach().floor()
            lower = lower if wraps else lower.clamp_max(n - 2)
            cells, share, stride = lower.long(), scaled - lower, math.prod(self.shape[axis + 1 :])
            below, above = (cells % n, (cells + 1) % n) if wraps else (cells, cells + 1)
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
        reach = [math.inf if wraps else w for w, wraps in zip(self.walls, self.wraps, strict=True)]
        return (x.abs() <= as_row(reach, x)).all(-1)

    def overlap(self, source: "Lattice", axis: int = 0) -> Tensor:
        """The matrix that turns one axis of cell averages on `source` into averages here.

        It keeps mass and sign. Whatever lies beyond the walls lands in the outermost cells, or
        on a torus comes in from the other side.
        """
        if self.dim > 1:
            return self.line(axis).overlap(source.line(axis))
        here, there = (each.centre[0] if each.centre else 0.0 for each in (self, source))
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
    return torch.cartesian_prod(*map(lattice.axis, range(lattice.dim))).view(-1, lattice.dim)


def as_row(values: Sequence[float], like: Tensor) -> Any:
    """Values for each axis as a factor on points: a plain number if they are all the same."""
    return values[0] if len(set(values)) == 1 else like.new_tensor(values)


def to_absolute(x: Tensor, place: Place) -> Tensor:
    """Return x + place: positions that were measured from `place`, as absolute ones."""
    return x + x.new_tensor(place) if place else x


def to_local(x: Tensor, place: Place) -> Tensor:
    """Return x − place: absolute positions, as measured from `place`."""
    return x - x.new_tensor(place) if place else x


def nearest_image(offsets: Tensor, period: Period) -> Tensor:
    """Reduce each component of `offsets` to within half a `period` of 0, if there is a period."""
    if period is None:
        return offsets
    periods = per_axis(period, offsets.shape[-1])
    turns = offsets.detach() / as_row([each or math.inf for each in periods], offsets)
    return offsets - as_row(periods, offsets) * turns.round()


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
