"""The references are from another code: radial finite volumes, and a fixed point on 241² nodes."""

import itertools
import math

import pytest
import torch
from helpers import floats, gaussian_particles, warned

from swarmtorch import (
    DoubleMill,
    Grid,
    InputError,
    Morse,
    PowerLaw,
    QuarticRoost,
    QuasiMorse,
    SimulationError,
    SingleMill,
    Swarm,
    simulate,
)
from swarmtorch.physics.equilibrium import diffusion_coefficients


@pytest.mark.parametrize(
    ("noise", "d0", "d1"), [(0.369, 6.845, 9.773), (0.9, 1.7387, 2.0629), (3, 0.21079, 0.21640)]
)
def test_the_cell_problem(noise, d0, d1):
    assert diffusion_coefficients(Swarm(A=noise), "balanced") == pytest.approx(
        (d0, d1, d0), rel=5e-3
    )


def test_the_regimes_meet_at_large_noise():
    balanced, large = (
        diffusion_coefficients(Swarm(A=30.0), regime) for regime in ("balanced", "large_noise")
    )
    assert balanced == pytest.approx(large, rel=1e-3)


@pytest.mark.parametrize(
    ("regime", "noise", "expected"),
    [
        ("large_noise", 0, (23.38, 12.90, 4.946e-4, 0.01534)),
        ("balanced", 3, (22.90, 12.66, 5.139e-4, 0.01567)),
        ("balanced", 0.9, (20.49, 11.31, 6.247e-4, 0.01749)),
    ],
)
def test_steady_states(regime, noise, expected):
    result = simulate(
        Swarm(A=noise), model="equilibrium", regime=regime, grid=Grid(241, x_max=60.0)
    )
    density, found = result.arrays["rho"], floats(result)
    measured = found["mean_radius"], found["radius_std"], density.max(), density.norm() * 0.5
    assert measured == pytest.approx(expected, rel=5e-3)


def test_a_fixed_point_that_does_not_converge_fails():
    with pytest.raises(SimulationError, match="did not converge"):
        simulate(Swarm(A=0.9), model="equilibrium", max_iterations=3)


@pytest.mark.parametrize("regime", ["balanced", "large_noise"])
def test_diffusion_descends_to_the_equilibrium(regime):
    swarm, settings = (
        Swarm(A=0.369, roost=QuarticRoost(0.1)),
        {"regime": regime, "grid": Grid(41, x_max=60.0)},
    )
    result = simulate(swarm, model="diffusion", t_end=400, dt=5, **settings)
    steady = simulate(swarm, model="equilibrium", **settings).arrays["rho"]
    energies = [row["free_energy"] for row in result.history]
    assert all(later <= earlier + 1e-12 for earlier, later in itertools.pairwise(energies))
    assert floats(result)["mass"] == pytest.approx(1, abs=1e-11)
    assert result.arrays["rho"].min() >= 0
    assert (result.arrays["rho"] - steady).abs().max() < 1e-6 * steady.max()


def test_free_diffusion_spreads_at_the_exact_rate():
    history = simulate(
        Swarm(A=2.0, potential=None),
        model="diffusion",
        regime="large_noise",
        t_end=30,
        grid=Grid(61),
    ).history
    first, last = (
        row["mean_radius"] ** 2 + row["radius_std"] ** 2 for row in (history[0], history[-1])
    )
    assert last - first == pytest.approx(4 * 0.5 * 30, rel=1e-6)


