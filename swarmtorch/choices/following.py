"""Decides whether a grid follows its swarm, and chooses the one on which such a run begins."""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from swarmtorch.choices.boxes import (
    fill_grid,
    lattice_for,
    most_cells,
    space_for,
    spacing_in_space,
)
from swarmtorch.choices.lattices import trial_particles
from swarmtorch.choices.outline import Freedom
from swarmtorch.choices.request import Request
from swarmtorch.choices.scales import SwarmScales
from swarmtorch.choices.setup import Setup
from swarmtorch.choices.survey import fewest_following_cells
from swarmtorch.errors import InputError
from swarmtorch.numerics.lattice import Lattice, Place, to_local
from swarmtorch.numerics.rounding import round_like, round_up
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import own_speed, reachable_cruise
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.settings.discretisation import Grid

# Fewer nodes than these, if the user gives them, blur a swarm's edge too much to follow it.
_FEWEST_IN_SPACE, _FEWEST_IN_VELOCITY = 20, 16
_OFF_CENTRE = 0.7  # a box about the mean velocity pays if it is narrower by this factor
FARTHEST_CRUISE = 30  # times `fastest_at_first`: no fixed box in velocity holds both
_MOST_AT_FIRST = 63  # cells along an axis of velocity
_TAIL = 4.5  # standard deviations


def _has_open_space(setup: Setup) -> bool:
    """Whether the box is a cube whose walls are no part of the problem."""
    grid = setup.asked
    return (
        grid.is_cube
        and not (grid.has_size or grid.periodic or setup.enclosure.shape or setup.fills_box)
        and not isinstance(grid.nx, tuple)
    )


def may_follow(setup: Setup) -> bool:
    """Whether a kinetic run of this swarm or mixture may change its grid."""
    grid = setup.asked
    if setup.gradients or grid.follow != "auto":
        return grid.follow is True and not setup.gradients
    placed = grid.x_max != "auto" or grid.centre is not None or grid.v_centre is not None
    if placed or not _has_open_space(setup):
        return False
    given: list[tuple[Any, int]] = [(grid.nx, _FEWEST_IN_SPACE)]
    given += [(each.asked.nv, _FEWEST_IN_VELOCITY) for each in setup.parts.values()]
    return all(n == "auto" or n >= fewest for n, fewest in given)


def require_free_to_travel(setup: Setup) -> None:
    """Refuse a middle of the velocities that the rest of the settings do not allow."""
    grid = setup.grid
    if not any(grid.v_centre or ()):
        return
    if isinstance(setup.swarm, FixedSpeedSwarm) or not _has_open_space(setup):
        raise InputError(
            "grid.v_centre makes the box travel, which needs a free speed and a cube in free "
            "space. Set it to null."
        )
    if grid.follow is not True and "auto" in (grid.x_max, grid.v_max):
        raise InputError(
            "grid.v_centre needs boxes that suit it. Set grid.follow=true, or give both grid.x_max "
            "and grid.v_max."
        )


def freedom_in_space(setup: Setup) -> Freedom:
    grid = setup.asked
    if not _has_open_space(setup):
        return Freedom()
    return Freedom(True, grid.x_max == "auto", grid.nx == "auto")


def freedom_in_velocity(setup: Setup) -> Freedom:
    """The freedom of one species' velocities. Their middle carries the box in space along."""
    grid, fixed = setup.asked, isinstance(setup.swarm, FixedSpeedSwarm)
    widens, refines = grid.v_max == "auto" and not fixed, grid.nv == "auto"
    moves = _has_open_space(setup) and not fixed and (widens or grid.follow is True)
    return Freedom(moves, widens, refines and not (fixed and setup.swarm.dim == 1))


def fastest_at_first(request: Request) -> float:
    """The greatest speed of the start and of the pilot's first stage."""
    return max(request.pilot.first.fastest, request.extent.v)


