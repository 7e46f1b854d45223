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
    period: tl.tensor,
    PERIODIC: tl.constexpr,
) -> tl.tensor:
    """One component of yⱼ − xᵢ. It is 0 for a source beyond the last, which then adds nothing."""
    x = tl.load(targets + i, mask=live_i, other=0.0)
    y = tl.load(sources + j, mask=live_j, other=0.0)
    offset = tl.where(live_j[None, :], y[None, :] - x[:, None], 0.0)
    if PERIODIC:
        lowered = tl.where(2 * offset > period, offset - period, offset)
        offset = tl.where(-2 * offset > period, offset + period, lowered)
    return offset


@triton.jit
def _amounts(amounts: tl.tensor, at: tl.tensor, live: tl.tensor) -> tl.tensor:
    return tl.load(amounts + at, mask=live, other=0.0)[None, :]


@triton.jit
def sum_pairs(
    targets: tl.tensor,
    sources: tl.tensor,
    amounts: tl.tensor,
    coefficients: tl.tensor,
    width: tl.tensor,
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
    CHANNELS: tl.constexpr,
    OF_OFFSETS: tl.constexpr,
    PERIODIC: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Write the `PairSum` of the tabulated function to `sums` [target, channel].

    A program writes only its own targets' sums, and nothing reads them, so no barrier is needed.
    """
    target = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    i, live_i = target * DIM, target < target_count
    zeros = tl.zeros([BLOCK], sums.dtype.element_ty)
    a, b, c, d = zeros, zeros, zeros, zeros
    for start in range(0, source_count, BLOCK):
        source = start + tl.arange(0, BLOCK).to(tl.int64)
        j, live_j = source * DIM, source < source_count
        dx = _offsets(targets, sources, i, j, live_i, live_j, tl.load(width), PERIODIC)
        dy = _offsets(targets, sources, i + 1, j + 1, live_i, live_j, tl.load(width + 1), PERIODIC)
        dz = tl.zeros_like(dx)
        if DIM == 3:
            dz = _offsets(
                targets, sources, i + 2, j + 2, live_i, live_j, tl.load(width + 2), PERIODIC
            )
        squared = tl.minimum(tl.maximum(dx * dx + dy * dy + dz * dz, SMALLEST), LARGEST)
        if squared.dtype == tl.float32:
            bits = squared.to(tl.int32, bitcast=True)
        else:
            bits = squared.to(tl.int64, bitcast=True)
        piece = bits >> SHIFT
        t = (bits - (piece << SHIFT)).to(squared.dtype) * (1 / 2**SHIFT)
        value = tl.zeros_like(t)
        for power in tl.static_range(POWERS):
            value = value * t + tl.load(coefficients + power * pieces + (piece - first))
        if OF_OFFSETS:
            a += tl.sum(value * dx, 1)
            b += tl.sum(value * dy, 1)
            c += tl.sum(value * dz, 1)
        else:
            at = source * CHANNELS
            a += tl.sum(value * _amounts(amounts, at, live_j), 1)
            if CHANNELS > 1:
                b += tl.sum(value * _amounts(amounts, at + 1, live_j), 1)
            if CHANNELS > 2:
                c += tl.sum(value * _amounts(amounts, at + 2, live_j), 1)
            if CHANNELS > 3:
                d += tl.sum(value * _amounts(amounts, at + 3, live_j), 1)
    row = sums + target * CHANNELS
    tl.store(row, a, mask=live_i)
    if CHANNELS > 1:
        tl.store(row + 1, b, mask=live_i)
    if CHANNELS > 2:
        tl.store(row + 2, c, mask=live_i)
    if CHANNELS > 3:
        tl.store(row + 3, d, mask=live_i)
