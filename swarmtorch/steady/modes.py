"""The least damped perturbations ∝ exp(imθ + λt) of a steady state, in one basis.

They come from Arnoldi's method on (L − σ)⁻¹ for a real σ > 0. That maps the imaginary axis to a
circle around all the damped eigenvalues, so the least damped lie outermost, whatever their
frequency. The search goes on until it can rule out a missed one.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.numerics.arnoldi import Arnoldi
from swarmtorch.physics.swarm import Swarm
from swarmtorch.steady.basis import POWERS_TESTED
from swarmtorch.steady.elimination import ResponseElimination
from swarmtorch.steady.expansion import Expansion
from swarmtorch.steady.mean_field import MeanField
from swarmtorch.steady.operator import Operator

_FIRST_STEPS, _MOST_STEPS, _STEP_GROWTH = 60, 1000, 1.15
SEARCHED, _SEARCH_POINTS = 4.0, 200  # frequencies are searched up to SEARCHED times the shift
_CONVERGED = 1e-6  # an eigenvalue's error, relative to the shift
# An eigenvector with more of its norm than this in the last basis functions may be an artefact.
MOST_AT_THE_EDGE = 0.2


class Kind(IntEnum):
    """The kind of perturbation that an eigenvector is."""

    WAVE = 0  # a change of the swarm's shape
    SYMMETRY = 1  # more mass, or a shift of the whole: the eigenvalue should be 0
    ROTATION = 2  # odd under reflection at m = 0, and so without density


class Mode(NamedTuple):
    """An eigenvalue, with the density of its eigenvector."""

    eigenvalue: complex
    kind: Kind
    density: Tensor  # the complex amplitude of δρ, at given radii


class Search(NamedTuple):
    """The result of the eigenvalue search for one m, in one basis."""

    modes: list[Mode]  # the least damped first, and one of each conjugate pair
    converged: list[complex]  # every eigenvalue that was found on the way
    unresolved: list[complex]  # less damped than the last mode, but too fine for this basis
    complete_to: float  # up to this frequency no less damped mode exists
    aimed_at: float  # the frequency that `complete_to` should reach


class _Sector(NamedTuple):
    """The result of one Arnoldi search. At m = 0, even and odd modes are searched apart."""

    leading: list[tuple[complex, Tensor]]  # with their coefficients
    converged: list[complex]
    unresolved: list[complex]
    complete_to: float


def _highest_frequency(expansion: Expansion, field: MeanField, m: int) -> float:
    """The highest frequency to expect of a weakly damped mode.

    It is the largest of three: that of a pattern which the orbits carry round, that of crossing the
    swarm, and that of density waves.
    """
    found = expansion.diagnostics()
    speed, spread = math.sqrt(found["mean_speed_sq"]), found["radius_std"]
    densest = float(expansion.density(expansion.basis.radius.rule.nodes).max())
    waves = math.sqrt(densest * field.stiffness)
    return max((m + 1) * speed / found["mean_radius"], speed / spread / math.sqrt(2), waves)


def edge_share(c: Tensor, m: int) -> float:
    """The share of the norm of the eigenvector `c` that lies in the last functions of the basis."""
    edge = POWERS_TESTED
    inner = c[edge if m else 0 : -edge, :-edge, :-edge]
    return math.sqrt(max(0.0, 1 - float(inner.norm() / c.norm()) ** 2))


def _search(
    solve: Callable[[Tensor], Tensor], operator: Operator, shift: float, count: int
) -> _Sector:
    """Find the `count` least damped eigenvalues, where `solve` applies (L − shift)⁻¹.

    Arnoldi's method goes on until it rules out a missed eigenvalue, or runs out of steps.
    """
    shape, size, m = operator.shape, math.prod(operator.shape), operator.basis.m
    most = min(_MOST_STEPS, size // 2)
    arnoldi = Arnoldi(lambda b: solve(b.view(1, *shape)).flatten(), size, most)
    spacing = SEARCHED * shift / _SEARCH_POINTS
    frequencies = spacing * (torch.arange(_SEARCH_POINTS, dtype=torch.float64) + 0.5)
    while True:
        arnoldi.extend(min(most, max(_FIRST_STEPS, round(_STEP_GROWTH * arnoldi.steps))))
        inverses, residuals, shares = arnoldi.ritz()
        values = shift + 1 / inverses
        converged = residuals < _CONVERGED * shift * inverses.abs() ** 2
        found, unresolved, doubtful = list[tuple[complex, Tensor]](), [], [SEARCHED * shift]
        for i in values.real.argsort(descending=True):
            if len(found) == count or values[i].imag < 0:
                continue
            if not converged[i]:
                doubtful.append(float(values[i].imag))
            elif edge_share(c := arnoldi.vector(shares[i]).view(shape), m) < MOST_AT_THE_EDGE:
                found.append((complex(values[i]), c))
            else:
                unresolved.append(complex(values[i]))
        complete_to = 0.0
        if len(found) == count:
            line = found[-1][0].real + 1j * frequencies
            open_ones = frequencies[~arnoldi.rules_out(1 / (line - shift))]
            complete_to = min(doubtful + open_ones.tolist())
        if complete_to == doubtful[0] or arnoldi.steps == most:
            return _Sector(found, values[converged].tolist(), unresolved, complete_to)


def linearise(
    swarm: Swarm, expansion: Expansion, m: int
) -> tuple[Operator, ResponseElimination, float]:
    """The operator of the mode `m`, a solver for it with the force's response, and its shift σ."""
    basis = replace(expansion.basis, m=m)
    free = Operator.without_interaction(swarm, basis)
    field = MeanField(swarm.potential, basis.radius, m)
    density = expansion.c[0] @ basis.speed.moments(0)
    operator = free.with_force(MeanField(swarm.potential, basis.radius).force() @ density)
    shift = _highest_frequency(expansion, field, m)
    solve = ResponseElimination(operator, operator.response(expansion.c, field), shift)
    return operator, solve, shift


def has_symmetry(swarm: Swarm, m: int) -> bool:
    """Return whether the mode `m` has the eigenvalue 0, of more mass or of a shift of the whole."""
    return m == 0 or (m == 1 and swarm.roost is None)


def least_damped(swarm: Swarm, expansion: Expansion, m: int, count: int, radii: Tensor) -> Search:
    """Find the `count` least damped modes of this m; at m = 0, `count` even and `count` odd."""
    operator, solve, shift = linearise(swarm, expansion, m)
    sectors = {Kind.WAVE: _search(solve, operator, shift, count)}
    if m == 0:
        sectors[Kind.ROTATION] = _search(partial(solve.frozen, first=1), operator, shift, count)

    profiles = operator.basis.radius.at(radii, torch.tensor([m]))[0].to(torch.complex128)
    modes = [
        Mode(value, kind, profiles @ operator.density(c))
        for kind, sector in sectors.items()
        for value, c in sector.leading
    ]
    waves = [i for i, each in enumerate(modes) if each.kind == Kind.WAVE]
    if waves and has_symmetry(swarm, m):
        nearest = min(waves, key=lambda i: abs(modes[i].eigenvalue))
        modes[nearest] = modes[nearest]._replace(kind=Kind.SYMMETRY)
    modes.sort(key=lambda each: -each.eigenvalue.real)
    converged = [value for each in sectors.values() for value in each.converged]
    complete_to = min(each.complete_to for each in sectors.values())
    unresolved = [value for each in sectors.values() for value in each.unresolved]
    return Search(modes, converged, unresolved, complete_to, SEARCHED * shift)
