"""Transport along one axis, in place.

A task is one line of space. Its velocities take turns in groups. Each vector's column is copied
between its ghost rows into a tile that stays in cache, and is interpolated there. Then the group
is written back with its mass restored, so f is read once and written once.
"""

from typing import Any

from torch import absolute, where

from swarmtorch.backends.numba.arguments import LineLayout
from swarmtorch.backends.numba.runtime import (
    FLUSH_SUBNORMALS,
    Array,
    claim_task,
    helper,
    kernel,
    swap_float_mode,
)
from swarmtorch.backends.numba.shuffles import gather
from swarmtorch.backends.numba.simd import (
    element,
    lanes,
    load,
    load_first,
    prefetch,
    splat,
    store,
    store_first,
    total,
)
from swarmtorch.numerics.stencils import (
    UNLIMITED,
    bezier,
    bezier_flux,
    bounded_flux,
    bounds_between,
)

# The rows of a tile: what each column has lost, its new sum, its growth, and then the columns.
LOST, AFTER, GROWTH, COLUMNS = range(4)


@helper
def _copy_row(tile: Array, row: int, source: Array, start: int, vectors: Array) -> None:
    """Copy a group's `vectors` at one point of space from `source` to a `row` of the tile."""
    to = COLUMNS * tile.shape[1] + row * lanes(tile)
    for k in range(len(vectors)):
        v, count = element(vectors, 4 * k), element(vectors, 4 * k + 1)
        store(tile, to + k * tile.shape[1], load_first(source, start + v, count))


@helper
def _write_row(target: Array, start: int, tile: Array, row: int, vectors: Array) -> float:
    """Write a `row` of the tile to `target`, grown to restore the mass, and return its sum."""
    at, mass = COLUMNS * tile.shape[1] + row * lanes(tile), splat(tile, 0)
    for k in range(len(vectors)):
        value = load(tile, at + k * tile.shape[1])
        value += value * load(tile[GROWTH], k * lanes(tile))
        store_first(target, start + element(vectors, 4 * k), element(vectors, 4 * k + 1), value)
        mass += value
    return total(mass)


@helper
def _fill_ghosts(
    column: Array, lines: Array, cells: range, layout: LineLayout, vector: int
) -> None:
    """Fill the ghost rows that a column's feet reach, from their images inside the walls."""
    n, width, halo = len(cells), lanes(lines), len(layout.ghost_rows) // 2
    reach, least, most = (
        2 + layout.conservative,
        layout.vectors[vector, 2],
        layout.vectors[vector, 3],
    )
    below, above = max(reach - 1 - least, 0), max(reach + most, 0)
    for slot in range(halo - below, halo + above):
        row = element(layout.ghost_rows, slot)
        if layout.ghost_mirrored[slot]:
            value = gather(lines, cells.start + row * cells.step, layout.mirror, vector * width)
            value = value * load(layout.held, vector * width)
        else:
            value = load(column, (halo + row) * width)
        store(column, (slot if slot < halo else slot + n) * width, value)


@helper
def _shifted_row(column: Array, row: int, shift: Any, least: int, most: int) -> Any:
    """Load column[row + shift], where each lane has its own shift from `least` to `most`.

    The loop is short, since neighbouring velocities have only one or two different shifts.
    """
    values, whole = load(column, (row + least) * lanes(column)), least
    while whole < most:
        values = where(shift > whole, load(column, (row + whole + 1) * lanes(column)), values)
        whole += 1
    return values


@helper
def _interpolate_column(
    column: Array, layout: LineLayout, vector: int, lines: Array, upcoming: range
) -> tuple[Any, Any]:
    """Leave the new column in rows 0 to n − 1, and return what it has lost and its new sum.

    Each row is written after its last use as an input. Meanwhile the `upcoming` cells are fetched.
    """
    width, halo = lanes(column), len(layout.ghost_rows) // 2
    least, most = layout.vectors[vector, 2], layout.vectors[vector, 3]
    shift, t = load(layout.shifts, vector * width), load(layout.fractions, vector * width)
    a = _shifted_row(column, halo - 1, shift, least, most)
    b = _shifted_row(column, halo, shift, least, most)
    c = _shifted_row(column, halo + 1, shift, least, most)
    lost = after = splat(column, 0)
    row, ahead = 0, upcoming.start
    while ahead < upcoming.stop:
        d = _shifted_row(column, halo + row + 2, shift, least, most)
        value = bezier(a, b, c, d, t, layout.limiter)
        lost, after = lost + (load(column, (halo + row) * width) - value), after + value
        store(column, row * width, value)
        prefetch(lines, ahead)
        a, b, c, row, ahead = b, c, d, row + 1, ahead + upcoming.step
    return lost, after


