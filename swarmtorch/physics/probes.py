"""Trial evaluations of a potential or a roost, which report its mistakes before a run starts."""

import math

from swarmtorch.errors import InputError
from swarmtorch.lazy import Tensor, torch
from swarmtorch.modes import plain_torch
from swarmtorch.physics.calculus import Field, evaluate, name_of, unchecked_gradient
from swarmtorch.physics.geometry import circles

_NUDGE = 1e-3  # the finite-difference step, relative to a point's distance from the origin
_ROUNDING = 1e-5  # the relative error allowed in a value, since the function may compute in float32


def _trial_distances() -> Tensor:
    return math.pi * torch.logspace(-7, 6, 131, dtype=torch.float64)


def probe_potential(potential: Field) -> None:
    """Raise an `InputError` unless U(r) gives usable values and torch finds its slope."""
    with plain_torch():
        usual = torch.linspace(0.5, 30, 4, dtype=torch.float64)
        _probe("potential", potential, usual, _trial_distances())


def probe_roost(roost: Field, dim: int) -> None:
    """Raise an `InputError` unless φ(x) gives usable values and torch finds its slope."""
    with plain_torch():
        sizes = _trial_distances()[:, None]
        directions = torch.randn(len(sizes), dim, generator=torch.Generator().manual_seed(0))
        _probe("roost", roost, torch.ones(4, dim, dtype=torch.float64), sizes * directions)


def _probe(key: str, function: Field, usual: Tensor, scattered: Tensor) -> None:
    """Check a function's values and slopes, and name the setting `key` in any error.

    It must give one finite number at each of the `usual` points. Its slope is checked at those of
    the `scattered` points where it is finite.
    """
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
    if missed.sum() > 2:  # one or two may just lie at kinks
        raise InputError(
            f"{label} has a slope that torch does not find, as differences of its values show. "
            "Write all of it with differentiable torch operations: without NumPy, detach or "
            "no_grad."
        )


def _missed_slopes(function: Field, points: Tensor) -> Tensor:
    """A mask of the points at which torch's slope contradicts finite differences.

    The differences are taken along the ray from the origin, with two step sizes that must agree.
    """
    wide, narrow = (
        (evaluate(function, points * (1 + h)) - evaluate(function, points * (1 - h))) / (2 * h)
        for h in (_NUDGE, _NUDGE / math.e)
    )
    found = (unchecked_gradient(function, points) * points).reshape(len(points), -1).sum(1)
    rounding = _ROUNDING / _NUDGE * evaluate(function, points).abs()
    agree = (wide - narrow).abs() < 0.01 * narrow.abs()
    return agree & ((found - narrow).abs() > 0.1 * narrow.abs() + rounding)


def core_exponent(potential: Field) -> float:
    """The exponent p with which the force grows like r^(−p) as r → 0, measured at r = 1e-12."""
    r = torch.tensor([1e-12, 2e-12], dtype=torch.float64)
    try:
        inner, outer = unchecked_gradient(potential, r).abs().tolist()
    except Exception:  # it is not defined there, which a run that gets there will report
        return 0.0
    if math.isinf(inner):
        return math.inf
    return math.log2(inner / outer) if inner > 0 and outer > 0 else 0.0


def is_radial(roost: Field, size: float) -> bool:
    """Return whether `roost` depends on |x| alone, judged on three circles of about that `size`."""
    places = circles(size * torch.tensor([0.1, 0.6, 1.7]), 7)
    around = evaluate(roost, places.flatten(0, 1)).view(places.shape[:2])
    return torch.allclose(around, around[:, :1].expand_as(around))
