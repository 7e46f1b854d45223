"""Finds where a function f(x, v) has its mass, at whatever scale and place."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import torch
from torch import Tensor

from swarmtorch.numerics.lattice import Lattice

_POINTS, _FEW_POINTS, _THOROUGH_ATTEMPTS = 2**20, 2**13, 5
_NEGLIGIBLE = 1e-9  # values below this share of the largest are dropped
_CUT_OFF = 1e-4  # with more than this share of the mass next to a side, the box is too small there
_MOST_ROUNDS = 16
_LENGTH_DECADES, _SPEED_DECADES = range(-15, 7), range(-6, 4)  # about the guess


@dataclass(frozen=True)
class Support:
    """Quasi-random points (x, v) that cover the mass of a function f, and its values there."""

    points: Tensor
    values: Tensor
    unbounded: Tensor  # for each of the 2·dim axes, whether f does not decay along it


@cache
def _unit_points(axes: int) -> Tensor:
    return torch.quasirandom.SobolEngine(axes, scramble=True, seed=0).draw(_POINTS)


def _other_scales(in_space: bool) -> list[tuple[int, int]]:
    """The powers of ten by which to rescale the guessed length and speed, the nearest first."""
    pairs = product(_LENGTH_DECADES if in_space else [0], _SPEED_DECADES)
    return sorted(pairs, key=lambda pair: abs(pair[0]) + abs(pair[1]))


def find_support(
    f: Callable[[Tensor], Tensor], guess: Tensor, walls: Lattice | None
) -> Support | None:
    """Search for a box that holds the mass of `f`, and return points that cover it.

    The search starts from `guess`, a half-width for each axis of x and v. Only what lies within the
    `walls` counts. Return None if `f` is 0 wherever it was tried.
    """
    unit, dim = _unit_points(len(guess)).double(), len(guess) // 2
    least, most = -torch.inf * guess, torch.inf * guess
    if walls:
        corners = torch.tensor([[-1.0], [1.0]]).to(guess).expand(2, dim) * walls.wall
        least[:dim], most[:dim] = walls.absolute(corners)
    for attempt, decades in enumerate(_other_scales(in_space=not walls)):
        high = guess * 10 ** torch.tensor(decades).to(guess).repeat_interleave(dim)
        low, high = least.where(least.isfinite(), -high), most.where(most.isfinite(), high)
        tried = unit if attempt < _THOROUGH_ATTEMPTS else unit[:_FEW_POINTS]
        if f(low + (high - low) * tried).any():
            break
    else:
        return None

    # A side moves out while it cuts the function off, and otherwise closes in on it.
    found, tried = None, unit
    for round_ in range(_MOST_ROUNDS):
        if not (values := f(points := low + (high - low) * tried)).any():
            break
        kept, width = values > _NEGLIGIBLE * values.max(), high - low
        points, values, near = points[kept], values[kept], tried[kept]
        cut_below, cut_above = (
            values @ side.double() > _CUT_OFF * values.sum() for side in (near < 0.02, near > 0.98)
        )
        cut_below, cut_above = cut_below & (low > least), cut_above & (high < most)
        found = Support(points, values, cut_below | cut_above)
        margin = width * len(tried) ** (-1 / len(guess)) * (4 if len(values) < 100 else 1)
        low = torch.where(cut_below, low - width, points.amin(0) - margin).maximum(least)
        high = torch.where(cut_above, high + width, points.amax(0) + margin).minimum(most)
        settled = not found.unbounded.any() and ((high - low) / width).prod() > 0.5
        if settled and round_ and tried is unit:
            break
        # A box that is still growing around a broad function needs only a few points.
        growing = found.unbounded.any() and len(values) > len(tried) / 50
        tried = unit[: 4 * _FEW_POINTS] if growing and round_ < _MOST_ROUNDS - 2 else unit
    return found
