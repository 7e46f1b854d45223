"""Moves the values of f to another lattice. It keeps their mass and their sign, and blurs little.

Overlapping cells keep both, but add a variance of about h²/6. Interpolation by a windowed sinc
keeps the moments, but rings at an edge. So the overlaps are corrected towards the sinc, by fluxes
that take no more from a cell than it holds. A move by whole cells is exact.
"""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from swarmtorch.numerics.headings import Velocities, remap_velocities
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab

_WINDOW = 1.6  # the standard deviation of the sinc's window, in cells of the coarser lattice
_ROUNDING = 1e-7  # of a cell
_BLOCK = 2**17  # values that are worked on at a time, so that the copies stay small

Transfer = Callable[[Tensor], Tensor]


def _matrices(old: Lattice, new: Lattice) -> tuple[Tensor, Tensor | None]:
    """For two lines: the matrix of the overlaps, and that of the fluxes towards the sinc."""
    shift = sum(new.centre) - sum(old.centre)
    ratio, overlaps = old.spacing / new.spacing, new.overlap(old)
    shares = overlaps / ratio
    if max(abs(ratio - 1), (shares - shares.round()).abs().max()) < _ROUNDING:
        return shares.round(), None
    coarser = max(old.spacing, new.spacing)
    cells = (Lattice.axis(new)[:, None] + shift - Lattice.axis(old)) / coarser
    sinc = cells.sinc() * (-((cells / _WINDOW) ** 2) / 2).exp() * (new.spacing / coarser)
    sinc = sinc + shares * (1 - sinc.sum(0))  # what falls beyond the walls stays in its cell
    fluxes = (shares - sinc).cumsum(0)[:-1] * ratio
    return overlaps, fluxes.where(fluxes.abs() > _ROUNDING**1.5, 0)


def _along(values: Tensor, axis: int, overlaps: Tensor, fluxes: Tensor | None) -> Tensor:
    lines = values.movedim(axis, 0)
    flat = lines.reshape(len(lines), -1)
    moved = overlaps @ flat
    if fluxes is not None:
        flux = fluxes @ flat
        up, down = flux.relu(), flux.neg_().relu_()
        given = torch.nn.functional.pad(up, (0, 0, 0, 1))
        given[1:] += down
        afforded = (moved / given.clamp_min_(torch.finfo(flat.dtype).tiny)).clamp_max_(1)
        flux = up.mul_(afforded[:-1]).sub_(down.mul_(afforded[1:]))
        moved[:-1] -= flux
        moved[1:] += flux
    return moved.clamp_min_(0).view(-1, *lines.shape[1:]).movedim(0, axis)


def transfer(old: Lattice, new: Lattice, like: Tensor) -> Transfer:
    """A function from values [*old.shape, ...] to those on the `new` lattice."""
    lines = ((k, old.line(k), new.line(k)) for k in range(old.dim))
    matrices = {axis: _matrices(before, after) for axis, before, after in lines if before != after}

    def apply(values: Tensor) -> Tensor:
        for axis, (overlaps, fluxes) in matrices.items():
            values = _along(
                values, axis, overlaps.to(like), None if fluxes is None else fluxes.to(like)
            )
        return values

    return apply


def regrid_space(f: Tensor, old: Lattice, new: Lattice, slab: Slab) -> Tensor:
    """This process's slab of f on the `new` lattice in space. All processes must call it."""
    if old == new:
        return f
    move, new_slab = transfer(old, new, f), Slab(new.shape[0], slab.team)
    columns = f.flatten(old.dim)
    moved = f.new_empty(len(new_slab.rows), *new.shape[1:], columns.shape[-1])
    width = max(_BLOCK // max(old.size, new.size), 16)
    for source, target in zip(columns.split(width, -1), moved.split(width, -1), strict=True):
        target.copy_(new_slab.own(move(slab.gather(source))))
    return moved.unflatten(-1, f.shape[old.dim :])


def regrid_velocities(f: Tensor, old: Velocities, new: Velocities) -> Tensor:
    """The values f [..., *old.shape] on the `new` velocities."""
    if old == new:
        return f
    if isinstance(old, Lattice) and isinstance(new, Lattice):
        move = partial(_points_last, transfer(old, new, f))
    else:
        move = partial(_turned_to, old, new)
    planes = f.reshape(-1, *old.shape)
    moved = f.new_empty(len(planes), *new.shape)
    count = math.ceil(_BLOCK / max(old.size, new.size))
    for source, target in zip(planes.split(count), moved.split(count), strict=True):
        target.copy_(move(source))
    return moved.unflatten(0, f.shape[: -len(old.shape)])


def _points_last(move: Transfer, planes: Tensor) -> Tensor:
    return move(planes.movedim(0, -1)).movedim(-1, 0)


def _turned_to(old: Velocities, new: Velocities, planes: Tensor) -> Tensor:
    return remap_velocities(old, new, planes.cpu().double())
