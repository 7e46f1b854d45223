"""A step of the drift along one column of a velocity plane, in place.

The column is walked from its lower boundary, and the stencil slides along in registers. A first
walk finds the fluxes, and a second bounds and applies them: one for both would need more
registers than there are. Both `faces` and a `field` hold two vectors a row: a face's flux and its
Courant number, and the drift at a node and at the face above it.
"""

from typing import Any

from swarmtorch.backends.numba.runtime import Array, helper
from swarmtorch.backends.numba.simd import lanes, load, prefetch, splat, store
from swarmtorch.numerics.stencils import fifth_order_flux, keep_positive, van_leer_flux

ROWS_AHEAD = 3  # the rows of zeros that a stencil reads beyond a column's end


@helper
def _courant(field: Array, at: int, scale: Any, offset: Any) -> Any:
    return scale * load(field, at) + offset


@helper
def fifth_order_fluxes(
    faces: Array, f: Array, cells: range, field: Array, scale: Any, offset: Any
) -> None:
    """Store the fifth-order flux and the Courant number of each face of a column in `faces`.

    `g` is F·f·δ/h in the cell below the face, and `first` to `fourth` are its differences. A name
    with `next_` is the same quantity one cell further on.
    """
    at, stride, width = cells.start, cells.step, lanes(f)
    g = _courant(field, 0, scale, offset) * load(f, at)
    next_g = _courant(field, 2 * width, scale, offset) * load(f, at + stride)
    last_g = _courant(field, 4 * width, scale, offset) * load(f, at + 2 * stride)
    first, next_first = next_g - g, last_g - next_g
    second, next_second = first - g, next_first - first
    third = next_second - second
    fourth, row = third - (second - g), 0
    while at < cells.stop - stride:
        new_g = _courant(field, row + 6 * width, scale, offset) * load(f, at + 3 * stride)
        new_first = new_g - last_g
        new_second = new_first - next_first
        next_third = new_second - next_second
        next_fourth, courant = next_third - third, _courant(field, row + width, scale, offset)
        store(faces, row, fifth_order_flux(courant, g, first, second, third, fourth, next_fourth))
        store(faces, row + width, courant)
        g, next_g, last_g = next_g, last_g, new_g
        first, next_first, second, next_second = next_first, new_first, next_second, new_second
        third, fourth, at, row = next_third, next_fourth, at + stride, row + 2 * width


@helper
def van_leer_fluxes(
    faces: Array, f: Array, cells: range, field: Array, scale: Any, offset: Any
) -> None:
    """Store the van Leer flux and the Courant number of each face of a column in `faces`."""
    at, stride, width, row = cells.start, cells.step, lanes(f), 0
    behind, g = splat(f, 0), _courant(field, 0, scale, offset) * load(f, at)
    while at < cells.stop - stride:
        below, above, ahead = load(f, at), load(f, at + stride), load(f, at + 2 * stride)
        next_g = _courant(field, row + 2 * width, scale, offset) * above
        courant = _courant(field, row + width, scale, offset)
        store(faces, row, van_leer_flux(courant, behind, below, above, ahead, g, next_g))
        store(faces, row + width, courant)
        behind, g, at, row = below, next_g, at + stride, row + 2 * width


@helper
def apply_fluxes(f: Array, cells: range, faces: Array, upcoming: Array) -> None:
    """Bound the fluxes in `faces` so that f stays positive, and update the column with them.

    Meanwhile, prefetch as many cells of `upcoming`, the plane that is due next.
    """
    at, stride, width, row = cells.start, cells.step, lanes(f), 0
    below, inflow = load(f, at), splat(f, 0)
    while at < cells.stop - stride:
        above = load(f, at + stride)
        outflow = keep_positive(load(faces, 2 * row), load(faces, 2 * row + width), below, above)
        store(f, at, below - (outflow - inflow))
        prefetch(upcoming, row)
        below, inflow, at, row = above, outflow, at + stride, row + width
    store(f, at, below + inflow)
