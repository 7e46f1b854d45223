"""A quick run of a few particles, which shows where a swarm goes and how fine it gets.

Its first stage does not know when the real run ends, so that a run in legs or a resumed one makes
the same choices as a whole one. Only for a grid that cannot follow its swarm does it go on.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from traceback import walk_tb
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from swarmtorch.choices.pilot_particles import PilotParticles, show_species
from swarmtorch.choices.pilot_record import PilotRecord
from swarmtorch.choices.scales import SwarmScales
from swarmtorch.errors import InputError, SimulationError, naming_species
from swarmtorch.forcing.rates import Forcing
from swarmtorch.lazy import Scalar

log = logging.getLogger(__name__)

_STEPS_PER_FRAME = 3
_FIRST_STEPS, _MOST_STEPS = 400, 3000
_FIRST_STEPS_IN_WALLS = 90  # with no box to find, the slow spreading does not matter


def _is_users(error: Exception) -> bool:
    """Whether an exception has passed through code other than ours, torch's and NumPy's."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return any(each.partition(".")[0] not in ("swarmtorch", "torch", "numpy") for each in modules)


class Pilot:
    """A pilot run, which goes on for as long as it is asked to and has more to see.

    It has the particles of each species by name, or those of one swarm under an empty name.
    """

    def __init__(
        self, particles: dict[str, PilotParticles], shares: Mapping[str, Scalar], time_scale: float
    ) -> None:
        self._particles, self._shares, self._time_scale = particles, shares, time_scale
        self._t, self._steps, self._ended = 0.0, 0, False
        show_species(particles, shares)
        self.records: dict[str, PilotRecord] = {}
        for name, each in particles.items():
            with naming_species(name):
                self.records[name] = PilotRecord(each, time_scale)
        forecasts = [record.forecast for record in self.records.values()]
        # A force that reads the time may yet change, even if the forecast shows no sign of it.
        self._timed = any(each.forcings[0].weights.timed for each in forecasts)
        changing = any(each.rate or len(each.forcings) > 1 for each in forecasts)
        is_held = all(each.is_held for each in particles.values())
        steps = _FIRST_STEPS_IN_WALLS if is_held and not changing else _FIRST_STEPS
        grows = any(each.grows for each in forecasts)
        self.at_start = self._scales()
        while self._steps < steps and not grows and self._go_on(changing):
            if any(record.has_spread for record in self.records.values()):
                break
        self.first = self._scales()
        self.sees_change = grows or any(record.has_changed for record in self.records.values())

    @torch.no_grad()
    def scales_until(self, t_end: float) -> dict[str, SwarmScales]:
        """The scales of each species over a run that ends at `t_end`."""
        while self._t < t_end and self._steps < _MOST_STEPS and self._go_on(self._timed):
            pass
        whole = self._scales()
        covered = all(self.first[name].covers(each) for name, each in whole.items())
        return self.first if covered else whole

    def _scales(self) -> dict[str, SwarmScales]:
        """Each species' own scales so far, with the box of all."""
        own = {name: record.scales() for name, record in self.records.items()}
        paths = np.array([[frame.centre for frame in k.frames] for k in self.records.values()])
        apart = np.abs(paths - paths.mean(0)).max((1, 2))
        box = {
            "low": np.min([each.low for each in own.values()], 0),
            "high": np.max([each.high for each in own.values()], 0),
            "reach": float(np.max(apart + [each.reach for each in own.values()])),
            "fringe": max(each.fringe for each in own.values()),
        }
        return {name: replace(each, **box) for name, each in own.items()}

    def _go_on(self, may_change: bool) -> bool:
        """Step to the next frame, and return whether there was more to see."""
        records = self.records.values()
        if self._ended or (not may_change and all(each.has_settled() for each in records)):
            return False
        rate, frames = max(each.rate for each in records), min(len(k.frames) for k in records)
        try:
            for look_ahead in (_STEPS_PER_FRAME, *[0] * (_STEPS_PER_FRAME - 1)):
                forcings = self._step(rate, look_ahead)
            for record, forcing in zip(records, forcings, strict=True):
                record.take_frame(forcing)
        # A force may be undefined past the run's end. If it fails before that, so does the run.
        except Exception as error:
            if not (isinstance(error, InputError | SimulationError) or _is_users(error)):
                raise
            log.info("The pilot run ended at t = %g: %r", self._t, error)
            self._ended = True
            for record in records:
                del record.frames[frames:]
        self._steps += _STEPS_PER_FRAME
        return not self._ended

    def _step(self, rate: float, look_ahead: int) -> list[Forcing]:
        """Take a step that suits all species. Each sees the others where they were at its start."""
        species = self._particles.values()
        forcings = [each.forcing(self._t, {}) for each in species]
        pairs = list(zip(species, forcings, strict=True))
        dt = min(each.longest_step(k, rate, self._time_scale, look_ahead) for each, k in pairs)
        forcings = [each.step(forcing, dt) for each, forcing in pairs]
        self._t += dt
        show_species(self._particles, self._shares)
        return forcings


class PilotView(NamedTuple):
    """A view of a pilot run that gives the scales, times and places of one species."""

    pilot: Pilot
    name: str

    def scales_until(self, t_end: float) -> SwarmScales:
        """The species' scales over a run that ends at `t_end`."""
        return self.pilot.scales_until(t_end)[self.name]

    @property
    def at_start(self) -> SwarmScales:
        return self.pilot.at_start[self.name]

    @property
    def first(self) -> SwarmScales:
        """The species' scales over the first stage."""
        return self.pilot.first[self.name]

    @property
    def sees_change(self) -> bool:
        """Whether any species has spread, shrunk, travelled or slowed down by much."""
        return self.pilot.sees_change

    def times(self) -> list[float]:
        """A few times that the pilot has passed."""
        frames = self.pilot.records[self.name].frames
        return [frame.t for frame in frames[:: math.ceil(len(frames) / 4)]]

    def positions(self) -> Tensor:
        return self.pilot.records[self.name].positions()
