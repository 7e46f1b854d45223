"""Lays tensors out for the CPU kernels, and launches them."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from swarmtorch.backends.base import Backend, ConservedLines, Cubic, MovedLines, P, T, VelocityStep
from swarmtorch.backends.numba import layouts
from swarmtorch.backends.numba.arguments import DriftStep
from swarmtorch.backends.numba.integrals import integrate_planes
from swarmtorch.backends.numba.kick import kick_points
from swarmtorch.backends.numba.mesh import deposit_points, read_points
from swarmtorch.backends.numba.pairs import CHANNELS, SCRATCH, sum_pairs
from swarmtorch.backends.numba.runtime import (
    Array,
    aligned_zeros,
    borrow_threads,
    launch,
    pool,
    threads_for,
)
from swarmtorch.backends.numba.transport import COLUMNS, transport_lines
from swarmtorch.backends.numba.velocity import SUMS, step_velocities
from swarmtorch.numerics.pairs import PairSum, Radial, RadialTable
from swarmtorch.numerics.particle_mesh import Cloud
from swarmtorch.numerics.pcg import Solution
from swarmtorch.numerics.transport import TransportPlan, empty_level

_MOST_BLOCKS = 8  # blocks of points are deposited in parallel, each on a mesh of its own


def _transport(lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> tuple[ConservedLines, Tensor]:
    """Launch the transport kernel, and return its result and the lines' sums.

    With empty `ghosts` it takes a whole step between walls. Otherwise it only interpolates.
    """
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
    return ConservedLines(lines, point_sums, lines.new_tensor(restored.sum())), line_sums


class NumbaBackend(Backend):
    """The backend of fused CPU kernels. It cannot compute gradients."""

    name = "numba"
    copies_of_f = 2.2

    def with_all_threads(self, work: Callable[P, T]) -> Callable[P, T]:
        return borrow_threads()(work)

    def in_background(self, work: Callable[[], T], size: int) -> Callable[[], T]:
        return pool().submit(work).result if threads_for(size) > 1 else work

    def interpolate(self, lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> MovedLines:
        moved, line_sums = _transport(lines, plan, ghosts)
        return MovedLines(moved.lines, None if plan.conservative else line_sums)

    def transport(self, lines: Tensor, plan: TransportPlan) -> ConservedLines:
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

    def kick(self, v: Tensor, duration: float, cubic: Cubic, at: Tensor, push: Tensor) -> Tensor:
        kicked, axes = v.new_empty(v.shape), tuple(range(v.shape[1]))
        flat = [each.contiguous().numpy().ravel() for each in (v, at, push)]
        factors = np.array([*map(float, cubic), duration], flat[0].dtype)
        launch(kick_points, v.numel(), (0,), *flat, factors, axes, kicked.numpy().ravel())
        return kicked

    def deposit(self, cloud: Cloud, amounts: Tensor) -> Tensor:
        x, mesh = cloud.x.contiguous().numpy().ravel(), cloud.mesh
        blocks = min(_MOST_BLOCKS, 1 + len(amounts) // mesh.size)
        fields = amounts.new_zeros(blocks, amounts.shape[1], *[mesh.n + 1] * mesh.dim)
        arguments = x, layouts.mesh_layout(cloud), amounts.numpy(), fields.flatten(2).numpy()
        launch(deposit_points, x.size, (0,), *arguments)
        density = fields.sum(0) / mesh.cell_volume
        for axis in range(1, mesh.dim + 1):  # the last nodes stand for the first
            density, last = density.split(mesh.n, axis)
            density.narrow(axis, 0, 1).add_(last)
        return density

    def read_off(self, cloud: Cloud, field: Tensor) -> Tensor:
        x, values = cloud.x.contiguous().numpy().ravel(), field.new_empty(len(cloud.x), len(field))
        nodes = np.pad(field.movedim(0, -1).numpy(), [*[(0, 1)] * cloud.mesh.dim, (0, 0)], "wrap")
        flat = np.pad(nodes.ravel(), (0, layouts.lanes_of(x)))
        arguments = x, layouts.mesh_layout(cloud), flat, values.numpy()
        launch(read_points, x.size, (0,), *arguments)
        return values

    def pair_summer(self, function: Radial, like: Tensor, period: float | None = None) -> PairSum:
        table = layouts.table_layout(RadialTable.fit(function, like))

        def pad_columns(values: Tensor, columns: int) -> Array:
            padded = np.pad(values.numpy(), [(0, 0), (0, columns - values.shape[1])])
            return np.ascontiguousarray(padded)

        def pair_sum(targets: Tensor, sources: Tensor, amounts: Tensor | None = None) -> Tensor:
            x, y = pad_columns(targets, 3).T.copy(), pad_columns(sources, 3)
            carried = pad_columns(sources[:0] if amounts is None else amounts, CHANNELS)
            sums = np.empty((CHANNELS, len(targets)), x.dtype)
            pairs, scratch = len(targets) * len(sources), (*SCRATCH, layouts.lanes_of(x))
            launch(sum_pairs, pairs, scratch, x, y, carried, table, period or 0.0, sums)
            channels = (targets if amounts is None else amounts).shape[1]
            return torch.from_numpy(sums[:channels].T.copy())

        return pair_sum
