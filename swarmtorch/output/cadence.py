"""How often a run keeps a snapshot, and shows TensorBoard an image, unless its user says."""

from swarmtorch.numerics.rounding import round_down, tidy

_FEWEST_INTERVALS = 20  # between snapshots, for a movie
_TIME_SCALES_PER_IMAGE = 20


def image_interval(time_scale: float) -> float:
    return tidy(_TIME_SCALES_PER_IMAGE * time_scale)


def snapshot_interval(time_scale: float, row_interval: float, t_end: float) -> float:
    """The time between snapshots, which fall on rows of diagnostics if there are enough."""
    longest = min(t_end / _FEWEST_INTERVALS or row_interval, image_interval(time_scale))
    if longest < row_interval:
        return round_down(longest)
    return tidy(row_interval * round_down(longest / row_interval, (1, 2, 4, 5)))
