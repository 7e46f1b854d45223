"""The homogeneous equilibrium M(v), and the coefficients of the diffusion limit.

M(v) ∝ exp(−(2/A²)ψ(|v|)), with ψ(s) = βs⁴/4 − (α − γ)s²/2. The coefficients are averages under M.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.swarm import Swarm

_RADIAL_CELLS = 4000


def _well(swarm: Swarm, speed: Tensor) -> Tensor:
    """The potential ψ(s) = βs⁴/4 − (α − γ)s²/2 of the propulsion and the friction."""
    return swarm.beta * speed**4 / 4 - (swarm.alpha - swarm.linear_friction) * speed**2 / 2


def has_equilibrium(swarm: Swarm) -> bool:
    """Whether some friction bounds the speeds: β, or else a γ beyond α."""
    return as_float(swarm.beta) > 0 or as_float(swarm.linear_friction) > as_float(swarm.alpha)


def tail_speed(swarm: Swarm, fraction: float, force: float = 0.0) -> float:
    """The speed at which M, tilted by a constant `force`, has fallen to `fraction` of its peak.

    It is 0 where there is no M.
    """
    if not has_equilibrium(swarm):
        return 0.0
    damping = as_float(swarm.linear_friction) - as_float(swarm.alpha)
    rise = -as_float(swarm.diffusivity) * math.log(fraction)
    return _speed_above_minimum(float(force), damping, as_float(swarm.beta), rise)


@lru_cache(maxsize=16)  # every row of diagnostics repeats the same call
def _speed_above_minimum(force: float, damping: float, beta: float, rise: float) -> float:
    """The largest speed at which ψ(s) − force·s lies `rise` above its minimum."""
    well = np.polynomial.Polynomial([0, -force, damping / 2, 0, beta / 4]).trim()
    peak = well.deriv().roots().real.max()
    return float((well - (well(peak) + rise)).roots().real.max())


def peak_width(swarm: Swarm) -> float:
    """The distance in speed from M's peak to where M has fallen by exp(−1/2): σ for a Gaussian."""
    return tail_speed(swarm, math.exp(-0.5)) - tail_speed(swarm, 1.0)


def reachable_cruise(swarm: Swarm) -> float:
    """The cruise speed, or the far tail of M if the friction γ keeps the swarm below it."""
    cruise = as_float(swarm.cruise_speed)
    return (
        min(cruise, tail_speed(swarm, 1e-6))
        if cruise and as_float(swarm.linear_friction)
        else cruise
    )


def own_speed(swarm: Swarm) -> float:
    """The swarm's natural speed: the larger of its cruise speed and the spread due to noise.

    It is 1 for a swarm with neither propulsion nor noise.
    """
    return max(reachable_cruise(swarm), peak_width(swarm) if as_float(swarm.A) else 0) or 1.0


def is_linear(swarm: Swarm) -> bool:
    """Whether the cubic friction is next to nothing beside the linear one."""
    cubic = as_float(swarm.beta) and as_float(swarm.beta) * own_speed(swarm) ** 2
    return cubic <= 1e-4 * as_float(swarm.linear_friction)


def own_length(swarm: Swarm) -> float:
    """The swarm's natural length: how far an individual flies while its velocity relaxes."""
    if isinstance(swarm, FixedSpeedSwarm):
        return own_speed(swarm) / (swarm.heading_rate or 1.0)
    if beta := as_float(swarm.beta):
        return 1 / (beta * own_speed(swarm))
    return own_speed(swarm) / (abs(as_float(swarm.linear_friction) - as_float(swarm.alpha)) or 1.0)


def _radial_cells(swarm: Swarm) -> tuple[Tensor, float]:
    """The centres and the width of fine cells in speed, which reach far into the tail of M."""
    width = tail_speed(swarm, 1e-16) / _RADIAL_CELLS
    return (torch.arange(_RADIAL_CELLS, dtype=torch.float64) + 0.5) * width, width


def equilibrium(swarm: Swarm, speed: Tensor) -> Tensor:
    """The equilibrium M at each `speed`, with unit mass over velocity space. It needs A > 0."""
    s, width = _radial_cells(swarm)
    sphere = (2, 2 * math.pi, 4 * math.pi)[swarm.dim - 1] * s ** (swarm.dim - 1)
    log_mass = torch.logsumexp((sphere * width).log() - _well(swarm, s) / swarm.diffusivity, 0)
    return torch.exp(-_well(swarm, speed) / swarm.diffusivity - log_mass)


class Coefficients(NamedTuple):
    """The coefficients D₀, D₁, D₂ of the diffusion limit ∂ₜρ = ∇·((D₁∇U∗ρ + D₂∇φ)ρ + D₀∇ρ)."""

    diffusion: float
    mobility: float
    roosting: float


def diffusion_coefficients(swarm: Swarm, regime: str) -> Coefficients:
    """Compute the diffusion limit's coefficients for this swarm.

    The regime `large_noise` has them in closed form. Any other solves the cell problem numerically.
    """
    diffusivity, dim = as_float(swarm.diffusivity), swarm.dim
    if diffusivity == 0:
        raise InputError("A=0 has no diffusion limit. Set A above 0, or use model=mill.")
    if regime == "large_noise":
        return Coefficients(1 / diffusivity, 1 / diffusivity, (dim - 1) / diffusivity)

    # The cell problem for χ = c(s)·v/s, by finite volumes, with w = s^(d−1)·M:
    #     −(w c')'/w + (d − 1)c/s² = s/(A²/2).
    # Each row is divided by its own w, which may underflow.
    s, width = _radial_cells(swarm)

    def log_weight(speed: Tensor) -> Tensor:
        return ((dim - 1) * speed.log() - _well(swarm, speed) / diffusivity).detach()

    below = torch.exp(log_weight((s - width / 2).clamp_min(0)) - log_weight(s)) / width**2
    above = torch.exp(log_weight(s + width / 2) - log_weight(s)) / width**2
    above[-1] = 0
    bands = torch.stack([-above.roll(1), below + above + (dim - 1) / s**2, -below.roll(-1)])
    from scipy.linalg import solve_banded  # slow to import

    c = torch.from_numpy(solve_banded((1, 1), bands.numpy(), s.numpy() / diffusivity))
    (slope,) = torch.gradient(c, spacing=width)
    mass = torch.softmax(log_weight(s), 0)
    diffusion = float(mass @ (c * s)) / dim
    mobility = float(mass @ (slope + (dim - 1) * c / s)) / dim
    return Coefficients(diffusion, mobility, (dim - 1) * diffusion)
