"""Averages over circles about the centre of mass. In three dimensions z is integrated out."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from swarmtorch.analysis.diagnostics import centred_positions
from swarmtorch.analysis.sample import Sample, as_field, own_velocity
from swarmtorch.numerics.lattice import Lattice, scatter
from swarmtorch.physics.geometry import tangent

Array = NDArray[Any]

PROFILE_VARIABLES = ("r", "radial_density", "tangential_momentum")  # a Profile's stored names
_CIRCLES_PER_HALF_WIDTH = 200
_CIRCLES_PER_CELL = 3  # on which a grid is sampled; the others are interpolated
_FAINTEST = 1e-7  # of the largest density: circles beyond all that is denser count as empty
_POINTS_AT_ONCE = 4096  # so that the arrays of an interpolation stay in the cache
_WIDEST_CIRCLE = 3  # half-widths: the diagonal of a box, which no swarm in it exceeds


def _circles(half_width: float, reach: float) -> Array:
    """The radii for a grid of this half-width, from 0 to `reach` or just beyond."""
    count = math.ceil(reach / half_width * _CIRCLES_PER_HALF_WIDTH - 1e-9) + 1
    return np.arange(count) * (half_width / _CIRCLES_PER_HALF_WIDTH)


def _ring_areas(count: int, spacing: float) -> Array:
    """The area that each of `count` circles stands for, if values are linear between them."""
    return 2 * math.pi * spacing**2 * np.arange(count).clip(1 / 6)


@dataclass(frozen=True)
class Profile:
    """The density and the tangential momentum, averaged over the circle of each radius."""

    radius: Array
    density: Array
    tangential_momentum: Array | None = None

    def norm(self) -> float:
        """The L² norm of the density over the plane."""
        return self.distance(Profile(self.radius, 0 * self.density))

    def within(self, reach: float) -> "Profile":
        """The part of the profile up to the radius `reach`."""
        kept = self.radius <= reach
        return Profile(*(each[kept] for each in vars(self).values() if each is not None))

    def resample_to(self, half_width: float) -> "Profile":
        """The profile, interpolated to radii that suit any swarm on a grid of this half-width."""
        r = _circles(half_width, _WIDEST_CIRCLE * half_width)
        values = (each for each in (self.density, self.tangential_momentum) if each is not None)
        fields = np.stack([np.interp(r, self.radius, each, right=0) for each in values])
        # Interpolation alone would change the mass of a profile that is finer than the new radii.
        masses = _ring_areas(len(self.radius), self.radius[1]) * self.density
        scale = masses[self.radius <= r[-1]].sum() / (_ring_areas(len(r), r[1]) @ fields[0] or 1)
        return Profile(r, *fields * scale)

    def distance(self, other: "Profile") -> float:
        """The L² distance over the plane between the two densities."""
        r = np.linspace(0, max(self.radius[-1], other.radius[-1]), 4000)
        mine, theirs = (np.interp(r, p.radius, p.density, right=0) for p in (self, other))
        return math.sqrt(np.trapezoid(2 * math.pi * r * (mine - theirs) ** 2, r))


def cubic_values(fields: Array, space: Lattice, points: Array) -> Array:
    """Interpolate fields [..., x, y] to `points` [..., axis] within the walls, by cubic splines.

    The walls are mirrors, unless the space is a torus. This spares every run the import of SciPy.
    """
    solvers = [_spline_solver(*each) for each in zip(space.shape[:2], space.wraps, strict=False)]
    # In torch, since NumPy would wake threads of its own, which then take the solver's cores.
    solved = solvers[0] @ torch.from_numpy(fields).double() @ solvers[1].T
    coefficients = solved.flatten(-2).numpy()
    blocks = np.array_split(points.reshape(-1, 2), 1 + points[..., 0].size // _POINTS_AT_ONCE)
    values = np.concatenate([_spline_at(each, coefficients, space) for each in blocks], -1)
    return values.reshape(fields.shape[:-2] + points.shape[:-1])


@lru_cache(4)
def _spline_solver(count: int, wraps: bool) -> Tensor:
    """The matrix that turns the values at so many nodes into the coefficients of B-splines."""
    nodes = np.pad(np.arange(count), 2, "wrap" if wraps else "symmetric")
    padded = torch.from_numpy(np.eye(count)[nodes])
    return padded @ ((padded[1:-3] + 4 * padded[2:-2] + padded[3:-1]) / 6).inverse()


def _spline_at(points: Array, coefficients: Array, space: Lattice) -> Array:
    """The sum of B-splines, whose flattened coefficients have two more nodes at each end."""
    n, half_width, spacing, wraps = (
        np.array(each[:2])[:, None]
        for each in (space.shape, space.half_widths, space.spacings, space.wraps)
    )
    places = (np.ascontiguousarray(points.T) + half_width) / spacing
    places -= wraps * n * np.floor(places / n)
    cells, pitch = np.floor(places).clip(-1, n - 1), space.shape[1] + 4
    t, s = places - cells, 1 - places + cells
    t3, s3 = t * t * t / 6, s * s * s / 6
    along_x, along_y = np.stack([s3, 2 / 3 - t * t + 3 * t3, 2 / 3 - s * s + 3 * s3, t3], 1)
    first = ((cells[0] + 1) * pitch + cells[1] + 1).astype(int)
    nodes = first + (pitch * np.arange(4)[:, None] + np.arange(4))[..., None]  # [4, 4, point]
    nearby = coefficients.take(nodes, -1, mode="clip")  # which is quicker than checking bounds
    values: Array = np.einsum("...ijp,ijp->...p", nearby, along_x[:, None] * along_y)
    return values


def profile_of(sample: Sample) -> Profile | None:
    """The `radial_profile` of a sample, if its space has room for circles."""
    return radial_profile(sample) if sample.space and sample.space.dim > 1 else None


def radial_profile(sample: Sample) -> Profile:
    """Average a sample over circles about its centre of mass. The profile has the sample's mass.

    There is no mass beyond a wall. On a torus, each place counts once, by its nearest image.
    """
    r = centred_positions(sample)
    amounts = sample.mass[:, None]
    if sample.has_velocity:
        amounts = torch.cat([amounts, sample.integrate(own_velocity)], 1)
    if sample.on_nodes:
        return _from_nodes(sample, amounts, (sample.position - r)[0, :2].detach().cpu().numpy())
    if sample.has_velocity:
        amounts = torch.stack([sample.mass, (amounts[:, 1:] * tangent(r)).sum(1)], 1)
    return _from_points(r[:, :2].norm(dim=1).detach().cpu(), amounts.detach().cpu())


def _from_nodes(sample: Sample, amounts: Tensor, centre: Array) -> Profile:
    """The profile of a sample on a grid, by interpolating its fields to circles."""
    space = sample.space
    assert space is not None
    fields = as_field(sample, amounts).detach().cpu().numpy()
    if space.dim == 3:
        fields = fields.sum(2) * space.spacings[2]
    middle, walls = (
        centre * space.wraps[:2],
        space.walls[:2],
    )  # of the box that holds each place once
    radius = _circles(space.half_width, math.hypot(*(abs(centre - middle) + walls)))
    stride, reach, count = _sampling(fields[..., 0], space, centre, radius[1])
    angle = np.linspace(0, 2 * math.pi, count, endpoint=False)
    cos, sin = np.cos(angle), np.sin(angle)
    sampled = np.arange(0, len(radius) + 2 * stride, stride) * radius[1]
    x, y = (at + np.outer(sampled, way) for at, way in zip(centre, (cos, sin), strict=True))
    inside = (abs(x - middle[0]) <= walls[0]) & (abs(y - middle[1]) <= walls[1])
    inside[sampled > reach] = False
    values = np.zeros((fields.shape[-1], *inside.shape))
    points = np.stack([x[inside], y[inside]]).T
    values[:, inside] = cubic_values(np.moveaxis(fields, -1, 0), space, points)
    density, *momentum = values
    density, around = _refined(density.mean(1), stride, 1)[: len(radius)], None
    if momentum:
        along = (momentum[1] * cos - momentum[0] * sin).mean(1)
        around = _refined(along, stride, -1)[: len(radius)]
    # A spline undershoots at an edge. Clipping it would add mass, so the next rings make up for it.
    areas = _ring_areas(len(radius), radius[1])
    within = np.cumsum(areas * density)
    shares = np.diff(np.maximum.accumulate(within / within[-1]).clip(0, 1), prepend=0)
    return Profile(radius, float(sample.mass.detach().sum()) * shares / areas, around)


def _sampling(density: Array, space: Lattice, centre: Array, gap: float) -> tuple[int, float, int]:
    """The stride among circles this `gap` apart, the last radius, and the number of angles."""
    spacing, peak, most = min(space.spacings[:2]), density.max(), 4 * max(45, space.n)
    at_walls = max(density[[0, -1]].max(), density[:, [0, -1]].max())
    if space.inside is not None or at_walls > 1e-3 * peak:
        return 1, math.inf, most  # the profile has kinks where its circles meet a wall
    places = np.argwhere(density > _FAINTEST * peak) * space.spacings[:2] - space.half_widths[:2]
    reach = float(np.hypot(*(places - centre).T).max()) + 4 * space.spacing
    count = min(most, 4 * max(24, math.ceil(math.pi / 2 * reach / spacing)))  # one for each cell
    return max(1, round(spacing / _CIRCLES_PER_CELL / gap)), reach, count


def _refined(values: Array, parts: int, parity: int) -> Array:
    """Interpolate along the radius by cubics, to so many `parts` of each interval but the last.

    The `parity` is 1 if the values are even in r, and −1 if they are odd.
    """
    t = np.arange(parts) / parts
    a, b, c, d = t + 1, t, t - 1, t - 2
    lagrange = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])
    padded = np.r_[parity * values[1], values]
    return (np.lib.stride_tricks.sliding_window_view(padded, 4) @ lagrange).flatten()


def _from_points(radius: Tensor, amounts: Tensor) -> Profile:
    """The profile of scattered points, each shared linearly between its two nearest circles.

    The spacing of the circles balances noise against blur.
    """
    width = 1.5 * float(radius.mean()) / len(radius) ** (1 / 3) or 1e-9
    inner, count = (radius / width).long(), int(radius.max() / width) + 3
    share = (radius / width - inner)[:, None]
    sums = scatter(inner, amounts * (1 - share), count) + scatter(inner + 1, amounts * share, count)
    return Profile(np.arange(count) * width, *sums.T.numpy() / _ring_areas(count, width))
