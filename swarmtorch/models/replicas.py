"""Independent runs of the particle model, whose diagnostics are averaged."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from statistics import stdev

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import change_in
from swarmtorch.analysis.observables import Observables
from swarmtorch.analysis.states import classify
from swarmtorch.models.accuracy import Evidence, Excess, Values
from swarmtorch.models.base import Model, State, Step
from swarmtorch.models.memory import require_memory
from swarmtorch.models.particle_errors import with_bias_of_lengths
from swarmtorch.models.particles import Particles
from swarmtorch.numerics.rounding import round_down, round_up
from swarmtorch.physics.names import join_species, prefixed, split_species, without_species

# Chance makes these positive where they should be 0, and no mean over replicas undoes that.
_MAGNITUDES = ("polarisation", "polar_order", "rotation_order", "density_contrast")


class Replicated(Model):
    """The option `replicas` and the error bars, for the particles of one swarm or of a mixture.

    The first replica is the run that there would be without them, and gives the arrays. The others
    have the same start, but their own draws from it and their own noise. Their parts of a state are
    named as in `2/position`.
    """

    # The class that follows it among the bases has these, for one run.
    first_state: Callable[..., State]
    chance_errors: Callable[[Evidence], Values]
    lag_and_biases: Callable[[Evidence], tuple[float, Values]]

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
        count, n = self.options.replicas, self.options.n
        needed = (200 + 40 * (count - 1)) * self.swarm.dim * n * len(self.parts)
        require_memory(needed, self.like, **{"model.n": n, "model.replicas": count})
        return self._joined([self.first_state(replica) for replica in range(count)])

    def stepper(self, state: State, dt: float) -> Step:
        step = super().stepper(state, dt)
        if not self._labels:
            return step
        return lambda state, t: self._joined([step(part, t) for part in self._parts(state)])

    def _rows(self, state: State, observables: Observables) -> dict[str, Tensor]:
        """Each diagnostic, as its value in each replica."""
        of_one = super().diagnostics
        rows = [of_one(part, observables) for part in self._parts(state)]
        columns = {name: torch.stack([row[name] for row in rows]) for name in rows[0]}
        return {k: v[0] + change_in(k, v - v[0], self.space) for k, v in columns.items()}

    def diagnostics(self, state: State, observables: Observables) -> dict[str, Tensor]:
        if not self._labels:
            return super().diagnostics(state, observables)
        return {name: each.mean() for name, each in self._rows(state, observables).items()}

    def _of_first(self, evidence: Evidence) -> Evidence:
        first = self._parts(evidence.state)[0]
        found = super().diagnostics(first, evidence.observables)
        return replace(evidence, state=first, diagnostics={k: float(v) for k, v in found.items()})

    def _chance_errors(self, evidence: Evidence) -> Values:
        """The standard errors of the means, widened since few replicas show the scatter roughly."""
        if not self._labels:
            return self.chance_errors(evidence)
        from scipy.special import stdtrit  # slow to import

        count, errors = self.options.replicas, {}
        # Replicas of a table share its chance, so their scatter may be less than a sample's.
        least = {} if self.setup.count_is_given else self.sampling_errors(self._of_first(evidence))
        for name, column in self._rows(evidence.state, evidence.observables).items():
            scatter, value = stdev(column.tolist()), evidence.diagnostics[name]
            error = max(scatter * stdtrit(count - 1, 0.977) / 2, least.get(name, 0.0))
            bias = (
                min(value, 2 * scatter**2 / value)
                if without_species(name) in _MAGNITUDES and value > 0
                else 0
            )
            errors[name] = math.hypot(error / math.sqrt(count), bias)
        return errors

    def _step_errors(self, evidence: Evidence) -> Values:
        """The step's lasting errors, and the change of each diagnostic over its lag."""
        evidence = self._of_first(evidence) if self._labels else evidence
        state, now, t, dt = evidence.state, evidence.diagnostics, evidence.t, evidence.dt
        if not t:
            return {}
        lag, biases = self.lag_and_biases(evidence)
        length = min(lag, dt, t) or min(dt, t)
        later = super().stepper(state, length)(state, t - length)
        then = super().diagnostics(later, evidence.observables)
        changes = {k: change_in(k, float(then[k]) - now[k], self.space) for k in then}
        return {k: biases.get(k, 0.0) + abs(each) * lag / length for k, each in changes.items()}

    def _parts_of_errors(self, evidence: Evidence) -> tuple[Values, Values]:
        """The errors of chance and of the step, which the bars and their warning share."""
        if "parts" not in evidence.worked_out:
            evidence.worked_out["parts"] = (
                self._chance_errors(evidence),
                self._step_errors(evidence),
            )
        return evidence.worked_out["parts"]

    def errors(self, evidence: Evidence) -> Values:
        chance, step = self._parts_of_errors(evidence)
        chance = with_bias_of_lengths(chance, evidence.diagnostics, self.swarm.dim)
        return {name: math.hypot(error, step.get(name, 0.0)) for name, error in chance.items()}

    def error_warning(self, evidence: Evidence, excess: Excess) -> str | None:
        # The rows of a table are as many as they are.
        given = [name for name, each in self.setup.parts.items() if each.count_is_given]
        every, step = self._parts_of_errors(evidence)
        # One or two particles have no bars, and their radius_std is mere rounding.
        step = {name: error for name, error in step.items() if name in every}
        chance = split_species(every, self.setup.species)
        drawn = join_species(
            {k: each for k, each in chance.items() if k not in given and (k or not given)}
        )
        of_chance, excess, of_step = (
            Excess.among(errors, evidence.diagnostics, excess.tolerance)
            for errors in (every, drawn, step)
        )
        if of_step.factor > max(1, of_chance.factor):
            dt = round_down(evidence.dt * math.sqrt(0.5 / of_step.factor))
            return f"The time step's error is about {of_step} Run again with dt={dt:g}."
        if excess.factor <= 1:
            return None
        more = (excess.factor / 0.7) ** 2
        for name in given:
            if (count := len(evidence.state[prefixed(name, "position")])) < self.options.n / 2:
                replicas = round(round_up(self.options.replicas * more)) if self._labels else 8
                return (
                    f"The sampling error is {excess} It may come from the chance paths of the "
                    f"{count} particles of {name}. To average over those, set "
                    f"model.replicas={replicas}."
                )
        needed = round(round_up(self.options.n * more))
        return (
            f"The sampling error is {excess} Run again with model.n={needed} to meet the tolerance."
        )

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


class Replicas(Replicated, Particles):
    name = Particles.name
