"""The kinetic equation in a basis: ∂ₜc = Lc, for a given radial force g(r).

Friction and noise keep the harmonic k. With ψ = χ − θ, the other terms of −∂ₜf are

    transport   s(cos ψ ∂ᵣ + sin ψ ∂_θ/r) f,
    force       g(cos ψ ∂ₛ − sin ψ ∂_χ/s) f,
    roost       sφ' ∂_χ(sin ψ f),

and each passes k on to k ± 1. So L is block tridiagonal. All its entries are real.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.geometry import on_a_ray
from swarmtorch.physics.swarm import Swarm
from swarmtorch.steady.basis import Axis, Basis
from swarmtorch.steady.mean_field import MeanField

_STEPS = (1, -1)


class Coupling(NamedTuple):
    """The blocks of L that take each harmonic k to one of its two neighbours.

    A block maps c to Σₜ in_radius[k, t] c in_speed[k, t]ᵀ. Term 0 holds the transport and the
    roost, and term 1 the force.
    """

    in_radius: Tensor
    in_speed: Tensor

    def __call__(self, c: Tensor) -> Tensor:
        return (self.in_radius @ c[..., None, :, :] @ self.in_speed.mT).sum(-3)


def _sources(step: int) -> slice:
    """The harmonics that have a neighbour at `step`. Those neighbours are `_sources(-step)`."""
    return slice(None, -1) if step > 0 else slice(1, None)


def _relaxation(swarm: Swarm, speed: Axis, harmonics: Tensor) -> Tensor:
    """The diagonal blocks of L: friction and noise, as a matrix in speed for each harmonic."""
    s, values = speed.rule.nodes[:, None], speed.values(harmonics)
    diffusivity, gain = as_float(swarm.diffusivity), as_float(swarm.alpha - swarm.linear_friction)
    flux = s * (gain - as_float(swarm.beta) * s**2) * values - diffusivity * speed.slopes(harmonics)
    turning = diffusivity * (harmonics[:, None, None] / s) ** 2 * values
    return speed.inflow(harmonics, flux) - speed.project(harmonics, turning)


def _roost_slope(swarm: Swarm, radius: Axis) -> Tensor:
    """The roost's slope φ' at the nodes, capped where the basis could not follow ρ ∝ exp(−φ).

    The cap acts only where there is next to no mass, and less in each finer basis. A steeper wall
    would magnify the truncation's ripples there.
    """
    slope = swarm.roost_slope(on_a_ray(radius.rule.nodes))[:, 0].detach()
    cap = 1.5 * radius.bandwidth
    slope = slope.clamp(-100 * cap, 100 * cap)
    return slope / (1 + (slope / cap) ** 8) ** (1 / 8)


@dataclass(frozen=True)
class Operator:
    """The block-tridiagonal matrix L. Calling it on coefficients c gives Lc.

    At m = 0 it holds only k ≥ 0, and acts on the even states, which have c₋ₖ = cₖ.

    An odd state has c₋ₖ = −cₖ and c₀ = 0, so its operator is the same without the first row of
    blocks.
    """

    basis: Basis
    harmonics: Tensor
    relaxation: Tensor
    couplings: dict[int, Coupling]  # by the step in k

    @classmethod
    def without_interaction(cls, swarm: Swarm, basis: Basis) -> "Operator":
        """Build L with transport, friction, noise and the roost, but no interaction force."""
        radius, speed, count = basis.radius, basis.speed, basis.counts.harmonics
        harmonics = torch.arange(1 - count if basis.m else 0, count)
        roost, couplings = _roost_slope(swarm, radius), {}
        for step in _STEPS:
            k = harmonics[_sources(step)]
            turning = (step * k + 1)[:, None, None] * radius.product(basis.m - k, -step, roost)
            flight = radius.derivative(basis.m - k, -step) + turning
            parts = [speed.product(k, step, speed.rule.nodes), speed.derivative(k, step)]
            in_speed = -torch.stack(parts, 1) / 2
            if basis.m == 0 and step < 0:
                in_speed[0] *= 2  # k = 0 gets as much from k = −1 as from k = 1
            couplings[step] = Coupling(torch.stack([flight, 0 * flight], 1), in_speed)
        return cls(basis, harmonics, _relaxation(swarm, speed, harmonics), couplings)

    def with_force(self, force: Tensor) -> "Operator":
        """Return L with this radial interaction force, which is given at the radial nodes."""
        couplings = {}
        for step, (in_radius, in_speed) in self.couplings.items():
            orders = self.basis.m - self.harmonics[_sources(step)]
            push = self.basis.radius.product(orders, -step, force)
            couplings[step] = Coupling(torch.stack([in_radius[:, 0], push], 1), in_speed)
        return replace(self, couplings=couplings)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.harmonics), self.basis.counts.radial, self.basis.counts.speed

    def __call__(self, c: Tensor) -> Tensor:
        change = c @ self.relaxation.mT
        for step, coupling in self.couplings.items():
            change[..., _sources(-step), :, :] += coupling(c[..., _sources(step), :, :])
        return change

    def density(self, c: Tensor) -> Tensor:
        """The coefficients of ρ."""
        return c[..., -int(self.harmonics[0]), :, :] @ self.basis.speed.moments(0).to(c)

    def response(self, steady: Tensor, field: MeanField) -> Tensor:
        """The term −δF·∇ᵥf of ∂ₜc, for each coefficient of δρ, as [coefficient, k, i, j].

        δF is the force of δρ, and `steady` holds the coefficients of f for k ≥ 0.
        """
        radius = self.basis.radius
        change = steady.new_zeros(len(self.harmonics), radius.count, *steady.shape[1:])
        for step, coupling in self.couplings.items():
            forces, targets = field.force(step), change[_sources(-step)]
            for index, k in enumerate(self.harmonics[_sources(step)].tolist()):
                pushed = radius.values(k) @ steady[abs(k)] @ coupling.in_speed[index, 1].T
                products = (forces[:, :, None] * pushed[:, None]).flatten(1)
                found = radius.project(self.basis.m - k - step, products)
                targets[index] += found.view_as(targets[index])
        return change.permute(2, 0, 1, 3)
