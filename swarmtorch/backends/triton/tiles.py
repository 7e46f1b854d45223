"""Whole lines of a velocity plane, held in the registers of one program.

A plane has N nodes on each of DIM axes. A tile has TILE slots, and holds as many lines along one
AXIS as fit, in the order of memory. A stencil along that axis therefore needs nothing from outside
the tile: it takes its neighbours from other threads, and not from global memory.
"""

import triton
import triton.language as tl


@triton.jit
def tile_cells(
    first_line: int, AXIS: tl.constexpr, N: tl.constexpr, DIM: tl.constexpr, TILE: tl.constexpr
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """Return each slot's cell in the plane, its place along its line, and whether it is in use."""
    LINES: tl.constexpr = TILE // N
    STRIDE: tl.constexpr = N ** (DIM - 1 - AXIS)
    slot = tl.arange(0, TILE)
    if AXIS == DIM - 1:
        line, place = first_line + slot // N, slot % N
    else:
        line, place = first_line + slot % LINES, slot // LINES
    cell = (line // STRIDE * N + place) * STRIDE + line % STRIDE
    return cell, place, (slot < LINES * N) & (line < N ** (DIM - 1))


@triton.jit
def along_line(
    values: tl.tensor, place: tl.tensor, steps: int, LAST_AXIS: tl.constexpr, N: tl.constexpr
) -> tl.tensor:
    """The value `steps` cells further along each slot's line; 0 beyond the boundary."""
    TILE: tl.constexpr = values.shape[0]
    slot = tl.arange(0, TILE) + steps * (1 if LAST_AXIS else TILE // N)
    inside = (place + steps >= 0) & (place + steps < N)
    return tl.where(inside, tl.gather(values, slot & (TILE - 1), 0), 0.0)
