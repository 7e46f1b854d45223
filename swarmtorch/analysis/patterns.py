"""The diagnostics of a swarm that fills its box: how uneven its density is, and in what shape."""

import math
from functools import cache

import torch
from torch import Tensor

from swarmtorch.analysis.sample import Sample
from swarmtorch.numerics.lattice import Lattice, scatter

_HARMONICS = 6  # per axis: the density's waves that decide between a band and a cluster


def density_contrast(sample: Sample, cells: Lattice) -> Tensor:
    """The standard deviation of ρ over its mean. Particles are counted in these `cells`.

    Only pairs of different particles count, so that their shot noise adds nothing on average.
    """
    shares = sample.mass / sample.mass.sum()
    if sample.on_nodes:
        return (len(shares) * shares - 1).norm() / math.sqrt(len(shares))
    counts = scatter(cells.nearest(sample.position), shares[:, None], cells.size)
    own = shares.square().sum()
    variance = cells.size * (counts.square().sum() - own) / (1 - own).clamp_min(1e-300) - 1
    return variance.clamp_min(1e-300).sqrt() * (variance > 0)


def contrast_error(sample: Sample, jackknifed: float) -> float:
    """The error of the particles' contrast, which the jackknife cannot see near 0.

    Its square has the shot noise √(2·cells)/N. Cells of a finite size hide a part of it too, as a
    count in fewer cells shows.
    """
    assert sample.space is not None
    fewer = sample.space.with_nodes(max(2, round(0.6 * sample.space.n)))
    contrast, rougher = (float(density_contrast(sample, each)) for each in (sample.space, fewer))
    noise = math.sqrt(2 * sample.space.size) / len(sample.mass)
    of_noise = math.sqrt(contrast**2 + noise) - math.sqrt(max(contrast**2 - noise, 0))
    hidden = max(contrast**2 - rougher**2 - noise, 0) * 0.6**2 / (1 - 0.6**2)
    return math.hypot(
        max(of_noise / 1.5, min(jackknifed, contrast)), math.sqrt(contrast**2 + hidden) - contrast
    )


def _waves(sample: Sample, period: float) -> Tensor:
    """The Fourier coefficients of ρ in the plane, for harmonics from −n to n along x and y."""
    x, shares = sample.position.detach(), (sample.mass / sample.mass.sum()).detach()
    harmonics = torch.arange(-_HARMONICS, _HARMONICS + 1).to(x)
    along_x, along_y = torch.exp(2j * math.pi / period * x.T[:2, :, None] * harmonics)
    return (shares[:, None] * along_x).T @ along_y


@cache
def _doubled_directions() -> Tensor:
    """exp(2iθ) for the direction θ of each of `_waves`, and 0 for the mean."""
    harmonics = torch.arange(-_HARMONICS, _HARMONICS + 1, dtype=torch.float64, device="cpu")
    return torch.sgn(harmonics[:, None] + 1j * harmonics) ** 2


def shape_on_torus(sample: Sample, period: float) -> dict[str, Tensor]:
    """`localisation` and `band_order`, both from 0 to 1.

    The first is the least of |⟨exp(2πi·x/period)⟩| over the axes, and is 0 if the swarm has no
    centre. The second is 1 if the density varies along one direction of the plane only.
    """
    angles, shares = 2 * math.pi / period * sample.position, sample.mass / sample.mass.sum()
    resultants = torch.stack([shares @ angles.cos(), shares @ angles.sin()]).norm(dim=0)
    power = _waves(sample, period).abs().square()
    directions = _doubled_directions().to(power.device)
    total = (power * directions.abs()).sum().clamp_min(1e-12)
    return {
        "localisation": resultants.min(),
        "band_order": (power * directions).sum().abs() / total,
    }
