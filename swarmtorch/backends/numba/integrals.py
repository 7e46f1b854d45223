"""Integrals over velocity. A task is a few points, whose planes stay in cache throughout."""

from swarmtorch.backends.numba.runtime import (
    FLUSH_SUBNORMALS,
    Array,
    claim_task,
    kernel,
    swap_float_mode,
)
from swarmtorch.backends.numba.simd import lanes, load, load_first, splat, total

_POINTS_PER_TASK = 4  # they share each load of an integrand


@kernel
def integrate_planes(
    queue: Array, scratch: Array, f: Array, integrands: Array, sums: Array
) -> None:
    """Set sums[p, k] = Σᵥ f[p, v]·integrands[k, v]. The integrands are padded to whole vectors."""
    last, size = len(f) - 1, f.shape[1]
    whole = size - size % lanes(f)
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    while True:
        p = claim_task(queue) * _POINTS_PER_TASK
        if p > last:
            break
        q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
        for k, integrand in enumerate(integrands):
            a = b = c = d = splat(f, 0)
            for v in range(0, whole, lanes(f)):
                weight = load(integrand, v)
                a += weight * load(f, p * size + v)
                b += weight * load(f, q * size + v)
                c += weight * load(f, r * size + v)
                d += weight * load(f, s * size + v)
            if whole < size:
                weight = load(integrand, whole)
                a += weight * load_first(f, p * size + whole, size - whole)
                b += weight * load_first(f, q * size + whole, size - whole)
                c += weight * load_first(f, r * size + whole, size - whole)
                d += weight * load_first(f, s * size + whole, size - whole)
            sums[p, k], sums[q, k], sums[r, k], sums[s, k] = total(a), total(b), total(c), total(d)
    swap_float_mode(mode)
