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
from swarmtorch.backends.numba.shuffles import transpose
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
_REACH = 4  # of one stage and the limiter
# The rows of a tile. Two stages take the place of the speeds and the row after. The six weights of
# a face stand side by side, in the room of six rows.
SPEEDS, WEIGHTS, COLUMNS = 0, 2, 8


@helper
def _copy(
    column: Array, f: Array, start: int, strides: tuple[int, int], n: int, count: int, back: bool
) -> None:
    """Copy `n` rows of `count` lanes that lie apart in `f` to a column, or `back`."""
    width = lanes(f)
    in_squares = n - n % width if count == width and strides[0] == 1 else 0
    for row in range(0, in_squares, width):
        if back:
            transpose(f, start + row, column, (HALO + row) * width, (strides[1], width))
        else:
            transpose(column, (HALO + row) * width, f, start + row, (width, strides[1]))
    for row in range(in_squares, n):
        for lane in range(count):
            here = np.uint64((HALO + row) * width + lane)
            there = np.uint64(start + row * strides[0] + lane * strides[1])
            if back:
                f[there] = column[here]
            else:
                column[here] = f[there]


@helper
def _wrap(column: Array, n: int) -> None:
    """Fill the ghost rows of a periodic column that one stage reads."""
    width = lanes(column)
    for depth in range(_REACH):
        low, high = HALO - 1 - depth, HALO + n + depth
        store(column, low * width, load(column, (low + n) * width))
        store(column, high * width, load(column, (high - n) * width))


@helper
def _find_weights(
    tile: Array,
    along: Array,
    across: Array,
    diffusion: Array,
    faces: Array,
    first_row: int,
    lane: int,
    rows: range,
) -> None:
    """Store the weights of the faces among these `rows`, counted from `first_row` of `along`."""
    pitch, terms = along.shape[2:]
    width, speeds, weights = lanes(tile), tile[SPEEDS], tile[WEIGHTS]
    count = across.shape[1] - lane
    for term in range(terms):
        field = load_first(across, term * across.shape[1] + lane, count)
        for row in rows:
            part = field * element(along, (first_row + row * pitch) * terms + term)
            store(speeds, row * width, part + load(speeds, row * width) if term else part)
    spreading = load_first(diffusion, lane, count)
    a, b, c, d, e = _five_from(speeds, rows.start)
    for row in range(rows.start + 2, rows.stop - 3):
        g = load(speeds, (row + 3) * width)
        found, at = face_weights(a, b, c, d, e, g, spreading), 3 * (first_row + row * pitch)
        if faces.size and element(faces, at) < 1:
            lower, upper = element(faces, at + 1), element(faces, at + 2)
            found = near_wall(found, c, d, spreading, splat(tile, 0), lower, upper)
        at = 6 * row * width
        store(weights, at, found[0])
        store(weights, at + width, found[1])
        store(weights, at + 2 * width, found[2])
        store(weights, at + 3 * width, found[3])
        store(weights, at + 4 * width, found[4])
        store(weights, at + 5 * width, found[5])
        a, b, c, d, e = b, c, d, e, g


@helper
def _five_from(values: Array, row: int) -> Any:
    at, width = row * lanes(values), lanes(values)
    first = load(values, at), load(values, at + width), load(values, at + 2 * width)
    return first[0], first[1], first[2], load(values, at + 3 * width), load(values, at + 4 * width)


@helper
def _flux(weights: Array, values: Array, row: int, window: Any) -> Any:
    """The flux through the face above a `row`, and the `window` of five values for the next."""
    (a, b, c, d, e), width = window, lanes(values)
    at, g = 6 * row * width, load(values, (row + 3) * width)
    lower = load(weights, at) * a + load(weights, at + width) * b
    upper = load(weights, at + 3 * width) * d + load(weights, at + 4 * width) * e
    lower += load(weights, at + 2 * width) * c
    return lower + (upper + load(weights, at + 5 * width) * g), (b, c, d, e, g)


@helper
def _stage(
    target: Array, f: Array, weights: Array, values: Array, rows: range, share: float
) -> None:
    """Write f, advanced by a `share` of the step under the fluxes of the `values`."""
    below, window = _flux(weights, values, rows.start - 1, _five_from(values, rows.start - 3))
    for row in rows:
        above, window = _flux(weights, values, row, window)
        store(target, row * lanes(f), load(f, row * lanes(f)) - (above - below) * share)
        below = above


@helper
def _advance_column(tile: Array, f: Array, n: int, periodic: bool) -> None:
    """Take a whole step of the column `f`. Unless it is `periodic`, its ghost rows are filled."""
    width, weights, end = lanes(f), tile[WEIGHTS], n + 2 * HALO
    source, values = f, tile[SPEEDS]
    for stage in range(2):
        if periodic:
            _wrap(source, n)
        depth, values = HALO if periodic else 3 + 3 * stage, tile[SPEEDS + stage]
        _stage(values, f, weights, source, range(depth, end - depth), 1 / (3 - stage))
        source = values
    if periodic:
        _wrap(values, n)
    below, window = _flux(weights, values, HALO - 2, _five_from(values, HALO - 4))
    above, window = _flux(weights, values, HALO - 1, window)
    own = load(f, (HALO - 1) * width)
    share, paid = affordable_share(own, below, above), splat(f, 0)
    for row in range(HALO, HALO + n + 1):  # each turn completes the row before
        below, previous, own = above, own, load(f, row * width)
        above, window = _flux(weights, values, row, window)
        share, before = affordable_share(own, below, above), share
        paid, earlier = paid_flux(below, before, share, previous + own), paid
        store(f, (row - 1) * width, relu(previous - (paid - earlier)))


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
            needed = range(rows) if ghosts.size else range(HALO - _REACH, HALO + n + _REACH)
            line = outer * rows * inners + inner
            _find_weights(tile, along, across, diffusion, faces, line, lane, needed)
            for slot in range(ghosts.shape[1]):
                at = ((outer * 2 * HALO + slot) * inners + inner) * size + lane
                row = slot if slot < HALO else slot + n
                store(column, row * width, load_first(ghosts, at, count))
            for _ in range(repeats):
                _advance_column(tile, column, n, not ghosts.size)
            if strides[3] != 1:
                _copy(column, f, apart, steps, n, count, True)

        for row in range(n if strides[3] == 1 else 0):
            for k, lane in enumerate(firsts):
                value = load(tile, (COLUMNS + k) * tile.shape[1] + (HALO + row) * width)
                store_first(f, start + row * strides[1] + lane, size - lane, value)
    swap_float_mode(mode)