LINEAR = {
    "A": 0.5,
    "alpha": 0,
    "beta": 1e-9,
    "noise_friction": 0.5,
}  # T = 1/4, and a flight time of 2


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    ("swarm", "regime", "cause"),
    [
        (Swarm(A=0.123), "balanced", "free path"),
        (Swarm(A=0.6, potential=lambda r: r**2 / 10), "balanced", "free path"),
        (Swarm(A=0.6), "balanced", None),
        (Swarm(A=0.6), "large_noise", "model.regime=balanced"),
        (Swarm(A=6, potential=lambda r: r**2 / 100), "large_noise", None),
        # The limit is exact for these two, however long their free paths.
        (Swarm(**LINEAR, potential=lambda r: r**2 / 2), "balanced", None),
        (Swarm(A=0.123, potential=None, roost=QuarticRoost()), "balanced", None),
    ],
)
def test_the_equilibrium_warns_where_it_differs_from_the_kinetic_state(swarm, regime, cause):
    true = simulate(swarm, model="steady", tolerance=1e-3, lifetime=False, stability=False).values
    radius, grid = true["mean_radius"], Grid(64, x_max=true["mean_radius"] + 9 * true["radius_std"])
    start = DoubleMill(inner_radius=radius / 2, outer_radius=radius)
    result = simulate(swarm, start, model="equilibrium", regime=regime, grid=grid)
    error = abs(result.values["radius_std"] - true["radius_std"])
    if cause:
        assert any(cause in each for each in result.warnings)
        assert error / 2 < result.errors["radius_std"] < 2 * error
    else:
        assert result.warnings == []
        assert error < 0.01 * true["radius_std"]


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("speed", "t", "warns"), [(0.5, 5, True), (0.5, 300, False), (3, 300, True)]
)
def test_diffusion_warns_while_the_velocities_matter(speed, t, warns):
    """A free Gaussian cloud has an exact variance, from Ornstein and Uhlenbeck."""
    generator = torch.Generator().manual_seed(0)
    x, v = torch.randn(2, 20_000, 2, generator=generator)
    remembered = -math.expm1(-t / 2)
    variance = 9 + t - 2 * remembered + 4 * (speed**2 - 0.25) * remembered**2
    grid = Grid(48, x_max=5 * variance**0.5 + 5)
    swarm = Swarm(**LINEAR, potential=None)
    result = simulate(swarm, (3 * x, speed * v), model="diffusion", t_end=t, grid=grid)
    error = abs(result.values["mean_radius"] / math.sqrt(math.pi / 2 * variance) - 1)
    assert any("to relax" in each for each in result.warnings) == warns == (error > 0.01)


def test_an_outflow_counts_from_the_first_moment():
    x, v = gaussian_particles(20_000, 30.0, 0.4)
    start, t = (x, v + x / 100), 0.4  # which has the temperature of the noise
    grid, remembered = Grid(48, x_max=160.0), -math.expm1(-t / 2)
    swarm = Swarm(**LINEAR, potential=None)
    result = simulate(swarm, start, model="diffusion", t_end=t, grid=grid, tolerance=1e-3)
    growth = 4 * 9 * remembered + t - 2 * remembered  # of the variance 900, of which t is seen
    missed = result.values["mean_radius"] * (growth - t) / 1800
    assert result.errors["mean_radius"] == pytest.approx(missed, rel=0.2)


@pytest.mark.parametrize(
    ("roost", "t", "way"),
    [(None, 1, -math.expm1(-2)), (None, 20, 1), (lambda x: x.square().sum(-1) / 2, 60, 0)],
)
def test_diffusion_says_how_far_a_moving_start_would_coast(roost, t, way):
    """The friction 2 stops a speed of 2 within a way of 1. A roost brings the swarm back."""
    swarm = Swarm(**LINEAR | {"A": 1, "noise_friction": 2}, potential=None, roost=roost)
    start = gaussian_particles(20_000, v=(2, 0))
    result = simulate(swarm, start, model="diffusion", t_end=t, grid=Grid(40, x_max=15.0))
    assert warned(result, "mean velocity") == bool(way)
    assert result.errors.get("centre_x", 0) == pytest.approx(way, rel=0.02)


def test_a_mill_does_not_coast():
    grid = Grid(32, x_max=90.0)
    result = simulate(Swarm(A=0.6), SingleMill(), model="diffusion", t_end=20, grid=grid)
    assert not warned(result, "mean velocity")


@pytest.mark.parametrize(("spread", "place"), [(0.5, 3.005), (0.1, 0.705)])
def test_a_free_equilibrium_stays_off_the_middle_of_its_box(spread, place):
    start = gaussian_particles(5000, spread, x=(place, 0))
    result = simulate(Swarm(**LINEAR, potential=lambda r: r**2 / 2), start, model="equilibrium")
    assert result.values["mean_radius"] == pytest.approx(math.sqrt(math.pi / 8), rel=1e-3)
    assert result.values["centre_x"] == pytest.approx(start[0][:, 0].mean(), abs=0.01)
    assert result.warnings == []


def test_given_walls_push_an_equilibrium_to_the_middle():
    swarm, grid = Swarm(**LINEAR, potential=lambda r: r**2 / 2), Grid(40, x_max=1.5)
    start = gaussian_particles(500, 0.1, x=(0.3, 0))
    assert abs(simulate(swarm, start, model="equilibrium", grid=grid).values["centre_x"]) < 1e-6


