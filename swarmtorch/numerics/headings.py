"""The velocity space of a fixed speed: a circle of headings, or the two directions of a line."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias

from swarmtorch.lazy import Scalar, Tensor, torch
from swarmtorch.numerics.lattice import Corners, Lattice, Place, scatter

_MOST_RINGING = 0.02  # of the mass, below 0
_PER_CELL = {1: 16, 2: 6, 3: 3}  # points along each axis of a cell, for a change of velocity space


@dataclass(frozen=True)
class Headings:
    """The velocities speed·(cos θ, sin θ) at θ = 2πk/n. It serves where a `Lattice` of them does.

    Any other velocity counts by its direction alone. `n` is even, so that a wall can mirror
    them, and is 2 in one dimension.
    """

    dim: int
    n: int
    speed: Scalar

    @property
    def centre(self) -> Place:
        return ()

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.n,)

    @property
    def size(self) -> int:
        return self.n

    @property
    def arc(self) -> float:
        """The angle between two neighbours."""
        return math.tau / self.n

    @property
    def cell_volume(self) -> float:
        return self.arc if self.dim == 2 else 1.0

    @property
    def half_width(self) -> float:
        return float(torch.as_tensor(self.speed, dtype=torch.float64).detach())

    @property
    def spacing(self) -> float:
        return self.half_width * self.arc

    @cached_property
    def circle(self) -> Lattice:
        """The angles, as a periodic lattice of one axis."""
        return Lattice.between_walls(1, self.n, math.pi, True, (math.pi - self.arc / 2,))

    def angles(self) -> Tensor:
        return self.arc * torch.arange(self.n, dtype=torch.float64)

    def points(self) -> Tensor:
        """The velocities, as [size, dim]. Those along an axis have exact zeros across it."""
        units = torch.stack([self.angles().cos(), self.angles().sin()], 1)
        return self.speed * units[:, : self.dim].round(decimals=14)

    def mirror(self, axis: int) -> Tensor:
        """The index of each heading's reflection in a wall across `axis`."""
        return ((0 if axis else self.n // 2) - torch.arange(self.n)) % self.n

    def shifted(self, v: Tensor, cells: Tensor) -> Tensor:
        """The velocities `v`, turned by so many `cells`, which are [..., 1]."""
        if self.dim == 1:
            return v.expand(torch.broadcast_shapes(v.shape, cells.shape))
        return turned(v, self.arc * cells)

    def offsets(self, v: Tensor) -> Tensor:
        """The angle of each velocity from its `nearest` heading, in cells."""
        cells = angles_of(v) / self.arc
        return cells - cells.round()

    def nearest(self, v: Tensor) -> Tensor:
        return self.circle.nearest(self.circle.local(angles_of(v)))

    def corners(self, v: Tensor) -> Corners:
        return self.circle.corners(self.circle.local(angles_of(v)))

    def holds(self, v: Tensor) -> Tensor:
        return torch.ones_like(v[..., 0], dtype=torch.bool)

    def deposit(self, v: Tensor, amounts: Tensor) -> Tensor:
        """Share `amounts` [point, channel] among the headings, as a density [size, channel]."""
        return self.circle.share_out(self.corners(v), amounts) * (self.arc / self.cell_volume)

    def histogram(self, v: Tensor, amounts: Tensor) -> Tensor:
        return scatter(self.nearest(v), amounts, self.n) / self.cell_volume


Velocities: TypeAlias = Lattice | Headings


def angles_of(v: Tensor) -> Tensor:
    """The direction θ of each vector in a plane or on a line, as [..., 1]."""
    if v.shape[-1] == 1:
        return math.pi * (v < 0).to(v)
    return torch.atan2(v[..., 1:], v[..., :1])


def quarter_turned(v: Tensor) -> Tensor:
    """The vectors v⊥ = (−vy, vx) in a plane."""
    return torch.stack([-v[..., 1], v[..., 0]], -1)


def turned(v: Tensor, angles: Tensor) -> Tensor:
    """The vectors `v` in a plane, turned anticlockwise by `angles` [..., 1]."""
    return angles.cos() * v + angles.sin() * quarter_turned(v)


def remap_velocities(old: Velocities, new: Velocities, values: Tensor) -> Tensor:
    """Transfer cell averages to another velocity space, along the last axes of `values`."""
    first = values.ndim - len(old.shape)
    if isinstance(old, Lattice) and isinstance(new, Lattice):
        return new.remap(old, values, range(first, values.ndim))
    if isinstance(old, Headings) and isinstance(new, Headings):
        return values if old.n == new.n else _resampled(old, new, values)
    return (values.flatten(first) @ _transfer(old, new)).unflatten(-1, new.shape)


def _resampled(old: Headings, new: Headings, values: Tensor) -> Tensor:
    """Interpolate by Fourier series. Where that rings, each value stands for its whole cell."""
    apart = new.angles() - old.angles()[:, None]
    waves = torch.arange(1, min(old.n, new.n) // 2, dtype=torch.float64)
    smooth = values @ (1 + 2 * (apart[..., None] * waves).cos().sum(-1)) / old.n
    flat = values @ new.circle.overlap(old.circle).T
    mass = flat.sum(-1, keepdim=True)
    ringing = ((-smooth).relu().sum(-1, keepdim=True) / mass.clamp_min(1e-300)).detach()
    return torch.lerp(
        smooth.relu() / (1 + ringing), flat, (ringing / _MOST_RINGING).clamp_max(1) ** 2
    )


@lru_cache(2)
def _transfer(old: Velocities, new: Velocities) -> Tensor:
    """The matrix [old, new] of that transfer, up to a factor, between headings and a lattice."""
    axes = len(old.shape)
    cells = Lattice.between_walls(axes, 2, 1.0).cell_offsets(_PER_CELL[axes])
    v = old.shifted(old.points().detach()[:, None], cells).flatten(0, 1)
    sources = torch.arange(old.size).repeat_interleave(len(cells))
    shares = scatter(
        sources * new.size + new.nearest(v), torch.ones_like(v[:, :1]), old.size * new.size
    )
    return shares.view(old.size, new.size)
