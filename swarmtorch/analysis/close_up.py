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

_STRAYS = 0.005  # of a species, at each end of an axis, which do not size the box
_MARGIN = 1.5  # with which the box still holds all but 10⁻⁴ of a Gaussian, along each axis
_CELLS_ACROSS = 32  # at most, since smaller cells would be noisy
_LEAST_GAIN = 2  # so that most runs keep one box throughout
_ROUNDING = 1e-5  # of their coordinates, within which points count as one
_MOST_POINTS = 20_000  # from which the extent is found


def _closer(lattice: Lattice, groups: Iterable[Tensor]) -> tuple[Place, float] | None:
    """The middle and the half-width of a box for all groups of points, if it is much smaller."""
    some = [each.detach()[:: 1 + len(each) // _MOST_POINTS].cpu().numpy() for each in groups]
    low = np.min([np.quantile(each, _STRAYS, 0, method="lower") for each in some], 0)
    high = np.max([np.quantile(each, 1 - _STRAYS, 0, method="higher") for each in some], 0)
    reach = _MARGIN * float((high - low).max()) / 2
    half_width = reach * max(1, (lattice.n - 1) / _CELLS_ACROSS)
    middle = (low + high) / 2
    if not (
        reach > _ROUNDING * abs(middle).max() and _LEAST_GAIN * half_width <= lattice.half_width
    ):
        return None
    return tuple(round_like(each, reach) for each in middle.tolist()), round_up(half_width)


def close_up(samples: Mapping[str, Sample]) -> dict[str, Sample]:
    """A swarm's `samples`, in a box that resolves them if theirs is free and far too wide."""
    points = {k: v for k, v in samples.items() if isinstance(v, PointSample) and v.is_free}
    if not points:
        return dict(samples)
    space = points[""].space
    assert space is not None
    species = (each.position for name, each in points.items() if name or len(points) == 1)
    if (found := _closer(space, species)) is None:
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