def test_an_equilibrium_that_is_far_smaller_than_its_start_gets_a_box_of_its_own():
    swarm = Swarm(**LINEAR | {"A": 0.1, "noise_friction": 0.2}, potential=PowerLaw(4, 2))
    near = simulate(swarm, DoubleMill(inner_radius=0, outer_radius=1), model="equilibrium")
    far = simulate(swarm, model="equilibrium")
    assert far.warnings == []
    for name in "mean_radius", "radius_std":
        assert far.values[name] == pytest.approx(near.values[name], rel=1e-4)


def test_the_limits_warn_at_small_noise_and_at_none():
    grid = Grid(32, x_max=90.0)
    result = simulate(Swarm(A=0.123), model="diffusion", t_end=500, grid=grid)
    assert any("free path" in each for each in result.warnings)
    for noise in 0, 1e-5:
        result = simulate(Swarm(A=noise), model="equilibrium", regime="large_noise", grid=grid)
        assert any(f"not the state of A={noise}" in each for each in result.warnings)


def test_the_default_mill():
    found = floats(simulate(Swarm(), model="mill"))
    measured = [
        found[key] for key in ("support_inner", "support_outer", "mean_radius", "radius_std")
    ]
    assert measured == pytest.approx([10.2, 27.9, 19.68, 4.74], rel=5e-3)


def test_the_exact_mills_of_power_laws():
    """For U = r²/2 − ln r, ρ = 1/π on s₀ ≤ r ≤ √(1 + s₀²). For r⁴/4 − r²/2 it is a ring, on which
    3r⁴ − r² = s₀².
    """
    annulus = simulate(Swarm(potential=PowerLaw(2, 0)), model="mill")
    found, profile = floats(annulus), annulus.to_xarray()["radial_density"]
    edges = found["support_inner"], found["support_outer"]
    assert edges == pytest.approx((1.4**0.5, 2.4**0.5), rel=1e-3)
    assert found["mean_radius"] == pytest.approx(2 / 3 * (2.4**1.5 - 1.4**1.5), rel=1e-4)
    assert profile.sel(r=slice(1.23, 1.5)).values == pytest.approx(1 / torch.pi, rel=2e-3)

    ring = floats(simulate(Swarm(potential=PowerLaw(4, 2)), model="mill", rings=32))
    assert ring["mean_radius"] == pytest.approx(((1 + 17.8**0.5) / 6) ** 0.5, rel=1e-5)
    assert ring["radius_std"] < 1e-4


def test_a_roost_alone_holds_a_mill_where_it_balances_the_turn():
    # (α/β)(1/r − φ'(r)) = 0 at r = radius/strength^¼.
    found = floats(
        simulate(Swarm(potential=None, roost=QuarticRoost(0.5, 10.0)), model="mill", rings=16)
    )
    assert found["mean_radius"] == pytest.approx(10 / 0.5**0.25, rel=1e-4)


@pytest.mark.parametrize("potential", [None, Morse(C_a=1.0), QuasiMorse()])
def test_no_mill_is_invented(potential):
    with pytest.raises(SimulationError, match="No mill exists"):
        simulate(Swarm(potential=potential), model="mill", rings=24)


def test_the_hydrodynamic_model_settles_on_the_mill():
    swarm = Swarm(potential=Morse(C_a=24.0), roost=QuarticRoost(0.1))
    mill = floats(simulate(swarm, model="mill", rings=60))
    flow = floats(simulate(swarm, model="hydrodynamic", t_end=150, grid=Grid(48, x_max=33.0)))
    assert flow["mean_radius"] == pytest.approx(mill["mean_radius"], rel=0.01)
    assert flow["radius_std"] == pytest.approx(mill["radius_std"], rel=0.05)
    assert flow["angular_momentum"] > 0.995
    assert flow["mass"] == pytest.approx(1, abs=1e-12)


def test_the_hydrodynamic_model_refuses_several_velocities_at_a_point():
    x, v = torch.full((2, 2), 10.0), torch.tensor([[1.0, 0.0], [-1.0, 0.0]])
    for swarm, initial in (Swarm(A=0.1), None), (Swarm(), DoubleMill()), (Swarm(), (x, v)):
        with pytest.raises(InputError, match=r"one velocity|only one"):
            simulate(swarm, initial, model="hydrodynamic")
