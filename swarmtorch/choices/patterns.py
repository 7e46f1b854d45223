"""The lengths of the patterns that a swarm of fixed speed forms: fronts, edges and wall layers."""

import math

import torch

from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.local import summed_functions
from swarmtorch.physics.calculus import Field, as_float, evaluate
from swarmtorch.physics.equilibrium import own_length
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.swarm import Swarm, Terms

_DECADES = 5  # either side of the swarm's own length


@torch.no_grad()
def half_height_radius(function: Field, unit: float) -> float:
    """The distance beyond which a kernel or a potential stays below half of its largest size."""
    r = unit * torch.logspace(-_DECADES, _DECADES, 100 * _DECADES, dtype=torch.float64)
    sizes = evaluate(function, r).expand_as(r).abs().nan_to_num(0, 0, 0)
    radius = r[sizes >= sizes.max() / 2][-1]
    return math.inf if radius == r[-1] else float(radius)


def sensing_range(swarm: Swarm, terms: Terms) -> float:
    """The shortest range over which any of these `terms` averages the swarm."""
    kernels = summed_functions(terms, swarm.dim)[0]
    return min((half_height_radius(k, own_length(swarm)) for k in kernels), default=math.inf)


def _diffusion_length(swarm: FixedSpeedSwarm) -> float:
    return as_float(swarm.translational_diffusion / swarm.speed)


def pattern_spacing(swarm: FixedSpeedSwarm) -> float:
    """The spacing that resolves a band's front or a cluster's edge, at the default tolerance.

    They are about as wide as the range of the kernel that causes them, unless diffusion blurs more.
    """
    blur = _diffusion_length(swarm)
    front = math.hypot(0.5 * sensing_range(swarm, swarm.terms), 2 * blur)
    return min(front, math.hypot(0.5 * sensing_range(swarm, swarm.moving_terms), 2 * blur))


def pattern_step(swarm: FixedSpeedSwarm) -> float:
    """The step in which an individual flies through a small part of such a pattern."""
    return 1.5 * pattern_spacing(swarm) / as_float(swarm.speed)


def has_wall_layer(setup: Setup) -> bool:
    """Whether swimmers slide along a wall that belongs to the problem."""
    swarm, grid = setup.swarm, setup.grid
    if not isinstance(swarm, FixedSpeedSwarm) or swarm.wall != "slide":
        return False
    boxed = not all(grid.periodic_axes(swarm.dim)) and (setup.fills_box or not setup.free_space)
    return setup.enclosure.confines or boxed


def layer_spacing(swarm: FixedSpeedSwarm) -> float:
    """The spacing that resolves the layer at a wall, whose thickness is that of Yan and Brady."""
    if not (length := _diffusion_length(swarm)):
        return 0.0
    turning = swarm.heading_rate / as_float(swarm.translational_diffusion)
    return 0.22 / math.sqrt(turning + 1 / (swarm.dim * length**2))
