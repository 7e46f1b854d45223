"""The lattices of a `Grid` whose choices are made, and what they must hold."""

import math

from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import peak_width
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid

TAIL = 1e-6  # of the equilibrium's peak: where the velocity box may end
LOSABLE = 1e-2  # of a stored or computed state's tail, which the outermost cells then take


def space_lattice(grid: Grid, dim: int) -> Lattice:
    return Lattice(dim, int(grid.nx), float(grid.x_max), grid.torus, grid.centre or ())


def velocity_lattice(grid: Grid, dim: int) -> Lattice:
    return Lattice(dim, int(grid.nv), float(grid.v_max))


def velocity_width(swarm: Swarm, contraction: float) -> float:
    """The width of the equilibrium's peak in velocity, which is 0 without noise.

    A drift that contracts velocities at the rate λ narrows the peak: 1/σ² grows by λ/D.
    """
    if not (diffusivity := as_float(swarm.diffusivity)):
        return 0.0
    width = peak_width(swarm)
    return width / math.sqrt(1 + max(contraction, 0) * width**2 / diffusivity)


def fits(extent: float, wall: float) -> bool:
    return extent <= wall * (1 + 1e-6)  # a stored particle may round outwards


def require_fit(setup: Setup, space: Lattice | None, velocity: Lattice | None) -> None:
    """Refuse a grid that misses part of the initial state."""
    if setup.initial is None:
        return
    extents = setup.initial.extent(setup.swarm, LOSABLE, space.centre if space else ())
    require_reach(extents, space, velocity, "the initial state")


def require_reach(
    extents: tuple[float, float], space: Lattice | None, velocity: Lattice | None, what: str
) -> None:
    """Refuse lattices that end short of these extents in space and in velocity."""
    for key, lattice, extent in zip(("x_max", "v_max"), (space, velocity), extents, strict=True):
        if lattice and not fits(extent, lattice.wall):
            raise InputError(
                f"grid.{key}={lattice.half_width:g} misses part of {what}, which reaches "
                f"{extent:.3g}. Raise grid.{key} above that, or set it to auto."
            )
