"""The reflection of planes of f in a wall. A task is one plane, which stays in cache."""

from typing import Any

from torch import clamp, floor, maximum, relu, sqrt, where

from swarmtorch.backends.numba.runtime import (
    FLUSH_SUBNORMALS,
    Array,
    claim_task,
    helper,
    kernel,
    swap_float_mode,
)
from swarmtorch.backends.numba.shuffles import records_at
from swarmtorch.backends.numba.simd import (
    greatest,
    lanes,
    load,
    load_first,
    splat,
    store,
    store_first,
)
from swarmtorch.numerics.mirror import GRAZING

# The rows of the scratch: a plane with two layers of zeros around it, and a vector of places in it.
PLANE, PLACES, ROWS = range(3)


@helper
def _parabola(values: Any, t: Any) -> Any:
    below, at, above = values[0], values[1], values[2]
    return at + 0.5 * t * ((above - below) + t * ((above - at) + (below - at)))


@helper
def _in_square(scratch: Array, offset: int, pitch: int, s: Any, t: Any) -> Any:
    """The value among the nine nodes about each place, moved by s across the rows and t along."""
    below = _parabola(records_at(scratch, offset - pitch - 1, scratch[PLACES]), t)
    at = _parabola(records_at(scratch, offset - 1, scratch[PLACES]), t)
    above = _parabola(records_at(scratch, offset + pitch - 1, scratch[PLACES]), t)
    return _parabola((below, at, above), s)


@helper
def _nearest_node(v: Any, n: int) -> tuple[Any, Any]:
    """The number of the nearest node along an axis of the padded plane, and the way on from it."""
    place = clamp(v + (n + 3) / 2, 1.0, n + 2.0)
    return floor(place + 0.5), place - floor(place + 0.5)


@helper
def _value_at(scratch: Array, vx: Any, vy: Any, vz: Any, n: int, dim: int) -> Any:
    pitch, (i, r), (j, s) = n + 4, _nearest_node(vx, n), _nearest_node(vy, n)
    if dim == 2:
        store(scratch[PLACES], 0, i * pitch + j)
        return _in_square(scratch, 0, pitch, r, s)
    k, t = _nearest_node(vz, n)
    store(scratch[PLACES], 0, (i * pitch + j) * pitch + k)
    below = _in_square(scratch, -pitch * pitch, pitch, s, t)
    above = _in_square(scratch, pitch * pitch, pitch, s, t)
    return _parabola((below, _in_square(scratch, 0, pitch, s, t), above), r)


@helper
def _pad(padded: Array, plane: Array, n: int, dim: int) -> None:
    pitch = n + 4
    for row in range(len(plane) // n):
        to = ((row // n + 2) * pitch * (dim - 2) + row % n + 2) * pitch + 2
        for k in range(0, n, lanes(plane)):
            store_first(padded, to + k, n - k, load_first(plane, row * n + k, n - k))


@helper
def _reflect(
    plane: Array, scratch: Array, v: Array, n: int, normal: Array, stretch: Array, numbers: Any
) -> None:
    dim, z, (share, work, kick) = len(v), len(v) - 1, numbers
    deep = dim - 2  # in two dimensions, the third axis repeats the second with no weight
    nx, ny, nz = normal[0], normal[1], normal[z]
    for k in range(0, len(plane), lanes(plane)):
        a, b, c = load(v[0], k), load(v[1], k), load(v[z], k) * deep
        p = a * stretch[0, 0] + b * stretch[1, 0] + c * stretch[z, 0]
        q = a * stretch[0, 1] + b * stretch[1, 1] + c * stretch[z, 1]
        r = (a * stretch[0, z] + b * stretch[1, z] + c * stretch[z, z]) * deep
        outwards, along_sq = a * nx + b * ny + c * nz - kick, p * p + q * q + r * r
        speed_sq = a * a + b * b + c * c - (outwards + outwards + kick) * kick
        left_sq = relu(speed_sq - work)
        scale = sqrt(left_sq / maximum(maximum(along_sq, left_sq), splat(plane, 1e-30)))
        across = sqrt(relu(left_sq - along_sq))
        across = where(-outwards > 0, -across, across)
        p, q, r = p * scale + nx * kick, q * scale + ny * kick, r * scale + nz * kick
        value = _value_at(scratch, p - across * nx, q - across * ny, r - across * nz, n, dim)
        leans = outwards * outwards > speed_sq * GRAZING
        straight = where(leans, splat(plane, 1 - share), splat(plane, 0.5))
        if greatest(straight) > 0:
            other = _value_at(scratch, p + across * nx, q + across * ny, r + across * nz, n, dim)
            value += straight * (other - value)
        store_first(plane, k, len(plane) - k, relu(value))


@kernel
def reflect_planes(
    queue: Array,
    scratch: Array,
    planes: Array,
    v: Array,
    n: int,
    normals: Array,
    stretches: Array,
    numbers: Array,
) -> None:
    """Do the work of `mirror.reflect` in place, with speeds in cells.

    `v` is [axis, velocity], padded to whole vectors. `numbers` are a point's share, work and kick.
    """
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    while True:
        point = claim_task(queue)
        if point >= len(planes):
            break
        _pad(scratch[PLANE], planes[point], n, len(v))
        own = numbers[point, 0], numbers[point, 1], numbers[point, 2]
        _reflect(planes[point], scratch, v, n, normals[point], stretches[point], own)
    swap_float_mode(mode)
