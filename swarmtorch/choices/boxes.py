"""The boxes that hold a swarm for its whole course."""

import math
from dataclasses import replace

from torch import Tensor

from swarmtorch.choices import spacings
from swarmtorch.choices.lattices import TAIL, space_lattice, with_size
from swarmtorch.choices.rectangles import fitted_space
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.scales import SwarmScales
from swarmtorch.choices.setup import Setup
from swarmtorch.choices.waves import shortest_growing_wave
from swarmtorch.forcing.local import local_noise
from swarmtorch.forcing.narrow import noise_roughness
from swarmtorch.numerics.headings import Headings
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.numerics.rounding import round_like, round_up, whole_above
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import has_equilibrium, own_length, own_speed, tail_speed
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid

_MOST_CELLS, _MOST_WITH_HEADINGS = 20e6, 4e6  # at the default tolerance
_FEWEST_CHOSEN = 12
_FEWEST_VELOCITY_CELLS, _FEWEST_AT_HIGH_ORDER = 30, 22  # per axis, at the default tolerance
_MOST_HISTOGRAM_CELLS = {1: 2**16, 2: 2**22, 3: 2**24}
_MOST_SHORTENING = 100  # of the particles' step, for the sake of a narrow force
_STEPS_PER_CROSSING = 16  # of an arena, for particles
_MOST_REFINEMENT, _CELLS_PER_WAVE = 16, 5
_ROUNDING = 1e-12  # of a swarm's place, within which it counts as a point
_PEAK_TURNING = 1.5  # times the mean
_MOST_COARSENING = 1.8  # of the velocities, to make room for space


def lattice_for(dim: int, half_width: float, spacing: float, multiple_of: int = 2) -> Lattice:
    """The lattice of this half-width and at most this spacing, which is 0 for a mere point."""
    cells = 2 * half_width / max(spacing, 1e-4 * half_width)
    return Lattice(dim, whole_above(max(cells + 1, _FEWEST_CHOSEN), multiple_of), half_width)


def space_for(
    request: Request,
    scales: SwarmScales,
    spacing: float,
    follows: bool = False,
    n: int | None = None,
) -> Lattice:
    """The lattice in space that holds the swarm, with this `spacing` or with `n` nodes.

    A box that `follows` the swarm need not hold its path.
    """
    dim, grid = request.swarm.dim, request.grid
    if request.sides:
        return fitted_space(request, request.sides, scales, spacing, request.aim, n)
    if box := request.box:
        return box.but(n=n or lattice_for(dim, box.half_width, spacing).n)
    centre, reach = request.centre, max(-scales.low.min(), scales.high.max())
    middle = (scales.low + scales.high) / 2
    if follows:
        reach = min(reach, scales.reach)
    elif abs(middle).max() > reach / 5 and grid.centre is None:
        shift = [round_like(each, reach) for each in middle.tolist()]
        centre = tuple(a + b for a, b in zip(centre or (0.0,) * dim, shift, strict=True))
        reach = max((shift - scales.low).max(), (scales.high - shift).max())
    # Beyond what the pilot has seen lie the tail, and the cells over which the grid blurs it.
    nodes = grid.nx if isinstance(grid.nx, int) else n
    blur = min(2 * (2 * reach / (nodes - 1) if nodes else spacing), reach / 2)
    margin = max(scales.fringe * math.log10(1 / request.aim) / 3, scales.reach / 12, blur)
    half_width = max(reach + margin, _start_reach(request, centre) + blur / 2)
    is_point = half_width <= _ROUNDING * max(map(abs, (*centre, *middle)))
    half_width = round_up(own_length(request.swarm) if is_point else half_width)
    wanted = Lattice(dim, n or lattice_for(dim, half_width, spacing).n, half_width, centre=centre)
    return _stored_if_adequate(wanted, request.start.own_space(dim), grid.nx)


def _start_reach(request: Request, centre: Place) -> float:
    return request.start.extent(request.swarm, request.aim / 100, centre).x


def velocity_for(
    request: Request, fastest: float, spacing: float, fewest: int = _FEWEST_VELOCITY_CELLS
) -> Lattice:
    """The lattice in velocity that holds the start, the equilibrium and speeds up to `fastest`."""
    swarm, half_width = request.swarm, request.grid.v_max
    if half_width == "auto":
        needed = max(1.1 * request.extent.v, 1.1 * fastest, tail_speed(swarm, TAIL))
        needed *= 1 if has_equilibrium(swarm) else 1.3  # a pilot sees little of the tail
        half_width = round_up(needed or own_speed(swarm))
    spacing = min(spacing, 2 * half_width / (fewest * request.fineness))
    wanted = lattice_for(swarm.dim, half_width, spacing, 4)
    stored, grid = request.start.own_velocity(swarm.dim), request.grid
    if isinstance(stored, Headings) or (stored and grid.v_max not in ("auto", stored.half_width)):
        return wanted
    return _stored_if_adequate(wanted, stored, grid.nv)


