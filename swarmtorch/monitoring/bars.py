"""Turns the differences between a run and its companion into error bars."""

import math
from dataclasses import dataclass

import numpy as np

from swarmtorch.analysis.diagnostics import CENTRE, MEAN_VELOCITY, units_of
from swarmtorch.models.accuracy import Excess, Values, counted_units

_SHARE_OF_TYPICAL = 0.4
_SETTLED = (0.5, 0.8)  # the range of steadiness over which a swarm comes to count as settled
_FEW = 3  # comparisons, which cannot show that it has
_SYMMETRIC = 1e-5  # a diagnostic that differs by less is fixed by a symmetry
_OFFSET = 10  # the most by which the floor raises the bar of an observable
_UNRESOLVED = (0.1, 0.2)  # the range of errors over which a grid's order falls to 1
_AT_ORDER_1 = 8 / 3  # (r² − 1)/(r − 1), for a companion that is r = 5/3 times coarser
_ON_SHEETS = (1.0, 4.0)  # the same range for a grid that follows, in units of the tolerance
_AT_LOW_ORDER = 3.3  # from the usual factor to 1/(r^1.5 − 1), for a companion with r = 4/3
_FLOCK = 0.3  # the polarisation from which a swarm has a heading


def errors_from(
    window: list[Values], factor: float, diagnostics: Values, seeds: float, from_steady: bool
) -> Values:
    """The errors of the `diagnostics`, from the sizes of the differences at several recent times.

    The errors in space, velocity and time may cancel by chance. While the swarm changes, they do
    not for long, so the largest difference counts, and at least a share of the diagnostics' typical
    one. Once it has settled they may cancel for good, so the whole of the typical one counts for
    all. A run `from_steady` has no course at all, and there the largest does. A difference that the
    companion's `seeds` explain is spared these floors.
    """
    largest = {name: max(each.get(name, 0.0) for each in window) for name in window[-1]}
    units = {name: unit for name, unit in units_of(diagnostics).items() if name in largest}
    counts = counted_units(diagnostics)
    slight = _SYMMETRIC + 2 * seeds
    free = {name for name, unit in (units | counts).items() if largest[name] > slight * unit}
    counted = {name: largest[name] / unit for name, unit in counts.items() if name in free}
    if not counted:
        return {name: factor * each for name, each in largest.items()}
    worst = max(counted, key=counted.__getitem__)
    steadiness = min(each.get(worst, 0.0) for each in window) / largest[worst]
    settled = min(max((steadiness - _SETTLED[0]) / (_SETTLED[1] - _SETTLED[0]), 0), 1)
    share = _SHARE_OF_TYPICAL + (1 - _SHARE_OF_TYPICAL) * settled * (len(window) > _FEW)
    least = share * math.hypot(*counted.values()) / math.sqrt(len(counted))
    least = counted[worst] if from_steady else least
    # A symmetry keeps a diagnostic at 0, and the centre where the mean velocity is 0.
    moving = {k for k, unit in units.items() if k in free or abs(diagnostics[k]) > 1e-3 * unit}
    for centre, velocity in zip(CENTRE, MEAN_VELOCITY, strict=True):
        if centre in units.keys() - free:
            moving = moving | {centre} if velocity in moving else moving - {centre}
    largest |= {name: max(largest[name], least * units[name]) for name in moving}
    for name in largest.keys() - units.keys():  # an observable's size may be a mere offset
        floor = min(least * abs(diagnostics[name]), _OFFSET * largest[name])
        largest[name] = max(largest[name], floor)
    return {name: factor * each for name, each in largest.items()}


def at_present_size(differences: Values, units: Values, diagnostics: Values) -> Values:
    """Earlier `differences`, scaled down as far as their `units` have since shrunk by over half."""
    now = units_of(diagnostics)
    shrunk = {name: min(2 * now[name] / units[name], 1) for name in units.keys() & now.keys()}
    return {name: each * shrunk.get(name, 1) for name, each in differences.items()}


def at_falling_order(errors: Values, diagnostics: Values) -> Values:
    """The `errors` of a grid that is coarser than the swarm asks for, raised if they are large.

    Neither that grid nor its companion then resolves the swarm, and they converge more slowly.
    """
    worst = Excess.among(errors, diagnostics, 1.0).error
    factor = float(np.interp(worst, _UNRESOLVED, (1, _AT_ORDER_1)))
    return {name: factor * each for name, each in errors.items()}


def of_thin_sheets(errors: Values, diagnostics: Values, tolerance: float) -> Values:
    """The `errors` of a grid that follows its swarm, raised if they exceed the `tolerance`.

    Such a grid misses that where f is a sheet thinner than any cell, as in a collapse. Its
    companion then differs from it too little.
    """
    worst = Excess.among(errors, diagnostics, tolerance).factor
    factor = float(np.interp(worst, _ON_SHEETS, (1, _AT_LOW_ORDER)))
    return {name: factor * each for name, each in errors.items()}


def _heading(diagnostics: Values) -> list[float]:
    velocity = [diagnostics.get(name, 0.0) for name in MEAN_VELOCITY]
    return [each / (math.hypot(*velocity) or 1) for each in velocity]


@dataclass(frozen=True)
class Turn:
    """The angle between the headings of a flock in the run and in its companion.

    A grid turns a flock towards its axes, a coarse one sooner. Both end there, so an angle that
    has closed again is no sign that the error has gone.
    """

    now: float = 0.0
    largest: float = 0.0
    when: float = 0.0  # the time of the largest
    first: list[float] | None = None  # the run's heading when it became a flock

    def after(self, t: float, run: Values, companion: Values) -> "Turn":
        """The record, with the diagnostics of both runs at the time `t` added."""
        if min(run["polarisation"], companion["polarisation"]) < _FLOCK:
            return Turn()
        angle, first = math.dist(_heading(run), _heading(companion)), self.first or _heading(run)
        when = t if angle >= self.largest else self.when
        return Turn(angle, max(angle, self.largest), when, first)

    def errors(self, t: float, diagnostics: Values, cell: float) -> Values:
        """The errors of the mean velocity and the centre that the present difference hides.

        Both runs may also have slid to the same node. So a turn of the run's own counts too, up to
        half a `cell` of the velocity grid.
        """
        speed = math.hypot(*(diagnostics.get(name, 0.0) for name in MEAN_VELOCITY))
        slid = math.dist(self.first, _heading(diagnostics)) if self.first else 0.0
        lost = max(1.5 * (self.largest - self.now), min(slid, cell / 2 / (speed or 1)) - self.now)
        errors = {}
        for velocity, centre in zip(MEAN_VELOCITY, CENTRE, strict=True):
            across = math.sqrt(max(speed**2 - diagnostics.get(velocity, 0.0) ** 2, 0))
            errors[velocity] = lost * (across + lost * speed)
            errors[centre] = errors[velocity] * max(t - self.when, t / 2)
        return {name: error for name, error in errors.items() if name in diagnostics}
