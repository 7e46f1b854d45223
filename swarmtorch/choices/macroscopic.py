"""The plans of the models that have only space."""

import math
from dataclasses import replace

import torch

from swarmtorch.analysis.diagnostics import diagnose
from swarmtorch.choices import spacings
from swarmtorch.choices.boxes import fill_grid, lattice_for, space_for
from swarmtorch.choices.request import Plan, Request, nodes_beyond
from swarmtorch.errors import SimulationError
from swarmtorch.models.macroscopic.diffusion import Equilibrium
from swarmtorch.models.macroscopic.mill import Rings
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import round_up, whole_above
from swarmtorch.physics.equilibrium import diffusion_coefficients, own_length
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.options import DiffusionOptions, EquilibriumOptions
from swarmtorch.starts.base import weighted_extent

_STEPS_PER_TIME_SCALE = 5  # each model takes what substeps it needs within them
_MOST_HYDRODYNAMIC_NODES, _MOST_DIFFUSION_NODES, _MILL_NODES = 200, 320, 181
_TRIAL_NODES, _TRIAL_BOXES, _TRIAL_ITERATIONS = 48, 6, 400
_ROOM = 1.5  # times the extent of a ring


def _plan(request: Request, space: Lattice, most_nodes: int, spare: int = 1) -> Plan:
    """Where nodes are cheap, the grid is `spare` times finer than the tolerance asks."""
    most = whole_above(most_nodes * min(request.fineness, 3))
    grid = fill_grid(request, replace(space, n=min(spare * space.n, most)), None)
    wanted, longest = fill_grid(request, space, None), request.time_scale / _STEPS_PER_TIME_SCALE
    return Plan(grid, request.options, longest, wanted_nodes=nodes_beyond(grid, wanted))


def _given(request: Request) -> Lattice | None:
    return None if request.setup.grid.nx == "auto" else request.box


def hydrodynamic(request: Request, t_end: float) -> Plan:
    if space := _given(request):
        return _plan(request, space, _MOST_HYDRODYNAMIC_NODES)
    scales = request.pilot.scales_until(t_end)
    space = space_for(request, scales, 0.6 * spacings.for_moments(scales.spread, request.aim))
    return replace(_plan(request, space, _MOST_HYDRODYNAMIC_NODES), holds_until=t_end)


def mill(request: Request, t_end: float) -> Plan:
    """The grid serves only to show the rings."""
    half_width = request.setup.grid.x_max
    if half_width == "auto":
        half_width = round_up(_ROOM * float(Rings(request.setup.swarm).balance(16)[-1]))
    return Plan(fill_grid(request, Lattice(2, _MILL_NODES, half_width), None), request.options)


def diffusion(request: Request, t_end: float) -> Plan:
    """The box holds the start and the equilibrium. Without one, it holds what diffuses by then."""
    if space := _given(request):
        return _plan(request, space, _MOST_DIFFUSION_NODES)
    swarm, options = request.setup.swarm, request.options
    assert isinstance(options, DiffusionOptions)
    start, until = request.extent.x or own_length(swarm), math.inf
    half_width, spread = _equilibrium_scales(request, options.regime, start)
    if half_width is None:
        half_width, spread = _ROOM * start, start / 2
        if not isinstance(options, EquilibriumOptions):  # the walls hold that, and its run says so
            diffusivity = diffusion_coefficients(swarm, options.regime).diffusion
            until = max(t_end, 100 * request.time_scale)
            half_width += 4 * math.sqrt(2 * diffusivity * until)
    half_width = request.box.half_width if request.box else round_up(max(half_width, 1.1 * start))
    space = lattice_for(2, half_width, spacings.for_moments(spread, request.aim))
    plan = _plan(request, replace(space, centre=request.centre), _MOST_DIFFUSION_NODES, spare=3)
    return replace(plan, holds_until=until)


@torch.no_grad()
def _equilibrium_scales(request: Request, regime: str, start: float) -> tuple[float | None, float]:
    """How far the equilibrium reaches, if it is bound, and the spread of its radius.

    It is solved for on a coarse grid, in wider and wider boxes until it leaves the walls alone.
    """
    options, half_width = EquilibriumOptions(regime, _TRIAL_ITERATIONS), _ROOM * start  # type: ignore[arg-type]
    for _ in range(_TRIAL_BOXES):
        half_width = request.box.half_width if request.box else half_width
        grid = Grid(nx=_TRIAL_NODES, x_max=half_width, centre=request.centre or None)
        model = Equilibrium(replace(request.setup, grid=grid), options)
        try:
            sample = model.sample(model.start())
        except SimulationError:  # too stiff for this grid, so much narrower than it
            return half_width, 0.0
        spread = float(diagnose(sample, model.swarm)["radius_std"])
        reach = weighted_extent(sample.position, sample.mass, request.aim / 30)
        if reach < 0.9 * half_width or request.box:
            return reach + model.space.spacing, spread
        half_width *= 1.6
    return None, 0.0
