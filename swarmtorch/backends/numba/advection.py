"""Advection and diffusion along one axis, in place.

A task is a few vectors of lanes on one line. Their columns are copied into a tile, where all stages
of the step stay in cache.
"""

from typing import Any

import numpy as np
from torch import relu

from swarmtorch.backends.numba.runtime import (
    FLUSH_SUBNORMALS,
    Array,
    claim_task,
    helper,
    kernel,
    swap_float_mode,
)
from swarmtorch.backends.numba.simd import (
    element,
    lanes,
    load,
    load_first,
    splat,
    store,
    store_first,
)
from swarmtorch.numerics.advection import HALO
from swarmtorch.numerics.stencils import affordable_share, face_weights, near_wall, paid_flux

GROUP = 4  # the vectors of a task
# The rows of a tile. The six weights of a face stand side by side, in the room of six rows.
SPEEDS, STAGE, WEIGHTS, COLUMNS = 0, 1, 2, 8


@helper
def _copy(
    column: Array, f: Array, start: int, strides: tuple[int, int], n: int, count: int, back: bool
) -> None:
    """Copy `n` rows of `count` lanes from `f` to a column, or `back`, one element at a time."""
    for lane in range(count):
        for row in range(n):
            here = np.uint64((HALO + row) * lanes(f) + lane)
            there = np.uint64(start + row * strides[0] + lane * strides[1])
            if back:
                f[there] = column[here]
            else:
                column[here] = f[there]


@helper
def _find_weights(
    tile: Array,
    along: Array,
    across: Array,
    diffusion: Array,
    faces: Array,
    first_row: int,
    lane: int,
) -> None:
    """Store the weights of each face of a column, whose rows begin at `first_row` of `along`."""
    _, rows, pitch, terms = along.shape
    width, speeds, weights = lanes(tile), tile[SPEEDS], tile[WEIGHTS]
    count = across.shape[1] - lane
    for term in range(terms):
        field = load_first(across, term * across.shape[1] + lane, count)
        for row in range(rows):
            part = field * element(along, (first_row + row * pitch) * terms + term)
            store(speeds, row * width, part + load(speeds, row * width) if term else part)
    d = load_first(diffusion, lane, count)
    a, b, c = load(speeds, 0), load(speeds, width), load(speeds, 2 * width)
    e, g = load(speeds, 3 * width), load(speeds, 4 * width)
    for row in range(2, rows - 3):
        h = load(speeds, (row + 3) * width)
        found, at = face_weights(a, b, c, e, g, h, d), 3 * (first_row + row * pitch)
        if faces.size and element(faces, at) < 1:
            lower, upper = element(faces, at + 1), element(faces, at + 2)
            found = near_wall(found, c, e, d, splat(tile, 0), lower, upper)
        for k in range(6):
            store(weights, (6 * row + k) * width, found[k])
        a, b, c, e, g = b, c, e, g, h


@helper
def _flux(weights: Array, values: Array, row: int) -> Any:
    """The flux through the face above a `row`."""
    width = lanes(values)
    at, first = 6 * row * width, (row - 2) * width
    flux = load(weights, at) * load(values, first)
    for k in range(1, 6):
        flux += load(weights, at + k * width) * load(values, first + k * width)
    return flux


@helper
def _stage(
    target: Array, f: Array, weights: Array, values: Array, rows: range, share: float
) -> None:
    """Write f, advanced by a `share` of the step under the fluxes of the `values`."""
    below = _flux(weights, values, rows.start - 1)
    for row in rows:
        above = _flux(weights, values, row)
        store(target, row * lanes(f), load(f, row * lanes(f)) - (above - below) * share)
        below = above


@helper
def _advance_column(tile: Array, f: Array, spare: Array, n: int) -> None:
    """Take a whole step of the column `f`, whose ghost rows are filled."""
    width, weights, end, values = lanes(f), tile[WEIGHTS], n + 2 * HALO, tile[STAGE]
    _stage(spare, f, weights, f, range(3, end - 3), 1 / 3)
    _stage(values, f, weights, spare, range(6, end - 6), 1 / 2)
    below, above = _flux(weights, values, HALO - 2), _flux(weights, values, HALO - 1)
    share, paid = affordable_share(load(f, (HALO - 1) * width), below, above), splat(f, 0)
    for row in range(HALO, HALO + n + 1):  # each turn completes the row before
        below, above = above, _flux(weights, values, row)
        share, before = affordable_share(load(f, row * width), below, above), share
        paid, earlier = paid_flux(below, before, share), paid
        store(f, (row - 1) * width, relu(load(f, (row - 1) * width) - (paid - earlier)))


@kernel
def advect_lines(
    queue: Array,
    tile: Array,
    f: Array,
    strides: tuple[int, int, int, int],
    ghosts: Array,
    along: Array,
    across: Array,
    diffusion: Array,
    faces: Array,
    repeats: int,
) -> None:
    """Take the step of `numerics.advection.advect`, on lines that lie in the flat array `f`."""
    (outers, rows, inners, _), size, width = along.shape, across.shape[1], lanes(f)
    n, groups = rows - 2 * HALO, -(-size // (GROUP * width))
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    while True:
        task = claim_task(queue)
        if task >= outers * inners * groups:
            break
        outer, inner, first = task // groups // inners, task // groups % inners, task % groups
        firsts = range(first * GROUP * width, min((first + 1) * GROUP * width, size), width)
        start = outer * strides[0] + inner * strides[2]
        for row in range(n if strides[3] == 1 else 0):
            for k, lane in enumerate(firsts):
                value = load_first(f, start + row * strides[1] + lane, size - lane)
                store(tile, (COLUMNS + k) * tile.shape[1] + (HALO + row) * width, value)

        for k, lane in enumerate(firsts):
            column, count = tile[COLUMNS + k], min(size - lane, width)
            apart, steps = start + lane * strides[3], (strides[1], strides[3])
            if strides[3] != 1:
                _copy(column, f, apart, steps, n, count, False)
            _find_weights(
                tile, along, across, diffusion, faces, outer * rows * inners + inner, lane
            )
            for _ in range(repeats):
                for slot in range(HALO):  # outwards, since a line may be shorter than its halo
                    low, high = HALO - 1 - slot, HALO + n + slot
                    if ghosts.size:
                        at = (outer * 2 * HALO * inners + inner) * size + lane
                        below = load_first(ghosts, at + low * inners * size, count)
                        above = load_first(ghosts, at + (high - n) * inners * size, count)
                    else:
                        below, above = (
                            load(column, (low + n) * width),
                            load(column, (high - n) * width),
                        )
                    store(column, low * width, below)
                    store(column, high * width, above)
                _advance_column(tile, column, tile[SPEEDS], n)
            if strides[3] != 1:
                _copy(column, f, apart, steps, n, count, True)

        for row in range(n if strides[3] == 1 else 0):
            for k, lane in enumerate(firsts):
                value = load(tile, (COLUMNS + k) * tile.shape[1] + (HALO + row) * width)
                store_first(f, start + row * strides[1] + lane, size - lane, value)
    swap_float_mode(mode)
