"""Velocity diffusion at one point of space: the exponential, and conjugate gradients."""

from typing import Any

from torch import absolute, maximum, relu, where

from swarmtorch.backends.numba.arguments import ExponentialStep, ImplicitStep
from swarmtorch.backends.numba.runtime import Array, helper
from swarmtorch.backends.numba.simd import (
    element,
    lanes,
    load,
    load_first,
    splat,
    store,
    store_first,
    total,
    widen,
)


@helper
def _multiply_and_rotate(target: Array, source: Array, size: int, matrix: Array, band: int) -> None:
    """target[r, i] = Σⱼ source[j, r]·matrix[j, i]: treat the first axis and make it the last.

    Four values of r share each load of the matrix. The last four may overlap the ones before.
    """
    n, pitch = matrix.shape
    rest = size // n
    for i in range(0, n, lanes(matrix)):
        first, last = max(0, i - band), min(n, i + lanes(matrix) + band)
        for start in range(0, rest, 4):
            r = min(start, rest - 4)
            a = b = c = d = splat(matrix, 0)
            for j in range(first, last):
                column, at = load(matrix, j * pitch + i), j * rest + r
                a += column * element(source, at)
                b += column * element(source, at + 1)
                c += column * element(source, at + 2)
                d += column * element(source, at + 3)
            store_first(target, r * n + i, n - i, a)
            store_first(target, (r + 1) * n + i, n - i, b)
            store_first(target, (r + 2) * n + i, n - i, c)
            store_first(target, (r + 3) * n + i, n - i, d)


@helper
def _settle(f: Array, x: Array, scale: float) -> None:
    """Replace `f` by `x`·scale, as `numerics.diffusion` settles it. `x` is left as scratch."""
    peaks = places = splat(f, 0)
    lost, width = widen(peaks), lanes(f)
    for at in range(0, len(f), width):
        value = relu(load_first(x, at, len(f) - at)) * scale
        lost += widen(load_first(f, at, len(f) - at) - value)
        store_first(f, at, len(f) - at, value)
        places, peaks = where(value > peaks, splat(f, at), places), maximum(peaks, value)
    store(x, 0, places)
    largest = 0
    for lane in range(width):
        if f[int(x[lane]) + lane] > f[largest]:
            largest = int(x[lane]) + lane
    f[largest] += total(lost)


@helper
def apply_exponential(f: Array, work: Array, dim: int, step: ExponentialStep) -> None:
    """On the unpadded plane. After `dim` rotations the axes are back in their order."""
    source = f
    for axis in range(dim):
        _multiply_and_rotate(work[axis % 2], source, len(f), step.transposed, step.bandwidth)
        source = work[axis % 2]
    _settle(f, source, 1.0)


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
    """target = source + weight·Δsource. Returns source·target."""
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
    """`numerics.diffusion.diffuse` on the padded plane `f`, in place. Returns the iterations."""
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

    _settle(f[cells.start : cells.stop], x[cells.start : cells.stop], scale)
    return iterations
