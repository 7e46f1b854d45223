"""Full-size runs against the kinetic equation's diagnostics, computed without a grid.

The rows are Monte Carlo: 3 runs of 20,000 particles in a ring-averaged mean field. Their
sampling error is about 0.05 in the radii and 0.005 in the rest.
"""

import pytest
from helpers import floats

from swarmtorch import DoubleMill, Grid, QuarticRoost, SingleMill, Swarm, simulate

pytestmark = pytest.mark.slow

NAMES = (
    "mean_radius",
    "radius_std",
    "mean_speed_sq",
    "angular_momentum",
    "abs_angular_momentum",
    "tangential_order",
)
CASES = {
    "single_0.123": (
        Swarm(A=0.123),
        SingleMill(),
        {
            100: (17.116, 6.906, 1.188, 0.616, 0.798, 0.338),
            200: (17.073, 6.938, 1.172, 0.34, 0.789, 0.311),
            400: (17.037, 6.904, 1.171, 0.1, 0.791, 0.317),
        },
    ),
    "double_0.123": (
        Swarm(A=0.123),
        DoubleMill(),
        {400: (17.068, 6.914, 1.167, -0.002, 0.789, 0.313)},
    ),
    "single_0.2": (
        Swarm(A=0.2),
        SingleMill(),
        {
            100: (17.032, 8.137, 1.182, 0.093, 0.685, 0.082),
            400: (17.012, 8.115, 1.184, 0.0, 0.684, 0.085),
        },
    ),
    "single_0.369": (
        Swarm(A=0.369),
        SingleMill(),
        {400: (17.951, 9.596, 1.323, 0.0, 0.642, 0.005)},
    ),
    "single_0.9": (Swarm(A=0.9), SingleMill(), {400: (20.658, 11.79, 1.664, 0.004, 0.638, 0.003)}),
    "roost_0.123": (
        Swarm(A=0.123, roost=QuarticRoost(0.6, 20.0)),
        DoubleMill(),
        {400: (15.189, 6.081, 1.176, 0.002, 0.768, 0.276)},
    ),
}


@pytest.mark.parametrize("model", ["kinetic", "particles"])
@pytest.mark.parametrize("case", CASES)
def test_the_mean_field(case, model):
    swarm, initial, rows = CASES[case]
    grid = Grid(nx=64, x_max=70.0) if swarm.A == 0.9 else Grid()
    history = simulate(
        swarm, initial, t_end=400, model=model, grid=grid, diagnostics_every=100
    ).history
    for t, expected in rows.items():
        found = [history[t // 100][name] for name in NAMES]
        errors = [
            a / b - 1 if k < 3 else a - b
            for k, (a, b) in enumerate(zip(found, expected, strict=True))
        ]
        print(case, model, t, *(f"{error:+.4f}" for error in errors))
        assert all(
            abs(error) <= most
            for error, most in zip(errors, (0.02, 0.03, 0.03, 0.035, 0.025, 0.025), strict=True)
        )


@pytest.mark.parametrize(
    ("initial", "state"), [(SingleMill(), "single_mill"), (DoubleMill(), "double_mill")]
)
def test_without_noise_each_mill_stays(initial, state):
    result = simulate(Swarm(), initial)
    assert result.state == state
    assert floats(result)["abs_angular_momentum"] >= 0.97


def test_six_dimensional_grids_close_in_on_the_particles():
    swarm, errors = Swarm(A=0.3, dim=3), []
    particles = floats(simulate(swarm, t_end=30, model="particles", n=200_000, grid=Grid(6, 6)))
    print({name: round(particles[name], 4) for name in NAMES})
    for n in 16, 20:
        kinetic = floats(simulate(swarm, t_end=30, grid=Grid(n, n, 45.0), diagnostics_every=30))
        print(n, {name: round(kinetic[name], 4) for name in NAMES}, kinetic["mass"])
        assert kinetic["mass"] == pytest.approx(1, abs=1e-5)
        errors.append(max(abs(kinetic[name] / particles[name] - 1) for name in NAMES[:3]))
    assert errors[1] < errors[0] < 0.1