def fewest_velocity_cells(setup: Setup) -> float:
    """The fewest cells along an axis of velocity that a kinetic run chooses."""
    usual = _FEWEST_AT_HIGH_ORDER if setup.scheme.high_order else _FEWEST_VELOCITY_CELLS
    return usual * setup.fineness


def most_cells(setup: Setup) -> float:
    """The most cells that a kinetic run chooses for one species."""
    if isinstance(setup.swarm, FixedSpeedSwarm):
        return _MOST_WITH_HEADINGS * min(setup.fineness**2, 10) / 100 ** (2 - setup.swarm.dim)
    return _MOST_CELLS * min(setup.fineness**2, 8)


def spreading(swarm: Swarm, contraction: float) -> Swarm:
    """The swarm whose propulsion stands in for terms of a negative `contraction`."""
    if contraction >= 0 or isinstance(swarm, FixedSpeedSwarm):
        return swarm
    return replace(swarm, alpha=as_float(swarm.alpha) - contraction)


def _stored_if_adequate(wanted: Lattice, stored: Lattice | None, given_n: object) -> Lattice:
    """The start's `stored` lattice if that will do, since a change blurs it; else the `wanted`."""
    if stored is None or not stored.is_cube or stored.centre != wanted.centre:
        return wanted
    if given_n == stored.n:
        return stored if stored.half_width >= wanted.half_width / 2 else wanted
    fine_enough = stored.spacing <= 1.15 * wanted.spacing and stored.n <= 1.5 * wanted.n
    return stored if fine_enough and stored.half_width >= 0.85 * wanted.half_width else wanted


def fill_grid(request: Request, space: Lattice | None, velocity: Lattice | None) -> Grid:
    """The user's grid, with what it leaves open taken from these lattices."""
    grid = request.grid
    if space and request.sides:
        axes = zip(grid.along_axes("nx", space.dim), space.shape, strict=True)
        space = space.with_nodes([own if n == "auto" else n for n, own in axes])
        grid = replace(with_size(grid, space), centre=grid.centre or space.centre or None)
    elif space:
        if grid.torus and grid.x_max == "auto" and request.start.own_space(space.dim):
            space = request.box or space  # the period is that of the earlier run
        nx = space.n if grid.nx == "auto" else grid.nx
        x_max = space.half_width if grid.x_max == "auto" else grid.x_max
        if request.period_is_given and request.box:
            x_max = request.box.with_nodes(space.n).half_width
        grid = replace(grid, nx=nx, x_max=x_max, centre=grid.centre or space.centre or None)
    if velocity:
        nv = velocity.n if grid.nv == "auto" else grid.nv
        v_max = velocity.half_width if grid.v_max == "auto" else grid.v_max
        grid = replace(grid, nv=nv, v_max=v_max)
    return grid


def is_sparing(setup: Setup) -> bool:
    """Whether the stencil of six values allows a coarser grid in space.

    A pilot sees too little of the patterns that grow in a swarm which fills its box.
    """
    fills = setup.fills_box and not setup.enclosure.shape
    return setup.scheme.high_order and not (fills or setup.grid.periodic)


def resolving_forces(spacing: float, flight: float, speed: float) -> float:
    """The `spacing`, refined for a user's force if that is within reach. If not, the run warns."""
    for_force = 2 * flight * speed
    return for_force if spacing > for_force > spacing / _MOST_REFINEMENT else spacing


def resolving_noise(spacing: float, setup: Setup, x: Tensor, times: list[float]) -> float:
    """The `spacing`, refined until the noise factor near `x` is smooth, if that is within reach."""
    if not (noise := local_noise(setup.swarm, setup.like)) or not 0 < spacing < math.inf:
        return spacing
    steps = (spacing / math.sqrt(2) ** k for k in range(7))
    return next((h for h in steps if noise_roughness(noise, x, h, times) <= setup.aim), spacing / 4)


def resolving_details(spacing: float, request: Request, scales: SwarmScales) -> float:
    """The `spacing`, refined for the user's forces and noise where the pilot has been."""
    spacing, pilot = resolving_forces(spacing, scales.flight, scales.speed), request.pilot
    return resolving_noise(spacing, request, pilot.positions(), pilot.times())


