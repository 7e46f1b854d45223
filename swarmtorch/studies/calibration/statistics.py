"""The smooth statistics by which a model is compared with the data, and their scatter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy.signal import correlate
from torch import Tensor

from swarmtorch.analysis.diagnostics import centred_positions, diagnose
from swarmtorch.analysis.profiles import Array
from swarmtorch.analysis.sample import PointSample, Sample
from swarmtorch.physics.swarm import Swarm

BANDS, _BANDS_REACH = 12, 2.4  # the bands reach out to this many mean radii
# Statistics that reflection leaves alone: a single mill shares them with its later double mill.
EVEN = ("mean_speed_sq", "speed_variance", "tangential_order", "abs_angular_momentum")
OF_ORDER = ("polarisation", "angular_momentum")
_GROUPS, _BATCHES, _MOST_POOLED = 40, 8, 100_000
_ANY_SWARM = Swarm(potential=None)


@dataclass(frozen=True)
class Statistics:
    """A function from a sample to a vector of statistics, which have no unit and no sign.

    The vector holds the mass in overlapping bands of radius, and then the diagnostics in `names`.
    `radius` and `speed` are the data's scales.
    """

    radius: float
    speed: float
    names: tuple[str, ...]

    def bands(self, radius: Tensor, mass: Tensor) -> Array:
        """The share of the mass in each Gaussian band, for points at these radii."""
        width = _BANDS_REACH * self.radius / BANDS
        centres = (torch.arange(BANDS).to(radius) + 0.5) * width
        found = mass @ torch.exp(-(((radius[:, None] - centres) / width) ** 2) / 2) / mass.sum()
        return found.cpu().numpy()

    def __call__(self, sample: Sample) -> Array:
        bands = self.bands(centred_positions(sample).norm(dim=1), sample.mass)
        if not self.names:
            return bands
        found = {name: float(value) for name, value in diagnose(sample, _ANY_SWARM).items()}
        speed = float(sample.integrate(lambda v: v.norm(dim=1, keepdim=True)).sum()) / found["mass"]
        found["speed_variance"] = (found["mean_speed_sq"] - speed**2) / self.speed**2
        found["mean_speed_sq"] /= self.speed**2
        found["angular_momentum"] = abs(found["angular_momentum"])
        return np.concatenate([bands, [found[name] for name in self.names]])

    def jackknife(self, sample: PointSample) -> "Scatter":
        """Estimate the sampling scatter of one frame, as if its individuals were independent."""
        rows = np.array(list(map(self, sample.leave_groups_out(_GROUPS, len(sample.mass)))))
        return Scatter((len(rows) - 1) * rows)


class Scatter(NamedTuple):
    """Samples of the statistics, from which their sampling variance is estimated.

    That variance is `factor` times the variance of the mean of the `rows`. The rows are
    independent, or are a correlated time series if `in_time`.
    """

    rows: Array
    in_time: bool = False
    factor: float = 1.0
    share: float = 1.0  # the data's length as a share of the rows', if the data are shorter

    def variances(self, combinations: Array) -> tuple[Array, Array]:
        """The variance and the degrees of freedom of each linear combination of the statistics.

        Each row of `combinations` holds the weights of one.
        """
        series = combinations @ (self.rows - self.rows.mean(0)).T
        spans = np.array([_correlation_span(each) if self.in_time else 1.0 for each in series])
        independent = np.maximum(len(self.rows) / spans, 2)
        freedom = independent - 1
        return self.factor * series.var(1) / np.maximum(1, self.share * freedom), freedom


def _correlation_span(series: Array) -> float:
    """The number of successive values that are worth one independent one, in a series of mean 0.

    It sums the autocorrelation while that is positive. The means of a few batches show a slow
    part that an oscillation has hidden from that sum.
    """
    if not series.any():
        return 1.0
    correlation = correlate(series, series)[len(series) - 1 :] / (series @ series)
    summed = 2 * correlation[np.minimum.accumulate(correlation) > 0].sum() - 1
    batches = np.array_split(series, min(_BATCHES, len(series)))
    batched = np.var([each.mean() for each in batches], ddof=1) / len(batches)
    return float(max(1.0, summed, len(series) * batched / series.var()))


def pool_frames(samples: Sequence[Sample]) -> Sample:
    """Merge frames into one sample, each about its own centre. Of very many, some are skipped."""
    first, *others = samples
    if not others or not isinstance(first, PointSample):
        return first
    samples = samples[:: math.ceil(len(samples) * len(first.mass) / _MOST_POOLED)]
    velocities = [each.velocity for each in samples if isinstance(each, PointSample)]
    assert first.space is not None
    return PointSample.of_particles(
        first.space,
        torch.cat([centred_positions(each) for each in samples]),
        torch.cat([each for each in velocities if each is not None]),
    )
