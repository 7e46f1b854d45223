"""The batched cubic-Bézier gather. A program walks one line of space with a block of velocities.

Its input is only read, and each element of an output has one writer, so no barrier is needed.
Offsets are 64-bit, since f may have more than 2³¹ cells.
"""

import triton
import triton.language as tl

from swarmtorch.backends.triton.stencils import bezier, bezier_flux, bounded_flux, bounds_between


@triton.jit
def _row(
    own: tl.tensor,
    beyond: tl.tensor,
    sources: tl.tensor,
    row: tl.tensor,
    n: int,
    halo: int,
    pitch: tl.tensor,
    live: tl.tensor,
    WALLS: tl.constexpr,
) -> tl.tensor:
    """Load one value for each lane, from that lane's `row` of its line or of the ghost rows.

    Rows past the line's ends come from `beyond`, which points to the ghost rows. With WALLS it
    points to the line of the mirrored velocity instead, and `sources` gives the row that stands for
    each ghost: r for row r of the lane's own line, and −1 − r for row r of the mirrored one.
    """
    inside = (row >= 0) & (row < n)
    slot = tl.where(row < 0, row + halo, row - n + halo)
    if WALLS:
        row = tl.load(sources + slot, mask=live & ~inside, other=0) + tl.where(inside, row, 0)
        inside, slot = row >= 0, -1 - row
    # As integers, since Triton's compiler for AMD fails on a choice between pointers.
    near, far = (own + row * pitch).to(tl.int64), (beyond + slot * pitch).to(tl.int64)
    return tl.load(tl.where(inside, near, far).to(own.dtype), mask=live, other=0.0)


