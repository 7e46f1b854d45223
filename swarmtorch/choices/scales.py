"""A swarm's scales as a pilot run has seen them, from which a grid and a step follow."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmtorch.analysis.profiles import Array


class Frame(NamedTuple):
    """The swarm at one time. Its radii count from its centre of mass."""

    t: float
    centre: Array
    radius: float  # the root mean square
    spread: float  # the standard deviation of the radius
    widths: Array  # the standard deviation along each axis
    edge: float  # the width over which the density falls off outwards
    speed: float  # the root mean square
    rate: float  # of the fastest change that a step must resolve
    turning: float  # the rate at which the terms change a velocity
    contraction: float  # the rate at which the terms draw velocities together
    drift: float  # the root mean square of a drift
    noise: float  # the root mean square of the noise factor
    quiet: float  # the noise factor in the quiet part of the swarm


@dataclass(frozen=True)
class SwarmScales:
    """The extremes of the whole course, and the fine scales that last for a good part of it."""

    low: Array  # the corners of the box that held the swarm
    high: Array
    reach: float  # from the moving centre of mass, along any axis
    fringe: float  # the widest edge
    fastest: float
    spread: float
    first_spread: float  # that of the start
    edge: float
    speed: float
    rate: float
    turning: float
    contraction: float
    drift: float
    flight: float  # the longest step in which particles resolve the narrowest force
    widths: Array
    noise: tuple[float, float]  # the least noise factor of a good part of the swarm, and the most

    def covers(self, later: "SwarmScales") -> bool:
        """Whether the choices for these scales still serve the `later` ones, within margins."""
        outgrown = max(np.max(self.low - later.low), np.max(later.high - self.high))
        return (
            outgrown <= 0.5 * self.fringe
            and later.fastest <= 1.1 * self.fastest
            and later.rate <= 1.3 * self.rate
            and later.flight >= self.flight / 2
            and later.spread >= self.spread / 1.3
            and self.noise[0] / 1.15 <= later.noise[0]
            and later.noise[1] <= 1.1 * self.noise[1]
        )
