"""A particle's change of velocity, in one pass over memory."""

import numpy as np

from swarmtorch.backends.numba.runtime import Array, claim_task, kernel
from swarmtorch.backends.numba.simd import element

_POINTS_PER_TASK = 8192


@kernel
def kick_points(
    queue: Array,
    scratch: Array,
    v: Array,
    at: Array,
    push: Array,
    factors: Array,
    axes: tuple[int, ...],
    kicked: Array,
) -> None:
    """Write the velocities of `Backend.kick` to `kicked`.

    The arrays are flat, and `factors` are α, β and the duration. The dimension comes as the length
    of the tuple `axes`, which lets the loops unroll.
    """
    alpha, beta, duration, dim = factors[0], factors[1], factors[2], len(axes)
    while True:
        start = claim_task(queue) * _POINTS_PER_TASK
        if start * dim >= len(v):
            break
        for point in range(start, min(start + _POINTS_PER_TASK, len(v) // dim)):
            squared = v.dtype.type(0)
            for axis in range(dim):
                squared += element(at, point * dim + axis) * element(at, point * dim + axis)
            for axis in range(dim):
                k = point * dim + axis
                change = element(at, k) * (alpha - beta * squared) + element(push, k)
                kicked[np.uint64(k)] = element(v, k) + duration * change
