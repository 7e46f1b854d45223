"""Launches the CUDA kernels. Nothing here waits for the device."""

from contextlib import nullcontext
from functools import lru_cache
from typing import Any

import torch
import triton
from torch import Tensor

from swarmtorch.backends.base import (
    Backend,
    ConservedLines,
    MovedLines,
    Occupancy,
    VelocityStep,
    once_per_object,
)
from swarmtorch.backends.triton.advection import advect_lines
from swarmtorch.backends.triton.drift import count_substeps
from swarmtorch.backends.triton.pairs import sum_pairs
from swarmtorch.backends.triton.transport import carry_lines, interpolate_lines, transport_lines
from swarmtorch.backends.triton.velocity import SCRATCH_PLANES, step_velocities
from swarmtorch.numerics.advection import HALO, Advection
from swarmtorch.numerics.diffusion import DiffusionStep, Exponential, LocalExponential
from swarmtorch.numerics.drift import COURANT_LIMIT, MOST_SUBSTEPS, Drift
from swarmtorch.numerics.lattice import Period, per_axis
from swarmtorch.numerics.pairs import PairSum, Radial, RadialTable
from swarmtorch.numerics.pcg import Solution
from swarmtorch.numerics.stencils import UNLIMITED
from swarmtorch.numerics.transport import TransportPlan, empty_level

# No fewer cells than a program's 128 threads, or 256 on AMD's GPUs: two threads that held the
# same cell could race in a pass that updates it in place.
_CELLS = 256
_TILE_BYTES = 2048  # how much of a velocity plane a program holds in registers and shared memory
# Per thread. Left to itself, the assembler takes fewer and spills some.
_PCG_REGISTERS, _CARRY_REGISTERS = 168, 128
_PAIR_TILE = 32
_ADVECTION_TILE = 64, 8  # rows, which hold 44 headings between their ghosts, and lanes
_MOST_PROGRAMS = 1024  # enough to fill a GPU, few enough that their scratch stays small


def _targets_cuda() -> bool:
    """Whether Triton's target is NVIDIA's, the only one that takes a limit on registers."""
    compiles = isinstance(step_velocities, triton.JITFunction)  # the interpreter has no target
    return compiles and triton.runtime.driver.active.get_current_target().backend == "cuda"


@once_per_object
def _diffusion_arguments(step: DiffusionStep, dim: int) -> tuple[str, Tensor, int, int]:
    """The `METHOD`, `diffusion`, `extent` and `pitch` that `step_velocities` takes for it."""
    if isinstance(step, Exponential):
        return "exponential", step.matrix.contiguous(), step.bandwidth, 0
    if isinstance(step, LocalExponential):
        return "exponential", step.matrices.contiguous(), step.bandwidth, step.n**2
    limits = step.fourier.new_tensor([step.tolerance, torch.finfo(step.fourier.dtype).tiny])
    settings = torch.stack(torch.broadcast_tensors(step.fourier, step.smoothing(dim), *limits), -1)
    return "implicit", settings, step.max_iterations, settings.shape[-1] * bool(step.fourier.ndim)


@lru_cache(maxsize=16)
def _constants(device: torch.device, dtype: torch.dtype, *numbers: float) -> Tensor:
    """A tensor of `numbers` on the device, cached since each copy there makes the host wait."""
    return torch.tensor(numbers, dtype=dtype, device=device)


@once_per_object
def _wall_tables(plan: TransportPlan) -> tuple[Tensor, Tensor, Tensor]:
    """The tables `order`, `mirror` and `sources` that `transport_lines` takes for this plan."""
    mirror = plan.mirror
    v = torch.arange(len(mirror), device=mirror.device)
    order = torch.where(mirror == v, len(mirror) + v, v.minimum(mirror)).argsort(stable=True)
    return order, mirror, torch.where(plan.ghost_mirrored, -1 - plan.ghost_rows, plan.ghost_rows)


