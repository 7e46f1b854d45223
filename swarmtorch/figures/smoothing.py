"""Interpolates values between the nodes for a picture, without ringing or a change of sign."""

import numpy as np

from swarmtorch.analysis.profiles import Array
from swarmtorch.numerics.lattice import PerAxis, per_axis

_PIXELS, _FEWEST_PIXELS = 200, 48  # along the longer side, and along the shorter


def _between_nodes(values: Array, shares: Array, periodic: bool) -> Array:
    """The values at these `shares` of each interval along the last axis, as [..., interval, share].

    The first and the last interval reach across the walls. Each holds a cubic Bézier curve, whose
    control points stay between its ends, unless both ends curve alike as at a smooth extremum.
    """
    widths = [(0, 0)] * (values.ndim - 1) + [(3, 3)]
    padded = np.pad(values, widths, "wrap" if periodic else "symmetric")
    z, a, b, c, d, e = np.moveaxis(np.lib.stride_tricks.sliding_window_view(padded, 6, -1), -1, 0)
    bends = np.stack([a - 2 * b + c, b - 2 * c + d]) / 3
    low, high = np.minimum(b, c), np.maximum(b, c)
    low = np.maximum(low - bends.min(0).clip(0), np.minimum(low, 0))
    high = high - bends.max(0).clip(None, 0)
    near = (b + (8 * (c - a) - (d - z)) / 36).clip(low, high)
    far = (c + (8 * (b - d) - (a - e)) / 36).clip(low, high)
    t, s = shares, 1 - shares
    return np.stack([b, near, far, c], -1) @ np.stack([s**3, 3 * s * s * t, 3 * s * t * t, t**3])


def smooth_image(values: Array, periodic: PerAxis[bool] = False) -> Array:
    """A plane of values on finer pixels, which fill the same box as its cells."""
    zoom = max(1, _PIXELS // max(values.shape), _FEWEST_PIXELS // min(values.shape))
    shares = (np.arange(zoom) + 0.5 * (1 - zoom % 2)) / zoom
    for wraps in reversed(per_axis(periodic, 2)):
        lines = _between_nodes(values, shares, wraps).reshape(len(values), -1)
        values = lines[:, (zoom + 1) // 2 :][:, : zoom * values.shape[1]].T
    return values


def middle_slice(values: Array) -> Array:
    """The slice through the middle of the third axis. A plane or a line is returned as it is."""
    if values.ndim < 3:
        return values
    n = values.shape[2]
    around = values[:, :, max(0, n // 2 - 3) : (n + 1) // 2 + 3]
    count = around.shape[2]
    return _between_nodes(around, np.array([0.5 * (1 - n % 2)]), False)[:, :, (count + 1) // 2, 0]
