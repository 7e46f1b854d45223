"""Decides where a step of dt is cut: at breaks, at pulses, and when the forces have outrun it."""

import math
from dataclasses import dataclass, field
from typing import Any

from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.pulses import Pulses, spans

MOST_PARTS = 64


@dataclass
class Pace:
    """The cuts in the steps of a run and of its companion. All processes must call it alike."""

    setup: Setup
    time_scale: float
    speed: float
    # From each of these times on, a step is taken in so many equal parts.
    divisions: list[tuple[float, int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        setup, scales = self.setup, (self.time_scale, self.speed)
        self._pulses = Pulses(setup.swarm, setup.grid, setup.like, scales, setup.gradients)

    def records(self) -> dict[str, Any]:
        """The plain values from which a checkpoint rebuilds it."""
        return {"time_scale": self.time_scale, "speed": self.speed, "divisions": self.divisions}

    def next_break(self, after: float) -> float:
        return self._pulses.next_break(after)

    def parts(self, t: float) -> int:
        """The number of equal parts of a step that starts at `t`."""
        return next((parts for since, parts in reversed(self.divisions) if since <= t), 1)

    def divide(self, t: float, needed: float) -> None:
        """From `t` on, take at least the `needed` parts. Their number falls only by halves."""
        now = self.parts(t)
        parts = min(max(2 ** math.ceil(math.log2(max(needed, 1))), now // 2), MOST_PARTS)
        if parts != now:
            self.divisions.append((t, parts))

    def pieces(self, t: float, length: float) -> list[tuple[float, float]]:
        """The steps that are taken in place of one, each as its start and its length."""
        parts, found = self.parts(t), []
        for start in (t + length * k / parts for k in range(parts)):
            cuts = self._pulses.cuts(start, end := start + length / parts)
            cuts = self.setup.team.collect(cuts)[0] if self._pulses.may_cut else cuts
            found += spans(start, cuts, end) if cuts else [(start, length / parts)]
        return found
