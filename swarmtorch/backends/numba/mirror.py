"""The reflection of planes of f in a wall. A task is one plane, which stays in cache."""

from typing import Any

import numpy as np

from swarmtorch.backends.numba.runtime import (
    FLUSH_SUBNORMALS,
    Array,
    claim_task,
    helper,
    kernel,
    swap_float_mode,
)
from swarmtorch.backends.numba.simd import element
from swarmtorch.numerics.mirror import GRAZING

# The rows of the scratch: the padded plane, each velocity's share, then three parts for each axis.
PLANE, SHARES, ALONG, ACROSS, PLACE, ROWS = 0, 1, 2, 5, 8, 11


@helper
def _parabola(below: Any, at: Any, above: Any, t: Any, half: Any) -> Any:
    return at + half * t * ((above - below) + t * ((above - at) + (below - at)))


@helper
def _in_square(plane: Array, at: int, pitch: int, s: Any, t: Any, half: Any) -> Any:
    """The value between the nine nodes about `at`, moved by s across the rows and t along them."""
    low, high = at - pitch, at + pitch
    return _parabola(
        _parabola(element(plane, low - 1), element(plane, low), element(plane, low + 1), t, half),
        _parabola(element(plane, at - 1), element(plane, at), element(plane, at + 1), t, half),
        _parabola(
            element(plane, high - 1), element(plane, high), element(plane, high + 1), t, half
        ),
        s,
        half,
    )


@helper
def _split(scratch: Array, v: Array, normal: Array, stretch: Array, numbers: Any) -> None:
    """Store each velocity's parts at the image: the one that a bounce keeps, and the other."""
    real, z, (share, work, kick) = v.dtype.type, len(normal) - 1, numbers
    zero, deep = real(0), real(z - 1)  # in two dimensions, the third axis repeats with no weight
    vx, vy, vz, shares = v[0], v[1], v[z], scratch[SHARES]
    ax, ay, az = scratch[ALONG], scratch[ALONG + 1], scratch[ALONG + 2]
    cx, cy, cz = scratch[ACROSS], scratch[ACROSS + 1], scratch[ACROSS + 2]
    nx, ny, nz = normal[0], normal[1], deep * normal[z]
    xx, xy, xz = stretch[0, 0], stretch[0, 1], deep * stretch[0, z]
    yy, yz, zz = stretch[1, 1], deep * stretch[1, z], deep * stretch[z, z]
    for k in range(len(vx)):
        a, b, c = vx[k], vy[k], deep * vz[k]
        p, q, r = a * xx + b * xy + c * xz, a * xy + b * yy + c * yz, a * xz + b * yz + c * zz
        outwards, along_sq = a * nx + b * ny + c * nz - kick, p * p + q * q + r * r
        speed_sq = a * a + b * b + c * c - kick * (outwards + outwards + kick)
        left_sq = max(speed_sq - work, zero)
        scale = np.sqrt(left_sq / max(max(along_sq, left_sq), real(1e-30)))
        across = np.sqrt(max(left_sq - along_sq, zero))
        across = across if outwards >= zero else -across
        ax[k], ay[k], az[k] = scale * p + kick * nx, scale * q + kick * ny, scale * r + kick * nz
        cx[k], cy[k], cz[k] = across * nx, across * ny, across * nz
        shares[k] = share if outwards * outwards > real(GRAZING) * speed_sq else real(0.5)


@helper
def _add_path(out: Array, scratch: Array, n: int, dim: int, bounced: bool) -> None:
    """Add the plane's values for the path that has bounced, or for the straight one."""
    real, plane, pitch = out.dtype.type, scratch[PLANE], n + 4
    half, one, way = real(0.5), real(1), real(-1 if bounced else 1)
    middle, last = real((n + 3) / 2), real(n + 2)
    for axis in range(dim):
        along, across, place = scratch[ALONG + axis], scratch[ACROSS + axis], scratch[PLACE + axis]
        for k in range(len(out)):
            place[k] = min(max(middle + along[k] + way * across[k], one), last)
    first, second, third = scratch[PLACE], scratch[PLACE + dim - 2], scratch[PLACE + dim - 1]
    for k in range(len(out)):
        share = element(scratch[SHARES], k)
        if share == one and not bounced:
            continue
        s, t = element(second, k), element(third, k)
        row, column = np.int32(s + half), np.int32(t + half)
        at, s, t = row * pitch + column, s - real(row), t - real(column)
        if dim == 2:
            value = _in_square(plane, at, pitch, s, t, half)
        else:
            sheet, area = np.int32(first[k] + half), pitch * pitch
            at += sheet * area
            value = _parabola(
                _in_square(plane, at - area, pitch, s, t, half),
                _in_square(plane, at, pitch, s, t, half),
                _in_square(plane, at + area, pitch, s, t, half),
                first[k] - real(sheet),
                half,
            )
        out[np.uint64(k)] += value * (share if bounced else one - share)


@kernel
def reflect_planes(
    queue: Array,
    scratch: Array,
    planes: Array,
    v: Array,
    n: int,
    normals: Array,
    stretches: Array,
    shares: Array,
    works: Array,
    kicks: Array,
) -> None:
    """Do the work of `mirror.reflect` in place. `v` is [axis, velocity]. Speeds are in cells."""
    dim, pitch, padded = len(v), n + 4, scratch[PLANE]
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    while True:
        point = claim_task(queue)
        if point >= len(planes):
            break
        plane = planes[point]
        for row in range(len(plane) // n):
            to = ((row // n + 2) * pitch * (dim - 2) + row % n + 2) * pitch + 2
            for column in range(n):
                padded[np.uint64(to + column)] = element(plane, row * n + column)
        _split(
            scratch,
            v,
            normals[point],
            stretches[point],
            (shares[point], works[point], kicks[point]),
        )
        plane[:] = 0
        _add_path(plane, scratch, n, dim, True)
        _add_path(plane, scratch, n, dim, False)
        for k in range(len(plane)):
            plane[k] = max(plane[k], planes.dtype.type(0))
    swap_float_mode(mode)
