"""A quick search for a growing perturbation, so that no unstable state passes for the outcome.

Each angular mode is tried in a very rough basis, and refined only while its growth rate is near 0.
Unlike `spectrum`, it seeks only the sign of that rate, and does not prove that it missed nothing.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from swarmtorch.numerics.arnoldi import Arnoldi
from swarmtorch.physics.swarm import Swarm
from swarmtorch.steady.basis import Basis, Counts
from swarmtorch.steady.expansion import Expansion
from swarmtorch.steady.modes import MOST_AT_THE_EDGE, SEARCHED, edge_share, has_symmetry, linearise
from swarmtorch.steady.resolution import Budget, smallest_basis

_DEPTHS = 1.5, 2.2, 2.9, 3.6  # of the bases, in digits (see `resolution`)
_ALWAYS_TRIED, _HIGHEST_MODE = 4, 16  # between them, m rises for as long as the growth rate does
_STEPS = 40, 60, 90, 135, 200, 300  # of Arnoldi's method
_MARGIN = 0.1  # of the crossing rate: the roughest basis is trusted about a stronger damping
_CLEAR = 2  # a growth rate has a known sign if it is so many times its error


class _Growth(NamedTuple):
    """The least damped eigenvalue of one m."""

    value: complex
    error: float
    at_the_edge: float  # the share of its eigenvector in the last functions of the basis

    @property
    def grows(self) -> bool:
        return self.value.real > _CLEAR * self.error and self.at_the_edge < MOST_AT_THE_EDGE


def unstable_warning(m: int, eigenvalue: str) -> str:
    return (
        f"The steady state is unstable: m = {m} has the eigenvalue {eigenvalue}. A swarm will "
        "leave it. To see for what, start model=kinetic from this result with perturb=1e-3."
    )


def _bases(expansion: Expansion) -> list[Basis]:
    """Bases for the state, from the roughest, each finer on every axis than the one before."""
    bases = [smallest_basis(expansion, _DEPTHS[0])]
    for depth in _DEPTHS[1:]:
        basis = smallest_basis(expansion, depth)
        pairs = zip(basis.counts, bases[-1].counts, strict=True)
        bases.append(Basis(Counts(*(max(n, before + 2) for n, before in pairs)), basis.widths))
    return bases


def _fastest_growth(swarm: Swarm, expansion: Expansion, m: int) -> _Growth:
    """The least damped change of shape in the mode `m`, with the error of Arnoldi's method."""
    operator, solve, shift = linearise(swarm, expansion, m)
    shape, size = operator.shape, math.prod(operator.shape)
    most = min(_STEPS[-1], size // 2)
    arnoldi = Arnoldi(lambda b: solve(b.view(1, *shape)).flatten(), size, most)
    for steps in _STEPS:
        arnoldi.extend(min(steps, most))
        inverses, residuals, shares = arnoldi.ritz()
        values, errors = shift + 1 / inverses, residuals / inverses.abs() ** 2
        left_out = (values.imag < 0) | (values.imag > SEARCHED * shift)
        if has_symmetry(swarm, m):
            left_out[values.abs().masked_fill(left_out, math.inf).argmin()] = True
        i = values.real.masked_fill(left_out, -math.inf).argmax()
        if _CLEAR**2 * errors[i] < values[i].real.abs():
            break
    at_the_edge = edge_share(arnoldi.vector(shares[i]).view(shape), m)
    return _Growth(complex(values[i]), float(errors[i]), at_the_edge)


def _refine(swarm: Swarm, states: list[Expansion], m: int, margin: float) -> _Growth:
    """The fastest growth of the mode `m`, in finer and finer `states` until its sign is known."""
    found = _fastest_growth(swarm, states[0], m)
    if found.value.real + found.error < -margin:
        return found
    for state in states[1:]:
        before, found = found.value.real, _fastest_growth(swarm, state, m)
        found = found._replace(error=found.error + abs(found.value.real - before))
        if found.grows or found.value.real < -_CLEAR * found.error:
            break
    return found


def check_stability(
    swarm: Swarm, expansion: Expansion, rate: float, budget: Budget, known: Collection[int]
) -> dict[str, str]:
    """A warning, by its topic, if a mode other than the `known` ones grows.

    `rate` is that at which an individual crosses the swarm.
    """
    if swarm.potential is None:  # the equation is then linear, and no perturbation grows
        return {}
    bases = _bases(expansion)
    sizes = [basis.counts.with_both_signs() for basis in bases]
    states = [expansion.project_onto(basis) for basis in bases[: sum(map(budget.allows, sizes))]]
    if len(states) < 2:
        remedy = budget.remedy(sizes[1])
        return {"stability": f"The state's stability could not be checked. {remedy}"}

    before = math.inf
    for m in sorted(set(range(_HIGHEST_MODE + 1)).difference(known)):
        found = _refine(swarm, states, m, _MARGIN * rate)
        growth, frequency = found.value.real, found.value.imag
        if found.grows:
            wave = f" ± {frequency:.2g}i" if frequency else ""
            eigenvalue = f"{growth:.2g}{wave} (error {found.error:.1g})"
            return {f"unstable {m}": unstable_warning(m, eigenvalue)}
        if m >= _ALWAYS_TRIED and growth < before:
            break
        before = growth
    return {}
