"""Exact pair sums: a vector of targets against one source at a time."""

from torch import maximum, minimum

from swarmtorch.backends.numba.runtime import FLUSH_SUBNORMALS, Array, kernel, swap_float_mode, take
from swarmtorch.backends.numba.simd import (
    element,
    gather_by_bits,
    lanes,
    load_first,
    low_bits,
    splat,
    store_first,
)


@kernel
def sum_pairs(
    queue: Array,
    scratch: Array,
    targets: Array,
    sources: Array,
    table: tuple[Array, int, int, float, float],
    sums: Array,
) -> None:
    """Targets and sums are [3, point] and sources [point, 3]; z is 0 in two dimensions."""
    coefficients, shift, first = table[:3]
    smallest, largest = splat(sums, table[3]), splat(sums, table[4])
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
        sum_x = sum_y = sum_z = splat(sums, 0)
        for at in range(0, sources.size, 3):
            dx = element(sources, at) - x
            dy = element(sources, at + 1) - y
            dz = element(sources, at + 2) - z
            squared = minimum(maximum(dx * dx + dy * dy + dz * dz, smallest), largest)
            t = low_bits(squared, shift) * unit
            pull = gather_by_bits(coefficients, -first, squared, shift)
            for power in range(1, powers):
                pull = pull * t + gather_by_bits(
                    coefficients, power * pieces - first, squared, shift
                )
            sum_x += pull * dx
            sum_y += pull * dy
            sum_z += pull * dz
        store_first(sums[0], start, count, sum_x)
        store_first(sums[1], start, count, sum_y)
        store_first(sums[2], start, count, sum_z)
    swap_float_mode(mode)
