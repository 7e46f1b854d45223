"""Evaluates a user's signed distance, and finds the region in which it has one sign."""

import math

from swarmtorch.errors import InputError
from swarmtorch.lazy import Tensor, torch
from swarmtorch.physics.calculus import Field, call_on_device, evaluate, name_of

_REMEDY = "Write it with torch operations, to return one number for each point, negative inside."
_SCALES, _PROBES = (-7, 7, 57), 2048  # powers of ten and their number; points at each
_ENDLESS = 1e3  # times a region's size: if it reaches this far along an axis, it has no end


def _values(function: Field, points: Tensor) -> Tensor:
    """The function at [point, axis], which may be NaN."""
    try:
        values = evaluate(function, points).detach()
    except Exception as error:  # the user's code may raise anything
        raise InputError(
            f"arena={name_of(function)} failed on a tensor ({error}). {_REMEDY}"
        ) from error
    if values.shape not in (points.shape[:1], (len(points), 1)):
        raise InputError(
            f"arena={name_of(function)} gave the shape {list(values.shape)} for "
            f"{len(points)} points. {_REMEDY}"
        )
    return values.flatten()


def checked_distance(function: Field, x: Tensor) -> Tensor:
    """The function at the places `x`, [..., axis], or an `InputError` where it is NaN."""
    points = x.reshape(-1, x.shape[-1])
    values = _values(function, points) if len(points) else points[:, 0]
    if (wrong := values.isnan() & points.isfinite().all(1)).any():
        place = ", ".join(f"{each:.4g}" for each in points[wrong][0].tolist())
        raise InputError(
            f"arena={name_of(function)} is NaN at x = ({place}). Keep it a number on both sides "
            "of the wall."
        )
    return values.clamp(-1e150, 1e150).view(x.shape[:-1])


def _descend(function: Field, x: Tensor, sign: int) -> Tensor:
    """Take Newton's steps from the point `x` to just beyond the wall, where sign·function < 0."""
    for _ in range(40):
        nudges = 1e-6 * (x.norm() + 1e-9) * torch.eye(len(x), dtype=x.dtype)
        values = sign * _values(function, torch.cat([x[None], x + nudges]))
        slope = (values[1:] - values[0]) / nudges.diag()
        if not (values[0] >= 0 and slope.any() and slope.isfinite().all()):
            break
        x = x - 1.01 * values[0] * slope / slope.square().sum()
    return x


def probed_bounds(function: Field, dim: int, inside: bool) -> Tensor:
    """A generous box around the places that are inside, or else outside, as [low and high, axis].

    They are sought at all scales: about the origin, and then about one that was found.
    """
    unit = 2 * torch.quasirandom.SobolEngine(dim).draw(_PROBES, dtype=torch.float64) - 1
    probes = (torch.logspace(*_SCALES, dtype=torch.float64)[:, None, None] * unit).flatten(0, 1)
    sign = 1 if inside else -1
    values = sign * _values(function, probes)
    if values.isnan().all():
        checked_distance(function, probes.flip(0))
    if getattr(call_on_device(_unconverted, probes[:2], function), "dtype", None) == torch.bool:
        raise InputError(f"arena={name_of(function)} gives true or false. {_REMEDY}")
    found = _descend(function, probes[values.nan_to_num(math.inf).argmin()], sign)
    probes = torch.cat([probes, found + probes])
    values = torch.cat([values, sign * _values(function, probes[len(values) :])])
    if not len(hits := probes[values < 0]):
        checked_distance(function, probes[values.isnan()].flip(0))
        return torch.tensor([[math.inf] * dim, [-math.inf] * dim], dtype=torch.float64)
    low, high = hits.aminmax(dim=0)
    bounds = torch.stack([low - (high - low) / 2, high + (high - low) / 2])
    some, far = hits[:: len(hits) // _PROBES + 1], _ENDLESS * (high - low).max()
    for side, way in enumerate((-1, 1)):
        for axis, unit in enumerate(torch.eye(dim, dtype=torch.float64)):
            if (sign * _values(function, some + way * far * unit) < 0).any():
                bounds[side, axis] = way * math.inf
    return bounds


def _unconverted(x: Tensor, function: Field) -> object:
    return None if isinstance(function, torch.nn.Module) else function(x)
