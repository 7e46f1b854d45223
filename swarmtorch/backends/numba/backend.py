"""Lays tensors out for the CPU kernels, and launches them."""

from contextlib import AbstractContextManager

import numpy as np
import torch
from torch import Tensor

from swarmtorch.backends.base import Backend, Interpolated, Transported, VelocityStep
from swarmtorch.backends.numba import layouts
from swarmtorch.backends.numba.arguments import DriftStep, Table
from swarmtorch.backends.numba.integrals import integrate_planes
from swarmtorch.backends.numba.pairs import CHANNELS, sum_pairs
from swarmtorch.backends.numba.runtime import Array, aligned_zeros, borrowing_threads, launch
from swarmtorch.backends.numba.transport import COLUMNS, transport_lines
from swarmtorch.backends.numba.velocity import SUMS, step_velocities
from swarmtorch.numerics.pairs import PairSum, Radial, RadialTable
from swarmtorch.numerics.pcg import Solution
from swarmtorch.numerics.transport import TransportPlan, empty_level


def _transport(lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> tuple[Transported, Tensor]:
    lines = lines.contiguous()
    values, layout = lines.numpy(), layouts.line_layout(plan)
    outer, n, inner, velocities = lines.shape
    line_sums = lines.new_empty(2, outer, inner, velocities if ghosts.numel() else 0)
    point_sums, restored = lines.new_zeros(outer, n, inner), np.zeros(outer * inner)
    widest = int(np.diff(layout.groups).max())
    tile = COLUMNS + widest, (max(n + 2 * plan.halo, widest) | 1) * layouts.lanes_of(values)
    inputs = values, layout, ghosts.contiguous().numpy()
    outputs = line_sums.numpy(), point_sums.numpy(), restored
    launch(transport_lines, values.size, tile, *inputs, *outputs, empty_level(lines.dtype))
    return Transported(lines, point_sums, lines.new_tensor(restored.sum())), line_sums


class NumbaBackend(Backend):
    name = "numba"
    copies_of_f = 2.2

    def stepping(self) -> AbstractContextManager[object]:
        return borrowing_threads()

    def interpolate(self, lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> Interpolated:
        moved, (before, after) = _transport(lines, plan, ghosts)
        return Interpolated(moved.lines, before, after)

    def transport(self, lines: Tensor, plan: TransportPlan) -> Transported:
        return _transport(lines, plan, lines.new_empty(0, 0, 0, 0))[0]

    def velocity_step(self, f: Tensor, step: VelocityStep) -> Solution:
        f = f.contiguous()
        values, dim = f.flatten(1).numpy(), step.drift.dim
        layout, terms = layouts.plane_layout(step.drift)
        drift = DriftStep(
            terms,
            step.weights.contiguous().numpy(),
            step.substeps.numpy(),
            float(step.duration),
            step.drift.flux == "van_leer",
            step.reverse,
        )
        iterations = torch.zeros(len(f), dtype=torch.int32)
        scratch = SUMS + dim, max(layout.open_faces.shape[-1], terms.fields.shape[-1])
        diffusion = layouts.diffusion_layout(step.diffusion, dim, f.dtype)
        arguments = values, layout, drift, *diffusion, iterations.numpy()
        launch(step_velocities, values.size, scratch, *arguments)
        return Solution(f, iterations)

    def integrate(self, f: Tensor, integrands: Tensor) -> Tensor:
        values, sums = f.contiguous().numpy(), f.new_empty(len(f), len(integrands))
        rows = aligned_zeros((len(integrands), layouts.whole_vectors(f.shape[1], values)), values)
        rows[:, : f.shape[1]] = integrands.numpy()
        launch(integrate_planes, values.size, (0,), values, rows, sums.numpy())
        return sums

    def pair_summer(self, function: Radial, like: Tensor, period: float | None = None) -> PairSum:
        fit = RadialTable.fit(function, like)
        table = Table(fit.coefficients.numpy(), fit.shift, fit.first, fit.smallest, fit.largest)

        def widened(values: Tensor, columns: int) -> Array:
            return np.ascontiguousarray(
                np.pad(values.numpy(), [(0, 0), (0, columns - values.shape[1])])
            )

        def pair_sum(targets: Tensor, sources: Tensor, amounts: Tensor | None = None) -> Tensor:
            x, y = widened(targets, 3).T.copy(), widened(sources, 3)
            carried = widened(sources[:0] if amounts is None else amounts, CHANNELS)
            sums = np.empty((CHANNELS, len(targets)), x.dtype)
            pairs = len(targets) * len(sources)
            launch(sum_pairs, pairs, (0,), x, y, carried, table, period or 0.0, sums)
            channels = (targets if amounts is None else amounts).shape[1]
            return torch.from_numpy(sums[:channels].T.copy())

        return pair_sum
