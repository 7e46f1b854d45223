"""Chooses the lattices that a `Grid` leaves open."""

import math
from dataclasses import replace

import numpy as np

from swarmtorch.errors import InputError
from swarmtorch.models.setup import Setup
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import peak_width, tail_speed
from swarmtorch.physics.swarm import Swarm

USUAL_NODES = {2: (48, 32), 3: (16, 16)}  # nx and nv of phase space, by dimension
# The half-width that holds the default Morse swarm, which noise spreads, against A.
_HALF_WIDTHS = {0.15: 45.0, 0.369: 60.0, 0.9: 70.0}
WIDEST_BOX = max(_HALF_WIDTHS.values())
TAIL = 1e-6  # of the equilibrium's peak: where the velocity box may end
_LOSABLE = 1e-2  # of a stored or computed state's tail, which the outermost cells then take


def round_up(speed: float) -> float:
    """To a twentieth, so that a small change of a parameter seldom changes the grid."""
    return math.ceil(20 * speed - 1e-9) / 20


def space_lattice(setup: Setup, usual_n: int, usual_width: float | None = None) -> Lattice:
    grid, swarm, initial = setup.grid, setup.swarm, setup.initial
    earlier = initial.own_space(swarm.dim) if initial and grid.torus else None
    n = (earlier.n if earlier else usual_n) if grid.nx == "auto" else grid.nx
    if grid.x_max != "auto":
        return Lattice(swarm.dim, n, float(grid.x_max), grid.torus)
    if earlier and earlier.n == n:
        return replace(earlier, torus=True)
    if earlier:
        return Lattice.between_walls(swarm.dim, n, earlier.wall, torus=True)
    assert initial is not None
    usual = usual_width or np.interp(as_float(swarm.A), [*_HALF_WIDTHS], [*_HALF_WIDTHS.values()])
    half_width = max(round(usual), math.ceil(initial.wanted_half_width(swarm)))
    return Lattice(swarm.dim, n, float(half_width), grid.torus)


def velocity_lattice(
    setup: Setup, usual_n: int, push: float = 0.0, contraction: float = 0.0
) -> Lattice:
    """Wide enough for the initial state, the equilibrium, and the speed that `push` can sustain."""
    grid, swarm = setup.grid, setup.swarm
    half_width = grid.v_max
    if half_width == "auto":
        assert setup.initial is not None
        fastest = max(setup.initial.extent(swarm).v, tail_speed(swarm, 1.0, push))
        half_width = round_up(max(1.1 * fastest, tail_speed(swarm, TAIL), 0.1))
    n = grid.nv
    if n == "auto":  # up to half as many nodes again, where little noise makes a narrow peak
        most = usual_n * 3 // 2 if swarm.dim == 2 else usual_n
        n = min(max(usual_n, velocity_nodes_needed(swarm, half_width, contraction)), most)
    return Lattice(swarm.dim, n, float(half_width))


def velocity_nodes_needed(swarm: Swarm, half_width: float, contraction: float) -> int:
    """One cell to the width of the equilibrium's peak. Without noise, a few to the cruise speed.

    A drift that contracts velocities at the rate λ narrows the peak: 1/σ² grows by λ/D.
    """
    if noise := as_float(swarm.diffusivity):
        width = peak_width(swarm)
        width /= math.sqrt(1 + max(contraction, 0) * width**2 / noise)
    else:
        width = as_float(swarm.cruise_speed) / 4
    return 2 * math.ceil(half_width / max(width, 1e-6) + 0.5)


def require_fit(setup: Setup, space: Lattice | None, velocity: Lattice | None) -> None:
    if setup.initial is None:
        return
    extents = setup.initial.extent(setup.swarm, _LOSABLE)
    for key, lattice, extent in zip(("x_max", "v_max"), (space, velocity), extents, strict=True):
        if lattice and extent > lattice.wall * (1 + 1e-6):  # a stored particle may round outwards
            raise InputError(
                f"grid.{key}={lattice.half_width:g} misses part of the initial state, which "
                f"reaches {extent:.3g}. Raise grid.{key} above that, or set it to auto."
            )
