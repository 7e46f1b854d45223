"""Evaluates the forces' weights at a model's points, and reuses those that still hold."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.lazy import Scalar
from swarmtorch.physics.forces.base import Crowd, Force, Motion, Sums
from swarmtorch.physics.forces.noise_factor import NOISE_FACTOR
from swarmtorch.physics.swarm import Swarm, Terms, term_label

# Before a term's name, as keys of a state: weights that still hold, and the latest of those that
# follow the velocities.
STORED, RECENT = "weights.", "recent."
Known = Mapping[str, Any]  # a state, or a part of one, which may hold such weights


@dataclass(frozen=True)
class Weights:
    """The weights of each term, as [point, field], and the names of those that soon go stale."""

    terms: Terms
    values: dict[str, Tensor]
    timed: frozenset[str]
    following: frozenset[str]  # they follow the velocities

    def __iter__(self) -> Iterator[tuple[Force, Tensor]]:
        """Yield each term that accelerates, with its weights."""
        return ((self.terms[k], values) for k, values in self.values.items() if k != NOISE_FACTOR)

    @property
    def accelerating(self) -> list[Tensor]:
        """The weights of the terms that accelerate."""
        return [values for _, values in self]

    def effect(self, v: Tensor) -> Tensor:
        """The `acceleration`, with the noise factor counted as a force, for a probe."""
        noise, total = self.values.get(NOISE_FACTOR), self.acceleration(v)
        return (
            total if noise is None else total + self.terms[NOISE_FACTOR].acceleration_at(v, noise)
        )

    def acceleration(self, v: Tensor) -> Tensor:
        """The sum of all terms, at one velocity for each point."""
        parts = [force.acceleration_at(v, values) for force, values in self]
        if not parts:
            return torch.zeros_like(v)
        return sum(parts[1:], parts[0]).to(v).expand_as(v)

    def lasting(self) -> dict[str, Tensor]:
        """The weights that serve until the mass moves, as entries of a state."""
        return self.entries(but=self.timed | self.following) | self.recent()

    def recent(self) -> dict[str, Tensor]:
        """The weights that follow the velocities, as entries of a state. They serve as a guess."""
        return {RECENT + name: each for name, each in self.values.items() if name in self.following}

    def for_next_half(self) -> "Weights":
        """A copy whose `recent` weights can serve a later time, since none of them reads it."""
        return replace(self, following=self.following - self.timed)

    def entries(self, but: Collection[str]) -> dict[str, Tensor]:
        return {STORED + name: each for name, each in self.values.items() if name not in but}


NO_WEIGHTS = Weights({}, {}, frozenset(), frozenset())


class WeightEvaluator:
    """Asks each term for its weights, and notes whether it read the time or the velocities."""

    def __init__(self, terms: Terms, dim: int, like: Tensor, speed: Scalar = 1.0) -> None:
        self.terms, self._speed, v = terms, speed, like.new_ones(1, dim)
        self._counts = {name: len(force.fields(v)) for name, force in terms.items()}

    @classmethod
    def of(cls, swarm: Swarm, terms: Terms, like: Tensor) -> "WeightEvaluator":
        return cls(terms, swarm.dim, like, swarm.cruise_speed)

    @property
    def accelerating(self) -> list[Force]:
        """The terms, without any noise factor."""
        return [term for name, term in self.terms.items() if name != NOISE_FACTOR]

    def __call__(self, sums: Sums, t: float, motion: Motion, known: Known) -> Weights:
        """The weights at time `t`. Any that `known` holds are taken from there."""
        values, timed, following = {}, set(), set()
        for name, force in self.terms.items():
            if STORED + name in known:
                values[name] = known[STORED + name]
                continue
            crowd = Crowd(sums, t, motion, self._speed)
            values[name] = self._shaped(name, force.weights(crowd), sums.x)
            timed |= {name} if "time" in crowd.read else set()
            following |= {name} if "velocities" in crowd.read else set()
        return Weights(self.terms, values, frozenset(timed), frozenset(following))

    def guess(self, sums: Sums, t: float, motion: Motion, known: Known) -> Weights:
        """Weights that are good to order 1: for a term that follows the motion, its recent ones.

        The motion changes during a step in velocity. So a step of order 2 uses these only to
        predict the motion midway, and then has them corrected.
        """
        stale = {name: known[RECENT + name] for name in self.terms if RECENT + name in known}
        if not stale:
            return self(sums, t, motion, known)
        weights = self(sums, t, motion, {**known, **{STORED + k: v for k, v in stale.items()}})
        return replace(weights, following=weights.following.union(stale))

    def correct(self, sums: Sums, t: float, motion: Motion, guess: Weights) -> Weights:
        """Return `guess`, with the terms that follow the motion evaluated for this `motion`."""
        if not guess.following:
            return guess
        weights = self(sums, t, motion, guess.entries(but=guess.following))
        return replace(weights, timed=weights.timed | guess.timed)

    def _shaped(self, name: str, weights: Any, x: Tensor) -> Tensor:
        weights, count = torch.as_tensor(weights, dtype=x.dtype).to(x), self._counts[name]
        if count == 1 and weights.shape == (len(x),):
            weights = weights[:, None]
        plain = weights.ndim == 0 and (count == 1 or not weights)
        if not plain and weights.shape not in ((count,), (1, count), (len(x), count)):
            raise InputError(
                f"{term_label(name, self.terms[name])} gave the shape {list(weights.shape)} for "
                f"{len(x)} points. Return [point, {count}], or [{count}] for all points alike."
            )
        return weights.expand(len(x), count)
