"""The lengths of the patterns that a swarm of fixed speed forms: fronts, edges and wall layers."""

import math

import torch

from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.local import summed_functions
from swarmtorch.physics.calculus import Field, as_float, evaluate
from swarmtorch.physics.equilibrium import own_length
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.swarm import Swarm

LAYER_SPACING = 0.22  # of the thickness of the layer at a wall
WALL_PECLET = 0.5  # the largest u·h/Dₜ at which a drift u into a curved wall is resolved
_DECADES = 5  # either side of the swarm's own length


@torch.no_grad()
def half_height_radius(function: Field, unit: float) -> float:
    """The distance beyond which a kernel or a potential stays below half of its largest size."""
    r = unit * torch.logspace(-_DECADES, _DECADES, 100 * _DECADES, dtype=torch.float64)
    sizes = evaluate(function, r).expand_as(r).abs().nan_to_num(0, 0, 0)
    radius = r[sizes >= sizes.max() / 2][-1]
    return math.inf if radius == r[-1] else float(radius)


def sensing_range(swarm: Swarm) -> float:
    """The shortest range over which any term averages the swarm."""
    kernels = summed_functions(swarm.all_terms, swarm.dim)[0]
    return min((half_height_radius(k, own_length(swarm)) for k in kernels), default=math.inf)


def _diffusion_length(swarm: FixedSpeedSwarm) -> float:
    return as_float(swarm.translational_diffusion / swarm.speed)


def pattern_spacing(swarm: FixedSpeedSwarm) -> float:
    """The spacing that resolves a band's front or a cluster's edge, at the default tolerance.

    They are about as wide as the range of the kernel that causes them, unless diffusion blurs more.
    """
    return math.hypot(sensing_range(swarm) / 2, 2 * _diffusion_length(swarm))


def wall_layer(setup: Setup) -> float:
    """The thickness of Yan and Brady's layer at a wall along which swimmers slide, or else 0."""
    swarm, grid = setup.swarm, setup.grid
    boxed = not all(grid.periodic_axes(swarm.dim)) and (setup.fills_box or not setup.free_space)
    if not (isinstance(swarm, FixedSpeedSwarm) and swarm.wall == "slide"):
        return 0.0
    if not (length := _diffusion_length(swarm)) or not (boxed or setup.enclosure.confines):
        return 0.0
    turning = swarm.heading_rate / as_float(swarm.translational_diffusion)
    return 1 / math.sqrt(turning + 1 / (swarm.dim * length**2))


def pattern_step(setup: Setup) -> float:
    """The step in which an individual gets through a small part of a pattern or a wall layer."""
    swarm, layer = setup.swarm, wall_layer(setup)
    assert isinstance(swarm, FixedSpeedSwarm)
    in_flight = 1.5 * pattern_spacing(swarm) / as_float(swarm.speed)
    if not (layer and swarm.heading_rate):
        return in_flight
    # The splitting errs with the product of the rates at which the layer and a heading relax.
    relaxing = as_float(swarm.translational_diffusion) / layer**2
    return min(in_flight, 0.1 / math.sqrt(relaxing * swarm.heading_rate))