def _outruns_any_box(request: Request) -> bool:
    """Whether the speeds will grow far beyond those of the start."""
    swarm = request.swarm
    if not freedom_in_velocity(request).widens:
        return False
    if not as_float(swarm.beta):
        return as_float(swarm.alpha) > as_float(swarm.linear_friction)
    return reachable_cruise(swarm) > FARTHEST_CRUISE * fastest_at_first(request)


def follows_at_once(request: Request) -> bool:
    """Whether the grid follows from t = 0. Otherwise it may, once the swarm has outgrown it."""
    whole = request.whole or request
    if not may_follow(whole):
        return False
    if whole.grid.follow is True or request.pilot.sees_change:
        return True
    return any(map(_outruns_any_box, whole.requests.values()))


def _first_v_centre(request: Request) -> Place:
    """The middle of the first box in velocity, which all species share."""
    parts = (request.whole or request).requests.values()
    if request.grid.v_centre is not None or not all(freedom_in_velocity(k).moves for k in parts):
        return request.grid.v_centre or ()
    if stored := [own.centre for k in parts if (own := k.start.own_velocity(k.swarm.dim))]:
        return stored[0]
    drawn = [trial_particles(each, each.start)[1] for each in parts]
    mean = torch.stack([v.mean(0) for v in drawn]).mean(0)
    reaches = [float((v - mean).norm(dim=1).max()) for v in drawn]
    at_rest = [float(v.norm(dim=1).max()) for v in drawn]
    if math.prod(reaches) >= _OFF_CENTRE ** len(drawn) * math.prod(at_rest):
        return ()
    return tuple(round_like(each, max(reaches) or max(at_rest)) for each in mean.tolist())


def _first_velocities(request: Request, centre: Place, step: float) -> Lattice:
    """The lattice that holds the start, and what the noise makes of it in one `step`."""
    swarm, stored = request.swarm, request.start.own_velocity(request.swarm.dim)
    given = request.grid.v_max
    if (
        isinstance(stored, Lattice)
        and stored.centre == centre
        and given in ("auto", stored.half_width)
    ):
        return stored
    v, fewest = trial_particles(request, request.start)[1], fewest_following_cells(request)
    noise = _TAIL * math.sqrt(min(2 * as_float(swarm.diffusivity) * step, own_speed(swarm) ** 2))

    def widened(offsets: Tensor) -> float:
        reach = max(1.15 * float(offsets.norm(dim=1).max()), own_speed(swarm) / 1000)
        return math.hypot(reach, noise)

    half_width = round_up(max(widened(to_local(v, centre)), 0 if centre else request.extent.v))
    half_width = half_width if given == "auto" else given
    cells = min(fewest * max(half_width / widened(v - v.mean(0)), 1), max(_MOST_AT_FIRST, fewest))
    return lattice_for(swarm.dim, half_width, 2 * half_width / cells, 4)


def first_grid(request: Request, scales: SwarmScales, step: float) -> Grid:
    """The grid that fits the start of a swarm of free speed, whose dt is about this `step`."""
    pilot, centre, dim = request.pilot, _first_v_centre(request), request.swarm.dim
    velocity = _first_velocities(request, centre, step)
    spacing = spacing_in_space(request, scales, high_order := request.scheme.high_order)
    if freedom_in_space(request).moves:
        # A start may have a sharp edge, which does not last, and a swarm may shrink later on.
        spacing = max(spacing, spacing_in_space(request, scales := pilot.at_start, high_order))
    space = request.start.own_space(dim) if freedom_in_space(request).widens else None
    if (
        not (space and space.is_cube)
        or request.start.count
        or request.grid.centre not in (None, space.centre)
    ):
        space = space_for(request, scales, spacing)
    if space.size * velocity.size > (cells := most_cells(request)):
        n = 2 * int((cells / velocity.size) ** (1 / dim) / 2)
        space = space_for(request, scales, spacing, n=max(n, 8))
    grid = fill_grid(request, space.but(torus=request.grid.torus_axes(dim)), velocity)
    return replace(grid, follow=True, v_centre=centre or request.grid.v_centre)
