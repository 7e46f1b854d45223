"""A search for wells that a solution has overlooked, since an empty gap parts them from the swarm.

However slowly individuals cross the gap, a steady state fills each well. Its share is estimated
from ρ ∝ exp(−U∗ρ/T − φ), which is exact for a roost alone and in the diffusion limit.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from swarmtorch.errors import SimulationError
from swarmtorch.numerics.rounding import round_up
from swarmtorch.physics.equilibrium import diffusion_coefficients
from swarmtorch.physics.geometry import circles, on_a_ray
from swarmtorch.physics.swarm import Swarm
from swarmtorch.steady.expansion import Expansion
from swarmtorch.steady.mean_field import MeanField

_DECADES = -2, 4  # of the radii that are searched, around the swarm's own
_RADII, _ANGLES = 4800, 48
_RADII_PER_FIELD = 2  # U∗ρ is smoother than φ, and costs more
_RINGS, _RING_ANGLES = 12, 16  # of the points that stand for the swarm
_EMPTY = 1e-3  # of the peak of r²ρ: a basis cannot resolve the flow across a thinner gap
_HARMLESS, _DECISIVE = 1e-8, 0.1  # shares of a well: too small to make a solver fail, and sure to
_LEAST_DEPTH = 0.05  # of a well in ln r²ρ, so that a rough U∗ρ makes none


class Well(NamedTuple):
    """The well whose mass a solution has most wrong, and the errors from all such wells."""

    radius: float
    share: float  # of the mass, that it should hold
    held: float  # and that it does hold
    reach: float  # the radius that encloses all wells
    errors: dict[str, float]  # of the radii

    def __str__(self) -> str:
        radius, share = (float(f"{each:.2g}") for each in (self.radius, 100 * self.share))
        return (
            f"The forces have another well near r = {radius:g}, beyond a nearly empty gap. In a "
            f"steady state it holds about {share:g}% of the mass."
        )

    @property
    def refusal(self) -> str:
        """The cause and the remedy, for a solver that cannot cross the gap."""
        return (
            f"{self} model=steady cannot balance such wells. Use model=equilibrium with "
            f"grid.x_max={round_up(self.reach):g}, which is exact for a roost alone; or follow the "
            "swarm in one well with model=kinetic."
        )


def _search_radii(size: float) -> Tensor:
    """The radii that are searched around a swarm of this `size`, evenly spaced in ln r."""
    return size * torch.logspace(*_DECADES, _RADII, dtype=torch.float64)


def _pair_field(swarm: Swarm, r: Tensor, found: Tensor) -> Tensor:
    """U∗ρ at the radii `r`, roughly, for a round swarm with the masses `found` at those radii."""
    if swarm.potential is None:
        return torch.zeros_like(r)
    quantiles = (torch.arange(_RINGS) + 0.5) / _RINGS * found.sum()
    rings = r[torch.searchsorted(found.cumsum(0), quantiles)]
    points = circles(rings, 2 * _RING_ANGLES)[:, :_RING_ANGLES].flatten(0, 1)  # the upper halves
    some = r[::_RADII_PER_FIELD]
    distances = (on_a_ray(some)[:, None] - points).norm(dim=-1)
    field = swarm.pair_energy(distances.flatten()).detach().view_as(distances).mean(1)
    return torch.from_numpy(np.interp(r, some, field))


def _radii(r: Tensor, mass: Tensor) -> dict[str, float]:
    mean = float(mass @ r)
    return {"mean_radius": mean, "radius_std": math.sqrt(mass @ (r - mean) ** 2)}


def _gaps(log_mass: list[float]) -> list[int]:
    """The index of the lowest point after each peak, or just the length if there is no peak."""
    gaps, rising, extreme = [], True, 0
    for i, value in enumerate(log_mass):
        gain = (value - log_mass[extreme]) * (1 if rising else -1)
        if gain < -_LEAST_DEPTH:
            gaps += [] if rising else [extreme]
            rising, extreme = not rising, i
        elif gain > 0:
            extreme = i
    return (gaps if rising else [*gaps, extreme]) or [len(log_mass)]


def _overlooked_well(
    swarm: Swarm, r: Tensor, found: Tensor, field: Tensor, empty: Tensor, centre: Tensor
) -> Well | None:
    """Compare the masses `found` at the radii `r` from `centre` with those that the wells ask for.

    `field` is U∗ρ/T. Only at the `empty` radii may a barrier part two wells. With a single well,
    return None.
    """
    places = circles(r, _ANGLES) + centre
    roost = swarm.roost_energy(places.flatten(0, 1)).detach().view(places.shape[:2])
    log_mass = (-roost - field[:, None]).nan_to_num(-1e300, -1e300, -1e300).logsumexp(1)
    log_mass += 2 * r.log()
    # The last gap ends the swarm: beyond it the forces fade, and r²ρ rises for ever.
    *gaps, rim = _gaps(log_mass.tolist())
    if not (gaps := [i for i in gaps if empty[i]]):
        return None

    r, found, gibbs = r[:rim], found[:rim] / found[:rim].sum(), log_mass[:rim].softmax(0)
    wells = [slice(*ends) for ends in pairwise([0, *gaps, rim])]
    own = max(wells, key=lambda each: float(found[each].sum()))
    others = [each for each in wells if each != own]
    right = gibbs.clone()
    right[own] = found[own] * gibbs[own].sum() / found[own].sum()
    before, after = _radii(r, found), _radii(r, right)
    worst = max(others, key=lambda each: float(((gibbs - found) * r)[each].sum().abs()))
    return Well(
        radius=float(r[worst][(log_mass[worst] - r[worst].log()).argmax()]),
        share=float(gibbs[worst].sum()),
        held=float(found[worst].sum()),
        reach=float(r[(right * r**2).cumsum(0) >= (1 - 1e-5) * (right @ r**2)][0]),
        errors={name: abs(after[name] - before[name]) for name in before},
    )


def _field_of(swarm: Swarm, expansion: Expansion, r: Tensor, found: Tensor) -> Tensor:
    """U∗ρ/T at the radii `r`, where the `expansion` has the masses `found`."""
    axis, field = expansion.basis.radius, _pair_field(swarm, r, found)
    # Within the basis, a few points would feel the potential's core, so the force is integrated.
    inside, density = r[r <= axis.reach], expansion.c[0] @ expansion.basis.speed.moments(0)
    force = np.interp(inside, axis.rule.nodes, MeanField(swarm.potential, axis).force() @ density)
    work = torch.cumulative_trapezoid(torch.from_numpy(force), inside)
    field[: len(work)] = field[len(work)] + work[-1] - torch.nn.functional.pad(work, (1, -1))
    diffusion, mobility, _ = diffusion_coefficients(swarm, "balanced")
    return _steepen_outside(swarm, r, found, field * mobility / diffusion)


def _steepen_outside(swarm: Swarm, r: Tensor, found: Tensor, field: Tensor) -> Tensor:
    """Correct `field` beyond the swarm's edge, so that the Gibbs form continues the masses `found`.

    At small noise, a force as strong as that at the edge is harder to climb than a weak one.
    """
    shares = found.cumsum(0) / found.sum()
    inner, edge = (int((shares < 1 - tail).sum()) for tail in (10 * _EMPTY, _EMPTY))
    gibbs = (2 * r.log() - field - swarm.roost_energy(on_a_ray(r)).detach())[: edge + 1].softmax(0)
    excess = (gibbs * found.sum() / found[: edge + 1]).log()
    rise = field[edge] - field[inner]
    if not (rise > 0 and excess[edge] > excess[inner].clamp_min(0)):
        return field
    strength = (field.diff() / r.diff() * (r[edge] - r[inner]) / rise).abs().clamp_max(1)
    further = (excess[edge] - excess[inner]) / rise * (strength * field.diff())[edge:].cumsum(0)
    return torch.cat([field[: edge + 1], field[edge + 1 :] + excess[edge] + further])


def well_beyond(swarm: Swarm, expansion: Expansion) -> Well | None:
    """The well that a steady state's `expansion` has overlooked, if there is one."""
    r = _search_radii(expansion.reach(0.5)[0])
    inside, found = r <= expansion.basis.radius.reach, torch.zeros_like(r)
    found[inside] = (r[inside] ** 2 * expansion.density(r[inside])).clamp_min(0)
    field = 0 * r if swarm.potential is None else _field_of(swarm, expansion, r, found)
    return _overlooked_well(swarm, r, found, field, found < _EMPTY * found.max(), r.new_zeros(2))


def well_around(swarm: Swarm, places: Tensor, mass: Tensor, temperature: float) -> Well | None:
    """The well that lies outside a swarm with this `mass` at the `places`, if there is one."""
    centre = mass @ places / mass.sum()
    distances = (places - centre).norm(dim=1)
    r = _search_radii(max(float(mass @ distances), float(distances.max()) / 100))
    found = torch.zeros_like(r).index_add_(0, torch.searchsorted(r, distances), mass)
    empty = found.cumsum(0) > (1 - _EMPTY) * found.sum()
    try:
        field = _pair_field(swarm, r, found) / temperature
        return _overlooked_well(swarm, r, found, field, empty, centre)
    except Exception:  # the user's code need be defined only within the box
        return None


@contextmanager
def blaming_wells(swarm: Swarm, guess: Expansion) -> Iterator[None]:
    """Name the other well in a solver's failure, if there is one around its `guess`."""
    try:
        yield
    except SimulationError as failure:
        well = well_beyond(swarm, guess)
        if well is None or max(well.share, well.held) < _HARMLESS:
            raise
        certain = abs(well.share - well.held) > _DECISIVE
        doubt = "" if certain else f"{failure} This may be why: "
        raise SimulationError(doubt + well.refusal) from failure
