"""Holds the backward pass against central differences."""

import pytest
import torch

from swarmtorch import Grid, SingleMill, Swarm

MODELS = [{}, {"model": "homogeneous"}, {"model": "particles", "n": 30}]
GRID = Grid(8, 10, 36.0, 2.4)
SHORT = {"t_end": 0.5, "dt": 0.25, "grid": GRID, "dtype": "float64", "estimate_errors": False}
START = SingleMill().draw(Swarm(), 30, torch.Generator().manual_seed(0))


def objective(result):
    found = result.diagnostics
    return (
        found.get("mean_radius", 0) + 10 * found["mean_speed_sq"] + found.get("angular_momentum", 0)
    )


def assert_matches_differences(function, point, nudge=1e-6):
    tracked = point.clone().requires_grad_()
    (slope,) = torch.autograd.grad(function(tracked), tracked)
    assert slope.isfinite().all()
    directions = (
        torch.eye(len(point))
        if point.ndim == 1
        else torch.rand(1, *point.shape, generator=torch.Generator().manual_seed(0))
    )
    for direction in directions * point * nudge:
        difference = (function(point + direction) - function(point - direction)) / 2
        assert float((slope * direction).sum()) == pytest.approx(float(difference), rel=1e-4)
