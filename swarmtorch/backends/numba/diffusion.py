"""Velocity diffusion at one point of space: the exponential, and conjugate gradients."""

import math
from typing import Any

from torch import absolute, maximum, relu, where

from swarmtorch.backends.numba.arguments import ImplicitStep, PlaneLayout
from swarmtorch.backends.numba.drift import ROWS_AHEAD
from swarmtorch.backends.numba.runtime import Array, helper
from swarmtorch.backends.numba.simd import (
    element,
    greatest,
    lane_numbers,
    lanes,
    load,
    splat,
    store,
    total,
    widen,
)


@helper
def fill_matrix(matrix: Array, spreads: Array, n: int) -> None:
    """Write the band of one point's matrix, as `LocalExponential.matrices`. The rest must be 0."""
    pitch, width = n + ROWS_AHEAD, len(spreads)
    for distance in range(min(width, n)):
        share = element(spreads, distance)
        for i in range(n - distance):
            matrix[i * (pitch + 1) + distance] = matrix[i * (pitch + 1) + distance * pitch] = share
    for distance in range(1, width):  # by way of either boundary
        for i in range(distance):
            matrix[i * pitch + distance - 1 - i] += spreads[distance]
            if distance < n:
                matrix[(n - 1 - i) * pitch + n - distance + i] += spreads[distance]


@helper
def multiply_columns(
    target: Array, source: Array, columns: Array, stride: int, matrix: Array, n: int, band: int
) -> None:
    """Multiply each column of `source` by the exponential's zero-padded `matrix`, into `target`.

    Four rows of two columns share their loads. The last column may be its own partner.
    """
    pitch = n + ROWS_AHEAD
    for pair in range(0, len(columns), 2):
        left, right = columns[pair], columns[min(pair + 1, len(columns) - 1)]
        for i in range(0, n, 4):
            a = b = c = d = p = q = r = s = splat(matrix, 0)
            for j in range(max(0, i - band), min(n, i + 4 + band)):
                one, other = load(source, left + j * stride), load(source, right + j * stride)
                weight = element(matrix, j * pitch + i)
                a, p = a + weight * one, p + weight * other
                weight = element(matrix, j * pitch + i + 1)
                b, q = b + weight * one, q + weight * other
                weight = element(matrix, j * pitch + i + 2)
                c, r = c + weight * one, r + weight * other
                weight = element(matrix, j * pitch + i + 3)
                d, s = d + weight * one, s + weight * other
            _store_rows(target, left + i * stride, stride, a, b, c, d)
            _store_rows(target, right + i * stride, stride, p, q, r, s)


