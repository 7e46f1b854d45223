"""The swarm's parameters and the terms of its drift,

F(x, v) = v(α − β|v|²) − (∇U∗ρ)(x) − P(v)∇φ(x) − (A²/2)v,   P(v) = |v|²I − v⊗v.
"""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.physics.calculus import Field, Scalar, evaluate, gradient, is_trainable, number
from swarmtorch.physics.potentials import Morse, QuasiMorse
from swarmtorch.validation import check_fields


@dataclass(frozen=True)
class Swarm:
    """Noise `A`, propulsion `alpha`, friction `beta`, interaction U(r) and roost φ(x).

    Any number may be a 0-d tensor that requires a gradient.
    """

    A: Scalar = 0.0
    alpha: Scalar = 0.07
    beta: Scalar = 0.05
    potential: Field | None = field(default_factory=Morse)
    roost: Field | None = None
    dim: int = 2

    def __post_init__(self) -> None:
        check_fields(self)
        if self.dim == 3 and isinstance(self.potential, QuasiMorse):
            raise InputError(
                "potential=quasi_morse has no form for dim=3: its K₀ is two-dimensional. "
                "Use potential=morse, power_law or your own."
            )
        _probe("potential", self.potential, torch.linspace(0.5, 30, 4, dtype=torch.float64))
        _probe("roost", self.roost, torch.ones(4, self.dim, dtype=torch.float64))

    @property
    def diffusivity(self) -> Scalar:
        """A²/2: the diffusion coefficient in velocity, and the rate of the noise's friction."""
        return self.A**2 / 2

    @property
    def cruise_speed(self) -> Scalar:
        return (self.alpha / self.beta) ** 0.5

    @property
    def wants_gradients(self) -> bool:
        numbers = (self.A, self.alpha, self.beta)
        return torch.is_grad_enabled() and (
            any(isinstance(value, Tensor) and value.requires_grad for value in numbers)
            or is_trainable(self.potential, torch.ones(1, dtype=torch.float64))
            or is_trainable(self.roost, torch.ones(1, self.dim, dtype=torch.float64))
        )

    def propulsion(self, v: Tensor) -> Tensor:
        return v * (self.alpha - self.beta * v.square().sum(-1, keepdim=True))

    def pair_energy(self, r: Tensor) -> Tensor:
        """U(r)."""
        return torch.zeros_like(r) if self.potential is None else evaluate(self.potential, r)

    def pair_pull(self, r: Tensor) -> Tensor:
        """U'(r)/r, so that a unit mass at displacement −s exerts the force −s·pull(|s|)."""
        return torch.zeros_like(r) if self.potential is None else gradient(self.potential, r) / r

    def pair_force(self, s: Tensor) -> Tensor:
        """−∇U at displacements `s` other than 0."""
        return -s * self.pair_pull(s.norm(dim=-1))[..., None]

    def roost_energy(self, x: Tensor) -> Tensor:
        """φ(x)."""
        return torch.zeros_like(x[..., 0]) if self.roost is None else evaluate(self.roost, x)

    def roost_slope(self, x: Tensor) -> Tensor:
        """∇φ(x)."""
        return torch.zeros_like(x) if self.roost is None else gradient(self.roost, x)

    def response_rate(self, force: float, roost_slope: float = 0.0) -> float:
        """How fast velocities change under these loads: the rate a time step must resolve."""
        alpha, beta = number(self.alpha), number(self.beta)
        speed = max(math.sqrt(alpha / beta), (force / beta) ** (1 / 3), 1e-3)
        return max(2 * beta * speed**2, force / speed + roost_slope * speed)


def turning(v: Tensor, slope: Tensor) -> Tensor:
    """−P(v)∇φ, which turns a velocity and keeps its length."""
    return v * (v * slope).sum(-1, keepdim=True) - slope * v.square().sum(-1, keepdim=True)


def tangent(x: Tensor) -> Tensor:
    """The unit vector x⊥/|x⊥| that runs anticlockwise about the z axis; 0 on the axis."""
    around = torch.zeros_like(x)
    around[..., 0], around[..., 1] = -x[..., 1], x[..., 0]
    return torch.nn.functional.normalize(around, dim=-1)


@torch.enable_grad()
def _probe(key: str, function: Field | None, points: Tensor) -> None:
    """Try a user's function once, so that its mistakes are named before any work."""
    if function is None:
        return
    remedy = "Write it with torch operations, to return one finite number for each point."
    try:
        values = evaluate(function, points.requires_grad_())
    except Exception as error:
        raise InputError(f"{key}={function!r} failed on a tensor ({error}). {remedy}") from error
    untraced = not values.requires_grad and values.unique().numel() > 1
    if values.shape != points.shape[:1] or not values.isfinite().all() or untraced:
        raise InputError(f"{key}={function!r} gave no usable values. {remedy}")
