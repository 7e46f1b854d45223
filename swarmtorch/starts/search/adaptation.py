"""Fits a mixture to a function, until its points sample all of the mass that they touch."""

import torch

from swarmtorch.starts.search.bells import Bells
from swarmtorch.starts.search.sampling import EFFECTIVE_SIZE, UnitPoints, WeightedPoints, weigh
from swarmtorch.starts.search.walkers import Function, climb, distinct

UNEXPLAINED = 12.0  # a weight of so many times the usual one shows mass that the mixture lacks
LEAST_PIECE = 1e-7  # as a share of the mass
MOST_BELLS = 600
_FEW_BELLS = 20  # so many cost about as much as all else in a sample
_MOST_ROUNDS, _ROUND, _PER_BELL = 80, 2**14, 96  # the points of a round: at least, and for a bell
_BATCH, _MOST_BATCHES = 2**18, 64
_FITTED_BY = 40  # the effective number of points to which a bell is fitted, if possible
_GOOD_FIT, _GOOD_WEIGHT = 0.15, 50  # the effective share, and the greatest weight, that suffice
_OUTLIER = 200  # usual weights. More bells mend a heavier point sooner than more points would
_WIDENED = 1.3  # in x, so that a single bell reaches the corners of a box
_FAR = 6.0  # widths from a bell's centre, beyond which a point is in its tail
_FOLLOWED, _EXTENDED = 128, 32  # walkers start from the heaviest points, and by the newest bells


def adapt(f: Function, mixture: Bells, sequence: UnitPoints) -> tuple[Bells, WeightedPoints]:
    """Fit the `mixture` to `f`, with more bells as long as they help. Return a small sample too."""
    best, stalled = 0.0, 0
    for round_ in range(_MOST_ROUNDS):
        sample = weigh(f, mixture, sequence.take(max(_ROUND, _PER_BELL * len(mixture))))
        if not len(sample.mass) or len(mixture) > MOST_BELLS:
            break
        if single := _single_bell(mixture, sample):
            return single, weigh(f, single, sequence.take(_BATCH))
        fit, lacking = sample.effective_size / sample.tried, _uncovered(f, mixture, sample)
        best, stalled = (fit, 0) if fit > 1.1 * best else (best, stalled + 1)
        good = fit > _GOOD_FIT and sample.weights.max() < _GOOD_WEIGHT
        if round_ and not lacking and (good or stalled > 3):
            break
        if round_ > 1 and not good:
            mixture = mixture.joined(_at_heavy_points(mixture, sample))
        mixture = _fit(mixture, sample)
        mixture = mixture.joined(lacking) if lacking else mixture
    return mixture, sample


def full_sample(f: Function, mixture: Bells) -> tuple[WeightedPoints, Bells]:
    """Sample `f` until the sample is sound, or will not be. Also return bells for what it lacks."""
    sequence = UnitPoints(mixture.centres.shape[1] + 1)
    sample = weigh(f, mixture, sequence.take(_BATCH))
    most = 3 + _MOST_BATCHES / _cost(mixture)
    while not (lacking := _uncovered(f, mixture, sample)) and not sample.is_sound:
        outlier = sample.weights.max() > _OUTLIER * sample.usual_weight
        if outlier or sample.tried > _BATCH * most * min(1, sample.effective_size / EFFECTIVE_SIZE):
            return sample, _at_heavy_points(mixture, sample)
        for _ in range(sample.tried // _BATCH // 2 + 1):
            sample = sample.joined(weigh(f, mixture, sequence.take(_BATCH)))
    return sample, lacking


def unexplained(f: Function, bells: Bells, mixture: Bells, sample: WeightedPoints) -> Bells:
    """Select the walkers' `bells` that hold mass which the `mixture` does not cover."""
    values = f(bells.centres) / sample.mass.sum()
    new = values > UNEXPLAINED * sample.usual_weight * mixture.density(bells.centres)
    return distinct(bells, new & (values * bells.volumes > LEAST_PIECE))


def _uncovered(f: Function, mixture: Bells, sample: WeightedPoints) -> Bells:
    """Bells for mass that adjoins the mixture, such as the next stretch of a thin ring.

    Walkers start from heavy points, and on the lines through neighbouring bells.
    """
    weights, heaviest = sample.weights.topk(min(_FOLLOWED, len(sample.mass)))
    points = sample.points[heaviest[weights > UNEXPLAINED * sample.usual_weight]]
    if len(points) and len(mixture) > 2:
        newest = mixture.centres[-_EXTENDED:]
        distances = torch.cat([z.norm(dim=1) for z in mixture.standardise(newest)], 1)
        ways = mixture.centres[distances.topk(3, 0, largest=False).indices[1:]] - newest
        points = torch.cat([points, *((newest + t * ways).flatten(0, 1) for t in (0.5, -1, -2))])
        points = points[f(points) > 0]
    shapes = mixture.shapes[mixture.nearest(points)[0]]
    return unexplained(f, climb(f, points, shapes / 2), mixture, sample)


def _at_heavy_points(mixture: Bells, sample: WeightedPoints) -> Bells:
    """Bells for the heaviest points: a smaller one at a point, or a wider one for a long tail."""
    points = sample.points[sample.typical(min(len(mixture) // 2 + 2, 12), power=2).unique()]
    parents = mixture.nearest(points)[0]
    centres, shapes = mixture.centres[parents], mixture.shapes[parents]
    halves = ((points - centres) / shapes.norm(dim=2)).view(len(points), 2, -1)
    distances = halves.norm(dim=2, keepdim=True).expand_as(halves).flatten(1)
    far = distances.amax(1, keepdim=True) > _FAR
    sizes = (distances / 2).clamp_min(1).where(far, 0.6)
    return Bells.even(centres.where(far, points), sizes[..., None] * shapes)


def _fit(mixture: Bells, sample: WeightedPoints) -> Bells:
    """The mixture fitted to its `sample`, unless that is too poor to improve on many bells."""
    # A power above 1 stresses what the mixture lacks. One below 1 keeps a few points from ruling.
    for power in (1.5, 1.0, 0.75, 0.5, 0.35)[: 5 if len(mixture) < _FEW_BELLS else 2]:
        mass = sample.shares**power
        if mass.sum() ** 2 > _FITTED_BY * len(mixture) * mass.square().sum():
            return mixture.fitted(sample.points, mass)
    return mixture


def _single_bell(mixture: Bells, sample: WeightedPoints) -> Bells | None:
    """One bell over all the mass, if that samples it more cheaply than many, as for a pattern."""
    if len(mixture) < _FEW_BELLS:
        return None
    bell = Bells.even(mixture.centres[:1], mixture.shapes[:1])
    for _ in range(2):
        bell = bell.fitted(sample.points, sample.shares.sqrt())
    in_x, in_v = bell.shapes.chunk(2, 2)
    bell = Bells.even(bell.centres, torch.cat([_WIDENED * in_x, in_v], 2))
    weights = sample.values / sample.mass.sum() / bell.density(sample.points)
    mean = float(sample.shares @ weights)  # the points that it takes to be worth one
    affordable = min(20 * _cost(mixture), 200)  # many bells, too, would need about so much
    return bell if mean < affordable and weights.max() < 2 * UNEXPLAINED * mean else None


def _cost(mixture: Bells) -> float:
    """The time that a point of the `mixture` takes, against one of a single bell."""
    return 1 + len(mixture) / _FEW_BELLS
