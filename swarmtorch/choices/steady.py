"""The plan of the steady model: a rough solution, and a grid that shows it."""

import math
from dataclasses import replace

from swarmtorch.choices import spacings
from swarmtorch.choices.boxes import fill_grid, lattice_for
from swarmtorch.choices.request import Plan, Request
from swarmtorch.models.steady import budget_of
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import round_up
from swarmtorch.physics.equilibrium import own_length
from swarmtorch.settings.options import SteadyOptions
from swarmtorch.settings.run import USUAL_TOLERANCE
from swarmtorch.steady.first_guess import first_guess
from swarmtorch.steady.newton import relaxed

_MOST_SPACE_NODES, _MOST_VELOCITY_NODES = 80, 48
_DECADES_BEYOND = 2.5  # of the tail's mass, beyond the 10⁻³ that a rough solution can tell


def steady(request: Request, t_end: float) -> Plan:
    swarm, grid, options = request.setup.swarm, request.setup.grid, request.options
    assert isinstance(options, SteadyOptions)
    budget = budget_of(options)
    guess = relaxed(
        swarm, first_guess(swarm, request.extent.x or own_length(swarm), budget), budget
    )
    state, basis = guess.state, guess.state.basis
    x_max, v_max = (
        round_up(outer + _DECADES_BEYOND * (outer - inner)) if given == "auto" else given
        for given, inner, outer in zip(
            (grid.x_max, grid.v_max), state.reach(1e-2), state.reach(1e-3), strict=True
        )
    )
    in_space = spacings.for_moments(state.diagnostics()["radius_std"], USUAL_TOLERANCE)

    def lattice(half_width: float, spacing: float, most: int) -> Lattice:
        wanted = lattice_for(2, half_width, spacing, 4)
        return replace(wanted, n=min(wanted.n, most))

    space = lattice(x_max, min(in_space, math.pi / basis.radius.bandwidth / 2), _MOST_SPACE_NODES)
    velocity = lattice(v_max, math.pi / basis.speed.bandwidth, _MOST_VELOCITY_NODES)
    return Plan(fill_grid(request, space, velocity), options, guess=guess)
