"""Exact pair sums, a tile of targets against a tile of sources at a time."""

import triton
import triton.language as tl


@triton.jit
def _offsets(
    targets: tl.tensor,
    sources: tl.tensor,
    i: tl.tensor,
    j: tl.tensor,
    live_i: tl.tensor,
    live_j: tl.tensor,
) -> tl.tensor:
    """One component of yⱼ − xᵢ. It is 0 for a source beyond the last, which then adds nothing."""
    x, y = (
        tl.load(targets + i, mask=live_i, other=0.0),
        tl.load(sources + j, mask=live_j, other=0.0),
    )
    return tl.where(live_j[None, :], y[None, :] - x[:, None], 0.0)


@triton.jit
def sum_pairs(
    targets: tl.tensor,
    sources: tl.tensor,
    coefficients: tl.tensor,
    sums: tl.tensor,
    target_count: int,
    source_count: int,
    pieces: int,
    first: int,
    SMALLEST: tl.constexpr,
    LARGEST: tl.constexpr,
    SHIFT: tl.constexpr,
    POWERS: tl.constexpr,
    DIM: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """A program writes only its own targets' sums, and nothing reads them, so none has to wait."""
    target = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    i, live_i = target * DIM, target < target_count
    zeros = tl.zeros([BLOCK], sums.dtype.element_ty)
    sum_x, sum_y, sum_z = zeros, zeros, zeros
    for start in range(0, source_count, BLOCK):
        source = start + tl.arange(0, BLOCK).to(tl.int64)
        j, live_j = source * DIM, source < source_count
        dx = _offsets(targets, sources, i, j, live_i, live_j)
        dy = _offsets(targets, sources, i + 1, j + 1, live_i, live_j)
        dz = tl.zeros_like(dx)
        if DIM == 3:
            dz = _offsets(targets, sources, i + 2, j + 2, live_i, live_j)
        squared = tl.minimum(tl.maximum(dx * dx + dy * dy + dz * dz, SMALLEST), LARGEST)
        if squared.dtype == tl.float32:
            bits = squared.to(tl.int32, bitcast=True)
        else:
            bits = squared.to(tl.int64, bitcast=True)
        piece = bits >> SHIFT
        t = (bits - (piece << SHIFT)).to(squared.dtype) * (1 / 2**SHIFT)
        pull = tl.zeros_like(t)
        for power in tl.static_range(POWERS):
            pull = pull * t + tl.load(coefficients + power * pieces + (piece - first))
        sum_x += tl.sum(pull * dx, 1)
        sum_y += tl.sum(pull * dy, 1)
        sum_z += tl.sum(pull * dz, 1)
    tl.store(sums + i, sum_x, mask=live_i)
    tl.store(sums + i + 1, sum_y, mask=live_i)
    if DIM == 3:
        tl.store(sums + i + 2, sum_z, mask=live_i)