@triton.jit
def _walk(
    own: tl.tensor,
    beyond: tl.tensor,
    sources: tl.tensor,
    moved: tl.tensor,
    shift: tl.tensor,
    t: tl.tensor,
    n: int,
    halo: int,
    pitch: tl.tensor,
    live: tl.tensor,
    WALLS: tl.constexpr,
    LIMITER: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """Interpolate along a line, and return the mass that it has lost and its new sum.

    Without WALLS the new line is also stored in `moved`.
    """
    a = _row(own, beyond, sources, shift - 1, n, halo, pitch, live, WALLS)
    b = _row(own, beyond, sources, shift, n, halo, pitch, live, WALLS)
    c = _row(own, beyond, sources, shift + 1, n, halo, pitch, live, WALLS)
    lost, after = tl.zeros_like(t), tl.zeros_like(t)
    for row in range(n):
        d = _row(own, beyond, sources, shift + row + 2, n, halo, pitch, live, WALLS)
        value = bezier(a, b, c, d, t, LIMITER)
        if not WALLS:
            tl.store(moved + row * pitch, value, mask=live)
        lost += tl.load(own + row * pitch, mask=live, other=0.0) - value
        after += value
        a, b, c = b, c, d
    return lost, after


@triton.jit
def interpolate_lines(
    lines: tl.tensor,
    ghosts: tl.tensor,
    shifts: tl.tensor,
    fractions: tl.tensor,
    moved: tl.tensor,
    losses: tl.tensor,
    new_sums: tl.tensor,
    n: int,
    inners: int,
    velocities: int,
    halo: int,
    LIMITER: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Interpolate the lines of one process's slab, and store their losses and new sums.

    Mass is not restored here, since these sums cover only a part of each line.
    """
    task = tl.program_id(0).to(tl.int64)
    outer, inner = task // inners, task % inners
    v = tl.program_id(1) * BLOCK + tl.arange(0, BLOCK)
    live = v < velocities
    pitch = (0 * task + inners) * velocities
    start = outer * n * pitch + inner * velocities + v
    beyond = ghosts + outer * 2 * halo * pitch + inner * velocities + v
    shift, t = tl.load(shifts + v, mask=live, other=0), tl.load(fractions + v, mask=live, other=0.0)
    lost, after = _walk(
        lines + start, beyond, shifts, moved + start, shift, t, n, halo, pitch, live, False, LIMITER
    )
    tl.store(losses + task * velocities + v, lost, mask=live)
    tl.store(new_sums + task * velocities + v, after, mask=live)


@triton.jit
def transport_lines(
    lines: tl.tensor,
    order: tl.tensor,
    mirror: tl.tensor,
    sources: tl.tensor,
    shifts: tl.tensor,
    fractions: tl.tensor,
    moved: tl.tensor,
    point_sums: tl.tensor,
    restored: tl.tensor,
    n: int,
    inners: int,
    velocities: int,
    halo: int,
    EMPTY: tl.constexpr,
    LIMITER: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Take a whole transport step between walls, from `lines` into `moved`.

    `order` puts each velocity next to its mirror image, at an even place and the following odd one.
    A first walk along the line finds the growth that restores their mass. A second walk
    interpolates again and stores the result.

    `point_sums` and `restored` get this block's part, along their last axis.
    """
    task, block = tl.program_id(0).to(tl.int64), tl.program_id(1)
    outer, inner, blocks = task // inners, task % inners, tl.num_programs(1)
    place = block * BLOCK + tl.arange(0, BLOCK)
    live = place < velocities
    v = tl.load(order + place, mask=live, other=0)
    image = tl.load(mirror + v)
    pitch = (0 * task + inners) * velocities
    start = outer * n * pitch + inner * velocities
    own, beyond = lines + start + v, lines + start + image
    shift, t = tl.load(shifts + v), tl.load(fractions + v)

    lost, after = _walk(own, beyond, sources, moved, shift, t, n, halo, pitch, live, True, LIMITER)
    partner = tl.arange(0, BLOCK) ^ (live & (image != v))
    lost, after = lost + tl.gather(lost, partner, 0), after + tl.gather(after, partner, 0)
    growth = tl.where(after > EMPTY, lost / tl.maximum(after, EMPTY), 0.0)
    tl.store(restored + task * blocks + block, tl.sum(tl.abs(lost)) / 2)

    a = _row(own, beyond, sources, shift - 1, n, halo, pitch, live, True)
    b = _row(own, beyond, sources, shift, n, halo, pitch, live, True)
    c = _row(own, beyond, sources, shift + 1, n, halo, pitch, live, True)
    for row in range(n):
        d = _row(own, beyond, sources, shift + row + 2, n, halo, pitch, live, True)
        value = bezier(a, b, c, d, t, LIMITER)
        value += value * growth
        tl.store(moved + start + v + row * pitch, value, mask=live)
        tl.store(point_sums + ((outer * n + row) * inners + inner) * blocks + block, tl.sum(value))
        a, b, c = b, c, d


@triton.jit
def carry_lines(
    lines: tl.tensor,
    beyond: tl.tensor,
    mirror: tl.tensor,
    sources: tl.tensor,
    shifts: tl.tensor,
    fractions: tl.tensor,
    moved: tl.tensor,
    point_sums: tl.tensor,
    n: int,
    inners: int,
    velocities: int,
    halo: int,
    WALLS: tl.constexpr,
    LIMITED: tl.constexpr,
    LIMITER: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Take a step of a conservative plan, from `lines` into `moved`, in a single walk.

    `beyond` holds the ghost rows, or with WALLS the lines themselves. `point_sums` gets this
    block's part, along its last axis.
    """
    task, block = tl.program_id(0).to(tl.int64), tl.program_id(1)
    outer, inner, blocks = task // inners, task % inners, tl.num_programs(1)
    v = block * BLOCK + tl.arange(0, BLOCK)
    live = v < velocities
    pitch = (0 * task + inners) * velocities
    start = outer * n * pitch + inner * velocities
    own = lines + start + v
    if WALLS:
        beyond += start + tl.load(mirror + v, mask=live, other=0)
    else:
        beyond += outer * 2 * halo * pitch + inner * velocities + v
    shift, t = tl.load(shifts + v, mask=live, other=0), tl.load(fractions + v, mask=live, other=0.0)

    a = _row(own, beyond, sources, shift - 2, n, halo, pitch, live, WALLS)
    b = _row(own, beyond, sources, shift - 1, n, halo, pitch, live, WALLS)
    c = _row(own, beyond, sources, shift, n, halo, pitch, live, WALLS)
    d = _row(own, beyond, sources, shift + 1, n, halo, pitch, live, WALLS)
    low, high = bounds_between(a, b, c, d, LIMITER)
    passed_on = tl.zeros_like(t)
    for row in range(-1, n):  # the first turn only finds a flux
        e = _row(own, beyond, sources, shift + row + 3, n, halo, pitch, live, WALLS)
        flux, behind = bezier_flux(a, b, c, d, e, t), bounds_between(b, c, d, e, LIMITER)
        if LIMITED:
            flux = bounded_flux(flux, c, t, (low, high), behind)
        value = b + (flux - passed_on)
        tl.store(moved + start + v + row * pitch, value, mask=live & (row >= 0))
        at = ((outer * n + row) * inners + inner) * blocks + block
        tl.store(point_sums + at, tl.sum(value), mask=row >= 0)
        a, b, c, d, passed_on = b, c, d, e, flux
        low, high = behind
