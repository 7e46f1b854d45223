"""Interaction potentials U(r) and roosting potentials φ(x).

Each is a callable on tensors. Forces come from automatic differentiation, so a user's own
function or `nn.Module` serves as well as these.
"""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from swarmtorch.physics.calculus import Scalar, number
from swarmtorch.validation import check_fields


@dataclass(frozen=True)
class Morse:
    """U(r) = −C_a exp(−r/l_a) + C_r exp(−r/l_r)."""

    C_a: Scalar = 20.0
    C_r: Scalar = 50.0
    l_a: Scalar = 100.0
    l_r: Scalar = 2.0

    def __post_init__(self) -> None:
        check_fields(self, "potential.")

    def __call__(self, r: Tensor) -> Tensor:
        return self.C_r * torch.exp(-r / self.l_r) - self.C_a * torch.exp(-r / self.l_a)


class _BesselK(torch.autograd.Function):
    """K₀ or K₁, with the derivatives that torch lacks: K₀' = −K₁ and K₁' = −K₀ − K₁/z."""

    @staticmethod
    def forward(ctx: Any, z: Tensor, order: int) -> Tensor:
        ctx.save_for_backward(z)
        ctx.order = order
        bessel = torch.special.modified_bessel_k1 if order else torch.special.modified_bessel_k0
        return bessel(z)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None]:
        (z,) = ctx.saved_tensors
        k1 = _BesselK.apply(z, 1)
        return -upstream * (_BesselK.apply(z, 0) + k1 / z if ctx.order else k1), None


@dataclass(frozen=True)
class QuasiMorse:
    """U(r) = strength·[V(r) − C·V(r/l)] with V(r) = −K₀(kr)/2π. Two dimensions only."""

    strength: Scalar = 1.0
    C: Scalar = 10 / 9
    l: Scalar = 0.75  # noqa: E741
    k: Scalar = 0.5

    def __post_init__(self) -> None:
        check_fields(self, "potential.")

    def __call__(self, r: Tensor) -> Tensor:
        attraction = _BesselK.apply(self.k * r, 0)
        repulsion = _BesselK.apply(self.k * r / self.l, 0)
        return self.strength * (self.C * repulsion - attraction) / (2 * math.pi)


@dataclass(frozen=True)
class PowerLaw:
    """U(r) = r^a/a − r^b/b, where an exponent of 0 stands for ln r."""

    a: Scalar = 2.0
    b: Scalar = 1.0

    def __post_init__(self) -> None:
        check_fields(self, "potential.")

    def __call__(self, r: Tensor) -> Tensor:
        attraction, repulsion = (r**p / p if number(p) else r.log() for p in (self.a, self.b))
        return attraction - repulsion


@dataclass(frozen=True)
class QuarticRoost:
    """φ(x) = (strength/4)(|x|/radius)⁴."""

    strength: Scalar = 0.6
    radius: Scalar = 20.0

    def __post_init__(self) -> None:
        check_fields(self, "roost.")

    def __call__(self, x: Tensor) -> Tensor:
        return self.strength / 4 * (x.square().sum(-1) / self.radius**2) ** 2
