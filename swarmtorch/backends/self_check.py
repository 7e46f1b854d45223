"""One small step on a backend, set against the same step in plain tensor code."""

import torch
from torch import Tensor

from swarmtorch.backends.base import Backend, VelocityStep
from swarmtorch.numerics.diffusion import Exponential, Implicit
from swarmtorch.numerics.drift import Drift
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.transport import TransportPlan


def _results(backend: Backend, like: Tensor, nv: int) -> list[Tensor]:
    space, velocity = Lattice(1, 6, 3.0), Lattice(2, nv, 2.0)
    generator = torch.Generator().manual_seed(0)
    f = torch.rand(space.n, *velocity.shape, generator=generator).to(like)
    weights = torch.rand(space.n, 2, generator=generator).to(like)
    points = torch.randn(40, 2, generator=generator).to(like)

    plan = TransportPlan.along(space, velocity, 0, 0.9, periodic=False, limiter="smooth", like=like)
    results = [backend.transport(f.clone().view(1, space.n, 1, -1), plan).lines]
    for flux, diffusion in (
        ("van_leer", Implicit(like.new_tensor(0.3), max_iterations=100)),
        ("fifth_order", Exponential.over(torch.tensor(0.01).double(), velocity, like)),
    ):
        drift = Drift.sample(lambda v: torch.stack([-v, v.flip(1)]), velocity, flux, like)
        substeps = (0.1 * drift.substep_rate(weights)).ceil().long()
        step = VelocityStep(drift, weights, substeps, diffusion, 0.1, flux == "van_leer")
        results.append(backend.velocity_step(f.clone(), step).x)
    free, on_torus = (
        backend.pair_summer(lambda r: torch.exp(-r), like, period) for period in (None, 2.0)
    )
    inside = points.sin()
    return [*results, free(points, points), on_torus(inside, inside, points.repeat(1, 2)[:, :3])]


def disagreement(backend: Backend, like: Tensor, nv: int = 37) -> float:
    """The largest relative difference over all operators; NaN if either side gave one.

    The default plane spans several blocks of a GPU kernel, where a race would show.
    """
    pairs = zip(_results(backend, like, nv), _results(Backend(), like, nv), strict=True)
    return float(torch.stack([(a - b).abs().max() / b.abs().max() for a, b in pairs]).max())
