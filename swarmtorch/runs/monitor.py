"""Measures a trajectory: its diagnostics, their history, and its warnings."""

import logging
from dataclasses import dataclass, field

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import diagnose
from swarmtorch.analysis.observables import Observables, means
from swarmtorch.models.health import Health
from swarmtorch.runs.guards import Observation, require_sound
from swarmtorch.runs.trajectory import Trajectory

log = logging.getLogger(__name__)

History = list[dict[str, float]]


@dataclass
class Monitor:
    """Every process of a team must call its methods alike."""

    trajectory: Trajectory
    observables: Observables = field(default_factory=dict)
    history: History = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)  # by topic
    latest: Observation | None = None

    @torch.no_grad()
    def __post_init__(self) -> None:
        if self.observables:  # their mistakes are refused before anything is written
            self.diagnostics()

    def diagnostics(self) -> dict[str, Tensor]:
        """As tensors, which carry gradients."""
        model, state = self.trajectory.model, self.trajectory.state
        sample = model.sample(state)
        built_in = diagnose(sample, model.swarm) | model.own_diagnostics(state)
        return built_in | means(self.observables, sample, model.like, taken=built_in.keys())

    @torch.no_grad()
    def observe(self) -> Observation:
        """The present diagnostics and health; a `SimulationError` if they cannot be trusted."""
        trajectory, model, t = self.trajectory, self.trajectory.model, self.trajectory.t
        if self.latest is None or self.latest.t != t:
            diagnostics = {name: float(value) for name, value in self.diagnostics().items()}
            health = Health(mass_drift=diagnostics["mass"] - 1) | model.health(trajectory.state, t)
            observation = Observation(t, diagnostics, health)
            require_sound(observation, trajectory)
            for topic, message in model.warnings(health, trajectory.dt).items():
                if topic not in self.warnings:
                    self.warnings[topic] = f"At t = {t:g}: {message}"
                    log.warning(self.warnings[topic])
            self.latest = observation
        return self.latest

    def row(self) -> dict[str, float]:
        return {"t": self.trajectory.t, **self.observe().diagnostics}

    def record_row(self) -> None:
        if self.between_rows:
            self.history.append(self.row())

    @property
    def between_rows(self) -> bool:
        return not self.history or self.history[-1]["t"] != self.trajectory.t

    def full_history(self) -> History:
        """The scheduled rows, and the present one if it fell between two of them."""
        return [*self.history, self.row()] if self.between_rows else list(self.history)
