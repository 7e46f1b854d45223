"""Solves L(c)c = 0 by steps of the linearised backward Euler method, which keep the mass.

A step of the length 1/shift follows the swarm's own relaxation. As the shift falls to 0 it becomes
Newton's, which converges to an unstable state too.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from swarmtorch.errors import SimulationError
from swarmtorch.physics.swarm import Swarm
from swarmtorch.steady.basis import Basis
from swarmtorch.steady.elimination import Elimination, ResponseElimination
from swarmtorch.steady.expansion import Expansion
from swarmtorch.steady.first_guess import DISPERSES, Guess
from swarmtorch.steady.mean_field import MeanField
from swarmtorch.steady.operator import Operator
from swarmtorch.steady.resolution import ROUGH_DEPTH, Budget, smallest_basis

_AIMED_CHANGE, _MOST_CHANGE, _LAST_CHANGE = 0.4, 0.7, 0.04  # in a step, relative to the state
_MOST_STEPS, _MOST_SPREADING = 60, 3.0
_NEWTON_SHIFT = 1e-4  # times the crossing rate; at 0, conservation of mass makes L singular
_CONVERGED, _MOST_LINEARISATIONS = 1e-8, 6


class _Equation:
    """The nonlinear equation L(c)c = 0 in one basis."""

    def __init__(self, swarm: Swarm, basis: Basis) -> None:
        self._free = Operator.without_interaction(swarm, basis)
        self._field = MeanField(swarm.potential, basis.radius)
        self._force = self._field.force()

    def at(self, c: Tensor) -> Operator:
        """The operator L(c), with the force that the density of `c` exerts."""
        return self._free.with_force(self._force @ self._free.density(c))

    def jacobian_solver(self, c: Tensor, shift: float) -> ResponseElimination:
        """A solver for the Jacobian at `c`, minus `shift`."""
        operator = self.at(c)
        return ResponseElimination(operator, operator.response(c, self._field), shift)

    def step(self, c: Tensor, solve: ResponseElimination) -> tuple[Tensor, float]:
        """Take one step from `c`, and return the new coefficients and their relative change."""
        step = solve(self.at(c)(c)[None])[0]
        # Only rounding gives the step a mass, but a small shift magnifies it.
        step -= c * (self._free.density(step) @ self._free.basis.radius.moments(0))
        return c - step, float((step.norm() / c.norm()).nan_to_num(math.inf))


def relax_guess(swarm: Swarm, guess: Guess, budget: Budget) -> Guess:
    """Bring a guess near the steady state by implicit time steps of adaptive length.

    The basis is rough, and is fitted to f anew after each step.
    """
    expansion, shift, first_radius = guess.expansion, guess.rate, guess.expansion.reach(0.5)[0]
    for _ in range(_MOST_STEPS):
        budget.require(expansion.basis.counts)
        equation = _Equation(swarm, expansion.basis)
        c, change = equation.step(expansion.c, equation.jacobian_solver(expansion.c, shift))
        if change > _MOST_CHANGE:
            shift *= 3
            continue
        expansion = replace(expansion, c=c)
        if change < _LAST_CHANGE and shift < guess.rate / 20:
            return guess._replace(expansion=expansion)
        if guess.evaporates and expansion.reach(0.5)[0] > _MOST_SPREADING * first_radius:
            raise SimulationError(DISPERSES)
        shift *= max(change / _AIMED_CHANGE, 0.2)
        expansion = expansion.project_onto(smallest_basis(expansion, ROUGH_DEPTH))
    raise SimulationError(
        f"No steady state was found in {_MOST_STEPS} steps. The swarm may disperse or keep "
        "oscillating, or be too sharp for this method. Raise A, or follow it with model=kinetic."
    )


class NewtonResult(NamedTuple):
    """The steady state in one basis, with the operator and factorisation that found it."""

    expansion: Expansion
    operator: Operator  # L, with the force of this state
    preconditioner: Elimination  # inverts L − shift, as of the last linearisation
    shift: float


def solve_by_newton(swarm: Swarm, expansion: Expansion, rate: float) -> NewtonResult | None:
    """Find the steady state in the basis of `expansion` by Newton's method, or return None.

    The iteration starts from `expansion`. One linearisation serves for as long as the steps shrink
    quickly.
    """
    equation, c, shift = _Equation(swarm, expansion.basis), expansion.c, _NEWTON_SHIFT * rate
    for _ in range(_MOST_LINEARISATIONS):
        solve, previous = equation.jacobian_solver(c, shift), math.inf
        while True:
            following, change = equation.step(c, solve)
            if change < _CONVERGED:
                return NewtonResult(
                    replace(expansion, c=following), equation.at(c), solve.frozen, shift
                )
            if change >= previous / 2:
                break
            c, previous = following, change
        if not previous < _MOST_CHANGE:
            return None
        del solve  # frees its memory before the next one is built
    return None
