"""The one time loop. The model owns the state; this owns the clock, the history and the guards."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import torch
from torch.utils.checkpoint import checkpoint

from swarmtorch.analysis.diagnostics import diagnose
from swarmtorch.errors import SimulationError
from swarmtorch.models.base import Model, State, Step
from swarmtorch.models.settings import Auto

log = logging.getLogger(__name__)

_SLACK = 1e-9  # of a step or an interval: times this close are the same
_MOST_NEGATIVE = 1e-6  # of the largest value


@dataclass(frozen=True)
class Observation:
    t: float
    diagnostics: dict[str, float]
    health: dict[str, float]


def ticks(t: float, interval: float) -> int:
    """The number of whole intervals that have passed at time `t`."""
    return math.floor(t / interval * (1 + 1e-11) + _SLACK)


@dataclass
class Simulation:
    model: Model
    state: State
    dt: float
    t: float = 0.0
    steps: int = 0
    history: list[dict[str, float]] = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)
    previous_t: float | None = None
    latest: Observation | None = None

    @classmethod
    def begin(cls, model: Model, dt: float | Auto) -> "Simulation":
        state = model.start()
        with torch.no_grad():
            return cls(model, state, model.time_step(state, dt))

    def due(self, interval: float) -> bool:
        """Whether this is the start, or the last step reached a multiple of `interval`."""
        return self.previous_t is None or ticks(self.t, interval) > ticks(self.previous_t, interval)

    def march(self, t_end: float) -> Iterator[None]:
        """Step towards `t_end`, and yield after each step. Only a last step may be short.

        With gradients, a yield comes after every √N steps. Only those states are kept for the
        backward pass, which recomputes the rest.
        """
        if self.model.steady:
            return
        stepper = cache(lambda length: self.model.stepper(self.state, length))
        tracked = self.model.setup.gradients
        stride = max(1, math.isqrt(math.ceil(t_end / self.dt))) if tracked else 1
        while self.t < t_end:
            t, steps = self.t, list[Step]()
            while t < t_end and len(steps) < stride:
                t, length = self._next_time(t, t_end)
                steps.append(stepper(length))
            self.state = _recomputable(steps, self.state) if tracked else steps[0](self.state)
            self.previous_t, self.t, self.steps = self.t, t, self.steps + len(steps)
            yield

    def _next_time(self, t: float, t_end: float) -> tuple[float, float]:
        following = float(f"{(ticks(t, self.dt) + 1) * self.dt:.13g}")
        if following > t_end - _SLACK * self.dt:
            following = float(t_end)
        whole = abs(following - t - self.dt) <= _SLACK * self.dt + 1e-11 * t
        return following, self.dt if whole else following - t

    @torch.no_grad()
    def observe(self) -> Observation:
        """The present diagnostics and health; a `SimulationError` if they cannot be trusted."""
        if self.latest is None or self.latest.t != self.t:
            diagnostics = {name: float(value) for name, value in self.diagnostics().items()}
            health = {"mass_drift": diagnostics["mass"] - 1, **self.model.health(self.state)}
            self._require_sound(diagnostics | health)
            for topic, message in self.model.warnings(health).items():
                if topic not in self.warnings:
                    self.warnings[topic] = f"At t = {self.t:g}: {message}"
                    log.warning(self.warnings[topic])
            self.latest = Observation(self.t, diagnostics, health)
        return self.latest

    def diagnostics(self) -> dict[str, torch.Tensor]:
        model = self.model
        return diagnose(model.sample(self.state), model.swarm) | model.own_diagnostics(self.state)

    def row(self) -> dict[str, float]:
        return {"t": self.t, **self.observe().diagnostics}

    def full_history(self) -> list[dict[str, float]]:
        """The scheduled rows, and the present one if it fell between two of them."""
        return (
            self.history
            if self.history and self.history[-1]["t"] == self.t
            else [*self.history, self.row()]
        )

    def _require_sound(self, values: dict[str, float]) -> None:
        remedy = "Lower dt, or try dtype=float64."
        if broken := [name for name, value in values.items() if not math.isfinite(value)]:
            raise SimulationError(f"{broken[0]} became NaN or infinite by t = {self.t:g}. {remedy}")
        # Rounding alone stays far below this, even if every step errs to the same side.
        allowed = torch.finfo(self.model.like.dtype).eps * (500 + self.steps / 50) + 1e-10
        if abs(values["mass_drift"]) > allowed:
            raise SimulationError(
                f"The mass drifted by {values['mass_drift']:.1e} by t = {self.t:g}. {remedy}"
            )
        if values.get("min_f", 0) < -_MOST_NEGATIVE * values.get("max_f", 0):
            raise SimulationError(
                f"The density fell to {values['min_f']:.1e} by t = {self.t:g}. {remedy}"
            )


def _recomputable(steps: Sequence[Step], state: State) -> State:
    """Take the steps, keeping only `state` for the backward pass, and then one step's graph."""

    def take(keys: list[str], *values: Any) -> State:
        current = dict(zip(keys, values, strict=True))
        if len(steps) == 1:
            return steps[0](current)
        for step in steps:
            current = _recomputable([step], current)
        return current

    # Only tensors passed one by one are dropped by an enclosing checkpoint.
    return checkpoint(
        partial(take, list(state)), *state.values(), use_reentrant=False, preserve_rng_state=False
    )
