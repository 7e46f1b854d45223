"""Velocity diffusion at one point of space: the exponential, and conjugate gradients."""

from typing import Any

from torch import absolute, maximum, relu, where

from swarmtorch.backends.numba.arguments import ExponentialStep, ImplicitStep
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
def fix_sign_and_mass(f: Array, x: Array, cells: range, scale: float) -> None:
    """Replace `f` by `x`·scale, clipped at 0, and add the mass lost to the largest cell.

    `numerics.diffusion` explains why. `x` is overwritten.
    """
    peaks = places = splat(f, 0)
    lost, place, width = widen(peaks), splat(f, 0), lanes(f)
    for at in cells:
        value = relu(load(x, at)) * scale
        lost += widen(load(f, at) - value)
        store(f, at, value)
        places, peaks = where(value > peaks, place, places), maximum(peaks, value)
        place += 1
    store(x, cells.start, places)
    largest = cells.start
    for lane in range(width):
        at = cells.start + int(x[cells.start + lane]) * width + lane
        if f[at] > f[largest]:
            largest = at
    f[largest] += total(lost)


@helper
def _laplacian(values: Array, at: int, strides: Array, open_faces: Array) -> Any:
    centre, result = load(values, at), splat(values, 0)
    for axis in range(len(strides)):
        stride, faces = strides[axis], open_faces[axis]
        above = load(faces, at) * (load(values, at + stride) - centre)
        result += above - load(faces, at - stride) * (centre - load(values, at - stride))
    return result


@helper
def _add_laplacian(
    target: Array, source: Array, weight: float, cells: range, strides: Array, open_faces: Array
) -> float:
    """Set target = source + weight·Δsource, and return the dot product source·target."""
    product = splat(source, 0)
    for at in cells:
        value = load(source, at) + weight * _laplacian(source, at, strides, open_faces)
        store(target, at, value)
        product += value * load(source, at)
    return total(product)


@helper
def solve_implicit(
    f: Array,
    work: Array,
    cells: range,
    strides: Array,
    open_faces: Array,
    step: ImplicitStep,
) -> int:
    """Take a backward Euler step on the padded plane `f`, in place, and return CG's iterations.

    It computes the same as `numerics.diffusion.diffuse`.
    """
    fourier, smoothing = step.fourier, step.smoothing
    x, residual, direction, image = work[0], work[1], work[2], work[3]
    peak = norm = error = splat(x, 0)
    for at in cells:
        peak = maximum(peak, absolute(load(f, at)))
    scale = max(total(peak), step.tiny)
    for at in cells:
        store(x, at, load(f, at) * (1 / scale))
    for at in cells:
        defect = fourier * _laplacian(x, at, strides, open_faces)
        store(residual, at, defect)
        store(direction, at, splat(x, 0))
        norm += load(x, at) * load(x, at)
        error += defect * defect

    goal, previous, iterations = step.tolerance**2 * total(norm), 1.0, 0
    while not total(error) <= goal:
        iterations += 1
        if iterations > step.max_iterations:
            break
        current = _add_laplacian(image, residual, smoothing, cells, strides, open_faces)
        for at in cells:
            store(direction, at, load(image, at) + current / previous * load(direction, at))
        length = current / _add_laplacian(image, direction, -fourier, cells, strides, open_faces)
        previous, error = current, splat(x, 0)
        for at in cells:
            store(x, at, load(x, at) + length * load(direction, at))
            defect = load(residual, at) - length * load(image, at)
            store(residual, at, defect)
            error += defect * defect

    fix_sign_and_mass(f, x, cells, scale)
    return iterations
