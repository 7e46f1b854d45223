"""Exact pair sums: a vector of targets against one source at a time."""

from typing import Any

from torch import maximum, minimum, where

from swarmtorch.backends.numba.arguments import Table
from swarmtorch.backends.numba.runtime import (
    FLUSH_SUBNORMALS,
    Array,
    helper,
    kernel,
    swap_float_mode,
    take,
)
from swarmtorch.backends.numba.simd import (
    element,
    gather_by_bits,
    lanes,
    load_first,
    low_bits,
    splat,
    store_first,
)

CHANNELS = 4  # the most amounts a source carries: its mass and its momentum


@helper
def _nearest_image(offset: Any, period: float) -> Any:
    lowered = where(offset > period / 2, offset - period, offset)
    return where(-offset > period / 2, offset + period, lowered)


@kernel
def sum_pairs(
    queue: Array,
    scratch: Array,
    targets: Array,
    sources: Array,
    amounts: Array,
    table: Table,
    period: float,
    sums: Array,
) -> None:
    """Targets are [3, point] and sources [point, 3]; z is 0 in two dimensions.

    `amounts` are [source, channel], and with no rows the offsets are summed. Free space has a
    `period` of 0.
    """
    coefficients, shift, first = table.coefficients, table.shift, table.first
    smallest, largest = splat(sums, table.smallest), splat(sums, table.largest)
    powers, pieces = coefficients.shape
    unit = 1 / (1 << shift)
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    while True:
        start = take(queue) * lanes(sums)
        if start >= sums.shape[1]:
            break
        count = sums.shape[1] - start
        x = load_first(targets[0], start, count)
        y = load_first(targets[1], start, count)
        z = load_first(targets[2], start, count)
        a = b = c = d = splat(sums, 0)
        for source in range(len(sources)):
            dx = element(sources, 3 * source) - x
            dy = element(sources, 3 * source + 1) - y
            dz = element(sources, 3 * source + 2) - z
            if period:
                dx, dy = _nearest_image(dx, period), _nearest_image(dy, period)
                dz = _nearest_image(dz, period)
            squared = minimum(maximum(dx * dx + dy * dy + dz * dz, smallest), largest)
            t = low_bits(squared, shift) * unit
            value = gather_by_bits(coefficients, -first, squared, shift)
            for power in range(1, powers):
                value = value * t + gather_by_bits(
                    coefficients, power * pieces - first, squared, shift
                )
            if len(amounts):
                a += value * element(amounts, CHANNELS * source)
                b += value * element(amounts, CHANNELS * source + 1)
                c += value * element(amounts, CHANNELS * source + 2)
                d += value * element(amounts, CHANNELS * source + 3)
            else:
                a += value * dx
                b += value * dy
                c += value * dz
        store_first(sums[0], start, count, a)
        store_first(sums[1], start, count, b)
        store_first(sums[2], start, count, c)
        store_first(sums[3], start, count, d)
    swap_float_mode(mode)
