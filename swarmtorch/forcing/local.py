"""Evaluates a user's terms at any places and times, without the swarm, to study their shape."""

import dis
import inspect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import torch
from torch import Tensor

from swarmtorch.forcing.weights import WeightEvaluator
from swarmtorch.physics.calculus import Field, evaluate, unchecked_gradient
from swarmtorch.physics.forces.base import Crowd, Force, Sums, SumsOverOne
from swarmtorch.physics.forces.couplings import FromSpecies
from swarmtorch.physics.forces.external import External
from swarmtorch.physics.forces.noise_factor import NOISE_FACTOR, NoiseFactor
from swarmtorch.physics.forces.roosting import Roosting
from swarmtorch.physics.swarm import Swarm, Terms
from swarmtorch.starts.base import prepend_one


@dataclass(frozen=True)
class _EvenSums(SumsOverOne):
    """Stand-ins for the sums over the swarm, which are the same at all the points `x`."""

    x: Tensor
    exact: Tensor  # the same points, in the precision in which they were given
    pull: float
    density: float = 1.0

    def of(self, name: str) -> tuple[Sums, None]:
        return self, None

    def slope(self, function: Field) -> Tensor:
        return unchecked_gradient(function, self.exact).to(self.x)

    def pair_force(self, potential: Field) -> Tensor:
        return torch.full_like(self.x, self.pull)

    def convolve(self, kernel: Field, motion: Tensor | None) -> Tensor:
        return self.density * prepend_one(torch.zeros_like(self.x))


def users_terms(swarm: Swarm) -> Terms:
    """The terms whose shape a user has written, and which may have any detail in x or t."""

    def is_built_in(name: str, term: Force) -> bool:
        # There is no such attribute for the `forces`.
        code = term.force if isinstance(term, FromSpecies) else getattr(swarm, name, None)
        code = term.function if isinstance(term, NoiseFactor) else code
        return name == "potential" or type(code).__module__.startswith("swarmtorch.")

    return {name: term for name, term in swarm.all_terms.items() if not is_built_in(name, term)}


@dataclass(frozen=True)
class _NotingSums(_EvenSums):
    """Stand-ins that note the functions which a term sums over the swarm."""

    kernels: list[Field] = field(default_factory=list)
    potentials: list[Field] = field(default_factory=list)
    species: set[str] = field(default_factory=set)

    def of(self, name: str) -> tuple[Sums, None]:
        self.species.add(name)
        return self, None

    def pair_force(self, potential: Field) -> Tensor:
        self.potentials.append(potential)
        return super().pair_force(potential)

    def convolve(self, kernel: Field, motion: Tensor | None) -> Tensor:
        self.kernels.append(kernel)
        return super().convolve(kernel, motion)


@torch.no_grad()
def _noted(terms: Terms, dim: int) -> _NotingSums:
    x = torch.ones(3, dim, dtype=torch.float64)
    sums = _NotingSums(x, x, 0.0)
    for term in terms.values():
        with suppress(Exception):  # the user's code may need the run's own device or places
            term.weights(Crowd(sums, 0.0, lambda: x))
    return sums


def summed_functions(terms: Terms, dim: int) -> tuple[list[Field], list[Field]]:
    """The kernels and the potentials through which these `terms` feel the swarm."""
    return (sums := _noted(terms, dim)).kernels, sums.potentials


def felt_species(swarms: Mapping[str, Swarm], name: str) -> set[str]:
    """The species of a mixture that act on the one of this `name`, directly or through others."""
    felt, pending = set[str](), [name]
    while pending:
        swarm = swarms[pending.pop()]
        pending += _noted(swarm.all_terms, swarm.dim).species - felt
        felt.update(pending)
    return felt


@torch.no_grad()
def reads_momentum(terms: Terms, dim: int) -> bool:
    """Whether any of these `terms` feels the others' velocities. One that fails may."""
    x = torch.ones(3, dim, dtype=torch.float64)
    try:
        return bool(
            WeightEvaluator(terms, dim, x)(_EvenSums(x, x, 0.0), 0.0, x.clone, {}).following
        )
    except Exception:  # the user's code may need the run's own device or places
        return True


