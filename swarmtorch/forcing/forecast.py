"""Looks ahead at the terms that read the time, for the automatic choices."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import median

from swarmtorch.forcing.rates import Forcing, StepLimits, response_rate
from swarmtorch.forcing.weights import Known
from swarmtorch.physics.swarm import Swarm

_TIMES = 24
_LONGEST_SPAN = 100  # time scales
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall in step with no periodic force

ForcingAt = Callable[[float, Known], Forcing]


@dataclass(frozen=True)
class ForceForecast:
    """The forces on the initial state, at t = 0 and when each force of time peaks.

    It does not know when the run ends, so that a run in legs makes the same choices as a whole one.
    """

    forcings: list[Forcing]
    rate: float  # at which the weights change in time, as a step must resolve it
    grows: bool  # whether a term keeps growing, and so has no peak to prepare for

    @classmethod
    def of(cls, swarm: Swarm, forcing_at: ForcingAt, time_scale: float) -> "ForceForecast":
        """Try the forces of time at scattered times, and keep their peaks and their rate."""
        first = forcing_at(0.0, {})
        first.require_finite()
        timed, known = first.weights.timed, first.weights.entries(but=first.weights.timed)
        span = 1 / max(1 / (_LONGEST_SPAN * time_scale), response_rate(swarm, 0.0) / 20)
        nudge, sizes = 1e-5 * span, {name: {0.0: _size(first, name)} for name in sorted(timed)}
        slopes: dict[str, list[float]] = {name: [] for name in timed}
        for index in range(1, _TIMES + 1) if timed else ():
            t = span * (index * _GOLDEN % 1) ** 2  # crowded towards the start, for short runs
            if pair := _try_forcings(forcing_at, known, t, t + nudge):
                for name in timed:
                    before, after = (forcing.weights.values[name].detach() for forcing in pair)
                    sizes[name][t] = _size(pair[0], name)
                    slopes[name].append(float((after - before).abs().max()) / nudge)
        peaks = {_peak_time(each, span) for each in sizes.values()} - {0.0}
        # The median passes over a switch, which needs no shorter step.
        rates = [median(slopes[k]) / max(sizes[k].values()) for k in timed if any(slopes[k])]
        forcings = [first, *(forcing_at(t, known) for t in sorted(peaks))]
        growing = any(_grows(each, span) for each in sizes.values())
        return cls(forcings, max(rates, default=0) / 2, growing)

    def step_limits(self, limits_for: Callable[[list[Forcing], float], StepLimits]) -> StepLimits:
        """The bounds on dt. An automatic step allows for the future, a user's for the start."""
        ahead, now = limits_for(self.forcings, self.rate), limits_for(self.forcings[:1], self.rate)
        return replace(now, accurate=ahead.accurate)


def _size(forcing: Forcing, name: str) -> float:
    return float(forcing.weights.values[name].detach().abs().max())


def _grows(sizes: dict[float, float], span: float) -> bool:
    return max(sizes.values()) > 1.3 * max(size for t, size in sizes.items() if t <= span / 2)


def _peak_time(sizes: dict[float, float], span: float) -> float:
    """The time at which a term is largest. If it keeps growing, only the beginning counts."""
    horizon = span / 30 if _grows(sizes, span) else span
    return max((t for t in sizes if t <= horizon), key=sizes.__getitem__)


def _try_forcings(forcing_at: ForcingAt, known: Known, *times: float) -> list[Forcing] | None:
    """The forces at these times, or None if one is not defined then, as after the run ends."""
    try:
        forcings = [forcing_at(t, known) for t in times]
        for forcing in forcings:
            forcing.require_finite()
    except Exception:  # the user's code may raise anything, such as past the end of its data
        return None
    return forcings
