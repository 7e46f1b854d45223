"""The errors that a coarser run cannot show: that of a sample, and that of the box."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import diagnose
from swarmtorch.analysis.observables import Observables, means
from swarmtorch.models.base import Model
from swarmtorch.models.sample import PointSample, Sample
from swarmtorch.physics.swarm import Swarm
from swarmtorch.runs.guards import Observation

_GROUPS, _MOST_POINTS = 48, 30_000


@torch.no_grad()
def sampling_errors(
    sample: Sample, swarm: Swarm, observables: Observables, like: Tensor
) -> dict[str, float]:
    """Standard errors by the jackknife, as if the particles were independent."""
    assert isinstance(sample, PointSample)
    assert sample.velocity is not None
    count = len(sample.mass)
    if count < 3:
        return {}
    # In an order of our own, since that of a table may follow the positions.
    order = torch.randperm(count, generator=torch.Generator().manual_seed(0))[:_MOST_POINTS]
    groups, rows = min(_GROUPS, count), []
    for group in range(groups):
        kept = order[torch.arange(len(order)) % groups != group].to(sample.mass.device)
        x, v, mass = sample.position[kept], sample.velocity[kept], sample.mass[kept]
        part = replace(sample, position=x, velocity=v, mass=mass / mass.sum())
        found = diagnose(part, swarm) | means(observables, part, like, taken=())
        rows.append(torch.stack(list(found.values())))
    errors = torch.stack(rows).std(0, correction=0) * math.sqrt((groups - 1) * len(order) / count)
    return dict(zip(found, errors.tolist(), strict=True)) | {"mass": 0.0}


def box_errors(model: Model, observation: Observation) -> dict[str, float]:
    """How much larger the radii would be without the walls.

    The density at the walls would go on beyond them, and fall off over about `radius_std`.
    """
    wall_mass, space = observation.health.wall_mass, model.space
    if not (space and wall_mass and (spread := observation.diagnostics["radius_std"])):
        return {}
    beyond = min(1.0, wall_mass * spread / space.spacing)
    distance = abs(space.wall + spread - observation.diagnostics["mean_radius"])
    wider = math.sqrt(spread**2 + beyond * distance**2)
    return {"mean_radius": beyond * distance, "radius_std": wider - spread}
