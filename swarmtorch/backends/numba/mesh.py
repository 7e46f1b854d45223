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
    """Locate a point along one axis: return the node below it, and the weight of the one above.

    The node is on the mesh even if the coordinate is NaN.
    """
    scaled = (element(x, point * len(mesh.origin) + axis) - mesh.origin[axis]) * mesh.scale[axis]
    last = mesh.last[axis]
    if mesh.torus[axis]:
        scaled -= last * np.floor(scaled / last)
    scaled = scaled if scaled > 0 else x.dtype.type(0)
    scaled = scaled if scaled < last else last
    cell = min(int(scaled), mesh.n[axis] - 1)
    return cell, scaled - x.dtype.type(cell)


@helper
def _corners(x: Array, point: int, mesh: Mesh) -> Any:
    """Return the lowest node of a point's cell, and the upper nodes' weight along each axis."""
    i, a = _place(x, point, 0, mesh)
    j, b = _place(x, point, 1, mesh)
    node = i * (mesh.n[1] + 1) + j
    if len(mesh.origin) == 2:
        return node, (a, b, a)
    k, c = _place(x, point, len(mesh.origin) - 1, mesh)
    return node * (mesh.n[-1] + 1) + k, (a, b, c)


@helper
def _corner(corner: int, first: int, shares: Any, mesh: Mesh, amount: Any) -> Any:
    """Return the node at one corner of a cell, and that node's part of `amount`.

    Each bit of `corner` chooses between the lower and the upper node along one axis.
    """
    offset = 0
    for axis in range(len(mesh.origin)):
        upper = corner >> axis & 1
        offset = offset * (mesh.n[axis] + 1) + upper
        amount = amount * shares[axis] if upper else amount - amount * shares[axis]
    return first + offset, amount


@kernel
def deposit_points(
    queue: Array, scratch: Array, x: Array, mesh: Mesh, amounts: Array, fields: Array
) -> None:
    """Add the points' `amounts` to the nodes around them, in `fields` [block, channel, node].

    Each block of points has a field of its own, so the sums do not depend on the threads.
    """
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
    """Interpolate `field` at the points, into `values` [point, channel].

    `field` is flat, as [(node, channel)], so that one vector holds all channels of a node.
    """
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
            # Surplus lanes spill into the next points' values, which are overwritten in turn.
            store_first(values, point * channels, (stop - point) * channels, value)
