"""Exact pair sums: a vector of targets against one source at a time.

The offsets and squared distances of a batch of sources are first stored in the scratch. Each lane
then finds its place in the table with a plain load, and no instruction waits long for another.
"""

from typing import Any

from torch import maximum, minimum, where

from swarmtorch.backends.numba.arguments import Table
from swarmtorch.backends.numba.runtime import (
    FLUSH_SUBNORMALS,
    Array,
    claim_task,
    helper,
    kernel,
    swap_float_mode,
)
from swarmtorch.backends.numba.shuffles import low_bits, records_by_bits
from swarmtorch.backends.numba.simd import (
    element,
    lanes,
    load,
    load_first,
    splat,
    store,
    store_first,
)

CHANNELS = 4  # the most amounts a source carries: its mass and its momentum
SCRATCH = 32, 4  # sources per batch, and vectors per source: the squared distance and the offset


@helper
def _nearest_image(offset: Any, period: float) -> Any:
    lowered = where(offset > period / 2, offset - period, offset)
    return where(-offset > period / 2, offset + period, lowered)


@helper
def _horner(record: Any, t: Any) -> Any:
    return ((record[0] * t + record[1]) * t + record[2]) * t + record[3]


@helper
def _store_offsets(
    scratch: Array,
    x: Any,
    y: Any,
    z: Any,
    sources: Array,
    batch: range,
    table: Table,
    periods: tuple[float, float, float],
) -> None:
    """Store the squared distance and offset from the targets (x, y, z) to a `batch` of sources."""
    width, at, wraps = lanes(scratch), 0, max(periods) > 0
    smallest, largest = splat(scratch, table.smallest), splat(scratch, table.largest)
    for source in batch:
        dx = element(sources, 3 * source) - x
        dy = element(sources, 3 * source + 1) - y
        dz = element(sources, 3 * source + 2) - z
        if wraps:
            dx, dy = _nearest_image(dx, periods[0]), _nearest_image(dy, periods[1])
            dz = _nearest_image(dz, periods[2])
        store(scratch, at, minimum(maximum(dx * dx + dy * dy + dz * dz, smallest), largest))
        store(scratch, at + width, dx)
        store(scratch, at + 2 * width, dy)
        store(scratch, at + 3 * width, dz)
        at += 4 * width


@helper
def _look_up(table: Table, squared: Array, at: int) -> Any:
    """Evaluate the tabulated function at the vector of squared distances that starts at `at`."""
    coefficients, shift, first = table.coefficients, table.shift, table.first
    t = low_bits(load(squared, at), shift) * (1 / (1 << shift))
    value = _horner(records_by_bits(coefficients, -first, squared, at, shift), t)
    if len(coefficients) > 1:
        lower = records_by_bits(coefficients, coefficients.shape[1] - first, squared, at, shift)
        value = _horner((value * t + lower[0], lower[1], lower[2], lower[3]), t)
    return value


@kernel
def sum_pairs(
    queue: Array,
    scratch: Array,
    targets: Array,
    sources: Array,
    amounts: Array,
    table: Table,
    periods: tuple[float, float, float],
    sums: Array,
) -> None:
    """Write the `PairSum` of the tabulated function to `sums` [channel, target].

    Targets are [3, point] and sources [point, 3]; z is 0 in two dimensions. `amounts` are
    [source, channel], and if they have no rows the offsets are summed. An axis that does not wrap
    has a period of 0.
    """
    width = lanes(sums)
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    while True:
        start = claim_task(queue) * width
        if start >= sums.shape[1]:
            break
        count = sums.shape[1] - start
        x = load_first(targets[0], start, count)
        y = load_first(targets[1], start, count)
        z = load_first(targets[2], start, count)
        a = b = c = d = splat(sums, 0)
        for first in range(0, len(sources), len(scratch)):
            batch, at = range(first, min(first + len(scratch), len(sources))), 0
            _store_offsets(scratch, x, y, z, sources, batch, table, periods)
            for source in batch:
                value = _look_up(table, scratch, at)
                if len(amounts):
                    a += value * element(amounts, CHANNELS * source)
                    b += value * element(amounts, CHANNELS * source + 1)
                    c += value * element(amounts, CHANNELS * source + 2)
                    d += value * element(amounts, CHANNELS * source + 3)
                else:
                    a += value * load(scratch, at + width)
                    b += value * load(scratch, at + 2 * width)
                    c += value * load(scratch, at + 3 * width)
                at += 4 * width
        store_first(sums[0], start, count, a)
        store_first(sums[1], start, count, b)
        store_first(sums[2], start, count, c)
        store_first(sums[3], start, count, d)
    swap_float_mode(mode)
