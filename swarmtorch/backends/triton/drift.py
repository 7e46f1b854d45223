"""The drift of one point's plane, a tile at a time, and the number of substeps that it needs."""

import triton
import triton.language as tl

from swarmtorch.backends.triton.stencils import fifth_order_flux, keep_positive, van_leer_flux
from swarmtorch.backends.triton.tiles import along_line, tile_cells


@triton.jit
def count_substeps(
    weights: tl.tensor,
    bounds: tl.tensor,
    density: tl.tensor,
    settings: tl.tensor,
    substeps: tl.tensor,
    points: int,
    first_point: int,
    all_points: int,
    TERMS: tl.constexpr,
    BOUNDS: tl.constexpr,
    MOST: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Compute `Backend.count_substeps` in one program, with −1 where that would raise an error.

    `settings` holds the duration divided by the Courant limit, and then `Occupancy.empty_share`.
    """
    duration, empty_share = tl.load(settings), tl.load(settings + 1)
    peaks = tl.zeros([BLOCK], density.dtype.element_ty)
    for start in range(0, all_points, BLOCK):
        point = start + tl.arange(0, BLOCK)
        peaks = tl.maximum(peaks, tl.load(density + point, mask=point < all_points, other=0.0))
    least = tl.where(empty_share > 0, empty_share.to(peaks.dtype) * tl.max(peaks), float("-inf"))
    for start in range(0, points, BLOCK):
        point = start + tl.arange(0, BLOCK)
        needed = tl.full([BLOCK], 1, tl.float64)
        for bound in tl.static_range(BOUNDS):
            rate = tl.zeros_like(needed)
            for term in tl.static_range(TERMS):
                weight = tl.load(weights + point * TERMS + term, mask=point < points, other=0.0)
                rate += tl.abs(weight.to(tl.float64)) * tl.load(bounds + term * BOUNDS + bound)
            needed = tl.maximum(needed, tl.where(rate == rate, rate * duration, float("inf")))
        count = tl.minimum(needed, MOST).to(tl.int32)
        count = tl.where(needed <= MOST, count + (count < needed), -1)
        empty = tl.load(density + first_point + point, mask=point < points, other=0.0) < least
        skipped = empty & (needed < float("inf"))
        tl.store(substeps + point, tl.where(skipped, 0, count), mask=point < points)


@triton.jit
def _courant(
    terms: tl.tensor,
    weights: tl.tensor,
    cell: tl.tensor,
    live: tl.tensor,
    VARYING: tl.constexpr,
    TERMS: tl.constexpr,
    PITCH: tl.constexpr,
) -> tl.tensor:
    """The weighted sum of the drift's terms at each cell, in cells per unit time.

    Only the terms whose bit is set in VARYING depend on v. Of each other term one value is read.
    """
    value = tl.zeros(cell.shape, terms.dtype.element_ty)
    for term in tl.static_range(TERMS):
        if VARYING >> term & 1:
            field = tl.load(terms + term * PITCH + cell, mask=live, other=0.0)
            value += tl.load(weights + term) * field
        else:
            value += tl.load(weights + term) * tl.load(terms + term * PITCH)
    return value


@triton.jit
def _fifth_order(
    courant: tl.tensor, g: tl.tensor, place: tl.tensor, LAST: tl.constexpr, N: tl.constexpr
) -> tl.tensor:
    """The fifth-order flux through the face above each cell, from the differences of `g`."""
    below, above = along_line(g, place, -1, LAST, N), along_line(g, place, 1, LAST, N)
    behind, first = g - below, above - g
    second = first - behind
    third_behind = second - (behind - (below - along_line(g, place, -2, LAST, N)))
    beyond = along_line(g, place, 2, LAST, N)
    ahead = beyond - above
    second_ahead = ahead - first
    third = second_ahead - second
    third_ahead = along_line(g, place, 3, LAST, N) - beyond - ahead - second_ahead
    return fifth_order_flux(
        courant, g, first, second, third, third - third_behind, third_ahead - third
    )


@triton.jit
def step_along(
    plane: tl.tensor,
    nodes: tl.tensor,
    faces: tl.tensor,
    weights: tl.tensor,
    step: tl.tensor,
    AXIS: tl.constexpr,
    N: tl.constexpr,
    DIM: tl.constexpr,
    TERMS: tl.constexpr,
    VARYING: tl.constexpr,
    VAN_LEER: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """Take one substep of length `step` along one axis, loading and storing each cell once."""
    SIZE: tl.constexpr = N**DIM
    LAST: tl.constexpr = AXIS == DIM - 1
    OWN: tl.constexpr = VARYING >> AXIS * TERMS
    for first_line in range(0, N ** (DIM - 1), TILE // N):
        cell, place, live = tile_cells(first_line, AXIS, N, DIM, TILE)
        f = tl.load(plane + cell, mask=live, other=0.0)
        g = step * _courant(nodes + AXIS * SIZE, weights, cell, live, OWN, TERMS, DIM * SIZE) * f
        courant = step * _courant(faces + AXIS * SIZE, weights, cell, live, OWN, TERMS, DIM * SIZE)
        above = along_line(f, place, 1, LAST, N)
        if VAN_LEER:
            behind, ahead = along_line(f, place, -1, LAST, N), along_line(f, place, 2, LAST, N)
            next_g = along_line(g, place, 1, LAST, N)
            flux = van_leer_flux(courant, behind, f, above, ahead, g, next_g)
        else:
            flux = _fifth_order(courant, g, place, LAST, N)
        flux = tl.where(place < N - 1, keep_positive(flux, courant, f, above), 0.0)
        f -= flux - along_line(flux, place, -1, LAST, N)
        tl.debug_barrier()  # whichever thread loaded a cell has done so
        tl.store(plane + cell, f, mask=live)
    tl.debug_barrier()  # the plane is complete
