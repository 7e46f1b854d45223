import math

import pytest
import torch
from helpers import floats

from swarmtorch import Grid, Swarm, simulate

ANGLES = torch.arange(360).double() * math.pi / 180
OUTWARD = torch.stack([ANGLES.cos(), ANGLES.sin()], 1)
AROUND = torch.stack([-ANGLES.sin(), ANGLES.cos()], 1)
ALTERNATING = (-1) ** torch.arange(360)[:, None]


@pytest.mark.parametrize(
    ("velocity", "state", "expected"),
    [
        (2 * AROUND, "single_mill", (0, 1, 1, 1)),
        (-2 * AROUND, "single_mill", (0, -1, 1, 1)),
        (2 * AROUND * ALTERNATING, "double_mill", (0, 0, 1, 1)),
        (2 * OUTWARD, "disordered", (0, 0, 0, -1)),
        (2 * OUTWARD[:1].expand(360, 2), "flock", (1, 0, 2 / math.pi, 0)),
    ],
)
def test_ideal_states_about_a_moved_centre(velocity, state, expected):
    result = simulate(
        Swarm(), (5 + 10 * OUTWARD, velocity), t_end=0, model="particles", grid=Grid(6, 6)
    )
    names = ("polarisation", "angular_momentum", "abs_angular_momentum", "tangential_order")
    exact = dict(zip(names, expected, strict=True)) | {
        "mean_radius": 10,
        "radius_std": 0,
        "mean_speed_sq": 4,
    }
    assert {name: floats(result)[name] for name in exact} == pytest.approx(exact, abs=1e-4)
    assert result.state == state


def test_the_grids_diagnostics_are_their_definitions():
    f = torch.rand(7, 7, 6, 6, generator=torch.Generator().manual_seed(0)).double() ** 9
    result = simulate(Swarm(), f, t_end=0, grid=Grid(7, 6, 3.0, 2.5), dtype="float64")
    nodes, speeds = torch.arange(-3.0, 4).double(), torch.arange(-2.5, 3).double()
    x, y, vx, vy = torch.meshgrid(nodes, nodes, speeds, speeds, indexing="ij")
    f = f / f.sum()
    rx, ry = x - (f * x).sum(), y - (f * y).sum()
    r, speed, cross = rx.hypot(ry), vx.hypot(vy), rx * vy - ry * vx
    scale = math.sqrt(1.4) / x.hypot(y).clamp_min(1e-9)
    expected = {
        "angular_momentum": (f * cross).sum() / (f * r * speed).sum(),
        "abs_angular_momentum": (f * cross.abs()).sum() / (f * r * speed).sum(),
        "tangential_order": (f * (cross**2 - (rx * vx + ry * vy) ** 2) / (r * speed) ** 2).sum(),
        "mill_distance": (f * ((vx + scale * y) ** 2 + (vy - scale * x) ** 2)).sum((2, 3)).max(),
    }
    for name, value in expected.items():
        assert floats(result)[name] == pytest.approx(float(value), rel=1e-10)