def interacts(swarm: Swarm) -> bool:
    """Whether an individual may feel the others."""
    noise = {name: term for name, term in swarm.terms.items() if name == NOISE_FACTOR}
    if any(not isinstance(k, External | Roosting | NoiseFactor) for k in swarm.terms.values()):
        return True
    return any(summed_functions(swarm.moving_terms | noise, swarm.dim))


def is_driven(swarm: Swarm) -> bool:
    """Whether a force from outside acts, which may itself give the swarm some order."""
    terms = *swarm.forces, *swarm.moving_terms.values()
    return swarm.roost is not None or any(isinstance(each, External) for each in terms)


class LocalForces:
    """The sum of some `terms`, in which any pair force counts as the constant `pull`.

    Any kernel finds the same `density`, at rest.
    """

    def __init__(
        self, terms: Terms, dim: int, like: Tensor, pull: float = 0.0, density: float = 1.0
    ) -> None:
        self._evaluator, self._pull = WeightEvaluator(terms, dim, like), pull
        self._terms, self._like, self._density = list(terms.values()), like, density

    def reads_time(self, x: Tensor, v: Tensor) -> bool:
        """Whether a term may look at the time. One that fails at the points `x` may."""
        if all(type(each) is External and _ignores_time(each.function) for each in self._terms):
            return False
        try:
            return bool(self._evaluator(_EvenSums(x, x, self._pull), 0.0, lambda: v, {}).timed)
        except Exception:  # the user's code may raise anything
            return True

    def noise_rates(self, x: Tensor, times: Sequence[float]) -> Tensor | None:
        """The rates of a lone noise factor as [time, 1], if it gives plain numbers."""
        if len(self._terms) != 1 or not isinstance(noise := self._terms[0], NoiseFactor):
            return None
        sums, rates = _EvenSums(x, x, self._pull, self._density), []
        with suppress(Exception):  # the user's code may raise anything
            for t in times:
                if not isinstance(factor := noise.function(Crowd(sums, t, x.clone)), int | float):
                    return None
                rates.append(noise.rate * factor**2)
            return torch.tensor(rates, dtype=torch.float64)[:, None]
        return None

    def at(self, x: Tensor, v: Tensor, times: Sequence[float]) -> Tensor:
        """The force as [time, point, axis].

        It is 0 where it is not finite or not defined. If that matters, the run meets it itself.
        """
        sums, v = _EvenSums(x.to(self._like), x, self._pull, self._density), v.to(self._like)
        found = sums.x.new_zeros(len(times), *x.shape)
        for k, t in enumerate(times):
            with suppress(Exception):  # the user's code may raise anything
                if len(self._terms) == 1 and type(only := self._terms[0]) is External:
                    found[k] = evaluate(only.function, sums.x, t)  # the same, but quicker
                else:
                    found[k] = self._evaluator(sums, t, lambda: v, {}).effect(v)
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


def local_noise(swarm: Swarm, like: Tensor) -> LocalForces | None:
    """The noise factor alone, unless it begins as a plain number, which has no detail in space."""
    if not (term := swarm.noise_term):
        return None
    alone = LocalForces({NOISE_FACTOR: term}, swarm.dim, like)
    return alone if alone.noise_rates(like.new_ones(1, swarm.dim), [0.0]) is None else None


def users_forces(swarm: Swarm, like: Tensor) -> LocalForces | None:
    """The sum of those `users_terms` that act on a velocity, if the swarm has any."""
    terms = {name: term for name, term in users_terms(swarm).items() if name in swarm.terms}
    if not local_noise(swarm, like):
        terms.pop(NOISE_FACTOR, None)
    return LocalForces(terms, swarm.dim, like) if terms else None


@cache
def _beyond_polynomials(count: int, degree: int) -> Tensor:
    basis = torch.linalg.vander(torch.linspace(-1, 1, count, dtype=torch.float64), N=degree + 1)
    return torch.eye(count, dtype=torch.float64) - basis @ torch.linalg.pinv(basis)


def roughness(values: Tensor, degree: int) -> Tensor:
    """How far each column of evenly spaced `values` strays from its best polynomial."""
    return (_beyond_polynomials(len(values), degree) @ values).abs().amax(0)
