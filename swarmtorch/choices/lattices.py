"""The lattices of a `Grid` whose choices are made, and what they must hold."""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError
from swarmtorch.numerics.headings import Headings, Velocities
from swarmtorch.numerics.lattice import Lattice, one_or_each, to_local
from swarmtorch.numerics.velocities import velocities_about
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import peak_width
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid
from swarmtorch.starts.base import Start, weighted_extent

TAIL = 1e-6  # of the equilibrium's peak: where the velocity box may end
_TRIALS = 5000
LOSABLE = 1e-2  # of a stored or computed state's tail, which the outermost cells then take


def space_lattice(grid: Grid, dim: int) -> Lattice:
    shape, torus, centre = grid.along_axes("nx", dim), grid.torus_axes(dim), grid.centre or ()
    if grid.x_max != "auto":
        return Lattice(dim, shape, float(grid.x_max), torus, centre)
    walls = [size / 2 for size in grid.along_axes("size", dim)]
    return Lattice.between_walls(dim, shape, walls, torus, centre)


def with_space(grid: Grid, space: Lattice) -> Grid:
    """The `grid` with the nodes and the walls of `space`, as an `x_max` if that will do."""
    if space.is_cube and not grid.has_size:
        return replace(grid, nx=space.n, x_max=space.half_width)
    return with_size(grid, space)


def with_size(grid: Grid, space: Lattice) -> Grid:
    """The `grid` with the nodes of `space`, and with its walls as a `size`."""
    size = one_or_each([float(f"{2 * wall:.13g}") for wall in space.walls])
    return replace(grid, nx=one_or_each(space.shape), x_max="auto", size=size)


def typed(value: Any) -> str:
    """A value as the command line takes it, such as `[200,10]`."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return f"{{{','.join(f'{name}:{typed(each)}' for name, each in value.items())}}}"
    if isinstance(value, tuple | list):
        return f"[{','.join(map(typed, value))}]"
    return str(value).removesuffix(".0")


def width_key(space: Lattice, grid: Grid) -> tuple[str, str]:
    """The key that gives the box its width, and its present value."""
    if not grid.has_size:
        return "grid.x_max", f"{space.half_width:g}"
    return "grid.size", typed(one_or_each([float(f"{2 * wall:g}") for wall in space.walls]))


def box_in_words(space: Lattice, grid: Grid) -> str:
    return f"{'='.join(width_key(space, grid))} and grid.boundary={typed(grid.boundary)}"


def velocity_lattice(grid: Grid, dim: int) -> Lattice:
    return velocities_about(grid.v_centre or (), dim, int(grid.nv), float(grid.v_max))


def velocity_space(grid: Grid, swarm: Swarm) -> Velocities:
    """The velocities of a grid. In three dimensions, a lattice holds a fixed speed too."""
    if not isinstance(swarm, FixedSpeedSwarm) or swarm.dim == 3:
        return velocity_lattice(grid, swarm.dim)
    if swarm.dim == 2 and int(grid.nv) % 2:
        raise InputError(f"grid.nv={grid.nv} leaves a heading with no opposite. Make it even.")
    return Headings(swarm.dim, int(grid.nv) if swarm.dim == 2 else 2, swarm.speed)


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


def require_fit(setup: Setup, space: Lattice | None, velocity: Velocities | None) -> None:
    """Refuse a grid that misses part of the initial state."""
    if setup.initial is None:
        return
    extents = setup.initial.extent(setup.swarm, LOSABLE, space.centre if space else ())
    if space and (setup.grid.has_size or setup.enclosure.confines or not space.is_cube):
        _require_rectangle(setup, space, extents.x)
        space = None
    if isinstance(velocity, Lattice) and velocity.centre:
        v = to_local(trial_particles(setup, setup.initial)[1], velocity.centre)
        extents = extents._replace(v=weighted_extent(v, torch.ones(len(v)), LOSABLE))
    require_reach(
        extents, space, velocity if isinstance(velocity, Lattice) else None, "the initial state"
    )


@torch.no_grad()
def trial_particles(setup: Setup, start: Start, count: int = _TRIALS) -> tuple[Tensor, Tensor]:
    """Particles (x, v) from a start, which are the same in every run."""
    return start.draw(setup.swarm, count, torch.Generator().manual_seed(0))


def _require_rectangle(setup: Setup, space: Lattice, extent: float) -> None:
    """Refuse a box that misses part of the start, along an axis where that is not cut off."""
    start = setup.initial
    if start is None or fits(extent, min(space.walls)):
        return
    if start.own_space(space.dim) and not start.count and not setup.enclosure.shape:
        start = getattr(start, "start", start)  # a stored grid would pile up at the walls
    x = trial_particles(setup, start)[0]
    beyond = 1 - float(space.but(torus=False).holds(space.local(x) / (1 + 1e-6)).double().mean())
    if beyond > LOSABLE:
        key, value = width_key(space, setup.grid)
        raise InputError(
            f"{key}={value} misses {beyond:.0%} of the initial state. Raise it, make the start "
            "smaller, or set initial=uniform, which fills the box."
        )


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
