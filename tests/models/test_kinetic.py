import math
from dataclasses import replace

import pytest
import torch
from helpers import floats, order_of
from hypothesis import given, settings, strategies as some

from swarmtorch import (
    DoubleMill,
    Grid,
    PowerLaw,
    QuarticRoost,
    QuasiMorse,
    Simulation,
    Swarm,
    Uniform,
    simulate,
)
from swarmtorch.settings.discretisation import SCHEMES


def test_a_single_mill_decays_as_the_grid_free_reference_does():
    # Monte Carlo in a ring-averaged mean field, 60,000 particles, at A = 0.123 and t = 100.
    found = floats(simulate(Swarm(A=0.123), t_end=100, grid=Grid(32, 24)))
    assert found["mean_radius"] == pytest.approx(17.116, rel=0.02)
    assert found["radius_std"] == pytest.approx(6.906, rel=0.03)
    assert found["mean_speed_sq"] == pytest.approx(1.188, rel=0.03)
    assert found["angular_momentum"] == pytest.approx(0.616, abs=0.035)
    assert found["abs_angular_momentum"] == pytest.approx(0.798, abs=0.025)
    assert found["tangential_order"] == pytest.approx(0.338, abs=0.025)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-5), ("float64", 1e-11)])
@pytest.mark.parametrize(("scheme", "noise", "t_end"), [("fast", 0.9, 500), ("paper", 0.123, 100)])
def test_mass_and_sign_last(dtype, tolerance, scheme, noise, t_end):
    result = simulate(
        Swarm(A=noise),
        t_end=t_end,
        grid=Grid(8, 16, 32.0),
        dtype=dtype,
        scheme=scheme,
        diagnostics_every=50,
        estimate_errors=False,
    )
    assert max(abs(row["mass"] - 1) for row in result.history) < tolerance
    assert result.arrays["f"].min() >= 0


@pytest.mark.slow
@settings(max_examples=12)
@given(
    noise=some.sampled_from([0, 1e-3, 0.3, 1, 3, 10]) | some.floats(0, 10),
    scheme=some.sampled_from(["fast", "paper"]),
    boundary=some.sampled_from(["reflecting", "periodic"]),
    potential=some.sampled_from([None, Swarm().potential, QuasiMorse(50.0), PowerLaw()]),
    roost=some.sampled_from([None, QuarticRoost()]),
    nv=some.integers(6, 15),
)
def test_the_automatic_step_is_stable(noise, scheme, boundary, potential, roost, nv):
    swarm, grid = (
        Swarm(noise, potential=potential, roost=roost),
        Grid(9, nv, 32.0, boundary=boundary),
    )
    run = Simulation(swarm, grid=grid, scheme=scheme, estimate_errors=False)
    result = run.run(20 * run.dt)
    assert run.trajectory.steps == 20
    assert abs(floats(result)["mass"] - 1) < 1e-5
    assert result.arrays["f"].min() >= 0


def evolved(scheme, grid, dt="auto"):
    return floats(
        simulate(Swarm(A=0.3), t_end=10, grid=grid, scheme=scheme, dt=dt, estimate_errors=False)
    )


@pytest.fixture(scope="module")
def fast():
    return evolved(SCHEMES["fast"], Grid(24, 32, 55.0, 2.8), dt=0.5)


@pytest.mark.parametrize(
    ("key", "tolerance"),
    [
        ("limiter", 0.01),
        ("flux", 0.02),
        ("diffusion", 0.01),
        ("substeps", 0.01),
        ("cap_drift", 1e-3),
        ("skip_empty", 1e-5),
    ],
)
def test_each_addition_of_the_fast_scheme_leaves_the_answer_alone(fast, key, tolerance):
    scheme = replace(SCHEMES["fast"], stencil=6, **{key: getattr(SCHEMES["paper"], key)})
    without = evolved(scheme, Grid(24, 32, 55.0, 2.8), dt=0.5 if scheme.substeps else "auto")
    assert without == pytest.approx(fast, rel=tolerance, abs=tolerance)


def test_the_schemes_converge_to_each_other():
    gaps = []
    for n in 16, 32:
        fast, paper = (evolved(scheme, grid=Grid(n, n, 40.0)) for scheme in SCHEMES.values())
        gaps.append(
            max(
                abs(paper[key] / fast[key] - 1)
                for key in ("mean_radius", "radius_std", "mean_speed_sq")
            )
        )
    assert gaps[1] < min(0.03, gaps[0] / 2)


