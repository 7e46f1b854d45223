"""Draws a few individuals from a state, for the arrows of a picture and the streaks of a movie."""

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.sample import PhaseSample, PointSample, Sample, SummedSample
from swarmtorch.numerics.arena import Arena
from swarmtorch.numerics.quadrature import evenly_by_mass

_COUNT, _TRIES = 400, 32


def draw_individuals(
    sample: Sample, seed: int = 0, arena: Arena | None = None
) -> tuple[Tensor, Tensor] | None:
    """The positions and velocities of some individuals, drawn in proportion to mass.

    Particles give the same few of their own each time. A state without space or velocities gives
    None, and so does the sum of several species on a grid. Every process must call this.
    """
    if isinstance(sample, SummedSample) or not (sample.space and sample.has_velocity):
        return None
    # NumPy's generator, since torch's would repeat the numbers that placed the particles.
    if isinstance(sample, PointSample) and not sample.on_nodes:
        assert sample.velocity is not None
        count = len(sample.mass)
        chosen = np.random.default_rng(0).choice(count, min(_COUNT, count), replace=False)
        return sample.position.detach()[chosen].cpu(), sample.velocity.detach()[chosen].cpu()
    random = np.random.default_rng(seed)
    nodes = evenly_by_mass(sample.mass.clamp_min(0), _COUNT)
    within_cells = random.uniform(-0.5, 0.5, (_TRIES if arena else 1, _COUNT, sample.space.dim))
    x = sample.space.shifted(sample.position.detach()[nodes].cpu(), torch.from_numpy(within_cells))
    # In a cell that a wall cuts, the first try that lies inside counts, or else the nearest.
    best = arena.distance(x.flatten(0, 1)).view(_TRIES, -1).relu().argmin(0) if arena else 0
    x = x[best, torch.arange(_COUNT)]
    if isinstance(sample, PhaseSample):
        return x, _velocities_at(sample, nodes, random)
    assert sample.velocity is not None
    return x, sample.velocity.detach()[nodes].cpu()


def _velocities_at(sample: PhaseSample, nodes: Tensor, random: np.random.Generator) -> Tensor:
    """One velocity for each of these nodes, drawn from f there by the process that holds it."""
    lattice, f = sample.lattice, sample.f.detach()
    rows = nodes - sample.slab.rows.start * (len(sample.mass) // sample.slab.n)
    held = (rows >= 0) & (rows < len(f))
    running = f[rows[held]].clamp_min_(0).cumsum_(1)
    marks = torch.from_numpy(random.random((len(nodes), 1))).to(f)[held] * running[:, -1:]
    cells = torch.zeros_like(nodes)
    cells[held] = torch.searchsorted(running, marks)[:, 0].clamp_max(lattice.size - 1)
    within_cells = torch.from_numpy(random.uniform(-0.5, 0.5, (len(nodes), len(lattice.shape))))
    v = lattice.points().detach().cpu()[sample.slab.team.sum(cells).cpu()]
    return lattice.shifted(v, within_cells)
