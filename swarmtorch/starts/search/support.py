"""Finds every piece of a function f(x, v), at whatever scale and place, and samples them.

Scouts try f at many scales. Walkers climb from where it is not 0, and a mixture is fitted to the
pieces that they reach. Further scouts then look for places from which f does not rise towards a
known piece. The search ends when they lead to nothing new, and the sample is sound.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from itertools import chain

import torch
from torch import Tensor

from swarmtorch.starts.search.adaptation import (
    LEAST_PIECE,
    MOST_BELLS,
    UNEXPLAINED,
    adapt,
    full_sample,
    unexplained,
)
from swarmtorch.starts.search.bells import Bells
from swarmtorch.starts.search.sampling import UnitPoints, WeightedPoints
from swarmtorch.starts.search.scouts import Region, Scouts
from swarmtorch.starts.search.walkers import Function, climb, distinct

_FIRST_SCOUTS, _SCOUTS, _MOST_BATCHES = 2**13, 2**16, 40
_WALKERS = 96  # for each reason to send one
_MOST_PASSES = 10
_FLOOR = 1e-9  # a level below this share of f's peak counts as 0, if f never falls from it


class Failure(Enum):
    """Why a search gave no sample."""

    EMPTY = auto()
    ENDLESS_IN_X = auto()
    ENDLESS_IN_V = auto()
    UNSETTLED = auto()


@dataclass(frozen=True)
class Support:
    """A sound sample of a function, and the mixture that it came from."""

    f: Function  # without its floor
    mixture: Bells
    sample: WeightedPoints


def find_support(f: Function, region: Region) -> Support | Failure:
    """Search for all the mass of `f`, about the origin and throughout the `region`'s box."""
    scouts, generator = Scouts(region), torch.Generator().manual_seed(0)
    sequence, horizon = UnitPoints(len(region.guess) + 1), region.horizon
    for count in _FIRST_SCOUTS, *[_SCOUTS] * _MOST_BATCHES:
        points, strides, values = _hits(f, scouts.blind(count))
        if len(points):
            break
    else:
        return Failure.EMPTY
    chosen = _best_and_any(values, generator)
    mixture, sample = None, None
    for _ in range(_MOST_PASSES):
        bells = climb(f, points[chosen], strides[chosen].diag_embed(), horizon)
        heights = f(bells.centres)
        if (beyond := bells.centres.abs() + bells.shapes.norm(dim=2) > horizon).any():
            peak = torch.cat([heights, sample.values if sample else heights]).max()
            if (beyond := beyond[heights > _FLOOR * peak]).any():
                return _endless(beyond.any(0))
            f = partial(_above_floor, f, _FLOOR * float(peak))
        if not (mixture and sample):
            masses = f(bells.centres) * bells.volumes
            mixture = distinct(bells, masses >= LEAST_PIECE * masses.max())
        elif new := unexplained(f, bells, mixture, sample):
            mixture = mixture.joined(new)
        else:
            sample, new = full_sample(f, mixture)
            if sample.is_sound and not new:
                return Support(f, mixture, sample)
            mixture = mixture.joined(new) if new else mixture
        mixture, sample = adapt(f, mixture, sequence)
        if not sample.effective_size > 0 or len(mixture) > MOST_BELLS:
            break
        if (beyond := sample.shares @ (sample.points.abs() > horizon).double() > 1e-3).any():
            return _endless(beyond)
        batches = chain(scouts.blind(_SCOUTS), scouts.around(mixture, _SCOUTS))
        points, strides, values = _hits(f, batches)
        chosen = _suspects(f, points, values, mixture, sample, generator)
    return Failure.UNSETTLED


def _hits(f: Function, batches: Iterable[tuple[Tensor, Tensor]]) -> tuple[Tensor, ...]:
    """The points, strides and values of the scouts at which f is not 0."""
    found = []
    for points, strides in batches:
        (hit,) = torch.where((values := f(points)) > 0)
        found.append((points[hit], strides[hit], values[hit]))
    return tuple(map(torch.cat, zip(*found, strict=True)))


def _best_and_any(scores: Tensor, generator: torch.Generator) -> Tensor:
    """The indices of some of the highest `scores`, and of more that are taken at random."""
    best = scores.topk(min(_WALKERS // 3, len(scores))).indices
    return torch.cat([best, torch.randperm(len(scores), generator=generator)[:_WALKERS]])


def _suspects(
    f: Function,
    points: Tensor,
    values: Tensor,
    mixture: Bells,
    sample: WeightedPoints,
    generator: torch.Generator,
) -> Tensor:
    """The indices of scouts where f is unexplained, or which a valley parts from the known mass."""
    way = mixture.centres[mixture.nearest(points)[0]] - points
    lowest = torch.stack([f(points.add(way, alpha=part)) for part in (1 / 3, 1 / 20, 1 / 400)])
    weights, chosen = values / sample.mass.sum() / mixture.density(points), []
    for suspect in lowest.amin(0) < 0.9 * values, weights > UNEXPLAINED * sample.usual_weight:
        (indices,) = torch.where(suspect)
        chosen.append(indices[_best_and_any(weights[indices], generator)])
    return torch.cat(chosen)


def _above_floor(f: Function, floor: float, points: Tensor) -> Tensor:
    return torch.threshold(f(points), floor, 0.0)


def _endless(axes: Tensor) -> Failure:
    """The failure of a function that does not decay along these `axes` of x and v."""
    return Failure.ENDLESS_IN_V if axes.chunk(2)[1].any() else Failure.ENDLESS_IN_X
