"""The diagnostics of a swarm that fills its box: how uneven its density is, and in what shape."""

import math

import torch
from torch import Tensor

from swarmtorch.analysis.sample import Sample
from swarmtorch.numerics.lattice import Lattice, as_row, scatter

_SLIVER = 4  # no cell counts for more than this many times its area
_EVEN = 1e-6  # a density whose variance is below this has no shape


def density_contrast(sample: Sample, cells: Lattice) -> Tensor:
    """The standard deviation of ρ over its mean. Particles are counted in these `cells`.

    Only pairs of different particles count, so that their shot noise adds nothing on average.
    """
    shares = sample.mass / sample.mass.sum()
    areas = _areas(cells).to(shares)
    per_area = (1 / areas).where(areas > 0, 0)
    if sample.on_nodes:
        return ((shares - areas) * per_area.sqrt()).norm()
    if cells.inside is not None:  # a sliver of a cell would add more noise than it shows
        per_area = per_area.clamp_max(_SLIVER / areas.max())
    pairs = scatter(cells.nearest(sample.position), torch.stack([shares, shares**2], 1), cells.size)
    own = shares.square().sum()
    variance = per_area @ (pairs[:, 0] ** 2 - pairs[:, 1]) / (1 - own).clamp_min(1e-300)
    variance = variance - 2 * per_area @ (areas * pairs[:, 0]) + per_area @ areas**2
    return variance.clamp_min(1e-300).sqrt() * (variance > 0)


def _areas(cells: Lattice) -> Tensor:
    """The share of the arena, or of the box, that lies in each cell."""
    inside = torch.ones(cells.size, dtype=torch.float64) if cells.inside is None else cells.inside
    return inside.flatten() / inside.sum()


def contrast_error(sample: Sample, jackknifed: float) -> float:
    """The error of the particles' contrast, which the jackknife cannot see near 0.

    Its square has the shot noise √(2·cells)/N. Cells of a finite size hide a part of it too, as a
    count in fewer cells shows.
    """
    assert sample.space is not None
    space = sample.space
    fewer = space.with_nodes([max(2, round(0.6 * n)) for n in space.shape])
    if space.inside is not None:
        fewer = fewer.but(inside=fewer.remap(space, space.inside, range(space.dim)))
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
    counts = counts[:, 0] - _areas(space).to(counts)
    power = torch.fft.fftn(counts.view(space.shape)).abs().square().flatten() - shot_noise
    harmonics = map(torch.fft.fftfreq, space.shape, space.spacings)
    ways = torch.nn.functional.normalize(torch.cartesian_prod(*harmonics).to(shares))
    spread = ((power * ways.T) @ ways).cpu().nan_to_num()
    largest = torch.linalg.eigvalsh(spread)[-1] / spread.trace().clamp_min(_EVEN)
    return ((dim * largest - 1) / (dim - 1)).clamp(0, 1).to(shares)


def shape_on_torus(sample: Sample, space: Lattice) -> dict[str, Tensor]:
    """`localisation` and `band_order`, both from 0 to 1.

    The first is the least of |⟨exp(2πi·x/period)⟩| over the axes that wrap, and is 0 if the
    swarm has no centre. The second is 1 if the density varies along one direction only.
    """
    angles = (math.pi / as_row(space.walls, sample.position) * sample.position)[:, [*space.wraps]]
    shares = sample.mass / sample.mass.sum()
    resultants = torch.stack([shares @ angles.cos(), shares @ angles.sin()]).norm(dim=0)
    bands = {"band_order": _band_order(sample, space)} if space.dim > 1 else {}
    return {"localisation": resultants.min(), **bands}
