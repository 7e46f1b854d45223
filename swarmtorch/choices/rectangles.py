"""A box whose axes are chosen one by one: around an arena, or for a grid with a size."""

import math
from typing import NamedTuple

from swarmtorch.choices.scales import SwarmScales
from swarmtorch.choices.setup import Setup
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.numerics.rounding import round_like, round_up, whole_above
from swarmtorch.physics.equilibrium import own_length
from swarmtorch.physics.shapes import Rectangle

FILLED_BOX = 3.0  # times the swarm's own length, for a state that has no size
_FEWEST, _USUAL = 8, 64  # nodes: the second stands for those that are yet to be chosen
_GHOST_CELLS = 2  # between an arena and the ends of its box, at least


class Side(NamedTuple):
    """One axis of a box, as far as the problem settles it."""

    middle: float
    wall: float  # the distance from the middle
    kind: str  # `given`; `arena`, which needs room for ghosts; or `open`, for a pilot to find


def is_shaped(setup: Setup) -> bool:
    """Whether the box is chosen axis by axis, and not as a cube."""
    grid = setup.grid
    fitted = grid.x_max == "auto" and any(setup.enclosure.bounded)
    stored = setup.initial.own_space(setup.swarm.dim) if setup.initial else None
    fitted |= bool(grid.torus and grid.x_max == "auto" and stored and not stored.is_cube)
    return fitted or grid.has_size or not grid.is_cube or isinstance(grid.nx, tuple)


def sides_of(setup: Setup) -> list[Side]:
    """The sides that the grid, the arena and the start settle, in that order."""
    grid, swarm, start, dim, sides = setup.grid, setup.swarm, setup.initial, setup.swarm.dim, []
    assert start is not None
    stored = start.own_space(dim)
    for axis, (low, high) in enumerate(setup.enclosure.bounds.T.tolist()):
        n, size, boundary = (grid.along_axes(key, dim)[axis] for key in ("nx", "size", "boundary"))
        bounded, earlier = math.isfinite(high - low), stored and stored.line(axis)
        middle = (low + high) / 2 if bounded else ((earlier and earlier.centre) or (0.0,))[0]
        middle = round_like(middle, 1e-4 * (high - low)) if bounded else middle
        middle = grid.centre[axis] if grid.centre else middle
        if size != "auto":
            sides.append(Side(middle, size / 2, "given"))
        elif grid.x_max != "auto":
            sides.append(Side(middle, grid.x_max * (1 if n == "auto" else n / (n - 1)), "given"))
        elif boundary == "torus" and earlier:
            sides.append(Side(middle, earlier.wall, "given"))
        elif bounded:
            # A box that is the arena needs no ghosts.
            is_box = isinstance(setup.enclosure.shape, Rectangle) and not grid.centre
            middle, kind = ((low + high) / 2, "given") if is_box else (middle, "arena")
            sides.append(Side(middle, max(high - middle, middle - low), kind))
        elif start.fills_box:
            sides.append(Side(middle, round_up(FILLED_BOX * own_length(swarm)), "given"))
        else:
            reach = 2 * start.extent(swarm, centre=start.centre).x or own_length(swarm)
            own = grid.centre or start.centre or (0.0,) * dim
            sides.append(Side(middle if abs(own[axis]) < reach / 8 else own[axis], reach, "open"))
    return sides


def _centre(middles: list[float]) -> Place:
    return tuple(middles) if any(middles) else ()


def frame_of(setup: Setup, sides: list[Side]) -> Lattice:
    """The box of these `sides` before its nodes are chosen."""
    dim, walls = len(sides), [each.wall for each in sides]
    shape = [_USUAL if n == "auto" else n for n in setup.grid.along_axes("nx", dim)]
    centre = _centre([each.middle for each in sides])
    return Lattice.between_walls(dim, shape, walls, setup.grid.torus_axes(dim), centre)


def fitted_space(
    setup: Setup, sides: list[Side], scales: SwarmScales, spacings: list[float], flight: float
) -> Lattice:
    """The lattice with about these `spacings`, where an individual flies so far in one step."""
    dim, grid, axes = len(sides), setup.grid, []
    for axis, ((middle, wall, kind), h) in enumerate(zip(sides, spacings, strict=True)):
        n = grid.along_axes("nx", dim)[axis]
        if kind == "open":
            low, high = float(scales.low[axis]), float(scales.high[axis])
            shift = 0.0 if grid.centre else round_like((low + high) / 2, high - low or 1)
            middle, wall = middle + shift, max(high - shift, shift - low) or wall
            wall += max(scales.fringe, wall / 6)
        if kind != "given":
            h = (
                min(h, 2 * wall / _FEWEST)
                if n == "auto"
                else 2 * wall / max(n - 2 * _GHOST_CELLS, 2)
            )
            wall += max(_GHOST_CELLS * h, min(h + flight, wall) * (n == "auto"))
            wall = float(f"{wall:.3g}")
        axes.append(
            (whole_above(max(2 * wall / h, _FEWEST), 2) if n == "auto" else n, wall, middle)
        )
    shape, walls, middles = map(list, zip(*axes, strict=True))
    wanted = Lattice.between_walls(dim, shape, walls, grid.torus_axes(dim), _centre(middles))
    stored = setup.initial.own_space(dim) if setup.initial and not setup.initial.count else None
    if stored and stored.centre == wanted.centre and all(map(math.isclose, stored.walls, walls)):
        pairs = zip(stored.shape, shape, strict=True)  # a change of nodes would blur the start
        return wanted.with_nodes([old if n / 1.15 <= old <= 1.5 * n else n for old, n in pairs])
    return wanted