def test_a_free_swarm_spreads_as_an_ornstein_uhlenbeck_process():
    def gaussian(x, v):
        return torch.exp(-x.square().sum(-1) / 72 - v.square().sum(-1) / 2)

    swarm, errors = Swarm(A=2.0, alpha=0.0, beta=1e-9, potential=None), []
    for nx, nv in (14, 16), (28, 32):
        x, v = torch.linspace(-26, 26, nx), torch.linspace(-4.5, 4.5, nv)
        f = gaussian(*torch.cartesian_prod(x, x, v, v).chunk(2, 1)).view(nx, nx, nv, nv)
        run = {"t_end": 4, "dt": 0.1, "diagnostics_every": 4, "estimate_errors": False}
        history = simulate(swarm, f, grid=Grid(nx, nv, 26.0, 4.5), **run).history
        first, last = (row["mean_radius"] ** 2 + row["radius_std"] ** 2 for row in history)
        # ⟨|x|²⟩ grows by 4(t/γ − (1 − exp(−γt))/γ²), with γ = A²/2.
        errors.append(abs((last - first) / (4 * (4 / 2 - (1 - math.exp(-8)) / 4)) - 1))
    assert errors[1] < min(0.04, errors[0] / 3)


def test_roosting_matches_the_particles():
    swarm = Swarm(A=0.2, roost=QuarticRoost())
    kinetic = floats(simulate(swarm, DoubleMill(), t_end=20, grid=Grid(32, 24, 40.0)))
    particles = floats(
        simulate(swarm, DoubleMill(), t_end=20, model="particles", n=20_000, mesh=64)
    )
    for key in "mean_radius", "radius_std", "mean_speed_sq", "abs_angular_momentum":
        assert kinetic[key] == pytest.approx(particles[key], rel=0.03)


@pytest.mark.parametrize("kind", ["ring", "particles", "finer grid"])
def test_a_coarse_grid_adds_little_to_the_spread_of_its_start(kind):
    swarm, settings = Swarm(), {"t_end": 0, "dt": 0.1, "estimate_errors": False}
    start = {
        "ring": DoubleMill,
        "particles": lambda: simulate(swarm, model="particles", n=50_000, **settings),
        "finer grid": lambda: simulate(swarm, grid=Grid(44, 12, 45.0, 2.4), **settings),
    }[kind]()

    def excess(stencil):
        scheme, grid = replace(SCHEMES["fast"], stencil=stencil), Grid(30, 12, 45.0, 2.4)
        found = floats(simulate(swarm, start, grid=grid, scheme=scheme, **settings))
        return found["mean_radius"] ** 2 + found["radius_std"] ** 2 - exact

    exact = (12**2 + 29**2) / 2  # ⟨|x|²⟩ of the ring
    if kind == "particles":
        exact = floats(start)["mean_radius"] ** 2 + floats(start)["radius_std"] ** 2
    assert abs(excess(6)) < excess(4) / 2


@pytest.mark.parametrize("speed", [0.1, 1, 10])
def test_the_automatic_step_suits_a_friction_in_any_units(speed):
    swarm = Swarm(A=math.sqrt(2) * speed, alpha=0, beta=1e-9, potential=None, noise_friction=1)
    grid = Grid(6, x_max=10 * speed, boundary="torus")
    start = Uniform(speed_spread=speed, disturbance=0)
    result = simulate(swarm, start, grid=grid, t_end=5, estimate_errors=False)
    assert floats(result)["mean_speed_sq"] == pytest.approx(2 * speed**2, rel=0.01)
    assert result.dt > 0.05


@pytest.mark.parametrize("n", [6, 11, 24])
def test_no_grid_gives_an_empty_or_lopsided_start(n):
    result = simulate(Swarm(), t_end=0, grid=Grid(n, n, 50.0, 3.0))
    density = result.arrays["rho"]
    torch.testing.assert_close(density, density.rot90(), rtol=0, atol=1e-6 * density.max())
    assert result.state == "single_mill"
    assert floats(result)["polarisation"] < 1e-5


@pytest.mark.parametrize(
    ("dim", "sizes", "scheme"),
    [(2, (32, 48, 72), "fast"), (2, (32, 48, 72), "paper"), (3, (24, 32, 44), "fast")],
)
def test_the_homogeneous_equilibrium_has_order_two(dim, sizes, scheme):
    settings = {
        "model": "homogeneous",
        "t_end": 120,
        "scheme": scheme,
        "dtype": "float64",
        "diagnostics_every": 120,
        "estimate_errors": False,
    }
    errors = [
        floats(
            simulate(Swarm(A=0.15, dim=dim), DoubleMill(), grid=Grid(nv=n, v_max=2.2), **settings)
        )["equilibrium_error"]
        for n in sizes
    ]
    assert order_of([1 / (n - 1) for n in sizes], errors) == pytest.approx(2, abs=0.35)


@pytest.mark.slow
def test_three_dimensions_follow_the_particles():
    swarm = Swarm(A=0.5, dim=3)
    kinetic = simulate(swarm, t_end=6, grid=Grid(12, 12, 36.0), estimate_errors=False)
    particles = floats(
        simulate(swarm, t_end=6, model="particles", n=100_000, mesh=24, grid=Grid(6, 6, 45.0, 3.0))
    )
    assert kinetic.arrays["f"].shape == (12,) * 6
    assert floats(kinetic)["mass"] == pytest.approx(1, abs=1e-5)
    for key in "mean_radius", "mean_speed_sq", "angular_momentum":
        assert floats(kinetic)[key] == pytest.approx(particles[key], rel=0.08)
