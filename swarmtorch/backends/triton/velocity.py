"""The velocity step, in place: a program takes one point of space through all its substeps.

Programs share nothing that is written: each has its own planes of f and its own scratch.
Within a program, the rule for barriers is that of `diffusion`.
"""

import triton
import triton.language as tl

from swarmtorch.backends.triton.diffusion import apply_exponential, solve_implicit
from swarmtorch.backends.triton.drift import step_along

SCRATCH_PLANES = tl.constexpr(4)


@triton.jit
def step_velocities(
    planes: tl.tensor,
    scratch: tl.tensor,
    nodes: tl.tensor,
    faces: tl.tensor,
    weights: tl.tensor,
    substeps: tl.tensor,
    duration: tl.tensor,
    diffusion: tl.tensor,
    iterations: tl.tensor,
    points: int,
    extent: int,
    pitch: int,
    N: tl.constexpr,
    DIM: tl.constexpr,
    TERMS: tl.constexpr,
    VARYING: tl.constexpr,
    VAN_LEER: tl.constexpr,
    METHOD: tl.constexpr,
    REVERSE: tl.constexpr,
    TILE: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Apply diffusion and drift to the `planes` of f in place, as `Backend.velocity_step`.

    `diffusion` and `extent` are the exponential's matrix and bandwidth, or the implicit solve's
    settings and its limit on iterations. Those of each point lie `pitch` further on. VARYING has a
    bit for each axis and term, which is set for those in `Drift.varying_terms`.
    """
    SIZE: tl.constexpr = N**DIM
    work = scratch + tl.program_id(0).to(tl.int64) * SCRATCH_PLANES * SIZE
    for point in range(tl.program_id(0), points, tl.num_programs(0)):
        f, count = planes + tl.cast(point, tl.int64) * SIZE, tl.load(substeps + point).to(tl.int32)
        own, taken = weights + point * TERMS, tl.zeros([], tl.int32)
        # `count` is the same for all threads, so all reach the barriers within.
        if count < 0:  # too many substeps: write a NaN, on which the host's guard ends the run
            tl.store(f, float("nan"))
        elif count > 0:
            step, local = tl.load(duration) / count, diffusion + tl.cast(point, tl.int64) * pitch
            for stage in tl.static_range(2):
                if stage != REVERSE:
                    for turn in range(count * DIM):
                        flipped = (turn // DIM + REVERSE) % 2 == 1
                        due = tl.where(flipped, DIM - 1 - turn % DIM, turn % DIM)
                        for axis in tl.static_range(DIM):
                            if due == axis:
                                step_along(
                                    f, nodes, faces, own, step, axis, N, DIM, TERMS, VARYING,
                                    VAN_LEER, TILE,
                                )  # fmt: skip
                elif METHOD == "exponential":
                    apply_exponential(f, work, local, extent, N, DIM, TILE, BLOCK)
                elif METHOD == "implicit":
                    taken = solve_implicit(f, work, local, extent, N, DIM, BLOCK)
        tl.store(iterations + point, taken)
