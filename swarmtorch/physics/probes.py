"""Tries a potential or a roost, so that its mistakes are named before any work."""

import math

from swarmtorch.errors import InputError
from swarmtorch.lazy import Tensor, torch
from swarmtorch.modes import plain_torch
from swarmtorch.physics.calculus import Field, evaluate, name_of, unchecked_gradient
from swarmtorch.physics.geometry import circles

_NUDGE = 1e-3  # of a point's distance from the origin
_ROUNDING = 1e-5  # of a value, since the function may compute in float32


def _trial_distances() -> Tensor:
    return math.pi * torch.logspace(-7, 6, 131, dtype=torch.float64)


def probe_potential(potential: Field) -> None:
    with plain_torch():
        usual = torch.linspace(0.5, 30, 4, dtype=torch.float64)
        _probe("potential", potential, usual, _trial_distances())


def probe_roost(roost: Field, dim: int) -> None:
    with plain_torch():
        sizes = _trial_distances()[:, None]
        directions = torch.randn(len(sizes), dim, generator=torch.Generator().manual_seed(0))
        _probe("roost", roost, torch.ones(4, dim, dtype=torch.float64), sizes * directions)


def _probe(key: str, function: Field, usual: Tensor, scattered: Tensor) -> None:
    """It must serve at the `usual` points. At the others it is tried where it is finite."""
    label = f"{key}={name_of(function)}"
    remedy = "Write it with torch operations, to return one finite number for each point."
    try:
        with torch.enable_grad():
            values = evaluate(function, usual.requires_grad_())
    except Exception as error:  # the user's code may raise anything
        raise InputError(f"{label} failed on a tensor ({error}). {remedy}") from error
    if values.shape != usual.shape[:1] or not values.isfinite().all():
        raise InputError(f"{label} gave no usable values. {remedy}")
    try:
        with torch.no_grad():
            missed = _missed_slopes(function, scattered)
    except InputError:
        raise
    except Exception:  # it may refuse points that no run will reach
        return
    if missed.sum() > 2:  # fewer may lie at kinks
        raise InputError(
            f"{label} has a slope that torch does not find, as differences of its values show. "
            "Write all of it with differentiable torch operations: without NumPy, detach or "
            "no_grad."
        )


def _missed_slopes(function: Field, points: Tensor) -> Tensor:
    """Where two differences along the ray from the origin agree, and torch's slope does not."""
    wide, narrow = (
        (evaluate(function, points * (1 + h)) - evaluate(function, points * (1 - h))) / (2 * h)
        for h in (_NUDGE, _NUDGE / math.e)
    )
    found = (unchecked_gradient(function, points) * points).reshape(len(points), -1).sum(1)
    rounding = _ROUNDING / _NUDGE * evaluate(function, points).abs()
    agree = (wide - narrow).abs() < 0.01 * narrow.abs()
    return agree & ((found - narrow).abs() > 0.1 * narrow.abs() + rounding)


def core_exponent(potential: Field) -> float:
    """The power p at which the force grows towards r = 0, as r^(−p), far below any swarm's size."""
    r = torch.tensor([1e-12, 2e-12], dtype=torch.float64)
    try:
        inner, outer = unchecked_gradient(potential, r).abs().tolist()
    except Exception:  # it is not defined there, which a run that gets there will report
        return 0.0
    if math.isinf(inner):
        return math.inf
    return math.log2(inner / outer) if inner > 0 and outer > 0 else 0.0


def is_radial(roost: Field, size: float) -> bool:
    """Whether it depends on |x| alone, as far as three circles of about that size show."""
    places = circles(size * torch.tensor([0.1, 0.6, 1.7]), 7)
    around = evaluate(roost, places.flatten(0, 1)).view(places.shape[:2])
    return torch.allclose(around, around[:, :1].expand_as(around))