def spacing_in_space(request: Request, scales: SwarmScales, high_order: bool) -> float:
    """The spacing that the swarm, its forces and its arena ask for."""
    swarm, sparing = request.quiet_swarm, high_order and is_sparing(request)
    rule = spacings.in_space_at_high_order if sparing else spacings.in_space
    spacing = rule(swarm, scales, request.aim)
    spacing /= 2 if swarm.dim == 1 else 1  # on a line, repulsion makes steep fronts
    spacing = resolving_details(spacing, request, scales)
    if request.box and request.fills_box:
        spacing = min(spacing, shortest_growing_wave(request, request.box) / _CELLS_PER_WAVE)
    if request.enclosure.shape:
        box = space_for(request, scales, spacing)
        spacing = min(spacing, spacings.in_arena(request.enclosure, box, request.aim))
    return spacing


def velocity_coarsening(excess: float) -> float:
    """The velocities' share of an `excess` in nx·nv: the smaller, as their order is higher."""
    return min(excess ** (1 / 3), _MOST_COARSENING)


def phase_space_grids(
    request: Request, scales: SwarmScales, cells: float, follows: bool, high_order: bool
) -> tuple[Grid, Grid]:
    """The grid of at most so many `cells`, and the one that the tolerance asks for."""
    swarm, aim, in_space = (
        request.quiet_swarm,
        request.aim,
        spacing_in_space(request, scales, high_order),
    )
    # A pilot that has gone on without noise may have come to rest.
    speed = max(scales.speed, own_speed(swarm)) if swarm.noise_factor else scales.speed
    in_velocity = spacings.in_velocity(swarm, speed, scales.turning, scales.contraction, aim)
    space = space_for(request, scales, in_space, follows)
    fastest = scales.fastest
    if scales.contraction < 0:
        fastest = max(fastest, tail_speed(spreading(request.swarm, scales.contraction), 30 * TAIL))
    fewest = _FEWEST_AT_HIGH_ORDER if high_order else _FEWEST_VELOCITY_CELLS
    velocity = velocity_for(request, fastest, in_velocity, fewest)
    if high_order and request.fills_box:
        # An even swarm feels only weak forces. On a cell's face at v = 0, where the drift changes
        # sign, an upwind flux would overrate them. An odd lattice has no face there.
        velocity = velocity.but(n=velocity.n - 1)
    wanted = fill_grid(request, space, velocity)
    most = cells ** (1 / swarm.dim) * (1 + 1e-9)  # of nx·nv
    usual = space.n if space.is_cube else space.size ** (1 / swarm.dim)
    if usual * velocity.n <= most:
        return wanted, wanted
    coarsening = velocity_coarsening(usual * velocity.n / most)
    nv = max(8, min(4 * round(velocity.n / coarsening / 4), 4 * math.floor(math.sqrt(most) / 4)))
    nx = max(8, min(round(usual), 2 * math.floor(most / nv / 2)))
    space = space_for(request, scales, in_space, follows, nx)
    grid = fill_grid(request, space, velocity.but(n=nv))
    return grid, replace(grid, nx=wanted.nx, nv=wanted.nv)


def lasting_rate(request: Request, scales: SwarmScales) -> float:
    """The rate that a step must resolve throughout the run, as far as the pilot can tell.

    Its few particles overrate the peaks of a kernel in a box that they fill. At a fixed speed, the
    run follows those peaks itself.
    """
    if request.fills_box and isinstance(request.swarm, FixedSpeedSwarm):
        return _PEAK_TURNING * scales.turning
    return scales.rate


def plan_for_particles(
    request: Request, t_end: float, follows: bool, grid: Grid | None = None
) -> Plan:
    """A plan whose step resolves the forces that the pilot met, and whose grid is a histogram."""
    if request.leaves_nothing_open:
        return Plan(fill_grid(request, request.box, None))
    scales = request.pilot.scales_until(t_end)
    cells = _MOST_HISTOGRAM_CELLS[request.swarm.dim]
    grid = grid or phase_space_grids(request, scales, cells, follows, high_order=False)[0]
    rate = lasting_rate(request, scales)
    longest = 0.06 / rate / request.fineness if rate else math.inf
    if request.enclosure.shape:  # the kicks and the noise must act many times between two bounces
        narrowest = min(request.enclosure.narrows(space_lattice(grid, request.swarm.dim)))
        way = max(narrowest, min(scales.spread, 50 * narrowest)) / _STEPS_PER_CROSSING
        longest = min(longest, way / (scales.speed or request.speed) / request.fineness)
    shortest = min(longest, request.time_scale) / _MOST_SHORTENING
    flight = max(scales.flight / request.fineness, shortest)
    return Plan(grid, min(longest, flight), stretch=1 / request.fineness)
