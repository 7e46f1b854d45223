"""Velocity diffusion of one point's plane, by the one program that owns it.

A plane has N nodes on each of DIM axes, and is handled in passes over blocks of cells. Which
thread holds a cell may differ from pass to pass, and stencils read their neighbours' cells. So
every pass that stores ends in a barrier, and no pass stores to a buffer whose neighbours it reads.
"""

import triton
import triton.language as tl

from swarmtorch.backends.triton.tiles import along_line, tile_cells


@triton.jit
def _fix_sign_and_mass(
    f: tl.tensor, x: tl.tensor, scale: tl.tensor, SIZE: tl.constexpr, BLOCK: tl.constexpr
) -> None:
    """Replace `f` by `x`·scale, clipped at 0, and add the mass lost to the largest cell.

    `numerics.diffusion` explains why.
    """
    lost = tl.zeros([BLOCK], tl.float64)
    peaks, places = tl.zeros([BLOCK], f.dtype.element_ty), tl.zeros([BLOCK], tl.int32)
    for start in range(0, SIZE, BLOCK):
        cell = start + tl.arange(0, BLOCK)
        value = tl.load(x + cell, mask=cell < SIZE, other=0.0) * scale
        value = tl.where(value < 0, 0.0, value)
        lost += (tl.load(f + cell, mask=cell < SIZE, other=0.0) - value).to(tl.float64)
        places, peaks = tl.where(value > peaks, cell, places), tl.maximum(peaks, value)
    largest = tl.max(tl.where(peaks == tl.max(peaks), places, 0))
    refund = tl.sum(lost).to(f.dtype.element_ty)
    tl.debug_barrier()  # all of the old f has been read
    for start in range(0, SIZE, BLOCK):
        cell = start + tl.arange(0, BLOCK)
        value = tl.load(x + cell, mask=cell < SIZE, other=0.0) * scale
        value = tl.where(value < 0, 0.0, value) + tl.where(cell == largest, refund, 0.0)
        tl.store(f + cell, value, mask=cell < SIZE)
    tl.debug_barrier()  # the new f is complete, and x is free for reuse


