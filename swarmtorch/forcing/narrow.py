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


def _noise_at(noise: LocalForces, x: Tensor, times: list[float]) -> Tensor:
    """The rate of the noise as [time, point], from its field along an axis."""
    return noise.at(x, torch.ones_like(x), times)[..., 0].cpu().double()


@torch.no_grad()
def noise_roughness(noise: LocalForces, x: Tensor, spacing: float, times: list[float]) -> float:
    """The share of the noise near the points `x` that changes abruptly on this `spacing`."""
    worst, reach = 0.0, spacing * torch.arange(-2, 3).to(x)[:, None, None]
    for unit in torch.eye(x.shape[1]).to(x):
        rates = _noise_at(noise, (x + reach * unit).flatten(0, 1), times).unflatten(1, (5, -1))
        shares = rates.diff(4, 1).abs().mean((1, 2)) / 16 / rates.mean((1, 2))
        worst = max(worst, float(shares.nan_to_num(0, 0, 0).max()))
    return worst


@torch.no_grad()
def hidden_noise(noise: LocalForces, nodes: Tensor, cell: Tensor, t: float) -> float:
    """The share by which the noise within the cells of these `nodes` differs from that at them."""
    engine = torch.quasirandom.SobolEngine(nodes.shape[1], scramble=True, seed=0)
    offsets = engine.draw(len(nodes) * _PROBES).view(len(nodes), _PROBES, -1).to(nodes) - 0.5
    within = _noise_at(noise, (nodes[:, None] + cell * offsets).flatten(0, 1), [t]).mean()
    return float((_noise_at(noise, nodes, [t]).mean() / within - 1).abs().nan_to_num(0, 1, 1))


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
