"""The diagnostics of a swarm that fills its box: how uneven its density is, and in what shape."""

import math

import torch
from torch import Tensor

from swarmtorch.analysis.sample import Sample
from swarmtorch.numerics.lattice import Lattice, scatter

_EVEN = 1e-6  # a density whose variance is below this has no shape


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


def _band_order(sample: Sample, space: Lattice) -> Tensor:
    """The alignment of the density's waves: the largest eigenvalue of their order tensor."""
    shares, dim = (sample.mass / sample.mass.sum()).detach(), space.dim
    counts = scatter(space.nearest(sample.position.detach()), shares[:, None], space.size)
    shot_noise = 0 if sample.on_nodes else shares.square().sum()
    power = torch.fft.fftn(counts.view(space.shape)).abs().square().flatten() - shot_noise
    harmonics = torch.fft.fftfreq(space.n).to(shares)
    ways = torch.nn.functional.normalize(torch.cartesian_prod(*[harmonics] * dim))
    spread = ((power * ways.T) @ ways).cpu().nan_to_num()
    largest = torch.linalg.eigvalsh(spread)[-1] / spread.trace().clamp_min(_EVEN)
    return ((dim * largest - 1) / (dim - 1)).clamp(0, 1).to(shares)


def shape_on_torus(sample: Sample, space: Lattice) -> dict[str, Tensor]:
    """`localisation` and `band_order`, both from 0 to 1.

    The first is the least of |⟨exp(2πi·x/period)⟩| over the axes, and is 0 if the swarm has no
    centre. The second is 1 if the density varies along one direction only.
    """
    angles, shares = math.pi / space.wall * sample.position, sample.mass / sample.mass.sum()
    resultants = torch.stack([shares @ angles.cos(), shares @ angles.sin()]).norm(dim=0)
    return {"localisation": resultants.min(), "band_order": _band_order(sample, space)}
