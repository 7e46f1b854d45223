"""Arranges the lattices' constants in the order in which the CPU kernels walk through them."""

from functools import lru_cache

import numpy as np
import torch

from swarmtorch.backends.base import once_per_object
from swarmtorch.backends.numba.arguments import (
    DriftTerms,
    ExponentialStep,
    ImplicitStep,
    LineLayout,
    Mesh,
    PlaneLayout,
    Table,
)
from swarmtorch.backends.numba.drift import ROWS_AHEAD
from swarmtorch.backends.numba.runtime import Array, aligned_zeros
from swarmtorch.backends.numba.shuffles import RECORD
from swarmtorch.backends.numba.width import VECTOR_BYTES
from swarmtorch.numerics.diffusion import DiffusionStep, Exponential, Implicit, LocalExponential
from swarmtorch.numerics.drift import Drift
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.pairs import RadialTable
from swarmtorch.numerics.particle_mesh import Cloud
from swarmtorch.numerics.transport import TransportPlan

_GROUP = 128  # velocities per group, besides mirror images: few enough for a line to stay in cache


def lanes_of(like: Array) -> int:
    """The number of elements of `like` that fit in one SIMD vector."""
    return VECTOR_BYTES // like.itemsize


def whole_vectors(count: int, like: Array) -> int:
    """Round a `count` of elements up to fill whole SIMD vectors."""
    return -(-count // lanes_of(like)) * lanes_of(like)


def _mirror_groups(mirror: Array, lanes: int) -> list[list[Array]]:
    """Partition the velocities into groups that each contain their own mirror images.

    A group is a list of vectors, each of at most `lanes` consecutive velocities.
    """
    groups, free = [], np.ones(len(mirror), bool)
    # A group that ends where no velocity before has an image after is a single run.
    ends = np.flatnonzero(np.maximum.accumulate(mirror) == np.arange(len(mirror))) + 1
    while free.any():
        chosen = np.flatnonzero(free)[:_GROUP]
        if len(near := ends[(ends > chosen[-1]) & (ends <= chosen[-1] + 2 * _GROUP)]):
            end = near[np.argmin((chosen[0] - near) % lanes)]
            chosen = np.flatnonzero(free[:end])
        members = np.union1d(chosen, mirror[chosen])
        free[members] = False
        runs = np.split(members, np.flatnonzero(np.diff(members) > 1) + 1)
        groups.append([run[at : at + lanes] for run in runs for at in range(0, len(run), lanes)])
    return groups


@once_per_object
def line_layout(plan: TransportPlan) -> LineLayout:
    """Pack a transport plan into vectors and groups for `transport_lines`."""
    fractions, shifts, mirror = plan.fraction.numpy(), plan.shift.numpy(), plan.mirror.numpy()
    lanes = lanes_of(fractions)
    groups = _mirror_groups(mirror, lanes)
    vectors = np.array([(each[0], len(each)) for group in groups for each in group])
    firsts = np.cumsum([0, *map(len, groups)])
    held = np.arange(lanes) < vectors[:, 1:]
    velocities = vectors[:, :1] + np.arange(lanes) * held
    places = np.arange(held.size).reshape(held.shape)
    places -= lanes * np.repeat(firsts[:-1], np.diff(firsts))[:, None]
    place_of = np.empty_like(mirror)
    place_of[velocities[held]] = places[held]
    shifts = shifts[velocities]
    return LineLayout(
        firsts,
        np.column_stack([vectors, shifts.min(1), shifts.max(1)]),
        held.astype(fractions.dtype),
        shifts.astype(fractions.dtype),
        fractions[velocities],
        mirror[velocities],
        np.where(held, place_of[mirror[velocities]], places),
        plan.ghost_rows.numpy(),
        plan.ghost_mirrored.numpy(),
        plan.limiter,
        plan.conservative,
    )


@once_per_object
def plane_layout(drift: Drift) -> tuple[PlaneLayout, DriftTerms]:
    """Lay out the padded buffer of a velocity plane, and the drift's terms to match it."""
    nodes, faces = drift.nodes.numpy(), drift.faces.numpy()
    dim, n = drift.dim, nodes.shape[-1]
    lanes, pitch = lanes_of(nodes), whole_vectors(n, nodes)
    rows = max(pitch, n + ROWS_AHEAD) | 1  # odd, so that a column does not crowd one cache set
    strides = np.array([rows * pitch, pitch, 1][-dim:])
    margin = int(strides[0])
    coordinates = np.indices((n,) * dim)
    places = margin + np.tensordot(strides, coordinates, 1)

    def as_plane(values: Array) -> Array:
        plane = aligned_zeros((*values.shape[:-dim], margin * (rows + 1)), nodes)
        plane[..., places] = values
        return plane

    walked = [*range(dim - 1), dim - 2]
    columns = np.stack([places[..., ::lanes].take(0, axis).flatten() for axis in walked])
    corners = places[..., ::lanes, ::lanes]
    layout = PlaneLayout(
        n,
        places[..., 0].flatten(),
        strides,
        columns,
        np.stack([corners.flatten(), corners.swapaxes(-1, -2).flatten()], 1),
        as_plane(coordinates < n - 1),
        margin,
        margin + int(places.max() - margin) // pitch * pitch + pitch,
    )

    count = max(1, *map(len, drift.varying_terms))
    fields = aligned_zeros((dim, count, columns.shape[1], n + ROWS_AHEAD, 2, lanes), nodes)
    field_terms = np.zeros((dim, count), np.int64)
    for axis, terms in enumerate(drift.varying_terms):
        values = np.stack([nodes[terms, axis], faces[terms, axis]])
        planes = as_plane(values.swapaxes(-1, -2) if axis == dim - 1 else values)
        starts = columns[axis, :, None] + strides[walked[axis]] * np.arange(n)
        in_columns = planes[..., starts[..., None] + np.arange(lanes)]
        fields[axis, : len(terms), :, :n] = np.moveaxis(in_columns, 0, -2)
        field_terms[axis, : len(terms)] = terms
    uniform = drift.uniform_values.numpy()
    return layout, DriftTerms(fields.reshape(dim, count, -1), field_terms, uniform)


@once_per_object
def diffusion_layout(
    step: DiffusionStep | None, dim: int, dtype: torch.dtype
) -> tuple[ExponentialStep, ImplicitStep]:
    """Return the kernel's arguments for both kinds of diffusion, with at most one enabled."""
    nothing, no_numbers = torch.empty(0, 0, dtype=dtype).numpy(), np.empty(0)
    exponential = ExponentialStep(False, nothing.ravel(), 0, nothing)
    implicit = ImplicitStep(False, no_numbers, no_numbers)
    if isinstance(step, Exponential):
        transposed = np.pad(step.matrix.numpy().T, [(0, 0), (0, ROWS_AHEAD)])
        exponential = ExponentialStep(True, transposed.ravel(), step.bandwidth, nothing)
    elif isinstance(step, LocalExponential):
        spreads = step.spreads.contiguous().numpy()
        exponential = ExponentialStep(True, nothing.ravel(), step.bandwidth, spreads)
    elif isinstance(step, Implicit):
        implicit = ImplicitStep(
            True,
            step.fourier.double().flatten().numpy(),
            step.smoothing(dim).double().flatten().numpy(),
            step.tolerance,
            step.max_iterations,
            torch.finfo(dtype).tiny,
        )
    return exponential, implicit


@lru_cache(maxsize=64)
def velocities_in_cells(lattice: Lattice, dtype: torch.dtype) -> Array:
    """The nodes of a lattice as [axis, velocity], in units of its spacing and in whole vectors."""
    v = (lattice.points() / lattice.spacing).T.to(dtype).numpy()
    return np.pad(v, [(0, 0), (0, -lattice.size % lanes_of(v))], "edge").copy()


def table_layout(table: RadialTable) -> Table:
    """Regroup a table's coefficients into records, each of which a lane reads in one load."""
    coefficients = table.coefficients.numpy()
    padded = np.pad(coefficients, [(-len(coefficients) % RECORD, 0), (0, 0)])
    records = aligned_zeros((len(padded) // RECORD, padded.shape[1], RECORD), padded)
    records[:] = padded.reshape(len(records), RECORD, -1).swapaxes(1, 2)
    return Table(records, table.shift, table.first, table.smallest, table.largest)


def mesh_layout(cloud: Cloud) -> Mesh:
    """Describe a cloud's mesh for the kernels, in the precision of its points."""
    mesh, middle = cloud.mesh, cloud.middle.numpy()
    parts = mesh.half_widths, np.reciprocal(mesh.spacings), np.add(mesh.shape, mesh.wraps) - 1
    half_widths, scale, last = np.array(parts, middle.dtype)
    return Mesh(tuple(middle - half_widths), tuple(scale), tuple(last), mesh.shape, mesh.wraps)
