"""A swarm's scales as its grid shows them now, and the spacings and the step that they ask for.

The rules are those of a fixed grid. A measured width of f stands in for that of the equilibrium.
"""

import math
from dataclasses import dataclass

from torch import Tensor

from swarmtorch.choices import spacings
from swarmtorch.choices.boxes import fewest_velocity_cells, resolving_forces, resolving_noise
from swarmtorch.choices.headings import heading_step_limits, spacing_for_motion
from swarmtorch.choices.patterns import pattern_spacing, pattern_step
from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.local import interacts
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.settings.run import USUAL_TOLERANCE

# Without noise f gets ever thinner sheets. So widths count as no less than these shares: of the
# standard deviation along an axis, and of the spread of the radius.
_THINNEST_SHEET, _THINNEST_EDGE = 0.2, 0.6
_NOISE_PER_STEP = 0.3
_SMOOTH = 1.15  # cells to a width
_NARROWEST_ARC = math.tau / 96
_AT_LOW_ORDER = 0.55  # the factor on the spacing in space for the stencil of four values
import os

from swarmtorch.forcing.rates import noise_rate
from swarmtorch.physics.equilibrium import reachable_cruise

P = dict(
    sheet=0.2, edge=0.6, cs=0.75, rho=1.0, cv=0.75, thin=0.12, turn=1.0, dt=1.0, mom=1.0, stir=0.25
) | eval(os.environ.get("P", "{}"))


@dataclass(frozen=True)
class Survey:
    """The scales of one species at the time `t`. A width is that of a Gaussian as steep."""

    t: float
    places: Tensor  # some nodes, in proportion to their mass
    radius: float  # the root mean square
    spread: float  # the standard deviation of the radius
    edge: float  # the width over which the density falls off outwards
    density_width: float
    width_in_space: float  # of f, at a fixed velocity
    width_in_velocity: float  # of f, at a fixed place
    speed: float  # the root mean square
    stir: float  # the same, relative to the middle of the velocities
    turning: float  # the rate at which the forces carry the velocities about
    rate: float  # of the fastest change that a step must resolve
    flight: float  # the longest step in which an individual resolves the narrowest force

    def is_resolved_by(self, in_space: float, in_velocity: float) -> bool:
        """Whether f is smooth on these spacings, and so on those of a companion."""
        return min(self.width_in_space / in_space, self.width_in_velocity / in_velocity) > _SMOOTH

    def spacing_in_space(self, setup: Setup) -> float:
        swarm, finer = setup.swarm, (setup.aim / USUAL_TOLERANCE) ** (1 / 5)
        deviation = self.radius / math.sqrt(swarm.dim)
        widths = (
            0.65 * max(self.edge, P["edge"] * self.spread),
            P["cs"] * max(self.width_in_space, P["sheet"] * deviation),
            # The forces within each of several small groups need their shapes.
            P["rho"] * self.density_width if any(map(interacts, setup.all_swarms)) else math.inf,
        )
        h = min(P["mom"] * spacings.for_sharp_moments(self.spread, setup.aim), finer * min(widths))
        h *= 1 if setup.scheme.high_order else _AT_LOW_ORDER
        if isinstance(swarm, FixedSpeedSwarm):
            of_motion = spacing_for_motion(setup, self.places, self.speed)
            h = min(h, pattern_spacing(swarm) * finer ** (5 / 3), of_motion)
        h = resolving_noise(
            resolving_forces(h, self.flight, self.speed), setup, self.places, [self.t]
        )
        return h / 2 if swarm.dim == 1 else h

    def spacing_in_velocity(self, setup: Setup, reach: float) -> float:
        """The spacing of velocities that `reach` so far. That of headings is an arc's length."""
        swarm, width = setup.quiet_swarm, self.width_in_velocity
        if isinstance(swarm, FixedSpeedSwarm):
            return max(0.6 * width, _NARROWEST_ARC * self.speed) / setup.fineness**0.5
        cruise = min(reachable_cruise(swarm), self.stir)
        width = max(width, P["thin"] * cruise + P["stir"] * (self.stir - cruise))
        h = P["cv"] * width / setup.fineness
        h = min(
            h, P["turn"] * spacings.for_turning(swarm, width, self.speed, self.turning, setup.aim)
        )
        return min(
            h * (1 if setup.scheme.high_order else 0.7), 2 * reach / fewest_velocity_cells(setup)
        )

    def step(self, setup: Setup) -> float:
        swarm = setup.swarm
        if isinstance(swarm, FixedSpeedSwarm):
            step = min(heading_step_limits(swarm, self.rate).accurate, pattern_step(setup))
            step /= setup.fineness
        else:
            swarms = swarm, setup.quiet_swarm
            step = P["dt"] * min(
                spacings.step(each, self.speed, self.rate, setup.aim) for each in swarms
            )
            if noise := noise_rate(swarm):  # a swarm that spreads keeps the error of its diffusion
                step = min(step, _NOISE_PER_STEP / noise / setup.fineness)
        return spacings.step_for_narrow_forces(step, self.flight)
