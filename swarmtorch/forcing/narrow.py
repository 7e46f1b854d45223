"""Finds the details of a force that are too narrow for a grid's cell or a particle's step."""

import torch
from torch import Tensor

from swarmtorch.forcing.local import LocalForces, roughness

PATHS = 384  # that are tried at a time
_PROBES = 32  # along each path
_RESOLVED = 3e-3  # of the squared speed: the work that may hide within a particle's step
_ROUNDING = 1e-5  # of the whole work
_MOST_HALVINGS = 10


@torch.no_grad()
def hidden_work(forces: LocalForces, x: Tensor, v: Tensor, ways: Tensor, t: float) -> Tensor:
    """The work along each path from x to x + way that a force linear in x would not do.

    A thin barrier shows at about its height, although its work adds up to nothing.
    """
    shares = (torch.arange(_PROBES).to(x) + 0.5) / _PROBES
    places = (x + shares[:, None, None] * ways).flatten(0, 1)
    along = forces.at(places, v.repeat(_PROBES, 1), [t]).view(_PROBES, *x.shape)
    parts = (along * ways).sum(-1).cpu().double() / _PROBES
    return (roughness(parts.cumsum(0), degree=2) - _ROUNDING * parts.abs().sum(0)).clamp_min(0)


def longest_flight(forces: LocalForces, x: Tensor, v: Tensor, dt: float, t: float) -> float | None:
    """The longest step that resolves what particles meet within `dt`, or None if `dt` does."""
    most, flight = _RESOLVED * float(v.detach().square().sum(1).mean()), dt
    x, v = (each.detach()[:: max(1, len(x) // PATHS)] for each in (x, v))
    for _ in range(_MOST_HALVINGS):
        work = hidden_work(forces, x, v, flight * v, t)
        if not most or work.max() <= most:
            break
        worst, flight = work.topk(min(len(work), 16)).indices.to(x.device), flight / 2
        x, v = torch.cat([x[worst], x[worst] + flight * v[worst]]), v[worst].repeat(2, 1)
    return flight if flight < dt else None
