"""Measures a trajectory: its diagnostics, their history, their errors, and its warnings."""

import logging
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from swarmtorch.analysis.observables import Observables
from swarmtorch.choices.lattices import width_key
from swarmtorch.identity import Fingerprint
from swarmtorch.models.accuracy import Evidence, Excess, History, box_errors
from swarmtorch.models.health import Health
from swarmtorch.models.remedies import costly_following_warning
from swarmtorch.monitoring.chaos import Shadow
from swarmtorch.monitoring.companion import Companion
from swarmtorch.monitoring.guards import Measurement, require_sound
from swarmtorch.monitoring.inheritance import Inheritance
from swarmtorch.monitoring.outgrowth import outgrowth_warning
from swarmtorch.monitoring.stability import instability_warning, possible_flocking
from swarmtorch.monitoring.watch import SwarmWatch
from swarmtorch.physics.calculus import as_float
from swarmtorch.starts.base import Origin
from swarmtorch.stepping.pace import MOST_PARTS
from swarmtorch.stepping.trajectory import Trajectory

log = logging.getLogger(__name__)

TOLERANCE_TOPIC = "tolerance"
_RETRIAL = 1.3  # times the age of the run at the last trial
_MENDING_SLACK = 2.5  # times the step that the forces ask for


class ErrorEstimate(NamedTuple):
    """The errors of the diagnostics, with the warnings that come with them, by topic."""

    errors: dict[str, float]
    warnings: dict[str, str | None]
    suspect: str | None = None  # a mode that has grown in the companion alone


def _no_estimate(cause: str) -> ErrorEstimate:
    return ErrorEstimate({}, {TOLERANCE_TOPIC: f"There is no estimate of the error, since {cause}"})


