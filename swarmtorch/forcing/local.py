"""Evaluates a user's terms at any places and times, without the swarm, to study their shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor

from swarmtorch.forcing.weights import WeightEvaluator, Weights
from swarmtorch.physics.calculus import Field, unchecked_gradient
from swarmtorch.physics.swarm import Swarm, Terms
from swarmtorch.starts.base import prepend_one


@dataclass(frozen=True)
class _EvenSums:
    """Stand-ins for the sums over the swarm, which are the same at all the points `x`."""

    x: Tensor
    pull: float

    def slope(self, function: Field) -> Tensor:
        return unchecked_gradient(function, self.x)

    def pair_force(self, potential: Field) -> Tensor:
        return torch.full_like(self.x, self.pull)

    def convolve(self, kernel: Field, motion: Tensor) -> Tensor:
        return prepend_one(torch.zeros_like(self.x))


def users_terms(swarm: Swarm) -> Terms:
    """The terms whose shape a user has written, and which may have any detail in x or t."""

    def is_built_in(name: str) -> bool:
        code = getattr(swarm, name, None)  # there is none for the `forces`
        return name == "potential" or type(code).__module__.startswith("swarmtorch.")

    return {name: term for name, term in swarm.terms.items() if not is_built_in(name)}


class LocalForces:
    """The sum of some `terms`, in which any pair force counts as the constant `pull`."""

    def __init__(self, terms: Terms, dim: int, like: Tensor, pull: float = 0.0) -> None:
        self._evaluator, self._pull = WeightEvaluator(terms, dim, like), pull

    def weights(self, x: Tensor, v: Tensor, t: float) -> Weights:
        return self._evaluator(_EvenSums(x, self._pull), t, lambda: v, {})

    def reads_time(self, x: Tensor, v: Tensor) -> bool:
        """Whether a term looks at the time. One that fails at the points `x` may."""
        try:
            return bool(self.weights(x, v, 0.0).timed)
        except Exception:  # the user's code may raise anything
            return True

    def at(self, x: Tensor, v: Tensor, times: Sequence[float]) -> Tensor:
        """The force as [time, point, axis]. It is 0 where it is not finite, or not defined."""
        try:
            found = torch.stack([self.weights(x, v, t).acceleration(v) for t in times])
        except Exception:  # the user's code may raise anything. If that matters, the run meets it
            return x.new_zeros(len(times), *x.shape)
        return found.nan_to_num(0.0, 0.0, 0.0)


def users_forces(swarm: Swarm, like: Tensor) -> LocalForces | None:
    """The sum of the `users_terms`, if the swarm has any."""
    return LocalForces(terms, swarm.dim, like) if (terms := users_terms(swarm)) else None


@cache
def _beyond_polynomials(count: int, degree: int) -> Tensor:
    basis = torch.linalg.vander(torch.linspace(-1, 1, count, dtype=torch.float64), N=degree + 1)
    return torch.eye(count, dtype=torch.float64) - basis @ torch.linalg.pinv(basis)


def roughness(values: Tensor, degree: int) -> Tensor:
    """How far each column of evenly spaced `values` strays from its best polynomial."""
    return (_beyond_polynomials(len(values), degree) @ values).abs().amax(0)
