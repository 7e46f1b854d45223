"""Walkers that climb from a function's faint tails to its peaks, and measure its shape there."""

from collections.abc import Callable

import torch
from torch import Tensor

from swarmtorch.starts.search.bells import Bells, triangular

Function = Callable[[Tensor], Tensor]  # of rows (x, v)

_MOST_STEPS = 40
_EDGE = 3.0  # where f is 0, a walker takes log f to be so much lower than under its feet
_SHRINK, _GROW = 1 / 8, 3.0  # the most that a stride changes in one step
_LEAPS = 1.0, 0.5, 0.25, 0.1, 0.02, 2.0, 4.0  # the multiples of Newton's step that are tried
_SAME_BELL = 2.5  # walkers within so many widths of each other are on one bell


def climb(f: Function, points: Tensor, shapes: Tensor, horizon: Tensor | float = 1e100) -> Bells:
    """Climb from `points` by Newton's method on log f, and return a bell for each walker.

    The columns of `shapes` are the first strides. A walker stops once they pass the `horizon`.
    """
    points, shapes = points.clone(), shapes.clone()
    active = torch.arange(len(points))
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        points[active], shapes[active], moving = _step(f, points[active], shapes[active])
        active = active[moving & (shapes[active].norm(dim=2) < 10 * horizon).all(1)]
    return Bells.even(points, triangular(shapes))


def _step(f: Function, points: Tensor, shapes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The walkers' next places and shapes, and whether these still change.

    The differences span whole strides, the columns of a shape, which are scaled until log f bends
    by 1 over each. So they measure the width of a kink or of a plateau as well as of a Gaussian.
    """
    count, axes = points.shape
    unit = torch.eye(axes, dtype=torch.float64)
    i, j = torch.triu_indices(axes, axes, 1)
    stencil = torch.cat([unit, (unit[i] + unit[j]) / 2, (unit[i] - unit[j]) / 2])
    here = f(points).log()[:, None]

    def rise(moves: Tensor) -> Tensor:
        return f((points[:, None] + moves).view(-1, axes)).view(count, -1).log() - here

    moves = torch.cat([stencil, -stencil]) @ shapes.mT
    rises = rise(moves)
    ahead, behind = rises.nan_to_num(0, 0, -_EDGE).chunk(2, 1)
    along, between, across = (-ahead - behind).split([axes, len(i), len(i)], 1)
    bends = torch.diag_embed(along)
    bends[:, i, j] = bends[:, j, i] = between - across
    sizes, directions = torch.linalg.eigh(bends)
    sizes = sizes.abs().clamp_min(_GROW**-3)[:, None]
    slope = (ahead - behind)[:, :axes, None] / 2
    newton = shapes @ (directions / sizes) @ directions.mT @ slope
    leaps = points.new_tensor(_LEAPS)[:, None] * newton.mT
    # A move must gain more than rounding could. On a plateau, Newton's step leads from the edge.
    handicap = torch.arange(len(_LEAPS) + 2 * len(stencil)) * 1e-4 - 1e-9
    gain, best = (torch.cat([rise(leaps), rises], 1) - handicap).max(1)
    move = torch.cat([leaps, moves], 1)[torch.arange(count), best]
    # The power −1/2 would be exact for a Gaussian, but swing for ever along a curved ridge.
    factors = (sizes ** (-1 / 3)).clamp_min(_SHRINK)
    moving = (gain > 0.3) | (factors.log().abs().amax((1, 2)) > 0.05)
    points = (points + move).where(gain[:, None] > 0, points)
    return points, shapes @ (directions * factors) @ directions.mT, moving


def distinct(bells: Bells, wanted: Tensor) -> Bells:
    """Select one bell for each group of `wanted` walkers that stand on the same peak."""
    if not (bells := Bells.even(bells.centres[wanted], bells.shapes[wanted])):
        return bells
    near = torch.cat([z.norm(dim=1) for z in bells.standardise(bells.centres)], 1) < _SAME_BELL
    same, left, chosen = near & near.T, torch.ones(len(bells), dtype=torch.bool), []
    for index in same.sum(1).argsort(descending=True, stable=True).tolist():
        if left[index]:
            chosen.append(index)
            left &= ~same[index]
    return Bells.even(bells.centres[chosen], bells.shapes[chosen])
