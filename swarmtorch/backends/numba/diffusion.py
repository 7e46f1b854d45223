"""Velocity diffusion at one point of space: the exponential, and conjugate gradients."""

from typing import Any

from torch import absolute, maximum, relu, where

from swarmtorch.backends.numba.arguments import ExponentialStep, ImplicitStep, PlaneLayout
from swarmtorch.backends.numba.runtime import Array, helper
from swarmtorch.backends.numba.simd import element, lanes, load, splat, store, total, widen


@helper
def multiply_columns(
    target: Array, source: Array, columns: Array, stride: int, step: ExponentialStep
) -> None:
    """Multiply each column of `source` by the exponential's zero-padded matrix, into `target`.

    Four rows of two columns share their loads. The last column may be its own partner.
    """
    matrix, band = step.transposed, step.bandwidth
    n, pitch = matrix.shape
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

    `numerics.diffusion` explains why. `x` is overwritten. Four vectors at a time share the costly
    sum in float64 and the search, so up to three vectors of zeros beyond `cells` are visited.
    """
    peaks = places = splat(f, 0)
    lost, place, width = widen(peaks), splat(f, 0), lanes(f)
    for at in range(cells.start, cells.stop, 4 * width):
        a, p = _replace_clipped(f, x, at, scale)
        b, q = _replace_clipped(f, x, at + width, scale)
        c, r = _replace_clipped(f, x, at + 2 * width, scale)
        d, s = _replace_clipped(f, x, at + 3 * width, scale)
        lost += widen((p + q) + (r + s))
        value = maximum(maximum(a, b), maximum(c, d))
        places, peaks = where(value > peaks, place, places), maximum(peaks, value)
        place += 4
    store(x, cells.start, places)
    store(x, cells.start + width, peaks)
    lane = 0
    for other in range(1, width):
        if element(x, cells.start + width + other) > element(x, cells.start + width + lane):
            lane = other
    largest = first = cells.start + int(element(x, cells.start + lane)) * width + lane
    for at in range(first + width, first + 4 * width, width):
        if element(f, at) > element(f, largest):
            largest = at
    f[largest] += total(lost)


@helper
def _add_laplacian(
    target: Array, source: Array, own: float, weight: float, layout: PlaneLayout
) -> float:
    """Set target = own·source + weight·Δsource, and return the dot product source·target.

    Each column of the first axis is walked in turn. Its neighbours along the other axes are the
    same all the way, so their weights stay in registers, and are 0 across a boundary.
    """
    stride, across, faces = layout.strides[0], layout.strides[-2], layout.open_faces
    deep, even, odd = len(layout.strides) == 3, splat(source, 0), splat(source, 0)
    for column in range(layout.columns.shape[1]):
        at = element(layout.columns, column)
        left, right = weight * load(faces[-1], at - 1), weight * load(faces[-1], at)
        # Across a boundary of the middle axis, a cell is its own neighbour.
        front, back = across * int(faces[-2, at - across]), across * int(faces[-2, at])
        centre, rise = load(source, at), splat(source, 0)
        for row in range(layout.n - 1, -1, -1):
            above = load(source, at + stride if row else at)
            bend, rise = (above - centre) - rise, above - centre
            if deep:
                bend += (load(source, at - front) - centre) + (load(source, at + back) - centre)
            value = own * centre + left * (load(source, at - 1) - centre)
            value = value + right * (load(source, at + 1) - centre) + weight * bend
            store(target, at, value)
            even, odd = odd, even + value * centre  # two sums, so that neither waits
            centre, at = above, at + stride
    return total(even + odd)


@helper
def solve_implicit(
    f: Array, work: Array, cells: range, layout: PlaneLayout, step: ImplicitStep
) -> int:
    """Take a backward Euler step on the padded plane `f`, in place, and return CG's iterations.

    It computes the same as `numerics.diffusion.diffuse`.
    """
    fourier, smoothing = step.fourier, step.smoothing
    x, residual, direction, image = work[0], work[1], work[2], work[3]
    peak = splat(x, 0)
    for at in cells:
        peak = maximum(peak, absolute(load(f, at)))
    scale = max(total(peak), step.tiny)
    even = odd = splat(x, 0)
    for at in cells:
        value = load(f, at) * (1 / scale)
        store(x, at, value)
        store(direction, at, splat(x, 0))
        even, odd = odd, even + value * value
    goal, previous, iterations = step.tolerance**2 * total(even + odd), 1.0, 0
    _add_laplacian(residual, x, 0.0, fourier, layout)
    even = odd = splat(x, 0)
    for at in cells:
        even, odd = odd, even + load(residual, at) * load(residual, at)

    while not total(even + odd) <= goal:
        iterations += 1
        if iterations > step.max_iterations:
            break
        current = _add_laplacian(image, residual, 1.0, smoothing, layout)
        for at in cells:
            store(direction, at, load(image, at) + current / previous * load(direction, at))
        length = current / _add_laplacian(image, direction, 1.0, -fourier, layout)
        previous, even, odd = current, splat(x, 0), splat(x, 0)
        for at in cells:
            store(x, at, load(x, at) + length * load(direction, at))
            defect = load(residual, at) - length * load(image, at)
            store(residual, at, defect)
            even, odd = odd, even + defect * defect

    fix_sign_and_mass(f, x, cells, scale)
    return iterations
