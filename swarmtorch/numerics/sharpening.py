"""Turns a start's cell averages into values at the nodes, which is what a kinetic step moves.

An average over a cell of width h adds h²/12 to the variance. That would be a coarse grid's
largest error at the start. A step of diffusion backwards in time takes it out again.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from swarmtorch.numerics.transport import fold


def sharpen(f: Tensor, first_axis: int, blurs: Sequence[float], periodic: bool) -> Tensor:
    """Lower the variances of f by `blurs`, in cells², along its axes from `first_axis` on.

    It keeps its mass and its sign.
    """
    for axis, blur in enumerate(blurs, first_axis):
        f = _along(f, axis, blur, periodic)
    return f


def _along(f: Tensor, axis: int, blur: float, periodic: bool) -> Tensor:
    lines, n = f.movedim(axis, 0), f.shape[axis]
    lines = lines[fold(torch.arange(-2, n + 2, device=f.device), n, periodic)[0]]

    def affordable(flux: Tensor, cells: Tensor) -> Tensor:
        return flux.clamp(-cells[1:] / 2, cells[:-1] / 2)

    uphill = lines.diff(dim=0) * (blur / 2)
    # An empty cell at a sharp edge has nothing to give, so the next one gives in its place.
    owed = uphill - affordable(uphill, lines)
    flux = affordable(uphill[1:-1] + owed[:-2].relu() - (-owed[2:]).relu(), lines[1:-1])
    return (lines[2:-2] - flux.diff(dim=0)).movedim(0, axis)