@helper
def _store_rows(target: Array, at: int, stride: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(target, at, a)
    store(target, at + stride, b)
    store(target, at + 2 * stride, c)
    store(target, at + 3 * stride, d)


@helper
def _replace_clipped(f: Array, x: Array, at: int, scale: float) -> tuple[Any, Any]:
    """Replace a vector of `f` by x·scale, clipped at 0. Return the new value and the loss."""
    value = relu(load(x, at)) * scale
    loss = load(f, at) - value
    store(f, at, value)
    return value, loss


@helper
def fix_sign_and_mass(f: Array, x: Array, cells: range, scale: float) -> None:
    """Replace `f` by `x`·scale, clipped at 0, and add the mass lost to the largest cell.

    `numerics.diffusion` explains why. Four vectors at a time share the costly sum in float64 and
    the search, so up to three vectors of zeros beyond `cells` are visited.
    """
    width, place = lanes(f), lane_numbers(f)
    peaks, places, lost = splat(f, 0), place, widen(splat(f, 0))
    for at in range(cells.start, cells.stop, 4 * width):
        a, p = _replace_clipped(f, x, at, scale)
        b, q = _replace_clipped(f, x, at + width, scale)
        c, r = _replace_clipped(f, x, at + 2 * width, scale)
        d, s = _replace_clipped(f, x, at + 3 * width, scale)
        lost += widen((p + q) + (r + s))
        value = maximum(maximum(a, b), maximum(c, d))
        places, peaks = where(value > peaks, place, places), maximum(peaks, value)
        place += width
    block, lane = divmod(int(greatest(where(greatest(peaks) > peaks, 0 * place, places))), width)
    largest = first = cells.start + 4 * block * width + lane
    for at in range(first + width, first + 4 * width, width):
        largest = at if element(f, at) > element(f, largest) else largest
    f[largest] += total(lost)


@helper
def _add_laplacian(
    target: Array, source: Array, own: float, weight: float, layout: PlaneLayout
) -> tuple[float, float]:
    """Set target = own·source + weight·Δsource, and return target·source and target·target.

    Each column of the first axis is walked in turn. Its neighbours along the other axes are the
    same all the way, so their weights stay in registers, and are 0 across a boundary.
    """
    stride, across, faces = layout.strides[0], layout.strides[-2], layout.open_faces
    deep, zero = len(layout.strides) == 3, splat(source, 0)
    even = odd = squares = zero
    for column in range(layout.columns.shape[1]):
        start = element(layout.columns, column)
        left, right = weight * load(faces[-1], start - 1), weight * load(faces[-1], start)
        # Across a boundary of the other axes, a cell is its own neighbour.
        front, back = across * int(faces[-2, start - across]), across * int(faces[-2, start])
        beyond = start + layout.n * stride
        store(source, beyond, load(source, beyond - stride))
        centre, rise = load(source, start), zero
        for row in range(layout.n):
            at = start + row * stride
            above = load(source, at + stride)
            bend, rise = (above - centre) - rise, above - centre
            if deep:
                bend += (load(source, at - front) - centre) + (load(source, at + back) - centre)
            value = own * centre + left * (load(source, at - 1) - centre)
            value = value + right * (load(source, at + 1) - centre) + weight * bend
            store(target, at, value)
            even, odd = odd, even + value * centre  # two sums, so that neither waits
            centre, squares = above, squares + value * value
        store(source, beyond, zero)
    return total(even + odd), total(squares)


@helper
def solve_implicit(
    f: Array, work: Array, cells: range, layout: PlaneLayout, step: ImplicitStep, point: int
) -> int:
    """Take a backward Euler step on the padded plane `f`, in place, and return CG's iterations.

    It computes the same as `numerics.diffusion.diffuse`.
    """
    own = min(point, len(step.fourier) - 1)
    fourier, smoothing = step.fourier[own], step.smoothing[own]
    x, residual, direction, image = work[0], work[1], work[2], work[3]
    peak = splat(x, 0)
    for at in cells:
        peak = maximum(peak, absolute(load(f, at)))
    # A power of 2 scales exactly. Any other would bias every cell alike, and so the mass.
    scale = math.ldexp(1.0, math.frexp(max(greatest(peak), step.tiny))[1])
    even = odd = splat(x, 0)
    for at in cells:
        value = load(f, at) * (1 / scale)
        store(x, at, value)
        even, odd = odd, even + value * value
    goal, previous, iterations = step.tolerance**2 * total(even + odd), 1.0, 0
    _, error = _add_laplacian(residual, x, 0.0, fourier, layout)

    while not error <= goal:
        iterations += 1
        if iterations > step.max_iterations:
            break
        current, _ = _add_laplacian(image, residual, 1.0, smoothing, layout)
        if iterations == 1:
            direction, image = image, direction
        else:
            for at in cells:
                store(direction, at, load(image, at) + current / previous * load(direction, at))
        length = current / _add_laplacian(image, direction, 1.0, -fourier, layout)[0]
        even = odd = splat(x, 0)
        for at in cells:
            improved = load(x, at) + length * load(direction, at)
            defect = load(residual, at) - length * load(image, at)
            store(x, at, improved)
            store(residual, at, defect)
            even, odd = odd, even + defect * defect
        previous, error = current, total(even + odd)

    fix_sign_and_mass(f, x, cells, scale)
    return iterations
