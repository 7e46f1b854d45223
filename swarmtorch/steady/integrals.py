"""The mean of an observable in a steady state, with the error of its quadrature.

Gauss rules are nearly exact for a smooth observable, but their few nodes misplace a jump and miss a
narrow feature. Randomly shifted rules are rougher, but between them have thousands of radii and
speeds, and a new pair of angles at each point. They check the Gauss rules, and replace them where
those fail.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.numerics.quadrature import Rule, radial_rule
from swarmtorch.physics.geometry import circles
from swarmtorch.steady.basis import Axis
from swarmtorch.steady.expansion import Expansion, Integrand

_PLACES_AT_ONCE = 64
_EXTRA_NODES = (0, 1, 2), (12, 13, 14)  # of the Gauss rules that are compared, and of finer ones
_SHIFTED_RULES, _SHIFTED_POINTS = 16, 60_000  # the points are those of each rule
# The turns of θ and of ψ from one radius and from one speed to the next. None is near a fraction.
_ANGLE_STEPS = (math.sqrt(2), (1 + math.sqrt(5)) / 2), (math.sqrt(3), math.sqrt(7))
_COVERAGE = 3  # the error, in standard errors or in spreads of the Gauss rules
_SMOOTH = 0.03  # the most spread of the Gauss rules, as a share of the shifted rules' error
_MOST_MISSED = 0.01  # by the Gauss rules, as a share of the mean of |observable|
_STEP = 0.01  # of the basis widths, in the test for roughness
_ROUNDING = 1e-12


class Integral(NamedTuple):
    value: float
    error: float


def _nodes(axis: Axis) -> int:
    """The number of nodes that integrates a function of the axis times a smooth function."""
    return math.ceil(0.3 * (axis.end / axis.width) ** 2)


def _polar_rule(axis: Axis, angles: int, extra: int) -> Rule:
    """A Gauss rule over the plane, with `extra` radii and as many further angles."""
    radii, weights = radial_rule(axis.end, _nodes(axis) + extra)
    shares = weights.repeat_interleave(angles + extra) * 2 * math.pi / (angles + extra)
    return Rule(circles(radii, angles + extra).flatten(0, 1), shares)


def _by_gauss(expansion: Expansion, function: Integrand, extra: int) -> float:
    """The integral by a rule that gets finer with the basis, with `extra` nodes on every axis."""
    basis, harmonics = expansion.basis, len(expansion.c)
    places = _polar_rule(basis.radius, harmonics + 4, extra)
    v, weights = _polar_rule(basis.speed, 2 * harmonics + 5, extra)
    f, total = expansion.values_at(v), 0.0
    for x, shares in zip(*(each.split(_PLACES_AT_ONCE) for each in places), strict=True):
        values = function(*torch.broadcast_tensors(x[:, None], v))
        total += float(shares @ (f(x) * values) @ weights)
    return total


def _shifted_rule(expansion: Expansion, seed: int) -> tuple[Tensor, Tensor, Tensor]:
    """Points x and v, and masses that sum to 1.

    It is made of lattices of n radii and n speeds, which interleave to a much finer spacing.
    """
    radius, speed, k = expansion.basis.radius, expansion.basis.speed, torch.arange(len(expansion.c))
    n = max(_nodes(radius), _nodes(speed)) + seed
    count, generator = math.ceil(_SHIFTED_POINTS / n**2), torch.Generator().manual_seed(seed)
    index = torch.arange(n, dtype=torch.float64)

    def nodes(axis: Axis) -> tuple[Tensor, Tensor]:
        shifts = torch.randperm(count, generator=generator) + torch.rand(1, generator=generator)
        points = (index + shifts[:, None] / count) * axis.end / n
        return points, axis.at(points.flatten(), k).unflatten(1, points.shape) * points[..., None]

    def angles(by_radius: float, by_speed: float) -> Tensor:
        shifts = torch.rand(count, 1, 1, generator=generator)
        return 2 * math.pi * (shifts + by_radius * index[:, None] + by_speed * index)

    (r, of_r), (s, of_s) = nodes(radius), nodes(speed)
    theta, psi = (angles(*steps) for steps in _ANGLE_STEPS)
    mass = torch.zeros_like(psi)
    for order, c in enumerate(expansion.c):
        mass += (2 if order else 1) * (order * psi).cos() * (of_r[order] @ c @ of_s[order].mT)
    x = r[:, :, None, None] * torch.stack([theta.cos(), theta.sin()], -1)
    v = s[:, None, :, None] * torch.stack([(theta + psi).cos(), (theta + psi).sin()], -1)
    return x.flatten(0, 2), v.flatten(0, 2), mass.flatten() / mass.sum()


@dataclass(frozen=True)
class Quadrature:
    """The integrals ∫f·function(x, v) dx dv of one state, with their rules' own errors."""

    expansion: Expansion

    @cached_property
    def _shifted_rules(self) -> list[tuple[Tensor, Tensor, Tensor]]:
        return [_shifted_rule(self.expansion, seed) for seed in range(_SHIFTED_RULES)]

    def _roughness(self, function: Integrand) -> float:
        """The mean modulus of a fourth difference over a short, oblique step.

        It is tiny for a smooth function, and several times the integral of a narrow feature.
        """
        x, v, mass = self._shifted_rules[0]
        dx, dv = (_STEP * each * x.new_tensor([0.8, 0.6]) for each in self.expansion.basis.widths)
        terms = [(-1) ** i * math.comb(4, i) * function(x + i * dx, v + i * dv) for i in range(5)]
        return float(mass.abs() @ torch.stack(terms).sum(0).abs())

    def __call__(self, function: Integrand) -> Integral:
        terms = [mass * function(x.clone(), v.clone()) for x, v, mass in self._shifted_rules]
        means = torch.stack([each.sum() for each in terms])
        value, size = float(means.mean()), float(torch.cat(terms).abs().sum()) / len(terms)
        error = _COVERAGE * float(means.std()) / math.sqrt(len(means)) + _ROUNDING * size
        most_spread = max(_SMOOTH * error, _ROUNDING * size)
        for extras in _EXTRA_NODES if self._roughness(function) <= error else ():
            gauss = [_by_gauss(self.expansion, function, extra) for extra in extras]
            spread, missed = max(gauss) - min(gauss), abs(value - gauss[0])
            if spread <= most_spread and missed <= min(2 * error, _MOST_MISSED * size):
                return Integral(gauss[0], _COVERAGE * spread)
        return Integral(value, error)
