"""Interaction potentials U(r) and roosting potentials φ(x).

Each is a callable on tensors. Forces come from automatic differentiation, so a user's own
function or `nn.Module` serves as well as these.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

from swarmtorch.lazy import Scalar, Tensor, torch
from swarmtorch.physics.calculus import as_float
from swarmtorch.settings.keys import NonNegativeScalar, PositiveScalar, Settings, key


@dataclass(frozen=True)
class Potential(Settings):
    """The base of the built-in interaction potentials. `dimensions` lists where each is defined."""

    section = "potential"
    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)


@dataclass(frozen=True)
class Morse(Potential):
    """The Morse potential, as in `Swarm(potential=Morse(C_a=30))`.

    U(r) = −C_a exp(−r/l_a) + C_r exp(−r/l_r).

    Args:
        C_a, C_r: The strengths of the attraction and of the repulsion.
        l_a, l_r: Their ranges.
    """

    C_a: NonNegativeScalar = key(20.0, "The strength of the attraction")
    C_r: NonNegativeScalar = key(50.0, "The strength of the repulsion")
    l_a: PositiveScalar = key(100.0, "The range of the attraction")
    l_r: PositiveScalar = key(2.0, "The range of the repulsion")

    def __call__(self, r: Tensor) -> Tensor:
        return self.C_r * torch.exp(-r / self.l_r) - self.C_a * torch.exp(-r / self.l_a)


@dataclass(frozen=True)
class QuasiMorse(Potential):
    """The quasi-Morse potential, as in `QuasiMorse(strength=50)`.

    U(r) = strength·[V(r) − C·V(r/l)], with V(r) = −K₀(kr)/2π.

    It has a form in two dimensions only.

    Args:
        strength: A factor on the whole.
        C, l: The strength and the range of the repulsion, relative to the attraction's.
        k: The inverse of the attraction's range.
    """

    dimensions = (2,)

    strength: Scalar = key(1.0, "A factor on the whole potential")
    C: Scalar = key(10 / 9, "The relative strength of the repulsion")
    l: PositiveScalar = key(0.75, "The relative range of the repulsion")  # noqa: E741
    k: PositiveScalar = key(0.5, "The inverse range of the attraction")

    def __call__(self, r: Tensor) -> Tensor:
        from swarmtorch.physics.bessel import bessel_k0  # which imports torch

        attraction, repulsion = bessel_k0(self.k * r), bessel_k0(self.k * r / self.l)
        return self.strength * (self.C * repulsion - attraction) / (2 * math.pi)


@dataclass(frozen=True)
class PowerLaw(Potential):
    """The power-law potential U(r) = r^a/a − r^b/b, as in `PowerLaw(a=4, b=2)`.

    Args:
        a, b: The exponents of the attraction and of the repulsion. 0 stands for ln r.
    """

    a: Scalar = key(2.0, "The exponent of the attraction")
    b: Scalar = key(1.0, "The exponent of the repulsion")

    def __call__(self, r: Tensor) -> Tensor:
        attraction, repulsion = (r**p / p if as_float(p) else r.log() for p in (self.a, self.b))
        return attraction - repulsion


@dataclass(frozen=True)
class QuarticRoost(Settings):
    """A quartic roosting potential, as in `Swarm(roost=QuarticRoost(radius=30))`.

    φ(x) = (strength/4)(|x|/radius)⁴.

    Args:
        strength: How sharply the roost turns a velocity.
        radius: The distance from the origin at which that sets in.
    """

    section = "roost"

    strength: Scalar = key(0.6, "How sharply the roost turns a velocity")
    radius: PositiveScalar = key(20.0, "The size of the roost")

    def __call__(self, x: Tensor) -> Tensor:
        return self.strength / 4 * (x.square().sum(-1) / self.radius**2) ** 2
