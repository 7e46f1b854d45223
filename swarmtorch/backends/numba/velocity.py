"""The velocity step, in place.

A task is one point of space. Its velocity plane is copied to a buffer whose rows are whole
vectors, and stays in cache through all its substeps. Every operator walks along columns of
vectors, so the last axis is swapped with the one before it for its turn.
"""

from swarmtorch.backends.numba.arguments import (
    DriftStep,
    DriftTerms,
    ExponentialStep,
    ImplicitStep,
    PlaneLayout,
)
from swarmtorch.backends.numba.diffusion import (
    fill_matrix,
    fix_sign_and_mass,
    multiply_columns,
    solve_implicit,
)
from swarmtorch.backends.numba.drift import (
    ROWS_AHEAD,
    Column,
    advance_fifth_order,
    advance_van_leer,
)
from swarmtorch.backends.numba.runtime import (
    FLUSH_SUBNORMALS,
    Array,
    claim_task,
    helper,
    kernel,
    swap_float_mode,
)
from swarmtorch.backends.numba.shuffles import transpose
from swarmtorch.backends.numba.simd import (
    element,
    lanes,
    load,
    load_first,
    splat,
    store,
    store_first,
)

# The rows of a thread's scratch: two that hold the plane in turn, four for the diffusion, one for
# the notes on a column, one for a point's own matrix, and one an axis for the sum of the drift's
# fields.
WORK, NOTES, MATRIX, SUMS = 2, 6, 7, 8


@helper
def _swap_axes(target: Array, source: Array, layout: PlaneLayout) -> None:
    """Copy a plane from `source` to `target`, with its last two axes exchanged."""
    for square in range(len(layout.squares)):
        start, to = layout.squares[square, 0], layout.squares[square, 1]
        transpose(target, to, source, start, (layout.strides[-2], layout.strides[-2]))


@helper
def _sum_fields(sums: Array, terms: DriftTerms, weights: Array) -> None:
    """Store the weighted sum of the terms that depend on v in `sums`, for each axis."""
    for axis in range(len(terms.fields)):
        target = sums[axis]
        for index in range(terms.fields.shape[1]):
            field = terms.fields[axis, index]
            weight = splat(field, weights[terms.field_terms[axis, index]])
            for at in range(0, len(field), lanes(field)):
                value = weight * load(field, at)
                store(target, at, value + load(target, at) if index else value)


@helper
def _drift_along(
    plane: Array,
    axis: int,
    layout: PlaneLayout,
    drift: DriftStep,
    point: int,
    scratch: Array,
    upcoming: Array,
) -> None:
    """Take one substep of the drift along `axis` of one point's plane, in place."""
    terms, weights, n = drift.terms, drift.weights[point], layout.n
    step, push = drift.duration / drift.substeps[point], 0.0
    for term in range(len(weights)):
        push += weights[term] * terms.uniform[axis, term]
    field, weight = scratch[SUMS + axis], 1.0
    if terms.fields.shape[1] == 1:  # there is nothing to sum
        field, weight = terms.fields[axis, 0], weights[terms.field_terms[axis, 0]]
    scale, offset = splat(plane, weight * step), splat(plane, push * step)
    stride = layout.strides[min(axis, len(layout.strides) - 2)]
    length, notes = 2 * (n + ROWS_AHEAD) * lanes(plane), scratch[NOTES]
    for index in range(layout.columns.shape[1]):
        start, ahead = layout.columns[axis, index], index * n * lanes(plane)
        column = Column(plane, start, stride, n, field, index * length, scale, offset)
        if drift.van_leer:
            advance_van_leer(column, notes, upcoming, ahead)
        else:
            advance_fifth_order(column, notes, upcoming, ahead)


@helper
def _apply_exponential(
    plane: Array, spare: Array, work: Array, layout: PlaneLayout, matrix: Array, band: int
) -> None:
    """Diffuse `plane` with the exponential's matrix, and leave its last two axes swapped.

    All axes have the same matrix, so it does not matter whether they were swapped before.
    """
    dim, source, target = len(layout.strides), plane, work
    for axis in range(dim):
        if axis == dim - 1:
            _swap_axes(target, source, layout)
            source, target, spare = target, spare, target
        stride = layout.strides[min(axis, dim - 2)]
        multiply_columns(target, source, layout.columns[axis], stride, matrix, layout.n, band)
        source, target, spare = target, spare, target
    fix_sign_and_mass(plane, source, range(layout.first_cell, layout.last_cell, lanes(plane)), 1.0)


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
    """Apply diffusion and drift to f [point, velocity] in place, as `Backend.velocity_step`."""
    dim, n, width, starts = len(layout.strides), layout.n, lanes(f), layout.row_starts
    plane, spare, work = scratch[0], scratch[1], scratch[WORK:NOTES]
    cells = range(layout.first_cell, layout.last_cell, width)
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    following = claim_task(queue)
    while following < len(f):
        point, following = following, claim_task(queue)
        count, values, upcoming = drift.substeps[point], f[point], f[min(following, len(f) - 1)]
        if count == 0:
            continue
        if drift.terms.fields.shape[1] > 1:
            _sum_fields(scratch[SUMS:], drift.terms, drift.weights[point])
        for v in range(0, n, width):
            for row in range(len(starts)):
                store(plane, element(starts, row) + v, load_first(values, row * n + v, n - v))

        swapped = False
        for stage in range(2):
            if stage != drift.reverse:
                for turn in range(count * dim):
                    axis = dim - 1 - turn % dim if (turn // dim + drift.reverse) % 2 else turn % dim
                    if swapped != (axis == dim - 1):
                        _swap_axes(spare, plane, layout)
                        plane, spare, swapped = spare, plane, not swapped
                    _drift_along(plane, axis, layout, drift, point, scratch, upcoming)
            elif exponential.enabled:
                matrix = exponential.transposed
                if len(exponential.spreads):
                    matrix = scratch[MATRIX]
                    fill_matrix(matrix, exponential.spreads[point], n)
                _apply_exponential(plane, spare, work[0], layout, matrix, exponential.bandwidth)
                swapped = not swapped
            elif implicit.enabled:
                iterations[point] = solve_implicit(plane, work, cells, layout, implicit, point)
        if swapped:
            _swap_axes(spare, plane, layout)
            plane, spare = spare, plane

        # Store the rows' ends first: their surplus lanes spill into the next row's start.
        for v in range((n - 1) // width * width, -1, -width):
            whole = max(len(starts) - (v + width - 1) // n, 0)  # rows that stay within the plane
            for row in range(whole):
                store(values, row * n + v, load(plane, element(starts, row) + v))
            for row in range(whole, len(starts)):
                value = load(plane, element(starts, row) + v)
                store_first(values, row * n + v, len(values) - row * n - v, value)
    swap_float_mode(mode)
