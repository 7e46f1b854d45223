"""A rotationally symmetric state that is even under reflection: its values and its integrals."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from swarmtorch.steady.basis import Axis, Basis, Counts

EXPANSION_AXES = {
    "coefficients": ("harmonic", "radial_function", "speed_function"),
    "basis_width": ("basis_axis",),
}
Integrand = Callable[[Tensor, Tensor], Tensor]  # of x and v


@dataclass(frozen=True)
class Expansion:
    """A distribution f, held as its coefficients `c` in a basis.

    f = Σ fₖ(r, s)·exp(ikψ) with f₋ₖ = fₖ, where ψ is the angle from x to v.
    """

    basis: Basis
    c: Tensor  # for k ≥ 0

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> "Expansion":
        """Rebuild an expansion from the stored arrays that `EXPANSION_AXES` names."""
        c, widths = (torch.as_tensor(arrays[name][...]) for name in EXPANSION_AXES)
        return cls(Basis(Counts(*c.shape), tuple(widths.tolist())), c)

    def arrays(self) -> dict[str, Tensor]:
        """The coefficients and the basis widths, under their names in `EXPANSION_AXES`."""
        return dict(
            zip(EXPANSION_AXES, (self.c, self.c.new_tensor(self.basis.widths)), strict=True)
        )

    def project_onto(self, basis: Basis) -> "Expansion":
        """Project f onto another basis, and rescale it to mass 1.

        A basis that ends sooner would otherwise lose a little mass.
        """
        moved = Expansion(basis, basis.project_from(self.basis, self.c))
        return Expansion(basis, moved.c / moved.mean())

    def mean(self, k: int = 0, of_r: Tensor | float = 1.0, of_s: Tensor | float = 1.0) -> float:
        """The integral ∫f·cos kψ·of_r·of_s, for factors given at the radial and speed nodes."""
        radius, speed = self.basis.radius, self.basis.speed
        return float(radius.moments(k, of_r) @ self.c[k] @ speed.moments(k, of_s))

    def density(self, r: Tensor, of_s: Tensor | float = 1.0) -> Tensor:
        """The integral ∫f·of_s dv at the radii `r`, which by default is the density ρ."""
        values = self.basis.radius.at(r, torch.tensor([0]))[0]
        return values @ self.c[0] @ self.basis.speed.moments(0, of_s)

    @property
    def negative_mass(self) -> float:
        """The integral of −ρ where ρ < 0, as it is in the ripples that truncation causes."""
        r, weights = self.basis.radius.rule
        return -2 * math.pi * float(weights @ self.density(r).clamp_max(0))

    def reach(self, tail: float) -> tuple[float, float]:
        """The smallest radius and the smallest speed that enclose all but `tail` of the mass."""

        def within(axis: Axis, c: Tensor) -> float:
            mass = 2 * math.pi * axis.rule.weights * (axis.values(0) @ c)
            return float(axis.rule.nodes[mass.cumsum(0) >= (1 - tail) * mass.sum()][0])

        radius, speed, c = self.basis.radius, self.basis.speed, self.c[0]
        return within(radius, c @ speed.moments(0)), within(speed, radius.moments(0) @ c)

    def diagnostics(self) -> dict[str, float]:
        """The diagnostics of `diagnose` that symmetry does not fix, except the mill distance."""
        r, s = self.basis.radius.rule.nodes, self.basis.speed.rule.nodes
        radius = self.mean(0, r)
        # |sin ψ| = 2/π − (4/π) Σ cos(kψ)/(k² − 1), over even k > 0.
        shares = {k: 4 / math.pi / (1 - k**2) for k in range(2, len(self.c), 2)} | {0: 2 / math.pi}
        turning = sum(share * self.mean(k, r, s) for k, share in shares.items())
        return {
            "mean_radius": radius,
            "radius_std": math.sqrt(abs(self.mean(0, (r - radius) ** 2))),
            "mean_speed_sq": self.mean(0, 1.0, s**2),
            "abs_angular_momentum": turning / self.mean(0, r, s),
            "tangential_order": -self.mean(2),
        }

    def mill_distance(self, cruise_speed: float) -> float:
        """The largest value over x of ∫|v − u|²f dv, where u is the velocity of a perfect mill.

        f has no mean velocity along u, so the integral is ∫(|v|² + |u|²)f dv.
        """
        r = torch.linspace(0, self.basis.radius.reach, 4000, dtype=torch.float64)
        return float(self.density(r, self.basis.speed.rule.nodes**2 + cruise_speed**2).max())

    def values_at(self, v: Tensor) -> Callable[[Tensor], Tensor]:
        """Return a function that maps positions x to f(x, v), as [position, velocity]."""
        orders = torch.arange(len(self.c))
        k = orders[:, None, None]

        def waves(axis: Axis, points: Tensor, c: Tensor | None = None) -> Tensor:
            radial = axis.at(points.norm(dim=1), orders)
            radial = radial if c is None else radial @ c
            angles = k * torch.atan2(points[:, 1:], points[:, :1])
            return torch.cat([*radial * angles.cos(), *radial * angles.sin()], 1)

        of_v, both_signs = waves(self.basis.speed, v).T, self.c * torch.where(k > 0, 2, 1)
        return lambda x: waves(self.basis.radius, x, both_signs) @ of_v
