"""The velocity step, in place.

A task is one point of space. Its velocity plane is copied to a flat buffer, with two cells of
zeros after each row, where it stays in cache through all its substeps. A neighbour along any
axis is then a fixed offset away, and every loop is one run of whole vectors.
"""

from swarmtorch.backends.numba.arguments import (
    DriftStep,
    DriftTerms,
    ExponentialStep,
    ImplicitStep,
    PlaneLayout,
)
from swarmtorch.backends.numba.diffusion import apply_exponential, solve_implicit
from swarmtorch.backends.numba.runtime import (
    FLUSH_SUBNORMALS,
    Array,
    helper,
    kernel,
    swap_float_mode,
    take,
)
from swarmtorch.backends.numba.simd import (
    lanes,
    load,
    load_first,
    prefetch,
    splat,
    store,
    store_first,
)
from swarmtorch.numerics.stencils import fifth_order_flux, van_leer_flux

GHOSTS = 2
# The rows of a thread's scratch. The Courant numbers take two rows an axis, nodes then faces.
PLANE, CARRIED, CROSSING, WORK, SPARE, COURANT = 0, 1, 2, 3, 7, 9


@helper
def _assemble(courant: Array, drift: DriftTerms, weights: Array, step: float, cells: range) -> None:
    """The Courant numbers."""
    terms, used = drift
    for part, target in enumerate(courant):
        for pair, (one, other) in enumerate(used[part]):
            first, a = terms[one, part], splat(terms, weights[one] * step * (one >= 0))
            second, b = terms[other, part], splat(terms, weights[other] * step * (other >= 0))
            for at in cells:
                value = a * load(first, at) + b * load(second, at)
                store(target, at, value + load(target, at) if pair else value)


@helper
def _step_along(
    scratch: Array, axis: int, s: int, cells: range, van_leer: bool, upcoming: Array
) -> None:
    """One pass forms g = F·f ahead of the fluxes and updates f behind them.

    Each stage keeps a stencil's width from the next, and a little more, so that it never waits
    for a store. The loads of the outer stages then hide behind the arithmetic of the middle one,
    as does the fetching of the `upcoming` plane from memory.
    """
    f, g, crossing = scratch[PLANE], scratch[CARRIED], scratch[CROSSING]
    at_nodes, at_faces = scratch[COURANT + 2 * axis], scratch[COURANT + 2 * axis + 1]
    first, last, width = cells.start, cells.stop, lanes(f)
    lead, lag = (3 * s // width + 6) * width, (s // width + 6) * width
    for i in range(first - lead, last + lag, width):
        if i + lead < last:
            store(g, i + lead, load(at_nodes, i + lead) * load(f, i + lead))
        if first <= i < last:
            courant, f2, f3 = load(at_faces, i), load(f, i), load(f, i + s)
            g2, g3 = load(g, i), load(g, i + s)
            if van_leer:
                flux = van_leer_flux(courant, load(f, i - s), f2, f3, load(f, i + 2 * s), g2, g3)
            else:
                g0, g1 = load(g, i - 2 * s), load(g, i - s)
                g4, g5 = load(g, i + 2 * s), load(g, i + 3 * s)
                flux = fifth_order_flux(courant, f2, f3, g0, g1, g2, g3, g4, g5)
            store(crossing, i, flux)
            prefetch(upcoming, i - first)
        if i - lag >= first:
            at = i - lag
            store(f, at, load(f, at) - (load(crossing, at) - load(crossing, at - s)))


@kernel
def step_velocities(
    queue: Array,
    scratch: Array,
    f: Array,
    layout: PlaneLayout,
    drift: DriftStep,
    exponential: ExponentialStep,
    implicit: ImplicitStep,
    iterations: Array,
) -> None:
    row_starts, strides, open_faces, first_cell, last_cell = layout
    terms, weights, substeps, duration, van_leer, reverse = drift
    dim, n, width = len(strides), f.shape[1] // len(row_starts), lanes(f)
    plane, work, cells = scratch[PLANE], scratch[WORK:SPARE], range(first_cell, last_cell, width)
    spare = scratch[SPARE:COURANT]
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    following = take(queue)
    while following < len(f):
        point, following = following, take(queue)
        count, values = substeps[point], f[point]
        if count == 0:
            continue
        _assemble(scratch[COURANT:], terms, weights[point], duration / count, cells)
        if exponential.enabled and not reverse:
            apply_exponential(values, spare, dim, exponential)
        for row, start in enumerate(row_starts):
            for v in range(0, n, width):
                store_first(plane, start + v, n - v, load_first(values, row * n + v, n - v))
        if implicit.enabled and not reverse:
            iterations[point] = solve_implicit(plane, work, cells, strides, open_faces, implicit)
        for substep in range(count):
            for turn in range(dim):
                axis = dim - 1 - turn if (substep + reverse) % 2 else turn
                _step_along(
                    scratch, axis, strides[axis], cells, van_leer, f[min(following, len(f) - 1)]
                )
        if implicit.enabled and reverse:
            iterations[point] = solve_implicit(plane, work, cells, strides, open_faces, implicit)
        for row, start in enumerate(row_starts):
            for v in range(0, n, width):
                store_first(values, row * n + v, n - v, load(plane, start + v))
        if exponential.enabled and reverse:
            apply_exponential(values, spare, dim, exponential)
    swap_float_mode(mode)
