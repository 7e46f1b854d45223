"""The functions in which f is expanded, and those against which the equation is tested.

With x = r·exp(iθ) and v = s·exp(iχ), a state of the angular mode m is

    f = Σ cₖᵢⱼ φᵢ^|l|(r/a) φⱼ^|k|(s/b) exp(ilθ + ikχ)/(ab),    l = m − k,

for Laguerre–Gauss functions φ of the widths a and b. Its coefficients are laid out [..., k, i, j].

The test functions are the same, except that the last two of each axis are replaced by 1 and a
power of r or s. So a truncation loses no mass from any direction of flight. Such a loss would look
like the decay of a single mill, whose true rate can be below 10⁻⁶.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.numerics import laguerre
from swarmtorch.numerics.quadrature import Rule, radial_rule

POWERS_TESTED = 2  # how many test functions of each axis are powers


@dataclass(frozen=True)
class Axis:
    """The basis functions of the radius or of the speed, with the matrices that act on them.

    There are `count` functions for each angular order up to `top_order`. The last two test
    functions are 1 and the power `tested_power`. The count must be even, or the last two functions
    of some order cannot tell these two apart.
    """

    count: int
    width: float
    top_order: int
    tested_power: int

    @property
    def reach(self) -> float:
        """The largest radius or speed at which the functions of order 0 can represent f."""
        return self.width * laguerre.turning_point(self.count)

    @property
    def bandwidth(self) -> float:
        """The highest wave number that the functions of order 0 can represent."""
        return laguerre.turning_point(self.count) / self.width

    @property
    def end(self) -> float:
        """The radius or speed beyond which every function is negligible."""
        return self.width * laguerre.support(self.count, self.top_order)

    @cached_property
    def rule(self) -> Rule:
        """A quadrature rule that integrates the product of any three of the functions."""
        return radial_rule(self.end, math.ceil(0.75 * (self.end / self.width) ** 2))

    def at(self, points: Tensor, orders: Tensor) -> Tensor:
        """The values of the functions at `points`, as [order, point, function]."""
        return laguerre.values(self.count, orders.abs(), points / self.width) / self.width

    @cached_property
    def _functions(self) -> tuple[Tensor, Tensor]:
        """The values and the slopes of all functions at the nodes of `rule`."""
        orders, points = torch.arange(self.top_order + 1), self.rule.nodes / self.width
        values, slopes = laguerre.values_and_slopes(self.count, orders, points)
        return values / self.width, slopes / self.width**2

    @cached_property
    def _tests(self) -> tuple[Tensor, Tensor]:
        """The values and the slopes of the test functions, times the weights of `rule`.

        They are combined so that projecting a basis function gives that function back.
        """
        points, weights = (each[:, None] for each in self.rule)
        exponents, (values, slopes) = torch.tensor([0, self.tested_power]), self._functions
        powers = (points / self.width) ** exponents
        moments = values.mT @ (weights * powers)
        of_last = torch.linalg.inv(moments[:, -POWERS_TESTED:])

        def tests(functions: Tensor, powers: Tensor) -> Tensor:
            missed = (powers - functions @ moments) @ of_last
            others = self.count - POWERS_TESTED
            return weights * (functions + torch.nn.functional.pad(missed, (others, 0)))

        return tests(values, powers), tests(slopes, exponents * powers / points)

    def values(self, orders: Tensor | int) -> Tensor:
        """The values of the functions at the nodes of `rule`, as [order, node, function]."""
        return self._functions[0][torch.as_tensor(orders).abs()]

    def slopes(self, orders: Tensor) -> Tensor:
        return self._functions[1][abs(orders)]

    def project(self, orders: Tensor | int, columns: Tensor) -> Tensor:
        """Project values [order, node, column] to coefficients [order, function, column]."""
        return self._tests[0][torch.as_tensor(orders).abs()].mT @ columns

    def inflow(self, orders: Tensor, flux: Tensor) -> Tensor:
        """The coefficients of −(1/r) d(r·flux)/dr, found by integrating by parts."""
        return self._tests[1][abs(orders)].mT @ flux

    def product(self, orders: Tensor, step: int, factor: Tensor) -> Tensor:
        """The matrices that multiply by `factor`, from `orders` to `orders + step`."""
        return self.project(orders + step, factor[:, None] * self.values(orders))

    def derivative(self, orders: Tensor, step: int) -> Tensor:
        """The matrices of d/dr ∓ order/r, the part of a gradient that changes the order by ±1."""
        turning = step * orders[:, None, None] / self.rule.nodes[:, None] * self.values(orders)
        return self.project(orders + step, self.slopes(orders) - turning)

    def moments(self, order: int, factor: Tensor | float = 1.0) -> Tensor:
        """The integral of `factor` times each function, over the plane."""
        return 2 * math.pi * (factor * self.rule.weights) @ self.values(order)


class Counts(NamedTuple):
    """The size of a basis: how many angular harmonics, radial and speed functions it has."""

    harmonics: int  # k ≥ 0
    radial: int
    speed: int

    def with_both_signs(self) -> "Counts":
        """The counts with the harmonics k < 0 included, which a mode m > 0 needs."""
        return self._replace(harmonics=2 * self.harmonics - 1)

    def __str__(self) -> str:
        return f"{self.radial} radial x {self.speed} speed functions x {self.harmonics} harmonics"


@dataclass(frozen=True)
class Basis:
    """The product of the radial functions, speed functions and harmonics, for the mode `m`."""

    counts: Counts
    widths: tuple[float, float]  # a and b
    m: int = 0

    @cached_property
    def radius(self) -> Axis:
        return Axis(self.counts.radial, self.widths[0], self.counts.harmonics - 1 + self.m, 2)

    @cached_property
    def speed(self) -> Axis:
        return Axis(self.counts.speed, self.widths[1], self.counts.harmonics - 1, 1)

    def project_from(self, source: "Basis", c: Tensor) -> Tensor:
        """Project coefficients `c` from the basis `source` onto this one, for m = 0 and k ≥ 0."""
        k = torch.arange(min(self.counts.harmonics, len(c)))
        in_radius, in_speed = (
            own.project(k, other.at(own.rule.nodes, k))
            for own, other in ((self.radius, source.radius), (self.speed, source.speed))
        )
        moved = c.new_zeros(self.counts)
        moved[k] = in_radius @ c[k] @ in_speed.mT
        return moved
