"""Cloud-in-cell transfers between points and the nodes of a mesh.

Points are flat, as [(point, axis)]. The mesh has one more node along each axis than its lattice,
so that no corner lies outside.
"""

from typing import Any

import numpy as np

from swarmtorch.backends.numba.arguments import Mesh
from swarmtorch.backends.numba.runtime import Array, claim_task, helper, kernel
from swarmtorch.backends.numba.simd import element, load, splat, store_first

_POINTS_PER_TASK = 4096


@helper
def _place(x: Array, point: int, axis: int, mesh: Mesh) -> tuple[int, Any]:
    """The node below, and the share of the one above. It is on the mesh even for a NaN."""
    scaled = (element(x, point * len(mesh.origin) + axis) - mesh.origin[axis]) * mesh.scale
    if mesh.torus:
        scaled -= mesh.last * np.floor(scaled / mesh.last)
    scaled = scaled if scaled > 0 else x.dtype.type(0)
    scaled = scaled if scaled < mesh.last else mesh.last
    cell = min(int(scaled), mesh.n - 1)
    return cell, scaled - x.dtype.type(cell)


@helper
def _corners(x: Array, point: int, mesh: Mesh) -> Any:
    """The first corner's node, and the shares of the upper nodes along each axis."""
    i, a = _place(x, point, 0, mesh)
    j, b = _place(x, point, 1, mesh)
    node = i * (mesh.n + 1) + j
    if len(mesh.origin) == 2:
        return node, (a, b, a)
    k, c = _place(x, point, len(mesh.origin) - 1, mesh)
    return node * (mesh.n + 1) + k, (a, b, c)


@helper
def _corner(corner: int, first: int, shares: Any, mesh: Mesh, amount: Any) -> Any:
    """Its node, and its part of `amount`. The bits of its number choose the upper nodes."""
    offset = 0
    for axis in range(len(mesh.origin)):
        upper = corner >> axis & 1
        offset = offset * (mesh.n + 1) + upper
        amount = amount * shares[axis] if upper else amount - amount * shares[axis]
    return first + offset, amount


@kernel
def deposit_points(
    queue: Array, scratch: Array, x: Array, mesh: Mesh, amounts: Array, fields: Array
) -> None:
    """`fields` are [block, channel, node]. A block of points has its own, so the sums repeat."""
    count = len(amounts)
    while True:
        block = claim_task(queue)
        if block >= len(fields):
            break
        for channel in range(amounts.shape[1]):
            field, own = fields[block, channel], amounts[:, channel]
            for point in range(count * block // len(fields), count * (block + 1) // len(fields)):
                first, shares = _corners(x, point, mesh)
                amount = own[np.uint64(point)]
                for corner in range(1 << len(mesh.origin)):
                    node, part = _corner(corner, first, shares, mesh, amount)
                    field[np.uint64(node)] += part


@kernel
def read_points(
    queue: Array, scratch: Array, x: Array, mesh: Mesh, field: Array, values: Array
) -> None:
    """`field` is flat, as [(node, channel)], and a vector holds all channels of a node."""
    count, channels = values.shape
    while True:
        start = claim_task(queue) * _POINTS_PER_TASK
        if start >= count:
            break
        stop = min(start + _POINTS_PER_TASK, count)
        for point in range(start, stop):
            first, shares = _corners(x, point, mesh)
            value = splat(x, 0)
            for corner in range(1 << len(mesh.origin)):
                node, weight = _corner(corner, first, shares, mesh, x.dtype.type(1))
                value += weight * load(field, node * channels)
            # The next points overwrite the lanes that are too many.
            store_first(values, point * channels, (stop - point) * channels, value)
