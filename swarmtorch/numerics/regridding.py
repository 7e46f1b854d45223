"""Moves the values of f to another lattice. It keeps their mass and their sign, and blurs little.

Overlapping cells keep both, but add a variance of about h²/6. Interpolation by a windowed sinc
keeps the moments, but rings at an edge. So the overlaps are corrected towards the sinc, by fluxes
that take no more from a cell than it holds. A move by whole cells is exact.

A sheet that is thinner than a cell still gets blurred. Its marginals are smooth, though, and are
moved by themselves. Last, all lines along an axis shift the same shares so as to meet them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.numerics.headings import Velocities, remap_velocities
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab, Team

_WINDOW = 1.6  # the standard deviation of the sinc's window, in cells of the coarser lattice
_ROUNDING = 1e-7  # of a cell
_UNSEEN = 1e-3  # of the mass: a marginal that is off by less is left as it is
_BLOCK = 2**17  # values that are worked on at a time, so that the copies stay small


class _LineMove(NamedTuple):
    """The move along one axis: a matrix with no negative entry, and one of further fluxes."""

    matrix: Tensor
    fluxes: Tensor | None = None

    @classmethod
    def between(cls, old: Lattice, new: Lattice) -> "_LineMove":
        ratio, overlaps = old.spacing / new.spacing, new.overlap(old)
        shares = overlaps / ratio
        if max(abs(ratio - 1), float((shares - shares.round()).abs().max())) < _ROUNDING:
            return cls(shares.round())
        coarser, shift = max(old.spacing, new.spacing), sum(new.centre) - sum(old.centre)
        cells = (new.axis()[:, None] + shift - old.axis()) / coarser
        sinc = cells.sinc() * (-((cells / _WINDOW) ** 2) / 2).exp() * (new.spacing / coarser)
        sinc = sinc + shares * (1 - sinc.sum(0))  # what falls beyond the walls stays in its cell
        fluxes = (shares - sinc).cumsum(0)[:-1] * ratio
        return cls(overlaps, fluxes.where(fluxes.abs() > _ROUNDING**1.5, 0))

    @classmethod
    def towards(cls, marginal: Tensor, target: Tensor) -> "_LineMove":
        """The exchange between neighbours that turns a `marginal` into the `target`."""
        flux, held = (marginal - target).cumsum(0)[:-1], marginal.clamp_min(1e-300)
        up, down = (
            (k.relu() / cells).clamp_max(0.25)
            for k, cells in [(flux, held[:-1]), (-flux, held[1:])]
        )
        matrix = up.diag(-1) + down.diag(1)
        return cls(matrix + (1 - matrix.sum(0)).diag())

    def __call__(self, values: Tensor, axis: int) -> Tensor:
        lines = values.movedim(axis, 0)
        flat = lines.reshape(len(lines), -1)
        moved = self.matrix.to(flat) @ flat
        if self.fluxes is not None:
            flux = self.fluxes.to(flat) @ flat
            up, down = flux.relu(), flux.neg_().relu_()
            given = torch.nn.functional.pad(up, (0, 0, 0, 1))
            given[1:] += down
            afforded = (moved / given.clamp_min_(torch.finfo(flat.dtype).tiny)).clamp_max_(1)
            flux = up.mul_(afforded[:-1]).sub_(down.mul_(afforded[1:]))
            moved[:-1] -= flux
            moved[1:] += flux
        return moved.clamp_min_(0).view(-1, *lines.shape[1:]).movedim(0, axis)


_Moves = dict[int, _LineMove]  # by axis


def _moved(values: Tensor, moves: _Moves) -> Tensor:
    for axis, move in moves.items():
        values = move(values, axis)
    return values


def _regridded(
    f: Tensor,
    old: Lattice,
    new: Lattice,
    apply: Callable[[Tensor, _Moves], Tensor],
    total: Callable[[Tensor], Tensor],
) -> Tensor:
    """Move f between two lattices, where `total` sums over the axes that stay as they are."""
    lines = {axis: (old.line(axis), new.line(axis)) for axis in range(old.dim)}
    moves = {k: _LineMove.between(*pair) for k, pair in lines.items() if pair[0] != pair[1]}
    moved, mends = apply(f, moves), {}
    if blurring := [axis for axis, each in moves.items() if each.fluxes is not None]:
        sums = (
            total(f).cpu().double() * old.cell_volume,
            total(moved).cpu().double() * new.cell_volume,
        )
        for axis in blurring:
            before, after = (k.movedim(axis, 0).reshape(k.shape[axis], -1).sum(1) for k in sums)
            target = moves[axis](before, 0) * (new.spacings[axis] / old.spacings[axis])
            if (after - target).abs().sum() > _UNSEEN * target.sum():
                mends[axis] = _LineMove.towards(after, target)
    return apply(moved, mends) if mends else moved


def regrid_space(f: Tensor, old: Lattice, new: Lattice, team: Team) -> Tensor:
    """Move f to the `new` lattice in space, and return this process's slab. All must call it."""
    if old == new:
        return f
    slabs = Slab(old.shape[0], team), Slab(new.shape[0], team)

    def slab_of(columns: Tensor) -> Slab:
        return slabs[columns is not given]

    def apply(columns: Tensor, moves: _Moves) -> Tensor:
        moved = f.new_empty(len(slabs[1].rows), *new.shape[1:], columns.shape[-1])
        width = max(_BLOCK // max(old.size, new.size), 16)
        for source, target in zip(columns.split(width, -1), moved.split(width, -1), strict=True):
            target.copy_(slabs[1].own(_moved(slab_of(columns).gather(source), moves)))
        return moved

    given = f.flatten(old.dim)
    moved = _regridded(given, old, new, apply, lambda k: slab_of(k).gather(k.sum(-1)))
    return moved.unflatten(-1, f.shape[old.dim :])


def regrid_velocities(f: Tensor, old: Velocities, new: Velocities, team: Team) -> Tensor:
    """Move f to the `new` velocities, and return this process's slab. All must call it."""
    if old == new:
        return f

    def in_blocks(planes: Tensor, move: Callable[[Tensor], Tensor]) -> Tensor:
        moved = f.new_empty(len(planes), *new.shape)
        count = math.ceil(_BLOCK / max(old.size, new.size))
        for source, target in zip(planes.split(count), moved.split(count), strict=True):
            target.copy_(move(source))
        return moved

    def apply(planes: Tensor, moves: _Moves) -> Tensor:
        return in_blocks(planes, lambda k: _moved(k.movedim(0, -1), moves).movedim(-1, 0))

    planes = f.reshape(-1, *old.shape)
    if isinstance(old, Lattice) and isinstance(new, Lattice):
        moved = _regridded(planes, old, new, apply, lambda k: team.sum(k.sum(0)))
    else:
        moved = in_blocks(planes, lambda k: remap_velocities(old, new, k.cpu().double()))
    return moved.unflatten(0, f.shape[: -len(old.shape)])
