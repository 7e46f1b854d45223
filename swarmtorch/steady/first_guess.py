"""A first guess at the steady state: a Gibbs cloud of a size that the forces can hold.

In a steady state ⟨x·v⟩ does not change. For velocities of the temperature T = ⟨|v|²⟩/2, that asks

    ½⟨d·U'(d)⟩ + T⟨r·φ'(r)⟩ = 2T,

where d is the distance between two individuals. The left side over the right is the virial ratio:
a cloud shrinks if it is above 1, and grows if it is below. The size is that of a Gaussian cloud
with the ratio 1. The velocities are Maxwellian, so that transport and forces leave the cloud as is.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.errors import InputError, SimulationError
from swarmtorch.numerics.quadrature import radial_rule
from swarmtorch.physics.calculus import name_of, unchecked_gradient
from swarmtorch.physics.equilibrium import (
    diffusion_coefficients,
    equilibrium,
    peak_width,
    tail_speed,
)
from swarmtorch.physics.geometry import on_a_ray
from swarmtorch.physics.probes import is_radial
from swarmtorch.physics.swarm import Swarm
from swarmtorch.steady.basis import Axis, Basis, Counts
from swarmtorch.steady.expansion import Expansion
from swarmtorch.steady.mean_field import MeanField
from swarmtorch.steady.resolution import ROUGH_DEPTH, Budget, smallest_basis

DISPERSES = (
    "The swarm has no steady state, since it disperses: its forces cannot hold it at its speed. "
    "Strengthen the attraction, lower A or alpha, or add a roost; or follow it with model=kinetic."
)
_COUNTS, _WIDTH, _FITTINGS, _GIBBS_ITERATIONS = Counts(6, 24, 12), 0.55, 2, 200
_DECADES = 7  # sizes are tried over this many powers of ten above and below the expected one
_WORTH_TRYING = 0.75  # a virial ratio: a ring is held better than a Gaussian, so may exist below 1


class Guess(NamedTuple):
    """An approximate steady state, from which the solver starts."""

    expansion: Expansion
    rate: float  # at which an individual crosses the cloud, in flight or by diffusion
    evaporates: bool  # the forces fade so that nothing holds the far tail


def virial_ratios(swarm: Swarm, sizes: Tensor, temperature: float) -> Tensor:
    """The virial ratio of Gaussian clouds whose standard deviations along an axis are `sizes`.

    It is NaN where a force is NaN.
    """
    u, weights = radial_rule(5.0, 40)
    r, shares = (sizes[:, None] * u).flatten(), weights * torch.exp(-(u**2) / 2)
    virial = torch.zeros_like(r)
    if swarm.potential is not None:
        virial += r / math.sqrt(2) * unchecked_gradient(swarm.potential, math.sqrt(2) * r).detach()
    if swarm.roost is not None:
        virial += temperature * r * unchecked_gradient(swarm.roost, on_a_ray(r))[:, 0].detach()
    return virial.view(len(sizes), -1) @ shares / (2 * temperature)


def temperature_of(swarm: Swarm) -> float:
    """The temperature ⟨|v|²⟩/2 of M, the velocity equilibrium of friction and noise."""
    s, weights = radial_rule(tail_speed(swarm, 1e-12), 400)
    return math.pi * float(weights @ (s**2 * equilibrium(swarm, s)))


def stable_size(swarm: Swarm, near: float, temperature: float) -> float:
    """The stable size of a Gaussian cloud: a smaller one would grow, and a larger one shrink.

    Of several such sizes, return the nearest to `near`. If there is none, return the size that
    comes closest to being held, or raise an error if the swarm collapses or clearly disperses.
    """
    sizes = near * torch.logspace(-_DECADES, _DECADES, 40 * _DECADES + 1, dtype=torch.float64)
    ratio = virial_ratios(swarm, sizes, temperature)
    if len(found := ((ratio[:-1] <= 1) & (ratio[1:] > 1)).nonzero().flatten()):
        i = found[(sizes[found] / near).log().abs().argmin()]
        return float(sizes[i].lerp(sizes[i + 1], (1 - ratio[i]) / (ratio[i + 1] - ratio[i])))
    ratio = ratio.nan_to_num(0.0)
    if ratio.max() > 1:
        raise SimulationError(
            "The swarm has no steady state, since it collapses to a point. Give the potential a "
            "repulsive core, or raise A."
        )
    if ratio.max() < _WORTH_TRYING:
        raise SimulationError(DISPERSES)
    return float(sizes[ratio.argmax()])


def _gibbs(swarm: Swarm, axis: Axis, size: float, temperature: float) -> Tensor:
    """The coefficients of ρ ∝ exp(−U∗ρ/T − φ), roughly, by a damped iteration."""
    r, weights = axis.rule
    force = MeanField(swarm.potential, axis).force()
    roost = swarm.roost_energy(on_a_ray(r)).detach()

    def coefficients_of(exponent: Tensor) -> Tensor:
        mass = torch.softmax(exponent.where(r < axis.reach, -math.inf) + weights.log(), 0)
        return mass @ axis.values(0) / (2 * math.pi)

    density, damping = coefficients_of(-((r / size) ** 2) / 2), 0.3
    previous = torch.zeros_like(density)
    for _ in range(_GIBBS_ITERATIONS):
        work = torch.cumulative_trapezoid(force @ density, r)
        correction = (
            coefficients_of(torch.nn.functional.pad(work, (1, 0)) / temperature - roost) - density
        )
        if correction.norm() < 0.02 * density.norm():
            break
        damping *= 0.5 if correction @ previous < 0 else 1.1
        density, previous = density + min(damping, 1) * correction, correction
    return density


def first_guess(swarm: Swarm, near: float, budget: Budget) -> Guess:
    """Build a Gibbs cloud in a rough basis, looking for its size around `near`."""
    temperature = temperature_of(swarm)
    size = stable_size(swarm, near, temperature)
    if swarm.roost is not None and not is_radial(swarm.roost, size):
        raise InputError(
            f"model=steady needs a roost that depends on |x| alone, and {name_of(swarm.roost)} "
            "does not. Use model=kinetic."
        )

    speed = math.sqrt(temperature)
    # Fail early if even the smallest basis that resolves the peak of M exceeds the budget.
    least = math.ceil(2 * speed / peak_width(swarm))
    budget.require(Counts(least, least // 2, least))
    basis = Basis(_COUNTS, (_WIDTH * size, speed))
    c = torch.zeros(_COUNTS, dtype=torch.float64)
    c[0, :, 0] = _gibbs(swarm, basis.radius, size, temperature)  # φ₀ is the Maxwellian
    expansion = Expansion(basis, c)
    for _ in range(_FITTINGS):
        expansion = Expansion(basis, c).project_onto(smallest_basis(expansion, ROUGH_DEPTH))
    diffusivity = diffusion_coefficients(swarm, "balanced").diffusion
    crossing = size / speed + size**2 / diffusivity
    far_away = c.new_tensor([size * 10**_DECADES])
    return Guess(expansion, 1 / crossing, bool(virial_ratios(swarm, far_away, temperature) < 1))
