"""Lays tensors out for the CPU kernels, and launches them."""

from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from swarmtorch.backends.base import Backend, Interpolated, Transported, VelocityStep
from swarmtorch.backends.numba.arguments import (
    DriftStep,
    DriftTerms,
    ExponentialStep,
    ImplicitStep,
    LineLayout,
    PlaneLayout,
    Table,
)
from swarmtorch.backends.numba.integrals import integrate_planes
from swarmtorch.backends.numba.pairs import CHANNELS, sum_pairs
from swarmtorch.backends.numba.runtime import Array, aligned_zeros, borrowing_threads, launch
from swarmtorch.backends.numba.simd import VECTOR_BYTES
from swarmtorch.backends.numba.transport import EXTRA_ROWS, transport_lines
from swarmtorch.backends.numba.velocity import COURANT, GHOSTS, step_velocities
from swarmtorch.numerics.diffusion import DiffusionStep, Exponential, Implicit
from swarmtorch.numerics.drift import Drift
from swarmtorch.numerics.pairs import PairSum, Radial, RadialTable
from swarmtorch.numerics.pcg import Solution
from swarmtorch.numerics.transport import TransportPlan, empty_level


def _whole_vectors(count: int, like: Array) -> int:
    lanes = VECTOR_BYTES // like.itemsize
    return -(-count // lanes) * lanes


def _padded(values: Array, like: Array, mode: Any = "constant") -> Array:
    """`values` in the precision of `like`, with its last axis filled up to whole vectors."""
    missing = _whole_vectors(values.shape[-1], like) - values.shape[-1]
    widths = [(0, 0)] * (values.ndim - 1) + [(0, missing)]
    return np.ascontiguousarray(np.pad(values, widths, mode), like.dtype)


@lru_cache(maxsize=12)
def _line_layout(plan: TransportPlan) -> LineLayout:
    fractions = plan.fraction.numpy()
    shifts = _padded(plan.shift.numpy(), fractions, "edge")
    blocks = shifts.reshape(-1, _whole_vectors(1, fractions))
    return LineLayout(
        shifts,
        np.stack([blocks.min(1), blocks.max(1)], 1).astype(np.int64),
        _padded(fractions, fractions),
        plan.mirror.numpy().astype(np.uint32),
        plan.ghost_rows.numpy(),
        plan.ghost_mirrored.numpy(),
        plan.limiter,
    )


@lru_cache(maxsize=4)
def _plane_layout(drift: Drift) -> tuple[PlaneLayout, DriftTerms]:
    """Where each cell lies in the padded plane, and the drift's terms laid out likewise."""
    nodes, dim, n = drift.nodes.numpy(), drift.dim, drift.nodes.shape[-1]
    strides = (n + GHOSTS) ** np.arange(dim - 1, -1, -1)
    margin = _whole_vectors(3 * int(strides[0]), nodes)
    coordinates = np.indices((n,) * dim).reshape(dim, -1)
    places = margin + strides @ coordinates
    end = _whole_vectors(int(places[-1]) + 1, nodes)

    def spread(values: Array) -> Array:
        plane = aligned_zeros((*values.shape[:-1], end + margin), nodes)
        plane[..., places] = values
        return plane

    terms = np.stack([nodes, drift.faces.numpy()], 2).reshape(len(nodes), 2 * dim, -1)
    layout = PlaneLayout(places[::n].copy(), strides, spread(coordinates < n - 1), margin, end)
    used = [np.flatnonzero(part.any(-1)) for part in terms.swapaxes(0, 1)]
    pairs = np.full((2 * dim, (max(map(len, used)) + 1) // 2, 2), -1)
    for row, present in zip(pairs, used, strict=True):
        row.flat[: len(present)] = present
    return layout, DriftTerms(spread(terms), pairs)


@lru_cache(maxsize=4)
def _diffusion_plan(
    step: DiffusionStep | None, dim: int, dtype: torch.dtype
) -> tuple[ExponentialStep, ImplicitStep]:
    nothing = torch.empty(0, 0, dtype=dtype).numpy()
    exponential, implicit = ExponentialStep(False, nothing, 0), ImplicitStep(False)
    if isinstance(step, Exponential):
        exponential = ExponentialStep(True, _padded(step.matrix.numpy().T, nothing), step.bandwidth)
    elif isinstance(step, Implicit):
        implicit = ImplicitStep(
            True,
            float(step.fourier),
            float(step.smoothing(dim)),
            step.tolerance,
            step.max_iterations,
            torch.finfo(dtype).tiny,
        )
    return exponential, implicit


def _transport(lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> tuple[Transported, Tensor]:
    lines = lines.contiguous()
    values = lines.numpy()
    outer, n, inner, velocities = lines.shape
    line_sums = lines.new_empty(2, outer, inner, velocities if ghosts.numel() else 0)
    point_sums, restored = lines.new_empty(outer, n, inner), np.zeros(outer * inner)
    # An odd fourier of vectors a row keeps a column's elements in different cache sets.
    lanes = _whole_vectors(1, values)
    tile = n + 2 * plan.halo + EXTRA_ROWS, (-(-velocities // lanes) | 1) * lanes
    outputs = line_sums.numpy(), point_sums.numpy(), restored
    layout, empty = _line_layout(plan), empty_level(lines.dtype)
    launch(
        transport_lines,
        values.size,
        tile,
        values,
        layout,
        ghosts.contiguous().numpy(),
        *outputs,
        empty,
    )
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
        layout, terms = _plane_layout(step.drift)
        drift = DriftStep(
            terms,
            step.weights.contiguous().numpy(),
            step.substeps.numpy(),
            float(step.duration),
            step.drift.flux == "van_leer",
            step.reverse,
        )
        iterations = torch.zeros(len(f), dtype=torch.int32)
        scratch, diffusion = (
            (COURANT + 2 * dim, terms.values.shape[-1]),
            _diffusion_plan(step.diffusion, dim, f.dtype),
        )
        launch(
            step_velocities,
            values.size,
            scratch,
            values,
            layout,
            drift,
            *diffusion,
            iterations.numpy(),
        )
        return Solution(f, iterations)

    def integrate(self, f: Tensor, integrands: Tensor) -> Tensor:
        values, sums = f.contiguous().numpy(), f.new_empty(len(f), len(integrands))
        rows = aligned_zeros((len(integrands), _whole_vectors(f.shape[1], values)), values)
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
