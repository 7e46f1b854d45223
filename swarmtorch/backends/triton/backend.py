"""Launches the CUDA kernels. Nothing here waits for the device."""

from contextlib import nullcontext
from functools import lru_cache
from typing import Any

import torch
import triton
from torch import Tensor

from swarmtorch.backends.base import Backend, Interpolated, VelocityStep
from swarmtorch.backends.triton.pairs import sum_pairs
from swarmtorch.backends.triton.transport import interpolate_lines
from swarmtorch.backends.triton.velocity import SCRATCH_PLANES, step_velocities
from swarmtorch.numerics.diffusion import DiffusionStep, Exponential
from swarmtorch.numerics.drift import substep_weights
from swarmtorch.numerics.pairs import PairSum, Radial, RadialTable
from swarmtorch.numerics.pcg import Solution
from swarmtorch.numerics.transport import TransportPlan

# No fewer cells than a program's 128 threads: two threads that held the same cell could race
# in a pass that updates it in place.
_CELLS = 256
_PAIR_TILE = 32
_MOST_PROGRAMS = 1024  # enough to fill a GPU, few enough that their scratch stays small


@lru_cache(maxsize=4)
def _diffusion_arguments(step: DiffusionStep, dim: int) -> tuple[str, Tensor, int]:
    if isinstance(step, Exponential):
        return "exponential", step.matrix.contiguous(), step.bandwidth
    limits = step.fourier.new_tensor([step.tolerance, torch.finfo(step.fourier.dtype).tiny])
    return (
        "implicit",
        torch.stack([step.fourier, step.smoothing(dim), *limits]),
        step.max_iterations,
    )


class TritonBackend(Backend):
    name = "triton"
    copies_of_f = 3.5

    def launch(
        self, kernel: Any, programs: tuple[int, ...], *arguments: Any, **constants: Any
    ) -> None:
        """Triton uses the current device, which need not be the tensors'."""
        with torch.cuda.device(arguments[0].device) if arguments[0].is_cuda else nullcontext():
            kernel[programs](*arguments, **constants)

    def interpolate(self, lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> Interpolated:
        outer, n, inner, velocities = lines.shape
        sums = lines.new_empty(2, outer, inner, velocities)
        moved = Interpolated(lines.new_empty(lines.shape), *sums)
        inputs = lines.contiguous(), ghosts.contiguous(), plan.shift, plan.fraction
        programs = outer * inner, triton.cdiv(velocities, _CELLS)
        sizes = n, inner, velocities, plan.halo
        self.launch(
            interpolate_lines,
            programs,
            *inputs,
            *moved,
            *sizes,
            LIMITER=plan.limiter,
            BLOCK=_CELLS,
        )
        return moved

    def velocity_step(self, f: Tensor, step: VelocityStep) -> Solution:
        f, drift, programs = f.contiguous(), step.drift, min(len(f), _MOST_PROGRAMS)
        method, diffusion, extent = (
            _diffusion_arguments(step.diffusion, drift.dim) if step.diffusion else ("none", f, 0)
        )
        weights = substep_weights(step.weights, step.substeps, step.duration).contiguous()
        iterations = torch.zeros(len(f), dtype=torch.int32, device=f.device)
        scratch = f.new_empty(programs, SCRATCH_PLANES.value, *f.shape[1:])
        self.launch(
            step_velocities,
            (programs,),
            *(f, scratch, drift.nodes, drift.faces, weights, step.substeps.contiguous()),
            *(diffusion, iterations, len(f), extent),
            N=f.shape[1],
            DIM=drift.dim,
            TERMS=len(drift.nodes),
            VAN_LEER=drift.flux == "van_leer",
            METHOD=method,
            REVERSE=int(step.reverse),
            BLOCK=_CELLS,
        )
        return Solution(f, iterations)

    def pair_summer(self, function: Radial, like: Tensor, period: float | None = None) -> PairSum:
        table, width = RadialTable.fit(function, like), like.new_tensor([period or 0])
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
