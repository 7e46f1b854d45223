"""The plans of the models that have velocities: kinetic, homogeneous and particles."""

import math
from dataclasses import replace

from swarmtorch.choices import spacings
from swarmtorch.choices.boxes import fill_grid, space_for, velocity_for
from swarmtorch.choices.request import Plan, Request, nodes_beyond
from swarmtorch.choices.scales import SwarmScales
from swarmtorch.forcing.rates import typical_speed
from swarmtorch.models.kinetic.homogeneous import Homogeneous
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.physics.equilibrium import tail_speed
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.options import ParticleOptions

# The most cells of an automatic grid: at the default tolerance, and at any.
_MOST_CELLS, _MOST_CELLS_EVER = 20e6, 160e6
_MOST_HISTOGRAM_CELLS = {2: 2**22, 3: 2**24}
_MOST_COARSENING = 1.8  # of the velocities, to make room for space
# Without substeps, more nodes in velocity would break the CFL bound of a step that is given.
_MOST_NODES_FOR_A_GIVEN_STEP = 32
_USUAL_COUNT, _MOST_PARTICLES = 13_000, 2_000_000  # the first is the paper's
_USUAL_MESH, _MOST_MESH = {2: 160, 3: 40}, {2: 1024, 3: 128}
_MOST_HOMOGENEOUS_NODES = {2: 128, 3: 40}


def _open_keys(grid: Grid) -> bool:
    return "auto" in (grid.nx, grid.nv, grid.x_max, grid.v_max)


def _phase_space(
    request: Request, scales: SwarmScales, most_cells: float, follows: bool
) -> tuple[Grid, Grid]:
    """The grid within `most_cells`, and the one that the tolerance asks for."""
    swarm, aim = request.setup.swarm, request.aim
    in_space = spacings.in_space(swarm, scales, aim)
    in_velocity = spacings.in_velocity(swarm, scales.speed, scales.turning, scales.contraction, aim)
    space = space_for(request, scales, in_space, follows)
    velocity = velocity_for(request, scales.fastest, in_velocity)
    wanted = fill_grid(request, space, velocity)
    most = most_cells ** (1 / swarm.dim) * (1 + 1e-9)  # of nx·nv
    if space.n * velocity.n <= most:
        return wanted, wanted
    # The velocities give way less than space, since their error has the higher order.
    coarsening = min((space.n * velocity.n / most) ** (1 / 3), _MOST_COARSENING)
    nv = max(8, min(4 * round(velocity.n / coarsening / 4), 4 * math.floor(math.sqrt(most) / 4)))
    nx = max(8, min(space.n, 2 * math.floor(most / nv / 2)))
    space = space_for(request, scales, in_space, follows, nx)
    grid = fill_grid(request, space, replace(velocity, n=nv))
    return grid, replace(grid, nx=wanted.nx, nv=wanted.nv)


def kinetic(request: Request, t_end: float) -> Plan:
    setup, fineness = request.setup, request.fineness
    if request.dt != "auto" and not _open_keys(setup.grid):
        return Plan(fill_grid(request, request.box, None), request.options)
    scales = request.pilot.scales_until(t_end)
    most_cells = min(_MOST_CELLS * fineness**2, _MOST_CELLS_EVER)
    grid, wanted = _phase_space(request, scales, most_cells, follows=False)
    if request.dt != "auto" and not setup.scheme.substeps and setup.grid.nv == "auto":
        grid = replace(grid, nv=min(int(grid.nv), _MOST_NODES_FOR_A_GIVEN_STEP))
    return Plan(
        grid,
        request.options,
        spacings.step(setup.swarm, scales.speed, scales.rate, request.aim),
        # The model's own step suits the greatest initial force, which acts on little mass, briefly.
        stretch=1.6 / fineness if setup.scheme.substeps else min(1, 1 / fineness),
        fastest=scales.fastest,
        wanted_nodes=nodes_beyond(grid, wanted),
        holds_until=t_end,
    )


def homogeneous(request: Request, t_end: float) -> Plan:
    setup, swarm, grid = request.setup, request.setup.swarm, request.setup.grid
    stretch = min(1, 1 / request.fineness)
    if "auto" not in (grid.nv, grid.v_max):
        return Plan(grid, request.options, stretch=stretch)
    roughly = fill_grid(request, None, velocity_for(request, tail_speed(swarm, 1.0), math.inf))
    trial = Homogeneous(replace(setup, grid=roughly), request.options)
    push, contraction = trial.push_and_contraction(request.time_scale)
    spacing = spacings.in_velocity(swarm, typical_speed(swarm, push), 0.0, contraction, request.aim)
    # Nodes are cheap here, in two dimensions.
    wanted = velocity_for(
        request, tail_speed(swarm, 1.0, push), spacing / (2 if swarm.dim == 2 else 1)
    )
    most = whole_above(_MOST_HOMOGENEOUS_NODES[swarm.dim] * min(request.fineness, 3), 4)
    velocity = replace(wanted, n=min(wanted.n, most))
    grid, ideal = fill_grid(request, None, velocity), fill_grid(request, None, wanted)
    return Plan(grid, request.options, stretch=stretch, wanted_nodes=nodes_beyond(grid, ideal))


def particles(request: Request, t_end: float) -> Plan:
    options, fineness, dim = request.options, request.fineness, request.setup.swarm.dim
    assert isinstance(options, ParticleOptions)
    if options.n == "auto":
        usual = min(whole_above(_USUAL_COUNT * fineness**2, 1000), _MOST_PARTICLES)
        options = replace(options, n=request.start.count or usual)
    if options.mesh == "auto":
        mesh = whole_above(_USUAL_MESH[dim] * math.sqrt(fineness), 8)
        options = replace(options, mesh=min(mesh, _MOST_MESH[dim]))
    if request.dt != "auto" and not _open_keys(request.setup.grid):
        return Plan(fill_grid(request, request.box, None), options)
    scales = request.pilot.scales_until(t_end)
    follows = not (options.walls or request.setup.grid.torus)
    grid, _ = _phase_space(request, scales, _MOST_HISTOGRAM_CELLS[dim], follows)
    longest = 0.06 / scales.rate / fineness if scales.rate else math.inf
    return Plan(grid, options, longest, stretch=1 / fineness, holds_until=t_end)
