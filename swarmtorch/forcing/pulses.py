"""Finds the jumps and pulses of the forces of time, so that a step can be cut to resolve them."""

import math
from bisect import bisect
from itertools import pairwise

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.forcing.local import LocalForces, roughness, users_terms
from swarmtorch.forcing.trials import breaks_of, probe_points
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid

PROBES_PER_TIME_SCALE = 200  # so a pulse is sure to be found if it lasts longer than the gap
PLACES = 256  # across the box, and as many where the mass is
_FEWEST_PROBES, _BISECTIONS, _DEEPEST = 8, 24, 10
_INSET = 1e-4  # of a span: a jump this near to one of its ends counts as lying there
# Impulses, as shares of the speed: what a step may hide, what a piece of a step that was cut may
# have beyond a straight line, and what a force that was absent at t = 0 may give in one piece.
_HIDDEN, _CURVED, _SURGE = 1e-4, 1e-3, 0.5
_MOST_SURGE_PIECES, _HOPELESS = 64, 1e6


class Pulses:
    """The terms of a swarm that read the time, as seen across the `grid` and in the swarm.

    Without `gradients`, a term that turns out to want one is refused.
    """

    def __init__(
        self,
        swarm: Swarm,
        grid: Grid,
        like: Tensor,
        scales: tuple[float, float],
        gradients: bool = True,
    ) -> None:
        time_scale, self._speed = scales
        self._breaks = [*breaks_of(swarm), math.inf]
        shortest = 1 / max(1 / time_scale, as_float(swarm.linear_friction))
        self._gap, self._gradients = shortest / PROBES_PER_TIME_SCALE, gradients
        x, v = (each[::5].to(like) for each in probe_points(grid, swarm.dim))
        self._in_box, self._v = x, (self._speed * torch.nn.functional.normalize(v)).repeat(2, 1)
        self._x = x.repeat(2, 1)
        terms = {
            name: term
            for name, term in users_terms(swarm).items()
            if name != "roost" and LocalForces({name: term}, swarm.dim, like).reads_time(x, v)
        }
        self._forces = LocalForces(terms, swarm.dim, like, pull=self._speed / time_scale)
        with torch.no_grad(), torch.random.fork_rng(devices=[]):
            self._first, again = self._at([0.0, 0.0])
        # A random force is all jumps, and no cut would resolve it.
        self.may_cut = bool(terms) and torch.equal(self._first, again)

    def look_at(self, places: Tensor) -> None:
        """Probe at these places, where the mass is, as well as across the box."""
        if self.may_cut:
            chosen = torch.arange(PLACES, device=places.device) * len(places) // PLACES
            self._x = torch.cat([self._in_box, places[chosen].to(self._in_box)])
            with torch.no_grad():
                (self._first,) = self._at([0.0])

    def next_break(self, after: float) -> float:
        """The first time beyond `after` at which a force is declared to jump."""
        return self._breaks[bisect(self._breaks, after)]

    def breaks_within(self, start: float, end: float) -> list[float]:
        return self._breaks[bisect(self._breaks, start) : bisect(self._breaks, end)]

    def cuts(self, start: float, end: float) -> list[float]:
        """The times within a step at which it must be cut. A smooth force needs none."""
        if not self.may_cut:
            return []
        rates, duration = self._forces.noise_rates(self._x, self._times(start, end)), end - start
        if (
            rates is not None
            and roughness(rates, 4) * duration <= _HIDDEN
            and rates.max() * duration <= _SURGE
        ):
            return []
        times, values = self._across(start, end)
        if self._strays(values, 4, end - start) <= _HIDDEN:
            return self._for_surge(start, end, values)
        repeatable = torch.equal(values[:1], self._at(times[:1]))  # it may have become random
        return self._split(start, end, _DEEPEST) if repeatable else []

    def _at(self, times: list[float]) -> Tensor:
        with torch.set_grad_enabled(torch.is_grad_enabled() and not self._gradients):
            values = self._forces.at(self._x, self._v, times)
        if values.requires_grad:
            raise InputError(
                f"A force begins to want a gradient by t = {times[-1]:g}, and the run was set up "
                "without one. Give its times as breaks, or let it read its parameter at all times."
            )
        return values.flatten(1).cpu().double()

    def _times(self, start: float, end: float) -> list[float]:
        """Evenly spaced times in a span, among them those that a step reads."""
        count = whole_above(max((end - start) / self._gap, _FEWEST_PROBES), 4)
        inset = _INSET * (end - start)
        return [start + inset + (end - start - 2 * inset) * k / count for k in range(count + 1)]

    def _across(self, start: float, end: float) -> tuple[list[float], Tensor]:
        return (times := self._times(start, end)), self._at(times)

    def _strays(self, values: Tensor, degree: int, duration: float) -> float:
        return float(roughness(values, degree).max()) * duration / self._speed

    def _split(self, start: float, end: float, depth: int) -> list[float]:
        """Cut at the largest jump, or else in half, until the force is straight on each piece."""
        times, values = self._across(start, end)
        bent = self._strays(values, 1, end - start)
        if not depth or bent <= _HIDDEN:
            return self._for_surge(start, end, values)
        if (cut := self._jump(times, values)) is None:
            if bent <= _CURVED:
                return self._for_surge(start, end, values)
            cut = (start + end) / 2
        return [*self._split(start, cut, depth - 1), cut, *self._split(cut, end, depth - 1)]

    def _jump(self, times: list[float], values: Tensor) -> float | None:
        """The time of a steep change, if that stays as large however closely it is seen."""
        changes = values.diff(dim=0).abs().amax(1)
        # Of the steep ones the middle, so that a long train of pulses is halved each time.
        (steep,) = torch.where(changes >= changes.max() / 2)
        largest = changes[k := int(steep[len(steep) // 2])]
        (early, late), (before, after) = times[k : k + 2], values[k : k + 2]
        for _ in range(_BISECTIONS):
            (middle,) = self._at([t := (early + late) / 2])
            if (middle - before).abs().max() > (after - middle).abs().max():
                late, after = t, middle
            else:
                early, before = t, middle
            if (after - before).abs().max() < largest / 4:
                return None
        return (early + late) / 2

    def _for_surge(self, start: float, end: float, values: Tensor) -> list[float]:
        """Equal cuts for a force that has grown strong where the mass is, as in a pulse."""
        growth = (
            (values.abs().amax(0) - self._first.abs()).view_as(self._x).amax(1)[PLACES:].median()
        )
        needed = math.ceil(growth * (end - start) / (_SURGE * self._speed))
        pieces = min(needed, _MOST_SURGE_PIECES) if needed < _HOPELESS else 1
        return [start + (end - start) * k / pieces for k in range(1, pieces)]


def spans(start: float, cuts: list[float], end: float) -> list[tuple[float, float]]:
    """The pieces between these times, each as its start and its length."""
    return [(early, late - early) for early, late in pairwise([start, *cuts, end])]
