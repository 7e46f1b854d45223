"""Refines the steady state until its diagnostics and the mill lifetime meet the tolerance."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

from swarmtorch.errors import SimulationError
from swarmtorch.settings.run import SIZES
from swarmtorch.steady.expansion import Expansion
from swarmtorch.steady.first_guess import DISPERSES
from swarmtorch.steady.ladder import Ladder, Level, has_stalled
from swarmtorch.steady.tail import tail_errors
from swarmtorch.steady.wells import blaming_wells, well_beyond

Values = dict[str, float]

RATE_SLACK = 10  # a rate may miss the tolerance by this factor, relative to its size
_RATE = "decay_rate"
# Two levels may agree by chance. So an error is at least a share of the previous change, and a
# share of the typical error of all diagnostics.
_SHARE_OF_EARLIER, _SHARE_OF_TYPICAL = 1 / 30, 0.3
_MOST_CHANGES = 4  # the error as a multiple of the last change, if changes are not seen to shrink
# Negative mass: the share of it that counts as a relative error of the radii, and the most allowed.
_SHARE_OF_NEGATIVE, _MOST_NEGATIVE = 0.3, 0.01
_HOPELESS, _MOST_LIFETIME_ERROR = 0.1, 0.5
_EVAPORATES = (
    "The attraction fades with the distance, so a thin tail keeps spreading, and the state is only "
    "nearly steady. Add a roost to hold it, or accept that error."
)


@dataclass(frozen=True)
class SteadySolution:
    """The steady state in the finest basis that was used, with its diagnostics and errors."""

    expansion: Expansion
    rougher: Expansion  # in the basis before
    diagnostics: Values
    errors: Values
    doubts: dict[str, str]  # warnings, by topic


def _values(level: Level) -> Values:
    rate = {} if level.decay_rate is None else {_RATE: level.decay_rate}
    return level.expansion.diagnostics() | rate


def _error_scales(values: Values) -> Values:
    """The scale that the tolerance is relative to, for each diagnostic."""
    return {
        name: value if name in SIZES else 1.0 for name, value in values.items() if name != _RATE
    }


def _remaining_error(change: float, before: float | None) -> float:
    """Estimate the error that remains after the last `change`, given the change `before` it.

    Slowly shrinking changes add up as a geometric series.
    """
    if before is None:
        return _MOST_CHANGES * change
    series = change / (before - change) if before > change else math.inf
    return max(change * min(max(series, 1), _MOST_CHANGES), _SHARE_OF_EARLIER * before)


def _errors(rows: list[Values]) -> Values:
    """Estimate the error of each value from its changes, given a row of values for each level."""
    *earlier, last = (
        {name: abs(after[name] - before[name]) for name in after}
        for before, after in pairwise(rows)
    )
    errors = {k: _remaining_error(last[k], earlier[-1][k] if earlier else None) for k in last}
    units = _error_scales(rows[-1])
    typical = math.hypot(*(errors[name] / unit for name, unit in units.items())) / len(units) ** 0.5
    return errors | {k: max(errors[k], _SHARE_OF_TYPICAL * typical * u) for k, u in units.items()}


def _worst_error(errors: Values, values: Values) -> float:
    """The largest error of a diagnostic, relative to its scale."""
    return max(errors.get(name, 0.0) / abs(unit) for name, unit in _error_scales(values).items())


def _state_errors(ladder: Ladder, expansion: Expansion, rows: list[Values]) -> tuple[Values, float]:
    """The errors of all values, and the largest relative error that the far tail alone causes."""
    tail = tail_errors(ladder.swarm, expansion) if ladder.guess.evaporates else {}
    errors = {name: error + tail.get(name, 0.0) for name, error in _errors(rows).items()}
    # A swarm that evaporates can settle in a basis by drawing on a negative tail.
    least = _SHARE_OF_NEGATIVE * expansion.negative_mass
    errors |= {k: max(errors[k], least * rows[-1][k]) for k in ("mean_radius", "radius_std")}
    return errors, _worst_error(tail, rows[-1])


def _with_lifetime(found: SteadySolution, rate_tolerance: float, remedy: str) -> SteadySolution:
    """Replace the decay rate by `mill_lifetime`, and warn if that is inaccurate or unknown."""
    values, errors, doubts = dict(found.diagnostics), dict(found.errors), dict(found.doubts)
    rate, error = values.pop(_RATE), errors.pop(_RATE)
    if error < _MOST_LIFETIME_ERROR * rate:
        values["mill_lifetime"], errors["mill_lifetime"] = 1 / rate, 1 / (rate - error) - 1 / rate
        verdict = f"has an estimated error of {100 * error / (rate - error):.2g}%"
    else:
        verdict = f"is left out: it is only known to exceed {1 / (abs(rate) + error):.0e}"
    if not error <= rate_tolerance * rate:
        doubts["lifetime"] = f"mill_lifetime {verdict}. {remedy}"
    return replace(found, diagnostics=values, errors=errors, doubts=doubts)


def solve_steady(ladder: Ladder, tolerance: float) -> SteadySolution:
    """Find the steady state, with the errors from its basis and from any well that it overlooks.

    A result that misses the tolerance carries a warning. A hopeless one raises an error.
    """
    with blaming_wells(ladder.swarm, ladder.guess.expansion):
        found = _refine(ladder, tolerance)
    if (well := well_beyond(ladder.swarm, found.expansion)) is None:
        return found
    values, misplaced = found.expansion.diagnostics(), abs(well.share - well.held)
    added = {name: misplaced * unit for name, unit in _error_scales(values).items()} | well.errors
    if (worst := _worst_error(added, values)) > max(_HOPELESS, tolerance):
        raise SimulationError(well.refusal)
    errors = {name: error + added.get(name, 0.0) for name, error in found.errors.items()}
    doubts = {"well": well.refusal} if worst > tolerance else {}
    return replace(found, errors=errors, doubts=found.doubts | doubts)


def _refine(ladder: Ladder, tolerance: float) -> SteadySolution:
    """Refine until the errors meet the tolerance or stop falling, and return the last level."""
    expansions, rows, worst, rate_errors = list[Expansion](), list[Values](), [], []
    rate_tolerance = min(RATE_SLACK * tolerance, _MOST_LIFETIME_ERROR)
    for level in ladder:
        expansions.append(level.expansion)
        rows.append(values := _values(level))
        if len(rows) == 1:
            continue
        errors, of_tail = _state_errors(ladder, level.expansion, rows)
        worst.append(_worst_error(errors, values))
        rate_errors.append(errors.get(_RATE, 0.0))
        rate_is_known = rate_errors[-1] <= rate_tolerance * values.get(_RATE, 0.0)
        sound = worst[-1] <= tolerance and level.expansion.negative_mass <= _MOST_NEGATIVE
        if (sound or has_stalled(worst)) and (rate_is_known or has_stalled(rate_errors)):
            break

    from_tail = ladder.guess.evaporates and (has_stalled(worst) or of_tail > worst[-1] / 3)
    remedy, doubts = ladder.budget.remedy(ladder.unaffordable), {}
    if worst[-1] > max(_HOPELESS, tolerance) or expansions[-1].negative_mass > _MOST_NEGATIVE:
        unresolved = f"The steady state cannot be resolved: its error is {worst[-1]:.2g}. {remedy}"
        raise SimulationError(DISPERSES if from_tail else unresolved)
    if worst[-1] > tolerance:
        excess = f"The estimated error is {worst[-1]:.2g}, above the tolerance of {tolerance:g}."
        doubts["state"] = f"{excess} {_EVAPORATES if from_tail else remedy}"
    found = SteadySolution(expansions[-1], expansions[-2], values, errors, doubts)
    return _with_lifetime(found, rate_tolerance, remedy) if _RATE in values else found
