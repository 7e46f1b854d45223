"""Advection and diffusion along one axis. A program holds a piece of a line, with its halo.

All stages take their neighbours from other threads. The input is only read, and each element of the
output has one writer, so no barrier is needed.
"""

import triton
import triton.language as tl

from swarmtorch.backends.triton.stencils import affordable_share, face_weights, near_wall, paid_flux


@triton.jit
def _shifted(values: tl.tensor, rows: int, LANES: tl.constexpr) -> tl.tensor:
    """The value so many `rows` further along. At the tile's ends it is of no use."""
    TILE: tl.constexpr = values.shape[0]
    return tl.gather(values, (tl.arange(0, TILE) + rows * LANES) & (TILE - 1), 0)


@triton.jit
def _flux(weights: tl.tuple, values: tl.tensor, LANES: tl.constexpr) -> tl.tensor:
    """The flux through the face above each row."""
    flux = weights[2] * values
    for k in tl.static_range(6):
        if k != 2:
            flux += weights[k] * _shifted(values, k - 2, LANES)
    return flux


@triton.jit
def advect_lines(
    lines: tl.tensor,
    moved: tl.tensor,
    ghosts: tl.tensor,
    along: tl.tensor,
    across: tl.tensor,
    diffusion: tl.tensor,
    faces: tl.tensor,
    n: int,
    inners: int,
    size: int,
    outer_stride: int,
    row_stride: int,
    inner_stride: int,
    lane_stride: int,
    TERMS: tl.constexpr,
    PERIODIC: tl.constexpr,
    WALLS: tl.constexpr,
    HALO: tl.constexpr,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Take one step of `numerics.advection.advect`, from `lines` into `moved`."""
    task, blocks = tl.program_id(0).to(tl.int64), tl.cdiv(size, LANES)
    outer, inner = task // blocks // inners, task // blocks % inners
    slot = tl.arange(0, ROWS * LANES)
    lane, place = task % blocks * LANES + slot % LANES, slot // LANES
    padded = tl.program_id(1).to(tl.int64) * (ROWS - 2 * HALO) + place
    live, row = (lane < size) & (padded < n + 2 * HALO), padded - HALO
    inside = (row >= 0) & (row < n)
    start = outer * outer_stride + inner * inner_stride + lane * lane_stride
    if PERIODIC:
        f = tl.load(lines + start + (row + HALO * n) % n * row_stride, mask=live, other=0.0)
    else:
        ghost = (outer * 2 * HALO + tl.where(row < 0, padded, padded - n)) * inners + inner
        f = tl.load(lines + start + row * row_stride, mask=live & inside, other=0.0)
        f += tl.load(ghosts + ghost * size + lane, mask=live & ~inside, other=0.0)

    point, a = (outer * (n + 2 * HALO) + padded) * inners + inner, tl.zeros_like(f)
    for term in tl.static_range(TERMS):
        weight = tl.load(along + point * TERMS + term, mask=live, other=0.0)
        a += weight * tl.load(across + term * size + lane, mask=live, other=0.0)
    d, above = tl.load(diffusion + lane, mask=live, other=0.0), _shifted(a, 1, LANES)
    weights = face_weights(
        _shifted(a, -2, LANES),
        _shifted(a, -1, LANES),
        a,
        above,
        _shifted(a, 2, LANES),
        _shifted(a, 3, LANES),
        d,
    )
    if WALLS:
        wide = tl.load(faces + 3 * point, mask=live, other=0.0)
        lower = tl.load(faces + 3 * point + 1, mask=live, other=0.0)
        upper = tl.load(faces + 3 * point + 2, mask=live, other=0.0)
        weights = near_wall(weights, a, above, d, wide, lower, upper)

    flux = _flux(weights, f, LANES)
    flux = _flux(weights, f - (flux - _shifted(flux, -1, LANES)) / 3, LANES)
    flux = _flux(weights, f - (flux - _shifted(flux, -1, LANES)) / 2, LANES)
    share = affordable_share(f, _shifted(flux, -1, LANES), flux)
    flux = paid_flux(flux, share, _shifted(share, 1, LANES), f + _shifted(f, 1, LANES))
    f -= flux - _shifted(flux, -1, LANES)
    own = live & inside & (place >= HALO) & (place < ROWS - HALO)
    tl.store(moved + start + row * row_stride, tl.where(f < 0, 0.0, f), mask=own)
