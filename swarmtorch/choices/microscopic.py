"""The plans of the models that have velocities: kinetic, homogeneous and particles."""

import math
from dataclasses import replace

from swarmtorch.choices import spacings
from swarmtorch.choices.boxes import filled, space_for, velocity_for
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.survey import Survey
from swarmtorch.models.homogeneous import Homogeneous
from swarmtorch.models.pace import typical_speed
from swarmtorch.numerics.lattice import Lattice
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


def _given(request: Request) -> Grid:
    grid = request.setup.grid
    return replace(grid, centre=grid.centre or request.centre or None)


def _phase_space(request: Request, survey: Survey, follows: bool) -> tuple[Lattice, Lattice]:
    swarm, tolerance = request.setup.swarm, request.tolerance
    in_velocity = spacings.in_velocity(
        swarm, survey.speed, survey.turning, survey.contraction, tolerance
    )
    return (
        space_for(request, survey, spacings.in_space(swarm, survey, tolerance), follows),
        velocity_for(request, survey.fastest, in_velocity),
    )


def _within(space: Lattice, velocity: Lattice, most_cells: float) -> tuple[Lattice, Lattice]:
    """The velocities give way less than space, since their error has the higher order."""
    most = most_cells ** (1 / space.dim) * (1 + 1e-9)  # of nx·nv
    if space.n * velocity.n <= most:
        return space, velocity
    coarsening = min((space.n * velocity.n / most) ** (1 / 3), _MOST_COARSENING)
    nv = min(4 * round(velocity.n / coarsening / 4), 4 * math.floor(math.sqrt(most) / 4))
    nv = max(8, nv)
    nx = max(8, min(space.n, 2 * math.floor(most / nv / 2)))
    return replace(space, n=nx), replace(velocity, n=nv)


def kinetic(request: Request, t_end: float) -> Plan:
    setup, fineness = request.setup, request.fineness
    if request.dt != "auto" and not _open_keys(setup.grid):
        return Plan(_given(request), request.options)
    survey = request.pilot.survey(t_end)
    lattices = _phase_space(request, survey, follows=False)
    space, velocity = _within(*lattices, min(_MOST_CELLS * fineness**2, _MOST_CELLS_EVER))
    if request.dt != "auto" and not setup.scheme.substeps:
        velocity = replace(velocity, n=min(velocity.n, _MOST_NODES_FOR_A_GIVEN_STEP))
    grid, wanted = filled(request, space, velocity), filled(request, *lattices)
    return Plan(
        grid,
        request.options,
        spacings.step(setup.swarm, survey.rate, request.tolerance),
        # The model goes by the greatest force at the start, which few feel and not for long.
        stretch=2.5 / fineness if setup.scheme.substeps else min(1, 1 / fineness),
        fastest=survey.fastest,
        wanted=None if wanted == grid else wanted,
    )


def homogeneous(request: Request, t_end: float) -> Plan:
    setup, swarm, grid = request.setup, request.setup.swarm, request.setup.grid
    stretch = min(1, 1 / request.fineness)
    if "auto" not in (grid.nv, grid.v_max):
        return Plan(grid, request.options, stretch=stretch)
    roughly = filled(request, None, velocity_for(request, tail_speed(swarm, 1.0), math.inf))
    trial = Homogeneous(replace(setup, grid=roughly), request.options)
    push, contraction = trial.push_and_contraction(request.time_scale)
    spacing = spacings.in_velocity(
        swarm, typical_speed(swarm, push), 0.0, contraction, request.tolerance
    )
    # Nodes are cheap here, in two dimensions.
    wanted = velocity_for(
        request, tail_speed(swarm, 1.0, push), spacing / (2 if swarm.dim == 2 else 1)
    )
    most = whole_above(_MOST_HOMOGENEOUS_NODES[swarm.dim] * min(request.fineness, 3), 4)
    velocity = replace(wanted, n=min(wanted.n, most))
    grid, ideal = filled(request, None, velocity), filled(request, None, wanted)
    return Plan(grid, request.options, stretch=stretch, wanted=None if ideal == grid else ideal)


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
        return Plan(_given(request), options)
    survey = request.pilot.survey(t_end)
    follows = not (options.walls or request.setup.grid.torus)
    lattices = _within(*_phase_space(request, survey, follows), _MOST_HISTOGRAM_CELLS[dim])
    longest = 0.06 / survey.rate / fineness if survey.rate else math.inf
    return Plan(filled(request, *lattices), options, longest, stretch=1 / fineness)
