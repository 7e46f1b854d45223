"""Smaller boxes for the histograms of particles that fill only a few cells of their own.

A run's box holds its whole path and its farthest individual, and may so be far too wide.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from torch import Tensor

from swarmtorch.analysis.sample import PointSample, Sample
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.numerics.rounding import round_like, round_up
from swarmtorch.numerics.velocities import velocities_about

_STRAYS = 1.5e-4  # of a species, at each end of an axis, so that the box holds 99.9% in 3D
_MARGIN = 1.1
_FEWEST_CELLS = 8  # across the swarm, with which it keeps the run's own box
_MOST_CELLS = 40  # across the swarm, since smaller ones would be noisy
_ROUNDING = 1e-5  # of their coordinates, within which points count as one
_AROUND_POINT = 0.005  # of the box, which stands for the width of a swarm that has none


def _closer(
    lattice: Lattice, groups: Iterable[Tensor], around_point: float = 0.0
) -> tuple[Place, float] | None:
    """The middle and the half-width of a box for all groups of points, if it is much smaller."""
    points = [each.detach().cpu().numpy() for each in groups]
    low = np.min([np.quantile(each, _STRAYS, 0, method="lower") for each in points], 0)
    high = np.max([np.quantile(each, 1 - _STRAYS, 0, method="higher") for each in points], 0)
    middle, width = (low + high) / 2, float((high - low).max())
    if width <= _ROUNDING * abs(middle).max():
        width = around_point and max(width, around_point * lattice.half_width)
    half_width = _MARGIN * width / 2 * max(1, (lattice.n - 1) / _MOST_CELLS)
    if not (0 < width < _FEWEST_CELLS * lattice.spacing and 2 * half_width <= lattice.half_width):
        return None
    return tuple(round_like(each, width / 10) for each in middle.tolist()), round_up(half_width)


def close_up(samples: Mapping[str, Sample]) -> dict[str, Sample]:
    """A swarm's `samples`, in a box that resolves them if theirs is free and far too wide."""
    points = {k: v for k, v in samples.items() if isinstance(v, PointSample) and v.is_free}
    if not points:
        return dict(samples)
    space = points[""].space
    assert space is not None
    species = (each.position for name, each in points.items() if name or len(points) == 1)
    if (found := _closer(space, species, _AROUND_POINT)) is None:
        return dict(samples)
    middle = points[""].position.new_tensor(found[0])
    centre = tuple(space.absolute(middle).tolist())
    space = space.but(half_width=found[1], centre=centre if any(centre) else ())
    return {k: replace(v, space=space, position=v.position - middle) for k, v in points.items()}


def close_velocities(sample: Sample, velocity: Velocities) -> Velocities:
    """The lattice of `velocity`, or a smaller one if the sample's particles are far colder."""
    if isinstance(sample, PointSample) and not sample.on_nodes and sample.space:
        assert sample.velocity is not None
        if isinstance(velocity, Lattice) and (found := _closer(velocity, [sample.velocity])):
            return velocities_about(found[0], velocity.dim, velocity.n, found[1])
    return velocity