@triton.jit
def apply_exponential(
    f: tl.tensor,
    work: tl.tensor,
    matrix: tl.tensor,
    band: int,
    N: tl.constexpr,
    DIM: tl.constexpr,
    TILE: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Diffuse the plane `f` in place, by multiplying with the banded `matrix` along each axis."""
    for axis in tl.static_range(DIM):
        source, target = f if axis == 0 else work + (axis - 1) * N**DIM, work + axis * N**DIM
        for first_line in range(0, N ** (DIM - 1), TILE // N):
            cell, place, live = tile_cells(first_line, axis, N, DIM, TILE)
            old = tl.load(source + cell, mask=live, other=0.0)
            value = tl.zeros_like(old)
            for steps in range(-band, band + 1):
                inside = live & (place + steps >= 0) & (place + steps < N)
                weight = tl.load(matrix + place * (N + 1) + steps, mask=inside, other=0.0)
                value += weight * along_line(old, place, steps, axis == DIM - 1, N)
            tl.store(target + cell, value, mask=live)
        tl.debug_barrier()  # `target` is complete
    _fix_sign_and_mass(f, work + (DIM - 1) * N**DIM, 1.0, N**DIM, BLOCK)


@triton.jit
def _laplacian(values: tl.tensor, cell: tl.tensor, N: tl.constexpr, DIM: tl.constexpr) -> tl.tensor:
    live = cell < N**DIM
    centre = tl.load(values + cell, mask=live, other=0.0)
    result = tl.zeros_like(centre)
    for axis in tl.static_range(DIM):
        place = cell // N**axis % N
        above = tl.load(values + cell + N**axis, mask=live & (place < N - 1), other=centre)
        below = tl.load(values + cell - N**axis, mask=live & (place > 0), other=centre)
        result += (above - centre) - (centre - below)
    return result


@triton.jit
def _add_laplacian(
    target: tl.tensor,
    source: tl.tensor,
    weight: tl.tensor,
    N: tl.constexpr,
    DIM: tl.constexpr,
    BLOCK: tl.constexpr,
) -> tl.tensor:
    """Set target = source + weight·Δsource, and return the dot product source·target."""
    product = tl.zeros([BLOCK], source.dtype.element_ty)
    for start in range(0, N**DIM, BLOCK):
        cell = start + tl.arange(0, BLOCK)
        own = tl.load(source + cell, mask=cell < N**DIM, other=0.0)
        value = own + weight * _laplacian(source, cell, N, DIM)
        tl.store(target + cell, value, mask=cell < N**DIM)
        product += own * value
    tl.debug_barrier()  # `target` is complete, and `source` may be overwritten
    return tl.sum(product)


@triton.jit
def solve_implicit(
    f: tl.tensor,
    work: tl.tensor,
    settings: tl.tensor,
    max_iterations: int,
    N: tl.constexpr,
    DIM: tl.constexpr,
    BLOCK: tl.constexpr,
) -> tl.tensor:
    """Take a backward Euler step on the plane `f`, in place, and return CG's iterations.

    The whole solve runs on the device, with no help from the host.

    The loop's condition comes from a reduction, so all threads agree on it and all reach
    the barriers within.
    """
    SIZE: tl.constexpr = N**DIM
    fourier, smoothing = tl.load(settings), tl.load(settings + 1)
    tolerance, tiny = tl.load(settings + 2), tl.load(settings + 3)
    x, residual, direction, image = work, work + SIZE, work + 2 * SIZE, work + 3 * SIZE
    zeros = tl.zeros([BLOCK], f.dtype.element_ty)

    peaks, norm, errors = zeros, zeros, zeros
    for start in range(0, SIZE, BLOCK):
        cell = start + tl.arange(0, BLOCK)
        peaks = tl.maximum(peaks, tl.abs(tl.load(f + cell, mask=cell < SIZE, other=0.0)))
    scale = tl.maximum(tl.max(peaks), tiny)
    for start in range(0, SIZE, BLOCK):
        cell = start + tl.arange(0, BLOCK)
        guess = tl.load(f + cell, mask=cell < SIZE, other=0.0) / scale
        defect = fourier * (_laplacian(f, cell, N, DIM) / scale)
        tl.store(x + cell, guess, mask=cell < SIZE)
        tl.store(residual + cell, defect, mask=cell < SIZE)
        tl.store(direction + cell, zeros, mask=cell < SIZE)
        norm += guess * guess
        errors += defect * defect
    tl.debug_barrier()  # the preconditioner reads neighbours in `residual`

    goal, error = tolerance * tolerance * tl.sum(norm), tl.sum(errors)
    previous, iterations = 0 * scale + 1, tl.zeros([], tl.int32)
    while ~(error <= goal) & (iterations < max_iterations):
        current = _add_laplacian(image, residual, smoothing, N, DIM, BLOCK)
        for start in range(0, SIZE, BLOCK):
            cell = start + tl.arange(0, BLOCK)
            old = tl.load(direction + cell, mask=cell < SIZE)
            new = tl.load(image + cell, mask=cell < SIZE) + current / previous * old
            tl.store(direction + cell, new, mask=cell < SIZE)
        tl.debug_barrier()  # the matrix reads neighbours in `direction`, and overwrites `image`
        length = current / _add_laplacian(image, direction, -fourier, N, DIM, BLOCK)
        errors = zeros
        for start in range(0, SIZE, BLOCK):
            cell = start + tl.arange(0, BLOCK)
            step = length * tl.load(direction + cell, mask=cell < SIZE)
            tl.store(x + cell, tl.load(x + cell, mask=cell < SIZE) + step, mask=cell < SIZE)
            change = length * tl.load(image + cell, mask=cell < SIZE, other=0.0)
            defect = tl.load(residual + cell, mask=cell < SIZE, other=0.0) - change
            tl.store(residual + cell, defect, mask=cell < SIZE)
            errors += defect * defect
        tl.debug_barrier()  # the next iteration reads neighbours in `residual`
        previous, error, iterations = current, tl.sum(errors), iterations + 1
    _fix_sign_and_mass(f, x, scale, SIZE, BLOCK)
    return iterations + (~(error <= goal)).to(tl.int32)
