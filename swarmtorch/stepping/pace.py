"""Decides where a step of dt is cut: at breaks, at pulses, and when the forces have outrun it."""

import math
from bisect import bisect
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from torch import Tensor

from swarmtorch.analysis.sample import Sample
from swarmtorch.choices.refitting import SPACE
from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.pulses import PLACES, Pulses, spans
from swarmtorch.numerics.quadrature import evenly_by_mass

MOST_PARTS = 64


class Resolution(NamedTuple):
    """The fineness of a grid that follows its swarm. The dicts have the keys of `Spacings`."""

    spacings: dict[str, float]
    nodes: dict[str, int]
    dt: float
    coarse_spacings: dict[str, float]  # those of the companion
    excess: float  # the factor by which the swarm asks for too many nodes along an axis


@dataclass
class Pace:
    """The cuts in the steps of a run and of its companion. All processes must call it alike."""

    setup: Setup
    time_scale: float
    speed: float
    forecast_step: float = 0.0  # that resolves the forces of time, at their peaks and their rate
    # From each of these times on, a step is taken in so many equal parts.
    divisions: list[tuple[float, int]] = field(default_factory=list)
    # From each of these times on, pulses are looked for at these places.
    places: list[tuple[float, Tensor]] = field(default_factory=list)

    # From each of these times on, a grid that follows the swarm has had this resolution.
    resolutions: list[tuple[float, Resolution]] = field(default_factory=list)

    def __post_init__(self) -> None:
        setup, scales = self.setup, (self.time_scale, self.speed)
        self._pulses = [
            Pulses(each.swarm, setup.grid, setup.like, scales, setup.gradients)
            for each in setup.parts.values()
        ]
        self._looking_since: float | None = None
        self.resolutions = [(t, Resolution(*each)) for t, each in self.resolutions]

    def records(self) -> dict[str, Any]:
        """The values from which a checkpoint rebuilds it."""
        own = {
            name: getattr(self, name)
            for name in ("time_scale", "speed", "forecast_step", "divisions", "places")
        }
        return own | {"resolutions": [(t, tuple(each)) for t, each in self.resolutions]}

    @property
    def probes(self) -> bool:
        """Whether there is a force of time, in which it looks for pulses."""
        return any(each.may_cut for each in self._pulses)

    def follow(self, t: float, sample: Sample, needed_from: float) -> None:
        """Look for pulses where the `sample` has its mass, from the time `t` on.

        Places for steps before the time `needed_from` are dropped, since none will be taken.
        """
        if sample.space:
            chosen = evenly_by_mass(sample.mass, PLACES)
            first = max(sum(since <= needed_from for since, _ in self.places) - 1, 0)
            places = sample.space.absolute(sample.position.detach()[chosen]).cpu()
            self.places = [*self.places[first:], (t, places)]

    def resolution(self, t: float) -> Resolution | None:
        """The run's resolution at the time `t`, or None if its grid was still dormant."""
        count = bisect(self.resolutions, t * (1 + 1e-11), key=lambda each: each[0])
        return self.resolutions[count - 1][1] if count else None

    def finest(self) -> dict[str, Any]:
        """The most nodes and the shortest step that a following grid has had, by their keys."""
        course = [each for _, each in self.resolutions]
        if not course:
            return {}
        nodes = {key: max(each.nodes[key] for each in course) for key in course[0].nodes}
        return {
            "grid.nx": nodes.pop(SPACE),
            "grid.nv": nodes.get("", nodes),
            "dt": min(k.dt for k in course),
        }

    def note_resolution(self, t: float, resolution: Resolution) -> None:
        if resolution != self.resolution(math.inf):
            self.resolutions.append((t, resolution))

    def next_break(self, after: float) -> float:
        return min(each.next_break(after) for each in self._pulses)

    def parts(self, t: float) -> int:
        """The number of equal parts of a step that starts at `t`."""
        return next((parts for since, parts in reversed(self.divisions) if since <= t), 1)

    def divide(self, t: float, needed: float) -> None:
        """Divide the steps after `t` into the `needed` parts. Their number falls only by halves."""
        now = self.parts(t)
        parts = min(max(2 ** math.ceil(math.log2(max(needed, 1))), now // 2), MOST_PARTS)
        if parts != now:
            self.divisions.append((t, parts))

    def pieces(self, t: float, length: float) -> list[tuple[float, float]]:
        """The steps that are taken in place of one, each as its start and its length."""
        parts, found = self.parts(t), []
        for since, places in [each for each in self.places if each[0] <= t][-1:]:
            if since != self._looking_since:
                for pulses in self._pulses:
                    pulses.look_at(places)
                self._looking_since = since
        for start in (t + length * k / parts for k in range(parts)):
            end = start + length / parts
            cuts = sorted({cut for each in self._pulses for cut in each.cuts(start, end)})
            cuts = self.setup.team.collect(cuts)[0] if self.probes else cuts
            found += spans(start, cuts, end) if cuts else [(start, length / parts)]
        return found
