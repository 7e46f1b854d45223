"""A step of the drift along one column of a velocity plane, in place.

The column is walked from its lower boundary, and the stencil slides along in registers. A `field`
holds two vectors a row: the drift at a node, and at the face above it. Meanwhile as many cells of
`upcoming`, the plane that is due next, are prefetched.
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
def _cross(f: Array, at: int, flux: Any, courant: Any, inflow: Any, stride: int) -> Any:
    """Bound the `flux` out of the cell `at`, update that cell, and return the bounded flux."""
    below = load(f, at)
    outflow = keep_positive(flux, courant, below, load(f, at + stride))
    store(f, at, below - (outflow - inflow))
    return outflow


@helper
def fifth_order_column(
    f: Array, at: int, stride: int, n: int, field: Array, scale: Any, offset: Any, upcoming: Array
) -> None:
    """Advance the column of `n` cells that starts `at` with fifth-order fluxes.

    `g` is F·f·δ/h in the cell below the face, and `first` to `fourth` are its differences. A name
    with `next_` is the same quantity one cell further on.
    """
    width, flux = lanes(f), splat(f, 0)
    g = _courant(field, 0, scale, offset) * load(f, at)
    next_g = _courant(field, 2 * width, scale, offset) * load(f, at + stride)
    last_g = _courant(field, 4 * width, scale, offset) * load(f, at + 2 * stride)
    first, next_first = next_g - g, last_g - next_g
    second, next_second = first - g, next_first - first
    third = next_second - second
    fourth = third - (second - g)
    for face in range(n - 1):
        row = 2 * width * face
        new_g = _courant(field, row + 6 * width, scale, offset) * load(f, at + 3 * stride)
        new_first = new_g - last_g
        new_second = new_first - next_first
        next_third = new_second - next_second
        next_fourth, courant = next_third - third, _courant(field, row + width, scale, offset)
        crossing = fifth_order_flux(courant, g, first, second, third, fourth, next_fourth)
        flux = _cross(f, at, crossing, courant, flux, stride)
        prefetch(upcoming, width * face)
        g, next_g, last_g = next_g, last_g, new_g
        first, next_first, second, next_second = next_first, new_first, next_second, new_second
        third, fourth, at = next_third, next_fourth, at + stride
    store(f, at, load(f, at) + flux)


@helper
def van_leer_column(
    f: Array, at: int, stride: int, n: int, field: Array, scale: Any, offset: Any, upcoming: Array
) -> None:
    """Advance the column of `n` cells that starts `at` with van Leer's fluxes."""
    width, flux = lanes(f), splat(f, 0)
    behind, g = splat(f, 0), _courant(field, 0, scale, offset) * load(f, at)
    for face in range(n - 1):
        row = 2 * width * face
        below, above, ahead = load(f, at), load(f, at + stride), load(f, at + 2 * stride)
        next_g = _courant(field, row + 2 * width, scale, offset) * above
        courant = _courant(field, row + width, scale, offset)
        crossing = van_leer_flux(courant, behind, below, above, ahead, g, next_g)
        flux = _cross(f, at, crossing, courant, flux, stride)
        prefetch(upcoming, width * face)
        behind, g, at = below, next_g, at + stride
    store(f, at, load(f, at) + flux)