class TritonBackend(Backend):
    """The backend of fused CUDA kernels. It cannot compute gradients."""

    name = "triton"
    copies_of_f = 3.5

    def launch(
        self, kernel: Any, programs: tuple[int, ...], *arguments: Any, **constants: Any
    ) -> None:
        """Launch `kernel` on the device of its first argument, even if another is current."""
        with torch.cuda.device(arguments[0].device) if arguments[0].is_cuda else nullcontext():
            kernel[programs](*arguments, **constants)

    def _carry(
        self, lines: Tensor, plan: TransportPlan, ghosts: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """The lines after a conservative step, and their sums over each block of velocities."""
        lines, (outer, n, inner, velocities) = lines.contiguous(), lines.shape
        programs = outer * inner, triton.cdiv(velocities, _CELLS)
        moved, sums = lines.new_empty(lines.shape), lines.new_empty(outer, n, inner, programs[1])
        self.launch(
            carry_lines,
            programs,
            *(lines, lines if ghosts is None else ghosts.contiguous(), *_wall_tables(plan)[1:]),
            *(plan.shift, plan.fraction, moved, sums, n, inner, velocities, plan.halo),
            WALLS=ghosts is None,
            LIMITED=plan.limiter != UNLIMITED,
            LIMITER=plan.limiter,
            BLOCK=_CELLS,
            **({"maxnreg": _CARRY_REGISTERS} if _targets_cuda() else {}),
        )
        return moved, sums

    def interpolate(self, lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> MovedLines:
        if plan.conservative:
            return MovedLines(self._carry(lines, plan, ghosts)[0], None)
        outer, n, inner, velocities = lines.shape
        sums = lines.new_empty(2, outer, inner, velocities)
        moved = lines.new_empty(lines.shape)
        inputs = lines.contiguous(), ghosts.contiguous(), plan.shift, plan.fraction
        programs = outer * inner, triton.cdiv(velocities, _CELLS)
        sizes = n, inner, velocities, plan.halo
        self.launch(
            interpolate_lines,
            programs,
            *inputs,
            moved,
            *sums,
            *sizes,
            LIMITER=plan.limiter,
            BLOCK=_CELLS,
        )
        return MovedLines(moved, sums)

    def transport(self, lines: Tensor, plan: TransportPlan) -> ConservedLines:
        if plan.conservative:
            moved, sums = self._carry(lines, plan, None)
            return ConservedLines(moved, sums.sum(-1), lines.new_zeros(()))
        outer, n, inner, velocities = lines.shape
        programs = outer * inner, triton.cdiv(velocities, _CELLS)
        moved, restored = lines.new_empty(lines.shape), lines.new_empty(programs)
        sums = lines.new_empty(outer, n, inner, programs[1])
        self.launch(
            transport_lines,
            programs,
            *(lines.contiguous(), *_wall_tables(plan), plan.shift, plan.fraction),
            *(moved, sums, restored, n, inner, velocities, plan.halo),
            EMPTY=empty_level(lines.dtype),
            LIMITER=plan.limiter,
            BLOCK=_CELLS,
        )
        return ConservedLines(moved, sums.sum(-1), restored.sum())

    def advect(self, lines: Tensor, step: Advection, ghosts: Tensor | None) -> Tensor:
        outer, n, inner, size = lines.shape
        rows, lanes = _ADVECTION_TILE
        programs = outer * inner * triton.cdiv(size, lanes), triton.cdiv(n, rows - 2 * HALO)
        parts = ghosts, step.along, step.across, step.diffusion, step.faces
        given = [(step.diffusion if each is None else each).contiguous() for each in parts]
        moved = lines.new_empty(lines.numel()).as_strided(lines.shape, lines.stride())
        for _ in range(step.repeats):
            self.launch(
                advect_lines,
                programs,
                *(lines, moved, *given, n, inner, size, *lines.stride()),
                TERMS=len(step.across),
                PERIODIC=ghosts is None,
                WALLS=step.faces is not None,
                HALO=HALO,
                ROWS=rows,
                LANES=lanes,
            )
            lines, moved = moved, lines
        return lines

    def count_substeps(
        self, drift: Drift, weights: Tensor, duration: float, occupancy: Occupancy
    ) -> Tensor:
        density, first_point, empty_share = occupancy
        settings = _constants(weights.device, torch.float64, duration / COURANT_LIMIT, empty_share)
        substeps = torch.empty(len(weights), dtype=torch.int64, device=weights.device)
        self.launch(
            count_substeps,
            (1,),
            *(weights.contiguous(), drift.bounds, density.contiguous(), settings, substeps),
            *(len(weights), first_point, len(density)),
            TERMS=len(drift.bounds),
            BOUNDS=2 * drift.dim,
            MOST=MOST_SUBSTEPS,
            BLOCK=_CELLS,
        )
        return substeps

    def velocity_step(self, f: Tensor, step: VelocityStep) -> Solution:
        f, drift, programs = f.contiguous(), step.drift, min(len(f), _MOST_PROGRAMS)
        method, diffusion, extent, pitch = (
            _diffusion_arguments(step.diffusion, drift.dim) if step.diffusion else ("none", f, 0, 0)
        )
        duration, terms = _constants(f.device, f.dtype, step.duration), len(drift.nodes)
        varying = [axis * terms + k for axis, own in enumerate(drift.varying_terms) for k in own]
        iterations = torch.empty(len(f), dtype=torch.int32, device=f.device)
        scratch = f.new_empty(programs, SCRATCH_PLANES.value, *f.shape[1:])
        limits = {"maxnreg": _PCG_REGISTERS} if method == "implicit" and _targets_cuda() else {}
        self.launch(
            step_velocities,
            (programs,),
            *(f, scratch, drift.nodes, drift.faces, step.weights.contiguous()),
            *(step.substeps.contiguous(), duration, diffusion, iterations, len(f), extent, pitch),
            N=f.shape[1],
            DIM=drift.dim,
            TERMS=terms,
            VARYING=sum(1 << bit for bit in varying),
            VAN_LEER=drift.flux == "van_leer",
            METHOD=method,
            REVERSE=int(step.reverse),
            TILE=max(_TILE_BYTES // f.element_size(), triton.next_power_of_2(f.shape[1])),
            BLOCK=_CELLS,
            **limits,
        )
        return Solution(f, iterations)

    def pair_summer(self, function: Radial, like: Tensor, period: Period = None) -> PairSum:
        table, width = (
            RadialTable.fit(function, like),
            like.new_tensor([*per_axis(period or 0.0, 3), 0.0]),
        )
        powers, pieces = table.coefficients.shape

        def pair_sum(targets: Tensor, sources: Tensor, amounts: Tensor | None = None) -> Tensor:
            carried = sources if amounts is None else amounts
            sums = targets.new_empty(len(targets), carried.shape[1])
            self.launch(
                sum_pairs,
                (triton.cdiv(len(targets), _PAIR_TILE),),
                *(targets.contiguous(), sources.contiguous(), carried.contiguous()),
                *(table.coefficients, width, sums),
                *(len(targets), len(sources), pieces, table.first),
                SMALLEST=table.smallest,
                LARGEST=table.largest,
                SHIFT=table.shift,
                POWERS=powers,
                DIM=targets.shape[1],
                CHANNELS=carried.shape[1],
                OF_OFFSETS=amounts is None,
                PERIODIC=period is not None,
                BLOCK=_PAIR_TILE,
            )
            return sums

        return pair_sum
