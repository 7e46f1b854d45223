"""A mixture of heavy-tailed bells in (x, v), which is fitted to a function to sample it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import torch
from torch import Tensor

_TAIL = 4.0  # in x and in v, a bell's mass beyond a distance r falls as r^−4
_WIDTH = 0.9  # of a bell, over that of the Gaussian for which it stands
_EVEN_SHARE = 0.1  # of the points go to all bells alike, so that a light piece keeps some
_LEAST_MASS = 1e-10  # a bell with a smaller share of the mass is dropped
_INERTIA = 6.0  # in a fit, a bell's earlier shape counts as this many points
_CHUNK = 2**18  # numbers at a time, which fit a cache


@dataclass(frozen=True)
class Bells:
    """Bells with their own centres, shapes and masses.

    A bell's point is centre + shape·z. The halves of z, for x and for v, are independent, and each
    is a standard normal vector g that is stretched to |z|² = ν(exp(|g|²/ν) − 1), with ν = `_TAIL`.
    In 2D that is Student's distribution.
    """

    centres: Tensor  # [bell, axis]
    shapes: Tensor  # [bell, axis, axis], lower triangular
    masses: Tensor  # [bell], of sum 1
    halves: int = 2  # a marginal has only one

    @classmethod
    def even(cls, centres: Tensor, shapes: Tensor) -> "Bells":
        """Build a mixture of bells of equal mass."""
        return cls(centres, shapes, torch.ones_like(centres[:, 0]) / len(centres))

    def __len__(self) -> int:
        return len(self.masses)

    @cached_property
    def shares(self) -> Tensor:
        """The share of the points that each bell supplies."""
        return (1 - _EVEN_SHARE) * self.masses + _EVEN_SHARE / len(self)

    def joined(self, other: "Bells") -> "Bells":
        """Return the bells of both mixtures, which share the mass by their numbers of bells."""
        masses = torch.cat([self.masses * len(self), other.masses * len(other)])
        shapes = torch.cat([self.shapes, other.shapes])
        return Bells(torch.cat([self.centres, other.centres]), shapes, masses / masses.sum())

    def swapped(self) -> "Bells":
        """Return a mixture of the same covariances in (v, x)."""
        dim = self.centres.shape[1] // 2
        return Bells(self.centres.roll(dim, 1), triangular(self.shapes.roll(dim, 1)), self.masses)

    def pick(self, unit: Tensor) -> Tensor:
        """The bell that the last axis of each point of the unit cube selects."""
        return torch.searchsorted(self.shares.cumsum(0)[:-1], unit[:, -1].contiguous())

    def place(self, unit: Tensor) -> Tensor:
        """Map uniform points of the unit cube, with one axis more than (x, v), to the mixture."""
        z = torch.cat([_stretched_normal(half) for half in unit[:, :-1].chunk(2, 1)], 1)
        return self._points(self.pick(unit), z)

    def density(self, points: Tensor) -> Tensor:
        return torch.cat([self._terms(z).sum(0) for z in self.standardise(points)])

    def complete(self, first: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        """Give points their second half, from `unit` points with one axis more than that.

        Return the whole points, and the second half's conditional density.
        """
        dim, bells, known, densities = first.shape[1], [], [], []
        marginal = Bells(self.centres[:, :dim], self.shapes[:, :dim, :dim], self.masses, halves=1)
        choices = unit[:, -1].split(marginal._chunk)
        for z, choice in zip(marginal.standardise(first), choices, strict=True):
            running = marginal._terms(z).cumsum(0)
            densities.append(running[-1].clone())
            bells.append((running[:-1] < choice * running[-1]).sum(0))
            known.append(z[bells[-1], :, torch.arange(len(choice))])
        whole = torch.cat([torch.cat(known), _stretched_normal(unit[:, :-1])], 1)
        points = torch.cat([first, self._points(torch.cat(bells), whole)[:, dim:]], 1)
        return points, self.density(points) / torch.cat(densities)

    def nearest(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The bell that is nearest to each point in units of its own widths, and that distance."""
        found = [z.square_().sum(1).min(0) for z in self.standardise(points)]
        squares, bells = map(torch.cat, zip(*found, strict=True))
        return bells, squares.sqrt()

    def fitted(self, points: Tensor, mass: Tensor) -> "Bells":
        """Return the mixture after one step of expectation–maximisation on weighted points."""
        total, squares = torch.zeros_like(self.masses), torch.zeros_like(self.masses)
        first, second = torch.zeros_like(self.centres), torch.zeros_like(self.shapes)
        heights = (self.shares / self.volumes).log()[:, None]
        parts = (mass / mass.sum()).split(self._chunk)
        for z, part in zip(self.standardise(points), parts, strict=True):
            terms = heights - z.square().sum(1) / 2
            owned = (terms - terms.amax(0)).clamp_min_(-200).softmax(0) * part  # no slow denormals
            weighted = z * owned[:, None]
            total, squares = total + owned.sum(1), squares + owned.square().sum(1)
            first, second = first + weighted.sum(2), second + weighted @ z.mT
        kept = total > _LEAST_MASS
        total, shapes = total[kept], self.shapes[kept]
        mean = (first[kept] / total[:, None])[..., None]
        count = (total.square() / squares[kept])[:, None, None]
        second = second[kept] / total[:, None, None]
        inertia = torch.diag_embed(_INERTIA + 1e-12 * count[:, 0] * second.diagonal(0, 1, 2))
        covariance = (count * (second - mean @ mean.mT) + inertia) / (count + _INERTIA)
        centres = self.centres[kept] + (shapes @ mean)[..., 0]
        return Bells(centres, shapes @ torch.linalg.cholesky(covariance), total / total.sum())

    def standardise(self, points: Tensor) -> Iterator[Tensor]:
        """Yield the points' z as [bell, axis, point], for one chunk of them after another."""
        axes = points.shape[1]
        identity = torch.eye(axes, dtype=torch.float64)
        inverse = torch.linalg.solve_triangular(self.shapes, identity, upper=False)
        offset = (inverse @ self.centres[..., None]).reshape(-1, 1)
        for chunk in points.split(self._chunk):
            z = torch.addmm(offset, inverse.reshape(-1, axes), chunk.T, beta=-1)
            yield z.view(len(self), axes, len(chunk))

    @cached_property
    def volumes(self) -> Tensor:
        """Each bell's mass over its height, if it were a Gaussian."""
        return (math.sqrt(2 * math.pi) * self.shapes.diagonal(0, 1, 2)).prod(1)

    @property
    def _chunk(self) -> int:
        return _CHUNK // self.centres.numel()

    def _points(self, bells: Tensor, z: Tensor) -> Tensor:
        if len(self) == 1:
            return torch.addmm(self.centres, z, self.shapes[0].T)
        columns = (self.shapes[:, :, axis][bells] * z[:, axis, None] for axis in range(z.shape[1]))
        return sum(columns, self.centres[bells])

    def _terms(self, z: Tensor) -> Tensor:
        """Each bell's part of the density, as [bell, point].

        In each half of z, with s = |z|²/ν, it falls as (1 + s)^−3·(log(1 + s)/s)^(dim/2 − 1).
        """
        axes = z.shape[1]
        dim, one = axes // self.halves, z.new_tensor(1 + 1e-9)  # s > 0, for the quotient
        halves = []
        for first in range(0, axes, dim):
            half = torch.addcmul(one, z[:, first], z[:, first], value=1 / _TAIL / _WIDTH**2)
            for axis in range(first + 1, first + dim):
                half.addcmul_(z[:, axis], z[:, axis], value=1 / _TAIL / _WIDTH**2)
            halves.append(half)
        terms = reduce(torch.mul, halves).reciprocal().pow_(3)
        if dim != 2:
            ratios = (half.log().div_(half - 1) for half in halves)
            terms *= reduce(torch.mul, ratios).pow_(dim / 2 - 1)
        return terms.mul_((self.shares / self.volumes / _WIDTH**axes)[:, None])


def _stretched_normal(unit: Tensor) -> Tensor:
    """Map uniform points of the unit cube to one half of z."""
    normal = math.sqrt(2) * torch.erfinv((2 * unit - 1).clamp_(-1 + 1e-12, 1 - 1e-12))
    s = (normal.square() @ normal.new_full((normal.shape[1], 1), 1 / _TAIL)).clamp_min_(1e-300)
    return normal * (_WIDTH * (s.expm1() / s).sqrt())


def triangular(shapes: Tensor) -> Tensor:
    """The lower triangular matrices L with a positive diagonal, and L·Lᵀ = shape·shapeᵀ."""
    lower: Tensor = torch.linalg.qr(shapes.mT).R.mT
    return lower * lower.diagonal(0, 1, 2).sign()[:, None]
