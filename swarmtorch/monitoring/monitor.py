"""Measures a trajectory: its diagnostics, their history, their errors, and its warnings."""

import logging
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from swarmtorch.analysis.observables import Observables, measure
from swarmtorch.models.health import Health
from swarmtorch.monitoring.accuracy import TOLERANCE_TOPIC, Accuracy, Verdict
from swarmtorch.monitoring.guards import Measurement, require_sound
from swarmtorch.stepping.trajectory import Trajectory

log = logging.getLogger(__name__)

History = list[dict[str, float]]


@dataclass
class Monitor:
    """Every process of a team must call its methods alike."""

    trajectory: Trajectory
    accuracy: Accuracy
    chosen: dict[str, Any]  # what each `auto` became, by its key
    observables: Observables = field(default_factory=dict)
    history: History = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)  # by topic
    pending: dict[str, str] = field(default_factory=dict)  # warnings to give once the run begins
    latest: Measurement | None = None
    quiet: bool = False  # warnings are kept, but not logged
    _verdict: Verdict | None = None

    @torch.no_grad()
    def __post_init__(self) -> None:
        if self.observables:  # their mistakes are refused before anything is written
            self.diagnostics()

    def diagnostics(self) -> dict[str, Tensor]:
        """As tensors, which carry gradients."""
        return measure(self.trajectory.model, self.trajectory.state, self.observables)

    @torch.no_grad()
    def measurement(self) -> Measurement:
        """The present diagnostics and health; a `SimulationError` if they cannot be trusted."""
        trajectory, model, t = self.trajectory, self.trajectory.model, self.trajectory.t
        if self.latest is None or self.latest.t != t:
            diagnostics = {name: float(value) for name, value in self.diagnostics().items()}
            health = Health(mass_drift=diagnostics["mass"] - 1) | model.health(trajectory.state, t)
            measurement = Measurement(t, diagnostics, health)
            require_sound(measurement, trajectory)
            for topic, message in (self.pending | model.warnings(health, trajectory.dt)).items():
                self._warn(topic, message)
            self.latest = measurement
        return self.latest

    def _warn(self, topic: str, message: str | None) -> None:
        if message and topic not in self.warnings:
            when = "" if self.trajectory.model.steady else f"At t = {self.trajectory.t:g}: "
            self.warnings[topic] = when + message
            if not self.quiet:
                log.warning(self.warnings[topic])

    @torch.no_grad()
    def compare(self) -> None:
        """With the companion, which catches up for it."""
        assert self.accuracy.companion is not None
        t, latest = self.trajectory.t, self.latest
        found = latest.diagnostics if latest and latest.t == t else self.diagnostics()
        values = {name: float(value) for name, value in found.items()}
        self.accuracy.companion.compare(t, values, self.observables)

    def verdict(self) -> Verdict:
        """On the present diagnostics."""
        if self._verdict is None or self._verdict.t != self.trajectory.t:
            spreads = [row["radius_std"] for row in self.full_history() if "radius_std" in row]
            latest = self.measurement()
            self._verdict = self.accuracy.judge(self.trajectory, latest, self.observables, spreads)
        return self._verdict

    def conclude(self) -> None:
        """At the end of a leg. Its verdict takes the place of an earlier leg's."""
        verdict = self.verdict()
        self.warnings.pop("box", None)
        if "wall" not in self.warnings:
            self._warn("box", self.accuracy.wall_warning(self.trajectory, self.measurement()))
        if verdict.errors or verdict.warning:
            self.warnings.pop(TOLERANCE_TOPIC, None)
            self._warn(TOLERANCE_TOPIC, verdict.warning)

    def row(self) -> dict[str, float]:
        return {"t": self.trajectory.t, **self.measurement().diagnostics}

    def record_row(self) -> None:
        if self.between_rows:
            self.history.append(self.row())

    @property
    def between_rows(self) -> bool:
        return not self.history or self.history[-1]["t"] != self.trajectory.t

    def full_history(self) -> History:
        """The scheduled rows, and the present one if it fell between two of them."""
        return [*self.history, self.row()] if self.between_rows else list(self.history)
