"""Turns a start's cell averages into values at the nodes, which is what a kinetic step moves.

An average over a cell of width h adds h²/12 to the variance. That would be a coarse grid's
largest error at the start. A step of diffusion backwards in time takes it out again.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from swarmtorch.numerics.transport import fold

_FEWEST_NODES = 12  # on fewer, a start is a cell or two wide, and this would only distort it


def sharpen(f: Tensor, first_axis: int, blurs: Sequence[float], periodic: bool) -> Tensor:
    """Lower the variances of f by `blurs`, in cells², along its axes from `first_axis` on.

    It keeps its mass and its sign. The axes act together, so it keeps its symmetries too.
    """
    if f.shape[first_axis] < _FEWEST_NODES:
        return f
    share = 1 / (2 * len(blurs))
    changes = (
        _change(f, axis, blur, share, periodic) for axis, blur in enumerate(blurs, first_axis)
    )
    return sum(changes, f).clamp_min(0)  # against rounding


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
