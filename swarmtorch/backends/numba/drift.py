"""A step of the drift along one column of a velocity plane, in place.

The column is walked twice from its lower boundary. The first walk leaves two vectors a row in
`notes`, and the second finds the fluxes and applies them. One walk for both would need more
registers than there are. A flux is applied one turn after it is found, so that the CPU need not
wait on one long chain of operations. The first turn thus passes nothing through the boundary.
"""

from typing import Any, NamedTuple

from swarmtorch.backends.numba.runtime import Array, helper
from swarmtorch.backends.numba.simd import lanes, load, prefetch, splat, store
from swarmtorch.numerics.stencils import (
    fifth_order_flux,
    keep_positive,
    limited_flux,
    van_leer_limiter,
)

ROWS_AHEAD = 3  # the rows of zeros that a stencil reads beyond a column's end


class Column(NamedTuple):
    """A column of `n` vectors in the plane `f`, and the drift along it.

    A Courant number is scale·field + offset. From `first` on, the `field` holds two vectors a row:
    for a node, and for the face above it.
    """

    f: Array
    start: int
    stride: int
    n: int
    field: Array
    first: int
    scale: Any
    offset: Any


@helper
def _value(column: Column, row: int) -> Any:
    return load(column.f, column.start + row * column.stride)


@helper
def _courant(column: Column, row: int, at_face: bool) -> Any:
    at = column.first + (2 * row + at_face) * lanes(column.f)
    return column.scale * load(column.field, at) + column.offset


@helper
def _cross(column: Column, row: int, flux: Any, courant: Any, inflow: Any) -> Any:
    """Bound the `flux` through the face above a `row`, update that row, and return the result."""
    below = _value(column, row)
    outflow = keep_positive(flux, courant, below, _value(column, row + 1))
    store(column.f, column.start + row * column.stride, below - (outflow - inflow))
    return outflow


@helper
def _close(column: Column, flux: Any, courant: Any, inflow: Any) -> None:
    """Apply the `flux` through the last inner face, to the rows on both sides."""
    last = column.n - 1
    inflow = _cross(column, last - 1, flux, courant, inflow)
    store(column.f, column.start + last * column.stride, _value(column, last) + inflow)


@helper
def advance_fifth_order(column: Column, notes: Array, upcoming: Array, ahead: int) -> None:
    """Advance a column with fifth-order fluxes, and prefetch as much of `upcoming` from `ahead`.

    `g` is F·f·δ/h, and `first` to `fourth` are its differences. A name with `next_` is the same
    quantity a row further on. A row of the notes holds g, and `second` of the row before.
    """
    width = lanes(notes)
    g = first = flux = courant = inflow = splat(notes, 0)
    for row in range(column.n + 2):
        next_g = _courant(column, row, False) * _value(column, row)
        store(notes, 2 * row * width, next_g)
        store(notes, (2 * row + 1) * width, (next_g - g) - first)
        prefetch(upcoming, ahead + row * width)
        g, first = next_g, next_g - g

    second = load(notes, 3 * width)
    third = load(notes, 5 * width) - second
    next_third = load(notes, 7 * width) - load(notes, 5 * width)
    fourth, next_fourth = third - (second - load(notes, width)), next_third - third
    next_courant = _courant(column, 0, True)
    for row in range(column.n - 1):
        inflow = _cross(column, row - 1, flux, courant, inflow)
        at, courant = 2 * row * width, next_courant
        g, second = load(notes, at), load(notes, at + 3 * width)
        first = load(notes, at + 2 * width) - g
        flux = fifth_order_flux(courant, g, first, second, third, fourth, next_fourth)
        third, fourth, next_courant = next_third, next_fourth, _courant(column, row + 1, True)
        next_third = load(notes, at + 9 * width) - load(notes, at + 7 * width)
        next_fourth = next_third - third
    _close(column, flux, courant, inflow)


@helper
def advance_van_leer(column: Column, notes: Array, upcoming: Array, ahead: int) -> None:
    """Advance a column with van Leer's fluxes, and prefetch as much of `upcoming` from `ahead`.

    A row of the notes holds the limiter and the Courant number of a face.
    """
    width = lanes(notes)
    f0, f1, f2 = splat(notes, 0), _value(column, 0), _value(column, 1)
    for row in range(column.n - 1):
        f3, courant = _value(column, row + 2), _courant(column, row, True)
        store(notes, 2 * row * width, van_leer_limiter(courant, f0, f1, f2, f3))
        store(notes, (2 * row + 1) * width, courant)
        prefetch(upcoming, ahead + row * width)
        f0, f1, f2 = f1, f2, f3

    g = _courant(column, 0, False) * _value(column, 0)
    flux = courant = inflow = splat(notes, 0)
    for row in range(column.n - 1):
        inflow = _cross(column, row - 1, flux, courant, inflow)
        half_phi, courant = load(notes, 2 * row * width), load(notes, (2 * row + 1) * width)
        f1, f2 = _value(column, row), _value(column, row + 1)
        next_g = _courant(column, row + 1, False) * f2
        flux, g = limited_flux(courant, half_phi, f1, f2, g, next_g), next_g
    _close(column, flux, courant, inflow)
