"""The errors that a coarser run cannot show: that of a sample, and that of the box."""

import math

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import diagnose
from swarmtorch.analysis.observables import Observables, means
from swarmtorch.analysis.sample import PointSample, Sample
from swarmtorch.models.base import Model
from swarmtorch.monitoring.guards import Measurement
from swarmtorch.physics.swarm import Swarm

_GROUPS, _MOST_POINTS = 48, 30_000


@torch.no_grad()
def sampling_errors(
    sample: Sample, swarm: Swarm, observables: Observables, like: Tensor
) -> dict[str, float]:
    """Standard errors by the jackknife, as if the particles were independent."""
    assert isinstance(sample, PointSample)
    count, rows = len(sample.mass), []
    if count < 3:
        return {}
    for part in sample.leave_groups_out(_GROUPS, _MOST_POINTS):
        found = diagnose(part, swarm) | means(observables, part, like, taken=())
        rows.append(torch.stack(list(found.values())))
    factor = math.sqrt((len(rows) - 1) * min(count, _MOST_POINTS) / count)
    errors = torch.stack(rows).std(0, correction=0) * factor
    return dict(zip(found, errors.tolist(), strict=True)) | {"mass": 0.0}


def box_errors(model: Model, measurement: Measurement) -> dict[str, float]:
    """How much larger the radii would be without the walls.

    The density at the walls would go on beyond them, and fall off over about `radius_std`.
    """
    wall_mass, space = measurement.health.wall_mass, model.space
    if not (space and wall_mass and (spread := measurement.diagnostics["radius_std"])):
        return {}
    beyond = min(1.0, wall_mass * spread / space.spacing)
    distance = abs(space.wall + spread - measurement.diagnostics["mean_radius"])
    wider = math.sqrt(spread**2 + beyond * distance**2)
    return {"mean_radius": beyond * distance, "radius_std": wider - spread}