@dataclass
class Monitor:
    """A trajectory with all that has been measured of it. All processes must call it alike."""

    trajectory: Trajectory
    chosen: dict[str, Any]  # what each `auto` became, by its key
    observables: Observables
    estimates_errors: bool
    companion: Companion | None
    watch: SwarmWatch
    mends_step: bool  # dt was chosen, so the steps are divided if the forces outrun it
    inheritance: Inheritance | None = None
    shadow: Shadow | None = None
    history: History = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)  # by topic
    pending: dict[str, str] = field(default_factory=dict)  # warnings to give once the run begins
    latest: Measurement | None = None
    quiet: bool = False  # warnings are kept, but not logged
    _estimate: ErrorEstimate | None = None  # for the latest measurement
    _trial: tuple[float, str | None] = (0.0, None)  # the latest for an instability, with its time

    @torch.no_grad()
    def __post_init__(self) -> None:
        if self.observables:  # their mistakes are refused before anything is written
            self.diagnostics()

    def fingerprint(self) -> Fingerprint:
        return self.watch.at(self.trajectory.t)

    def require_unchanged(self) -> None:
        self.warn("changed code", self.watch.check())

    def diagnostics(self) -> dict[str, Tensor]:
        """The present diagnostics as tensors, which carry gradients."""
        return self.trajectory.model.diagnostics(self.trajectory.state, self.observables)

    @torch.no_grad()
    def measurement(self) -> Measurement:
        """The present diagnostics and health; a `SimulationError` if they cannot be trusted."""
        run, model = self.trajectory, self.trajectory.model
        if self.latest is None or self.latest.t != run.t:
            diagnostics = {name: float(value) for name, value in self.diagnostics().items()}
            before = run.t * (1 - 1e-12)  # a pulse that begins now has not acted yet
            health = Health(mass_drift=diagnostics["mass"] - 1) | model.health(run.state, before)
            measurement = Measurement(run.t, diagnostics, health)
            require_sound(measurement, run)
            found = model.warnings(run.state, health, run.step_length)
            if self.mends_step and run.dt / MOST_PARTS <= health.longest_step:
                found.pop("step", None)
            for topic, text in (self.pending | found).items():
                self.warn(topic, text)
            self.latest, self._estimate = measurement, None
        return self.latest

    @torch.no_grad()
    def inherit(self, origin: Origin, disturbed: bool) -> None:
        """Take over the errors and the warnings of the run that gave the start, at t = 0."""
        values, first = dict[str, float](), None
        if self.companion:
            values = {name: float(value) for name, value in self.diagnostics().items()}
            first = self.companion.errors(self.trajectory, values, self.observables)[0]
        mixture = self.trajectory.model.setup.mixture
        shares = {name: as_float(k) for name, k in mixture.shares.items()} if mixture else {}
        self.inheritance = Inheritance.of(origin, {} if disturbed else values, first, shares)

    @torch.no_grad()
    def review_pace(self) -> None:
        """Show the pace where the mass is, and divide the steps if the forces have outrun them."""
        run, longest = self.trajectory, self.measurement().health.longest_step
        if run.pace.probes:
            behind = (
                self.companion.trajectory.t if self.companion else 0.0 if self.shadow else run.t
            )
            run.pace.follow(run.t, run.model.sample(run.state), behind)
        if self.mends_step:  # a pulse that is passing has its steps cut anyway
            outrun = min(run.dt, run.last_length) > _MENDING_SLACK * longest
            run.pace.divide(run.t, run.dt / longest if outrun else 1)

    def warn(self, topic: str, message: str | None, replacing: bool = False) -> None:
        """Keep and log the first warning on a topic, or the latest if it is `replacing` that."""
        if replacing:
            self.warnings.pop(topic, None)
        if message and topic not in self.warnings:
            when = "" if self.trajectory.model.steady else f"At t = {self.trajectory.t:g}: "
            self.warnings[topic] = when + message
            if not self.quiet:
                log.warning(self.warnings[topic])

    def warn_of_outgrowth(self, t_end: float) -> None:
        """Warn of a swarm that no grid will hold until `t_end`, or take that back then."""
        text = outgrowth_warning(self.trajectory.pace, self.trajectory.t, t_end)
        self.warn("outgrowth", text, replacing=not text and self.trajectory.t == t_end)

    @torch.no_grad()
    def compare_with_companion(self) -> None:
        """Advance the coarse run to now, and record its difference from this one."""
        assert self.companion is not None
        t, latest = self.trajectory.t, self.latest
        if not self.trajectory.reached(self.companion.period_at(self.trajectory.dt)):
            return
        found = latest.diagnostics if latest and latest.t == t else self.diagnostics()
        values = {name: float(value) for name, value in found.items()}
        self.companion.compare(self.trajectory, values, self.observables)

    def estimate(self) -> ErrorEstimate:
        """The errors of the present diagnostics."""
        latest = self.measurement()
        self._estimate = self._estimate or self._new_estimate(latest)
        return self._estimate

    @torch.no_grad()
    def _new_estimate(self, latest: Measurement) -> ErrorEstimate:
        run, model, companion = self.trajectory, self.trajectory.model, self.companion
        if not (self.estimates_errors or model.steady):  # a steady model's errors cost nothing
            return ErrorEstimate({}, {})
        values, health = latest.diagnostics, latest.health
        of_grid, suspect = (
            companion.errors(run, values, self.observables) if companion else ({}, None)
        )
        if companion and not of_grid:
            return _no_estimate(f"the coarser run that gives it failed. {companion.failure}")
        of_box = box_errors(model.space, values, health) if model.setup.free_space else {}
        history, watched, dt = self.full_history(), self.observables, run.dt / run.pace.parts(run.t)
        evidence = Evidence(run.state, dt, values, health, history, watched, of_grid, of_box)
        evidence = replace(evidence, finest=run.pace.finest())
        errors = {name: float(error) for name, error in model.errors(evidence).items()}
        if not math.isfinite(sum(errors.values())):
            return _no_estimate("it became NaN.")
        excess = Excess.among(errors, values, model.setup.tolerance)
        advice = model.error_warning(evidence, excess) if excess.factor > 1 else None
        warnings = {TOLERANCE_TOPIC: advice} if errors else {}
        if self.inheritance and errors:
            errors = self.inheritance.joined(errors, run.t, model.setup, values)
        return ErrorEstimate(errors, warnings | {"bars": model.doubt(evidence)}, suspect)

    def _wall_warning(self) -> str | None:
        """The warning about walls that the user has set, or that no error estimate covers."""
        model, latest = self.trajectory.model, self.measurement()
        estimated = model.setup.free_space and self.companion
        if not model.space or "wall" in self.warnings or estimated:
            return None
        errors = box_errors(model.space, latest.diagnostics, latest.health)
        if (excess := Excess.among(errors, latest.diagnostics, model.setup.tolerance)).factor <= 1:
            return None
        return (
            f"The walls hold the swarm in, by about {excess.in_words}. Unless that is meant, "
            f"raise {' above '.join(width_key(model.space, model.setup.grid))}."
        )

    def end_leg(self) -> None:
        """Estimate the errors. The warnings about them take the place of an earlier leg's."""
        run, model, values = self.trajectory, self.trajectory.model, self.measurement().diagnostics
        warnings = {"box": self._wall_warning()}
        if self.inheritance:
            tolerance = model.setup.tolerance
            warnings["origin"] = self.inheritance.warning_at(run.t, model.setup, values, tolerance)
        if self.shadow:
            warnings["chaos"] = self.shadow.warning(run)
        warnings |= self.estimate().warnings
        if run.follows and model.setup.wanted_nodes and not self.companion:
            warnings[TOLERANCE_TOPIC] = costly_following_warning(model)
        warnings["unstable"] = self._instability_warning()
        if warnings["unstable"] and self.estimate().suspect:
            warnings[TOLERANCE_TOPIC] = None  # its growth looks like an error, which no grid mends
        for topic, text in warnings.items():
            self.warn(topic, text, replacing=True)

    def _instability_warning(self) -> str | None:
        """The outcome of a trial of a suspected mode, which short legs share to bound its cost."""
        run, (tried_at, warning), mode = self.trajectory, self._trial, self.estimate().suspect
        if not mode and self.companion:
            mode = possible_flocking(run, self.measurement())
        if not mode:
            return None
        if run.t > _RETRIAL * tried_at:
            self._trial = run.t, (warning := instability_warning(run, mode))
        return warning

    def _row(self) -> dict[str, float]:
        return {"t": self.trajectory.t, **self.measurement().diagnostics}

    def record_row(self) -> None:
        if self.between_rows:
            self.history.append(self._row())

    @property
    def between_rows(self) -> bool:
        return not self.history or self.history[-1]["t"] != self.trajectory.t

    def full_history(self) -> History:
        """The scheduled rows, and the present one if it fell between two of them."""
        return self.history + ([self._row()] if self.between_rows else [])
