"""The grid and the step for a swarm of fixed speed.

The forms follow from the scheme's errors. The factors were measured on the cases of the manual.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from swarmtorch.choices import spacings
from swarmtorch.choices.boxes import (
    fill_grid,
    lasting_rate,
    most_cells,
    resolving_details,
    space_for,
)
from swarmtorch.choices.patterns import (
    LAYER_SPACING,
    WALL_PECLET,
    pattern_spacing,
    pattern_step,
    wall_layer,
)
from swarmtorch.choices.request import Plan, Request, nodes_beyond
from swarmtorch.choices.scales import SwarmScales
from swarmtorch.choices.setup import Setup
from swarmtorch.choices.waves import shortest_growing_wave
from swarmtorch.forcing.local import LocalForces, users_terms
from swarmtorch.forcing.rates import StepLimits, noise_rate
from swarmtorch.forcing.swimmers import at_speed
from swarmtorch.numerics.headings import Headings
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.forces.speed_factors import SPEED_FACTOR
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.run import USUAL_TOLERANCE

_FEWEST_HEADINGS, _USUAL_HEADINGS, _MOST_HEADINGS = 16, 32, 128
_HEADINGS_WITHOUT_NOISE = 96  # where no number of them would resolve a peak or a streak
_FEWEST_CELLS_ACROSS = 24  # a swarm that fills its box
_CELLS_PER_WAVE, _TRIALS = 5, 4096
_THINNEST_RIM = 0.3  # of the swarm's standard deviation along an axis


def heading_step_limits(swarm: Swarm, rate: float) -> StepLimits:
    """The bounds on dt, where the terms turn a heading at this `rate`."""
    pace = max(noise_rate(swarm) / 0.1, rate / 0.25, 1e-300)
    return StepLimits(1 / pace, 10 / pace, "the splitting would miss the forces or the noise")


def with_headings(request: Request, arc: float) -> Grid:
    """The user's grid, with headings that lie at most this `arc` apart if it leaves them open."""
    if request.grid.nv != "auto" or request.swarm.dim == 1:
        return request.grid
    finer = request.fineness**0.5  # their error has order 4 or more
    n = max(min(math.tau / max(arc, 1e-9), _MOST_HEADINGS), _FEWEST_HEADINGS) * finer
    n = whole_above(n, 8)
    stored = request.start.own_velocity(request.swarm.dim)  # a change would blur the start
    keeps = isinstance(stored, Headings) and n / 1.15 <= stored.n and not stored.n % 2
    return replace(request.grid, nv=stored.n if stored and keeps else n)


def heading_spacing(request: Request, turning: float, length: float) -> float:
    """The arc between headings, under terms that turn them, and for details of a `length` in space.

    The terms gather the headings in a peak of the variance Dᵣ/turning. A flight shears a detail
    into streaks, until the noise blurs them at about the width (Dᵣ·length/s)^(1/3).
    """
    swarm, start = request.quiet_swarm, request.start.in_box(request.box, request.seed)
    assert isinstance(swarm, FixedSpeedSwarm)
    noise = as_float(swarm.rotational_diffusion + swarm.tumbling_rate / 4)
    of_peak = 0.6 * math.sqrt(noise / turning) if turning else math.inf
    of_streaks = 0.8 * (noise * length / request.speed) ** (1 / 3) if length < math.inf else length
    of_start = math.inf  # a stored one keeps its own headings, if they will do
    if not start.own_velocity(swarm.dim):
        v = at_speed(swarm, start.draw(swarm, _TRIALS, torch.Generator().manual_seed(0))[1])
        of_start = math.sqrt(2 * abs(1 - float(v.mean(0).norm()) / request.speed))
    usual = math.inf if start.fills_box else math.tau / _USUAL_HEADINGS
    of_course = max(min(of_peak, of_streaks), math.tau / _HEADINGS_WITHOUT_NOISE)
    return min(of_course, 0.8 * of_start, usual)


