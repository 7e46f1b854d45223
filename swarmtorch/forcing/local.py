"""Evaluates a user's terms at any places and times, without the swarm, to study their shape."""

import dis
import inspect
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import torch
from torch import Tensor

from swarmtorch.forcing.weights import WeightEvaluator
from swarmtorch.physics.calculus import Field, evaluate, unchecked_gradient
from swarmtorch.physics.forces.external import External
from swarmtorch.physics.swarm import Swarm, Terms
from swarmtorch.starts.base import prepend_one


@dataclass(frozen=True)
class _EvenSums:
    """Stand-ins for the sums over the swarm, which are the same at all the points `x`."""

    x: Tensor
    exact: Tensor  # the same points, in the precision in which they were given
    pull: float

    def slope(self, function: Field) -> Tensor:
        return unchecked_gradient(function, self.exact).to(self.x)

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


def interacts(swarm: Swarm) -> bool:
    """Whether an individual may feel the others."""
    further = swarm.further_terms.values()
    return swarm.potential is not None or not all(isinstance(each, External) for each in further)


def is_driven(swarm: Swarm) -> bool:
    """Whether a force from outside acts, which may itself give the swarm some order."""
    return swarm.roost is not None or any(isinstance(each, External) for each in swarm.forces)


class LocalForces:
    """The sum of some `terms`, in which any pair force counts as the constant `pull`."""

    def __init__(self, terms: Terms, dim: int, like: Tensor, pull: float = 0.0) -> None:
        self._evaluator, self._pull = WeightEvaluator(terms, dim, like), pull
        self._terms, self._like = list(terms.values()), like

    def reads_time(self, x: Tensor, v: Tensor) -> bool:
        """Whether a term may look at the time. One that fails at the points `x` may."""
        if all(type(each) is External and _ignores_time(each.function) for each in self._terms):
            return False
        try:
            return bool(self._evaluator(_EvenSums(x, x, self._pull), 0.0, lambda: v, {}).timed)
        except Exception:  # the user's code may raise anything
            return True

    def at(self, x: Tensor, v: Tensor, times: Sequence[float]) -> Tensor:
        """The force as [time, point, axis].

        It is 0 where it is not finite or not defined. If that matters, the run meets it itself.
        """
        sums, v = _EvenSums(x.to(self._like), x, self._pull), v.to(self._like)
        found = sums.x.new_zeros(len(times), *x.shape)
        for k, t in enumerate(times):
            with suppress(Exception):  # the user's code may raise anything
                if len(self._terms) == 1 and type(only := self._terms[0]) is External:
                    found[k] = evaluate(only.function, sums.x, t)  # the same, but quicker
                else:
                    found[k] = self._evaluator(sums, t, lambda: v, {}).acceleration(v)
        return found.nan_to_num(0.0, 0.0, 0.0)


def _ignores_time(function: Any) -> bool:
    """Whether a plain function or method of (x, t) never names its t, as that of a trap."""
    if not inspect.isfunction(plain := getattr(function, "__func__", function)):
        return False
    code, place = plain.__code__, 1 + inspect.ismethod(function)
    if code.co_argcount <= place or {"locals", "vars", "eval"}.intersection(code.co_names):
        return False
    arguments = (each.argval for each in dis.get_instructions(code))
    named = (name for each in arguments for name in (each if type(each) is tuple else [each]))
    return not any(type(name) is str and name == code.co_varnames[place] for name in named)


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