@helper
def _carry_column(
    column: Array, layout: LineLayout, vector: int, lines: Array, upcoming: range
) -> None:
    """Do the work of `_interpolate_column` for a conservative plan, which needs no sums."""
    width, halo, limiter = lanes(column), len(layout.ghost_rows) // 2, layout.limiter
    least, most = layout.vectors[vector, 2], layout.vectors[vector, 3]
    shift, t = load(layout.shifts, vector * width), load(layout.fractions, vector * width)
    foot, n = halo + least, len(upcoming)
    for row in range(-2, n + 3 if most > least else -2):  # so that all lanes have one shift
        store(column, (foot + row) * width, _shifted_row(column, halo + row, shift, least, most))
    a, b = load(column, (foot - 2) * width), load(column, (foot - 1) * width)
    c, d = load(column, foot * width), load(column, (foot + 1) * width)
    ahead, passed_on = bounds_between(a, b, c, d, limiter), splat(column, 0)
    for row in range(-1, n):  # the first turn only finds a flux
        e = load(column, (foot + row + 3) * width)
        flux, behind = bezier_flux(a, b, c, d, e, t), bounds_between(b, c, d, e, limiter)
        if limiter != UNLIMITED:
            flux = bounded_flux(flux, c, t, ahead, behind)
        store(column, max(row, 0) * width, b + (flux - passed_on))
        prefetch(lines, upcoming.start + row * upcoming.step)
        a, b, c, d, ahead, passed_on = b, c, d, e, behind, flux


@helper
def _find_growth(tile: Array, mirror_lanes: Array, empty: float) -> float:
    """Store the fraction by which each column must grow, and return the sum that this restores."""
    restored = splat(tile, 0)
    for at in range(0, mirror_lanes.size, lanes(tile)):
        lost = load(tile[LOST], at) + gather(tile[LOST], 0, mirror_lanes, at)
        after = load(tile[AFTER], at) + gather(tile[AFTER], 0, mirror_lanes, at)
        store(tile[GROWTH], at, where(after > empty, lost / after, splat(tile, 0)))
        restored += absolute(lost)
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
    """Take a whole transport step between walls, in place.

    Given `ghosts`, only interpolate, and leave in `line_sums` what is needed to restore the mass.
    """
    outers, n, inners, velocities = lines.shape
    halo, width, pitch = len(layout.ghost_rows) // 2, lanes(lines), inners * velocities
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    following = claim_task(queue)
    while following < outers * inners:
        task, following = following, claim_task(queue)
        outer, inner = task // inners, task % inners
        line = outer * n * pitch + inner * velocities
        next_line = following // inners * n * pitch + following % inners * velocities
        for group in range(len(layout.groups) - 1):
            first, last = layout.groups[group], layout.groups[group + 1]
            vectors = layout.vectors[first:last]
            for row in range(n):
                _copy_row(tile, halo + row, lines, line + row * pitch, vectors)
            for slot in range(ghosts.shape[1]):
                row = slot if slot < halo else slot + n
                _copy_row(tile, row, ghosts[outer, slot, inner], 0, vectors)

            for k in range(last - first):
                column, later = tile[COLUMNS + k], last + k
                if not ghosts.size:
                    _fill_ghosts(
                        column, lines, range(line, line + n * pitch, pitch), layout, first + k
                    )
                ahead = line if later < len(layout.vectors) else next_line
                ahead += layout.vectors[later % len(layout.vectors), 0]
                upcoming = range(ahead, ahead + n * pitch, pitch)
                if layout.conservative:
                    _carry_column(column, layout, first + k, lines, upcoming)
                    continue
                sums = _interpolate_column(column, layout, first + k, lines, upcoming)
                for stage in LOST, AFTER:
                    store(tile[stage], k * width, sums[stage])
                    if ghosts.size:
                        v, count = vectors[k, 0], vectors[k, 1]
                        store_first(line_sums[stage, outer, inner], v, count, sums[stage])

            if not (ghosts.size or layout.conservative):
                restored[task] += _find_growth(tile, layout.mirror_lanes[first:last], empty)
            for row in range(n):
                point_sums[outer, row, inner] += _write_row(
                    lines, line + row * pitch, tile, row, vectors
                )
    swap_float_mode(mode)
