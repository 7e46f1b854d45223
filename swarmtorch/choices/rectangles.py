"""A box whose axes are chosen one by one: around an arena, or for a grid with a size."""

import math
from typing import NamedTuple

import numpy as np

from swarmtorch.choices.scales import SwarmScales
from swarmtorch.choices.setup import Setup
from swarmtorch.choices.spacings import for_moments
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.numerics.rounding import round_like, round_up, whole_above
from swarmtorch.physics.equilibrium import own_length
from swarmtorch.settings.keys import Auto

FILLED_BOX = 3.0  # times the swarm's own length, for a state that has no size
_FEWEST, _USUAL = 8, 64  # nodes: the second stands for those that are yet to be chosen
_GHOST_CELLS = 3  # between an arena and the ends of its box; one less if few nodes are given
_MERE_POINT = 1e-6  # of the box: a swarm that asks for finer cells has no size
_THINNEST = 16  # times finer than the others, an axis may be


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
            is_box = setup.enclosure.is_rectangle and not grid.centre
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


def _fitted_side(side: Side, low: float, high: float, fringe: float, may_move: bool) -> Side:
    """An open side that holds a pilot's path from `low` to `high`. Any other stays as it is."""
    if side.kind != "open":
        return side
    shift = round_like((low + high) / 2, high - low or 1) if may_move else 0.0
    reach = max(high - shift, shift - low) or side.wall
    return Side(side.middle + shift, reach + max(fringe, reach / 6), side.kind)


def _with_margin(side: Side, spacing: float, n: int | Auto) -> tuple[int, float]:
    """The number of nodes along a side, and the distance of the box's wall."""
    wall = side.wall
    if side.kind != "given":
        ghosts = _GHOST_CELLS if n == "auto" or n >= _USUAL // 2 else _GHOST_CELLS - 1
        cells = max(2 * wall / spacing, _FEWEST) if n == "auto" else max(n - 2 * ghosts, 2)
        wall = float(f"{wall * (1 + 2 * ghosts / cells):.3g}")
    return whole_above(max(2 * wall / spacing, _FEWEST), 2) if n == "auto" else n, wall


def fitted_space(
    setup: Setup,
    sides: list[Side],
    scales: SwarmScales,
    spacing: float,
    aim: float,
    most: int | None = None,
) -> Lattice:
    """The lattice with this `spacing`, but with no more nodes than a cube of `most` has.

    An axis along which the swarm is thin gets finer cells, unless an arena has set them.
    """
    dim, grid, ends = (
        len(sides),
        setup.grid,
        zip(scales.low.tolist(), scales.high.tolist(), strict=True),
    )
    sides = [
        _fitted_side(side, low, high, scales.fringe, may_move=not grid.centre)
        for side, (low, high) in zip(sides, ends, strict=True)
    ]
    widest = max(side.wall for side in sides)
    spacing = spacing if spacing > _MERE_POINT * widest else widest / _USUAL
    thin = np.clip([for_moments(each, aim) for each in scales.widths], spacing / _THINNEST, spacing)
    spacings = np.where([side.kind == "arena" for side in sides], spacing, thin)
    for _ in range(6):  # the room for ghosts grows with the cells
        axes = map(_with_margin, sides, spacings.tolist(), grid.along_axes("nx", dim))
        shape, walls = zip(*axes, strict=True)
        if not most or math.prod(shape) <= most**dim:
            break
        spacings *= math.prod(shape) ** (1 / dim) / most
    centre = _centre([side.middle for side in sides])
    wanted = Lattice.between_walls(dim, shape, walls, grid.torus_axes(dim), centre)
    stored = setup.initial.own_space(dim) if setup.initial and not setup.initial.count else None
    if stored and stored.centre == wanted.centre and all(map(math.isclose, stored.walls, walls)):
        pairs = zip(stored.shape, shape, strict=True)  # a change of nodes would blur the start
        return wanted.with_nodes([old if n / 1.15 <= old <= 1.5 * n else n for old, n in pairs])
    return wanted
