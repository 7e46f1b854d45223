"""The choices of the particle model at a fixed speed.

A kernel of short range needs a mesh that resolves it, and enough particles within it.
"""

import math
from dataclasses import replace

import numpy as np

from swarmtorch.choices.boxes import plan_for_particles
from swarmtorch.choices.headings import grids_with_headings, heading_step_limits
from swarmtorch.choices.lattices import space_lattice
from swarmtorch.choices.patterns import pattern_step, sensing_range
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.local import interacts
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm

_MOST_CELLS = {1: 2**9, 2: 2**19}  # of the histogram
_NODES_PER_RANGE, _MOST_NODES = 2.5, {1: 8192, 2: 320, 3: 40}  # of the mesh
_DRIFT_PER_STEP = 0.006  # of the width of a swarm at a wall. The centre errs by about half of that
_SPREAD_PER_STEP = 0.015  # Dₜ·dt over the square of a wall's radius, which errs with order 1
_USUAL_PARTICLES = 50_000  # which are cheap at a fixed speed
# Of a species, and half of those of all. Fewer let the centre wander by percents of the radius,
# which matters where the swarm meets other species or a noise that varies.
_AGAINST_WANDERING = 200_000
NEIGHBOURS = 150  # within a kernel's range
_MOST_PARTICLES = 300_000  # for their sake, at the default tolerance


def _ball(radius: float, dim: int) -> float:
    return (2, math.pi, 4 / 3 * math.pi)[dim - 1] * radius**dim


def wanted_particles_and_nodes(request: Request, t_end: float) -> tuple[float, float]:
    """The numbers of particles, and of the mesh's nodes per axis, that the kernels ask for."""
    swarms, usual = request.all_swarms, 0.0
    if (request.mixture or request.swarm.noise_factor) and any(map(interacts, swarms)):
        usual = min(_AGAINST_WANDERING, 2 * _AGAINST_WANDERING / len(swarms)) * request.fineness**2
    if not isinstance(request.swarm, FixedSpeedSwarm):
        return usual, 0
    dim, usual = request.swarm.dim, max(usual, _USUAL_PARTICLES * request.fineness**2)
    if (reach := sensing_range(request.swarm)) == math.inf:
        return usual, 0
    scales = request.pilot.scales_until(t_end)
    volume = float(np.prod(math.sqrt(12) * scales.widths))  # of a box with these deviations
    count = min(NEIGHBOURS * volume / _ball(reach, dim), _MOST_PARTICLES) * request.fineness**2
    box = request.box if request.box and request.grid.torus else None
    width = (box.size * box.cell_volume) ** (1 / dim) if box else 2 * scales.reach
    nodes = min(_NODES_PER_RANGE * width / reach, _MOST_NODES[dim])
    return max(count, usual), nodes * request.fineness**0.5


def bounces_under_drift(setup: Setup) -> bool:
    """Whether a drift may press the swarm against a reflecting wall, where a step has order 1."""
    swarm = setup.swarm
    if not (isinstance(swarm, FixedSpeedSwarm) and swarm.drift and swarm.wall == "reflect"):
        return False
    return setup.enclosure.confines or (setup.options.walls and not setup.grid.periodic)


def plan_for_swimmers(request: Request, t_end: float, follows: bool) -> Plan:
    """A plan whose step resolves the turning and the patterns, and whose grid is a histogram."""
    swarm, grid = request.swarm, None
    assert isinstance(swarm, FixedSpeedSwarm)
    if swarm.dim < 3 and not request.leaves_nothing_open:
        scales = request.pilot.scales_until(t_end)
        grid = grids_with_headings(request, scales, _MOST_CELLS[swarm.dim], follows)[0]
    plan = plan_for_particles(request, t_end, follows, grid)
    longest = (
        min(pattern_step(request), heading_step_limits(swarm, 0.0).accurate) / request.fineness
    )
    if diffusion := as_float(swarm.translational_diffusion):
        narrows = request.enclosure.narrows(space_lattice(plan.grid, swarm.dim))
        radius = min(narrows.gap, max(narrows.wall, request.extent.x / 10)) / 2
        longest = min(longest, _SPREAD_PER_STEP * radius**2 / diffusion / request.fineness**2)
    if bounces_under_drift(request) and not request.leaves_nothing_open:
        scales = request.pilot.scales_until(t_end)
        way = _DRIFT_PER_STEP * float(scales.widths.min()) / request.fineness**2
        longest = min(longest, way / scales.drift if way and scales.drift else math.inf)
    return replace(plan, longest_step=min(plan.longest_step, longest))
