"""The batched cubic-Bézier gather. A program walks one line of space with a block of velocities."""

import triton
import triton.language as tl

from swarmtorch.backends.triton.stencils import bezier


@triton.jit
def _gather(
    line: tl.tensor,
    ghosts: tl.tensor,
    row: tl.tensor,
    n: int,
    halo: int,
    pitch: tl.tensor,
    live: tl.tensor,
) -> tl.tensor:
    """Each lane's own row, from the line or from the ghost rows beyond its ends."""
    inside = (row >= 0) & (row < n)
    slot = tl.where(row < 0, row + halo, row - n + halo)
    return tl.load(
        tl.where(inside, line + row * pitch, ghosts + slot * pitch), mask=live, other=0.0
    )


@triton.jit
def interpolate_lines(
    lines: tl.tensor,
    ghosts: tl.tensor,
    shifts: tl.tensor,
    fractions: tl.tensor,
    moved: tl.tensor,
    before: tl.tensor,
    after: tl.tensor,
    n: int,
    inners: int,
    velocities: int,
    halo: int,
    LIMITER: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """No barrier is needed: `lines` is only read, and each element of `moved`, a second buffer,
    has one writer. Offsets are 64-bit, since f may have more than 2³¹ cells.
    """
    task = tl.program_id(0).to(tl.int64)
    outer, inner = task // inners, task % inners
    v = tl.program_id(1) * BLOCK + tl.arange(0, BLOCK)
    live = v < velocities
    pitch = (0 * task + inners) * velocities
    start = outer * n * pitch + inner * velocities + v
    line, beyond = lines + start, ghosts + outer * 2 * halo * pitch + inner * velocities + v
    shift, t = tl.load(shifts + v, mask=live, other=0), tl.load(fractions + v, mask=live, other=0.0)

    a = _gather(line, beyond, shift - 1, n, halo, pitch, live)
    b = _gather(line, beyond, shift, n, halo, pitch, live)
    c = _gather(line, beyond, shift + 1, n, halo, pitch, live)
    old_sum, new_sum = tl.zeros_like(t), tl.zeros_like(t)
    for row in range(n):
        d = _gather(line, beyond, shift + row + 2, n, halo, pitch, live)
        value = bezier(a, b, c, d, t, LIMITER)
        tl.store(moved + start + row * pitch, value, mask=live)
        old_sum += tl.load(line + row * pitch, mask=live, other=0.0)
        new_sum += value
        a, b, c = b, c, d
    tl.store(before + task * velocities + v, old_sum, mask=live)
    tl.store(after + task * velocities + v, new_sum, mask=live)