def spacing_for_motion(setup: Setup, x: Tensor, speed: float) -> float:
    """The spacing at which the user's speed factor and drift bend little, near the places `x`."""
    swarm = setup.swarm
    terms = {name: term for name, term in users_terms(swarm).items() if name in swarm.moving_terms}
    v = torch.zeros_like(x).index_fill(1, torch.tensor(0), speed)
    size = float((x.amax(0) - x.amin(0)).max())

    def bends(h: float, name: str) -> bool:
        def at(places: Tensor) -> Tensor:
            motion = LocalForces({name: terms[name]}, swarm.dim, setup.like, density=0.0)
            found = motion.at(places, v, [0.0])[0].cpu() / speed
            # The density goes with 1/speed_factor, so that its small values count the most.
            return -(found[:, :1].relu() + 0.05).log() if name == SPEED_FACTOR else found

        steps = h * torch.eye(swarm.dim).to(x)
        curvatures = ((at(x + step) + at(x - step) - 2 * at(x)).norm(dim=1) for step in steps)
        return max(float(each.mean()) for each in curvatures) > 3 * setup.aim

    spacings = (size * 2 ** (-k / 3) for k in range(30, 9, -1))
    return next((h / 1.26 for h in spacings if any(bends(h, name) for name in terms)), math.inf)


def _spacing_in_space(request: Request, scales: SwarmScales) -> float:
    """The spacing that the swarm, its patterns, its motion and its arena ask for."""
    swarm, aim, box = request.swarm, request.aim, request.box
    assert isinstance(swarm, FixedSpeedSwarm)
    finer = (aim / USUAL_TOLERANCE) ** (1 / 3)
    # With little diffusion, swimmers gather in a rim that no grid resolves.
    spread = max(scales.spread, _THINNEST_RIM * float(scales.widths.max()))
    h = min(0.65 * max(scales.edge, 0.3 * spread) * finer, spacings.for_sharp_moments(spread, aim))
    h = min(h, max(spacings.for_sharp_moments(1.5 * scales.first_spread, aim), h / 3))
    if box and (request.fills_box or all(box.wraps)):
        waves = shortest_growing_wave(request, box) / _CELLS_PER_WAVE
        h = math.inf if request.start.fills_box and swarm.arena is None else h  # the box's radii
        h = min(h, 2 * box.wall / _FEWEST_CELLS_ACROSS * finer, waves)
    of_motion = spacing_for_motion(request, request.pilot.positions(), request.speed)
    h = resolving_details(min(h, pattern_spacing(swarm) * finer, of_motion), request, scales)
    if swarm.dim == 1:  # nothing blurs the fronts of the two streams, and cells are cheap
        h /= 2
    if request.enclosure.shape:
        h = min(h, spacings.in_arena(request.enclosure, space_for(request, scales, h), aim))
        if scales.drift and swarm.wall == "reflect":  # which may press the swarm against the wall
            balanced = 0.7 * WALL_PECLET * as_float(swarm.translational_diffusion) / scales.drift
            h = min(h, balanced) if balanced > h / 4 else h
    return h


def grids_with_headings(
    request: Request, scales: SwarmScales, cells: float, follows: bool
) -> tuple[Grid, Grid]:
    """The grid of at most so many `cells`, and the one that the tolerance asks for."""
    dim, h = request.swarm.dim, _spacing_in_space(request, scales)
    space = space_for(request, scales, h, follows)
    detail = 4 * min(h or math.inf, space.spacing)
    if layer := wall_layer(request):
        h = min(h, LAYER_SPACING * layer / request.fineness)
        coarse, space = space, space_for(request, scales, h, follows)
        if request.sides and not request.enclosure.shape:  # the layer is even along a wall
            axes = zip(coarse.shape, space.shape, request.grid.periodic_axes(dim), strict=True)
            space = space.with_nodes([few if periodic else many for few, many, periodic in axes])
    grid = with_headings(request, heading_spacing(request, scales.turning, detail))
    wanted = replace(fill_grid(request, space, None), nv=grid.nv)
    most = (cells / (2 if dim == 1 else int(grid.nv))) ** (1 / dim)
    if space.size <= most**dim:
        return wanted, wanted
    space = space_for(request, scales, h, follows, 2 * int(most / 2))
    grid = replace(fill_grid(request, space, None), nv=grid.nv)
    return grid, replace(grid, nx=wanted.nx)


def plan_for_headings(request: Request, scales: SwarmScales) -> Plan:
    """The plan of a kinetic run."""
    swarm = request.swarm
    grid, wanted = grids_with_headings(request, scales, most_cells(request), follows=False)
    rate = lasting_rate(request, scales)
    step = min(heading_step_limits(swarm, rate).accurate, pattern_step(request))
    step = spacings.step_for_narrow_forces(step, scales.flight)
    stretch = 1 / request.fineness
    return Plan(grid, step * stretch, stretch, wanted_nodes=nodes_beyond(grid, wanted))
