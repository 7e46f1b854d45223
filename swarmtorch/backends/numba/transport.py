"""Transport along one axis, in place.

A task is one line of space with all its velocities. It is copied between its ghost rows into a
tile that stays in cache, interpolated there, and written back with its mass restored, so
f is read once and written once.
"""

from typing import Any

from torch import absolute, where

from swarmtorch.backends.numba.arguments import LineLayout
from swarmtorch.backends.numba.runtime import (
    FLUSH_SUBNORMALS,
    Array,
    helper,
    kernel,
    swap_float_mode,
    take,
)
from swarmtorch.backends.numba.simd import lanes, load, load_first, splat, store, store_first, total
from swarmtorch.numerics.stencils import bezier

EXTRA_ROWS = 3  # below the line in a tile: its sums before and after, and its shortfall


@helper
def _copy_row(target: Array, source: Array) -> None:
    for v in range(0, len(source), lanes(source)):
        store(target, v, load_first(source, v, len(source) - v))


@helper
def _shifted_row(tile: Array, row: int, v: int, shift: Any, least: int, most: int) -> Any:
    """tile[row + shift] in each lane. Neighbouring velocities have one or two shifts in all."""
    pitch = tile.shape[1]
    values = load(tile, (row + least) * pitch + v)
    for whole in range(least + 1, most + 1):
        values = where(shift > whole - 1, load(tile, (row + whole) * pitch + v), values)
    return values


@helper
def _interpolate_tile(
    tile: Array, n: int, halo: int, shifts: Array, spans: Array, fractions: Array, limiter: int
) -> None:
    """Leave the new line in rows 0 to n − 1. Each is written after its last use as an input."""
    pitch = tile.shape[1]
    for block in range(len(spans)):
        v, least, most = block * lanes(tile), spans[block, 0], spans[block, 1]
        shift, t = load(shifts, v), load(fractions, v)
        before = after = splat(tile, 0)
        for row in range(halo, halo + n):
            before += load(tile, row * pitch + v)
        a = _shifted_row(tile, halo - 1, v, shift, least, most)
        b = _shifted_row(tile, halo, v, shift, least, most)
        c = _shifted_row(tile, halo + 1, v, shift, least, most)
        for row in range(n):
            d = _shifted_row(tile, halo + row + 2, v, shift, least, most)
            value = bezier(a, b, c, d, t, limiter)
            store(tile, row * pitch + v, value)
            after += value
            a, b, c = b, c, d
        store(tile[-3], v, before)
        store(tile[-2], v, after)


@helper
def _find_shortfall(tile: Array, mirror: Array, empty: float) -> float:
    before, after, shortfall = tile[-3], tile[-2], tile[-1]
    mirrored_before, mirrored_after = shortfall, tile[-4]  # a ghost row, free by now
    for v in range(len(mirror)):
        mirrored_before[v], mirrored_after[v] = before[mirror[v]], after[mirror[v]]
    restored = splat(tile, 0)
    for v in range(0, len(mirror), lanes(tile)):
        wanted = load(before, v) + load_first(mirrored_before, v, len(mirror) - v)
        found = load(after, v) + load_first(mirrored_after, v, len(mirror) - v)
        store(shortfall, v, where(found > empty, (wanted - found) / found, splat(tile, 0)))
        restored += absolute(wanted - found)
    return total(restored) / 2


@kernel
def transport_lines(
    queue: Array,
    tile: Array,
    lines: Array,
    layout: LineLayout,
    ghosts: Array,
    line_sums: Array,
    point_sums: Array,
    restored: Array,
    empty: float,
) -> None:
    """A whole step between walls; or, given `ghosts`, the interpolation and its `line_sums`."""
    shifts, spans, fractions, mirror, ghost_rows, ghost_mirrored, limiter = layout
    outers, n, inners, velocities = lines.shape
    halo, shortfall = len(ghost_rows) // 2, tile[-1]
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    while True:
        task = take(queue)
        if task >= outers * inners:
            break
        outer, inner = task // inners, task % inners
        for row in range(n):
            _copy_row(tile[halo + row], lines[outer, row, inner])
        for slot in range(2 * halo):
            ghost, source = (
                tile[slot if slot < halo else slot + n],
                tile[halo + ghost_rows[slot] % n],
            )
            if ghosts.size:
                _copy_row(ghost, ghosts[outer, slot, inner])
            elif ghost_mirrored[slot]:
                for v in range(velocities):
                    ghost[v] = source[mirror[v]]
            else:
                _copy_row(ghost, source)

        _interpolate_tile(tile, n, halo, shifts, spans, fractions, limiter)

        if ghosts.size:
            for v in range(velocities):
                line_sums[0, outer, inner, v] = tile[-3, v]
                line_sums[1, outer, inner, v] = tile[-2, v]
                shortfall[v] = 0
        else:
            restored[task] = _find_shortfall(tile, mirror, empty)
        for row in range(n):
            source, target, mass = tile[row], lines[outer, row, inner], splat(tile, 0)
            for v in range(0, velocities, lanes(tile)):
                value = load(source, v) + load(source, v) * load(shortfall, v)
                store_first(target, v, velocities - v, value)
                mass += value
            point_sums[outer, row, inner] = total(mass)
    swap_float_mode(mode)
