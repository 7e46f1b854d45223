"""What each setting may be. Free of torch, so that the command line can refuse at once."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from swarmtorch.errors import InputError

STENCIL_NODES = 6


@dataclass(frozen=True)
class Rule:
    accepts: Callable[[Any], bool]
    remedy: str


def _is_finite(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _whole_from(least: int, reason: str = "") -> Rule:
    return Rule(
        lambda value: _is_finite(value) and isinstance(value, int) and least <= value < 2**63,
        f"a whole number of at least {least}{reason}",
    )


def _one_of(*choices: object) -> Rule:
    return Rule(lambda value: value in choices, "one of " + ", ".join(map(str, choices)))


def _or_auto(rule: Rule) -> Rule:
    return Rule(lambda value: value == "auto" or rule.accepts(value), f"{rule.remedy}, or auto")


_FINITE = Rule(_is_finite, "a finite number")
_POSITIVE = Rule(lambda value: _is_finite(value) and value > 0, "a finite number above 0")
_NON_NEGATIVE = Rule(lambda value: _is_finite(value) and value >= 0, "a finite number, 0 or more")
_FLAG = Rule(lambda value: isinstance(value, bool), "true or false")
_NODES = _or_auto(_whole_from(STENCIL_NODES, " (the width of the stencil)"))

RULES: dict[str, Rule] = {
    "A": _NON_NEGATIVE,
    "alpha": _NON_NEGATIVE,
    "beta": _POSITIVE,
    "dim": _one_of(2, 3),
    "t_end": _NON_NEGATIVE,
    "dt": _or_auto(_POSITIVE),
    "seed": _whole_from(0),
    "threads": _or_auto(_whole_from(1)),
    "dtype": _one_of("float32", "float64"),
    "backend": _one_of("auto", "torch", "numba", "triton"),
    "device": Rule(
        lambda value: re.fullmatch(r"auto|cpu|cuda(:\d+)?", str(value)) is not None,
        "auto, cpu, cuda or cuda:N",
    ),
    "grid.nx": _NODES,
    "grid.nv": _NODES,
    "grid.x_max": _or_auto(_POSITIVE),
    "grid.v_max": _or_auto(_POSITIVE),
    "grid.boundary": _one_of("reflecting", "periodic"),
    "scheme": _one_of("fast", "paper"),
    "scheme.limiter": _one_of("smooth", "monotone"),
    "scheme.flux": _one_of("fifth_order", "van_leer"),
    "scheme.diffusion": _one_of("exponential", "implicit"),
    "scheme.force": _one_of("band_limited", "sampled"),
    "scheme.substeps": _FLAG,
    "scheme.cap_drift": _FLAG,
    "scheme.skip_empty": _FLAG,
    "scheme.cg_max_iterations": _whole_from(1),
    "model.name": _one_of(
        "kinetic", "homogeneous", "particles", "hydrodynamic", "mill", "diffusion", "equilibrium"
    ),
    "model.n": _or_auto(_whole_from(1)),
    "model.forces": _one_of("auto", "exact", "mesh"),
    "model.mesh": _or_auto(_whole_from(16)),
    "model.walls": _FLAG,
    "model.regime": _one_of("balanced", "large_noise"),
    "model.rings": _whole_from(16),
    "model.max_iterations": _whole_from(1),
    "potential.C_a": _NON_NEGATIVE,
    "potential.C_r": _NON_NEGATIVE,
    "potential.l_a": _POSITIVE,
    "potential.l_r": _POSITIVE,
    "potential.strength": _FINITE,
    "potential.C": _FINITE,
    "potential.l": _POSITIVE,
    "potential.k": _POSITIVE,
    "potential.a": _FINITE,
    "potential.b": _FINITE,
    "roost.strength": _FINITE,
    "roost.radius": _POSITIVE,
    "initial.inner_radius": _NON_NEGATIVE,
    "initial.outer_radius": _POSITIVE,
    "initial.half_height": _POSITIVE,
    "initial.speed_spread": _POSITIVE,
    "initial.direction_spread": _POSITIVE,
    "initial.max_speed": _POSITIVE,
    "output.diagnostics_every": _POSITIVE,
    "output.snapshot_every": _POSITIVE,
    "output.checkpoint_seconds": _NON_NEGATIVE,
    "output.snapshot_f": _FLAG,
    "output.figures": _FLAG,
    "output.gif": _FLAG,
    "output.progress": _FLAG,
    "study.size": _one_of("full", "small"),
    "study.iterations": _whole_from(1),
}


def check(key: str, value: Any) -> None:
    """Raise an `InputError` unless `value` suits `key`. A 0-d tensor counts as its number."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if not RULES[key].accepts(value):
        quoted = isinstance(value, str) and re.fullmatch(r"[-+.\de]+", value)
        verdict = "is text, because of its quotes" if quoted else "is not allowed"
        raise InputError(f"{key}={value} {verdict}. Set {key} to {RULES[key].remedy}.")


def check_fields(settings: object, prefix: str = "") -> None:
    """Check every attribute of `settings` that has a rule under `prefix`."""
    for name, value in vars(settings).items():
        if prefix + name in RULES:
            check(prefix + name, value)
