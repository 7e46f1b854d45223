"""Turns a start's cell averages into values at the nodes, which is what a kinetic step moves.

An average over a cell of width h adds h²/12 to the variance. That would be a coarse grid's
largest error at the start. A step of diffusion backwards in time takes it out again.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from swarmtorch.numerics.lattice import Lattice, PerAxis, per_axis
from swarmtorch.numerics.transport import fold

_FEWEST_NODES = 12  # on fewer, a start is a cell or two wide, and this would only distort it
_AT_A_JUMP = 8  # the sum of the fifth differences, divided by that of the first: from 6 to 16


def _share_of_jumps(f: Tensor, axes: range) -> float:
    """The share of the variation of f along the `axes` that lies in jumps, from 0 to 1."""
    first, fifth = (sum(float(f.diff(k, axis).abs().sum()) for axis in axes) for k in (1, 5))
    return min(fifth / (_AT_A_JUMP * first), 1.0) ** 2 if first else 0.0


def sharpen(
    f: Tensor,
    first_axis: int,
    blurs: Sequence[float],
    periodic: PerAxis[bool],
    at_jumps: float = 0.0,
) -> Tensor:
    """Lower the variances of f by `blurs`, in cells², along its axes from `first_axis` on.

    It keeps its mass and its sign. The axes act together, so it keeps its symmetries too.
    As far as f consists of jumps, the variance `at_jumps` is added again.
    """
    if max(f.shape[first_axis : first_axis + len(blurs)]) < _FEWEST_NODES:
        return f
    axes, share = range(first_axis, first_axis + len(blurs)), 1 / (2 * len(blurs))
    added = at_jumps and at_jumps * _share_of_jumps(f, axes)
    changes = (
        _change(f, axis, blur - added, share, wraps)
        for axis, blur, wraps in zip(axes, blurs, per_axis(periodic, len(blurs)), strict=True)
        if f.shape[axis] >= _FEWEST_NODES
    )
    return sum(changes, f).clamp_min(0)  # against rounding


def blur_between_nodes(values: Tensor, space: Lattice) -> Tensor:
    """Cell averages as they become if each point shares its mass with the nodes around it."""
    for axis, (n, wraps) in enumerate(zip(space.shape, space.wraps, strict=True)):
        padded = values.index_select(axis, fold(torch.arange(-1, n + 1), n, wraps)[0])
        values = values + padded.diff(2, axis) / 8
    return values


def _change(f: Tensor, axis: int, blur: float, share: float, periodic: bool) -> Tensor:
    """The change of f along one axis, in which no face takes more than a `share` of a cell."""
    lines, n = f.movedim(axis, 0), f.shape[axis]
    lines = lines[fold(torch.arange(-2, n + 2, device=f.device), n, periodic)[0]]

    def affordable(flux: Tensor, cells: Tensor) -> Tensor:
        return flux.clamp(-share * cells[1:], share * cells[:-1])

    uphill = lines.diff(dim=0) * (blur / 2)
    # An empty cell at a sharp edge has nothing to give, so the next one gives in its place.
    owed = uphill - affordable(uphill, lines)
    flux = affordable(uphill[1:-1] + owed[:-2].relu() - (-owed[2:]).relu(), lines[1:-1])
    return -flux.diff(dim=0).movedim(0, axis)
