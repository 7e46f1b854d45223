"""The velocity step, in place: a program takes one point of space through all its substeps.

Programs share nothing that is written: each has its own planes of f and its own scratch.
Within a program, the rule for barriers is that of `diffusion`.
"""

import triton
import triton.language as tl

from swarmtorch.backends.triton.diffusion import apply_exponential, neighbour, solve_implicit
from swarmtorch.backends.triton.stencils import fifth_order_flux, van_leer_flux

SCRATCH_PLANES = tl.constexpr(4)


@triton.jit
def _courant(
    terms: tl.tensor,
    weights: tl.tensor,
    cell: tl.tensor,
    TERMS: tl.constexpr,
    DIM: tl.constexpr,
    SIZE: tl.constexpr,
) -> tl.tensor:
    value = tl.load(weights) * tl.load(terms + cell, mask=cell < SIZE, other=0.0)
    for term in tl.static_range(1, TERMS):
        value += tl.load(weights + term) * tl.load(
            terms + term * DIM * SIZE + cell, mask=cell < SIZE, other=0.0
        )
    return value


@triton.jit
def _step_along(
    f: tl.tensor,
    work: tl.tensor,
    nodes: tl.tensor,
    faces: tl.tensor,
    weights: tl.tensor,
    s: tl.tensor,
    N: tl.constexpr,
    DIM: tl.constexpr,
    TERMS: tl.constexpr,
    VAN_LEER: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    SIZE: tl.constexpr = N**DIM
    g, crossing = work, work + SIZE
    for start in range(0, SIZE, BLOCK):
        cell = start + tl.arange(0, BLOCK)
        carried = _courant(nodes, weights, cell, TERMS, DIM, SIZE) * neighbour(
            f, cell, s, 0, N, SIZE
        )
        tl.store(g + cell, carried, mask=cell < SIZE)
    tl.debug_barrier()  # the fluxes read neighbours in g

    for start in range(0, SIZE, BLOCK):
        cell = start + tl.arange(0, BLOCK)
        courant = _courant(faces, weights, cell, TERMS, DIM, SIZE)
        f2, f3 = neighbour(f, cell, s, 0, N, SIZE), neighbour(f, cell, s, 1, N, SIZE)
        g2, g3 = neighbour(g, cell, s, 0, N, SIZE), neighbour(g, cell, s, 1, N, SIZE)
        if VAN_LEER:
            f1, f4 = neighbour(f, cell, s, -1, N, SIZE), neighbour(f, cell, s, 2, N, SIZE)
            flux = van_leer_flux(courant, f1, f2, f3, f4, g2, g3)
        else:
            g0, g1 = neighbour(g, cell, s, -2, N, SIZE), neighbour(g, cell, s, -1, N, SIZE)
            g4, g5 = neighbour(g, cell, s, 2, N, SIZE), neighbour(g, cell, s, 3, N, SIZE)
            flux = fifth_order_flux(courant, f2, f3, g0, g1, g2, g3, g4, g5)
        tl.store(crossing + cell, flux, mask=cell < SIZE)
    tl.debug_barrier()  # every flux has read the old f, and the update reads neighbouring fluxes

    for start in range(0, SIZE, BLOCK):
        cell = start + tl.arange(0, BLOCK)
        outflow = neighbour(crossing, cell, s, 0, N, SIZE) - neighbour(
            crossing, cell, s, -1, N, SIZE
        )
        tl.store(f + cell, neighbour(f, cell, s, 0, N, SIZE) - outflow, mask=cell < SIZE)
    tl.debug_barrier()  # the next axis reads neighbours in f, and overwrites the scratch


@triton.jit
def step_velocities(
    planes: tl.tensor,
    scratch: tl.tensor,
    nodes: tl.tensor,
    faces: tl.tensor,
    weights: tl.tensor,
    substeps: tl.tensor,
    diffusion: tl.tensor,
    iterations: tl.tensor,
    points: int,
    extent: int,
    N: tl.constexpr,
    DIM: tl.constexpr,
    TERMS: tl.constexpr,
    VAN_LEER: tl.constexpr,
    METHOD: tl.constexpr,
    REVERSE: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """`weights` include the substep's length. `diffusion` and `extent` are the exponential's
    matrix and bandwidth, or the implicit solve's settings and most iterations.
    """
    SIZE: tl.constexpr = N**DIM
    work = scratch + tl.program_id(0).to(tl.int64) * SCRATCH_PLANES * SIZE
    for point in range(tl.program_id(0), points, tl.num_programs(0)):
        f, count = planes + tl.cast(point, tl.int64) * SIZE, tl.load(substeps + point).to(tl.int32)
        if count > 0:  # the same for all threads, so all reach the barriers within
            for stage in tl.static_range(2):
                if stage != REVERSE:
                    for turn in range(count * DIM):
                        flipped = (turn // DIM + REVERSE) % 2 == 1
                        axis = tl.where(flipped, DIM - 1 - turn % DIM, turn % DIM)
                        stride = tl.where(axis == DIM - 1, 1, tl.where(axis == DIM - 2, N, N * N))
                        own_nodes, own_faces = nodes + axis * SIZE, faces + axis * SIZE
                        load = weights + point * TERMS
                        _step_along(
                            f,
                            work,
                            own_nodes,
                            own_faces,
                            load,
                            stride,
                            N,
                            DIM,
                            TERMS,
                            VAN_LEER,
                            BLOCK,
                        )
                elif METHOD == "exponential":
                    apply_exponential(f, work, diffusion, extent, N, DIM, BLOCK)
                elif METHOD == "implicit":
                    tl.store(
                        iterations + point,
                        solve_implicit(f, work, diffusion, extent, N, DIM, BLOCK),
                    )
