"""Independent runs of the particle model, whose diagnostics are averaged."""

import math
from dataclasses import replace
from functools import cached_property
from statistics import stdev

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import change_in
from swarmtorch.analysis.observables import Observables
from swarmtorch.analysis.states import classify
from swarmtorch.models.accuracy import Evidence, Values
from swarmtorch.models.base import State, Step
from swarmtorch.models.memory import require_memory
from swarmtorch.models.particles import Particles
from swarmtorch.numerics.seeds import derived_seed

# Chance makes these positive where they should be 0, and no mean over replicas undoes that.
_MAGNITUDES = ("polarisation", "polar_order", "rotation_order", "density_contrast")


class Replicas(Particles):
    """The particle model with its option `replicas`.

    The first replica is the run that there would be without them, and gives the arrays. The others
    have the same start, but their own draws from it and their own noise. Their parts of a state are
    named as in `2/position`.
    """

    name = "particles"

    @cached_property
    def _labels(self) -> list[str]:
        return [f"{k}/" for k in range(1, self.options.replicas)]

    def _parts(self, state: State) -> list[State]:
        parts = {label: State() for label in ("", *self._labels)}
        for key, value in state.items():
            number, slash, name = key.rpartition("/")
            parts[number + slash][name] = value
        return list(parts.values())

    def _joined(self, parts: list[State]) -> State:
        pairs = zip(("", *self._labels), parts, strict=True)
        return {label + key: value for label, part in pairs for key, value in part.items()}

    def start(self) -> State:
        count, seed = self.options.replicas, self.setup.seed
        needed = (200 + 40 * (count - 1)) * self.swarm.dim * self._n
        require_memory(needed, self.like, **{"model.n": self._n, "model.replicas": count})
        seeds = [seed, *(derived_seed(seed, k) for k in range(1, count))]
        return self._joined([self._drawn(each) for each in seeds])

    def stepper(self, state: State, dt: float) -> Step:
        step = super().stepper(state, dt)
        if not self._labels:
            return step
        return lambda state, t: self._joined([step(part, t) for part in self._parts(state)])

    def _rows(self, state: State, observables: Observables) -> dict[str, Tensor]:
        """Each diagnostic, as its value in each replica."""
        rows = [Particles.diagnostics(self, part, observables) for part in self._parts(state)]
        columns = {name: torch.stack([row[name] for row in rows]) for name in rows[0]}
        return {k: v[0] + change_in(k, v - v[0], self.space) for k, v in columns.items()}

    def diagnostics(self, state: State, observables: Observables) -> dict[str, Tensor]:
        if not self._labels:
            return super().diagnostics(state, observables)
        return {name: each.mean() for name, each in self._rows(state, observables).items()}

    def _of_first(self, evidence: Evidence) -> Evidence:
        first = self._parts(evidence.state)[0]
        found = Particles.diagnostics(self, first, evidence.observables)
        return replace(evidence, state=first, diagnostics={k: float(v) for k, v in found.items()})

    def _chance_errors(self, evidence: Evidence) -> Values:
        """The standard errors of the means, widened since few replicas show the scatter roughly."""
        if not self._labels:
            return super()._chance_errors(evidence)
        from scipy.special import stdtrit  # slow to import

        count, errors = self.options.replicas, {}
        # Replicas of a table share its chance, so their scatter may be less than a sample's.
        least = {} if self.setup.count_is_given else self.sampling_errors(self._of_first(evidence))
        for name, column in self._rows(evidence.state, evidence.observables).items():
            scatter, value = stdev(column.tolist()), evidence.diagnostics[name]
            error = max(scatter * stdtrit(count - 1, 0.977) / 2, least.get(name, 0.0))
            bias = min(value, 2 * scatter**2 / value) if name in _MAGNITUDES and value > 0 else 0
            errors[name] = math.hypot(error / math.sqrt(count), bias)
        return errors

    def _step_errors(self, evidence: Evidence) -> Values:
        return super()._step_errors(self._of_first(evidence) if self._labels else evidence)

    def doubt(self, evidence: Evidence) -> str | None:
        if not self._labels:
            return super().doubt(evidence)
        rows = self._rows(evidence.state, evidence.observables)
        states = dict.fromkeys(
            classify({name: float(each[k]) for name, each in rows.items()}, self.swarm)
            for k in range(self.options.replicas)
        )
        if (mean := classify(evidence.diagnostics, self.swarm)) in states:
            return None
        return (
            f"The replicas end as {' and '.join(states)}, but their mean looks like {mean}, as "
            "when mills turn both ways. Study single runs, with several values of seed."
        )
