"""`model=steady` against exact solutions, another program's numbers, and the kinetic model."""

import json
import math

import pytest
import torch
from helpers import ROOT, floats

import swarmtorch as st
from swarmtorch.settings.run import SIZES
from swarmtorch.studies.kicks import kick_response

ROWS = json.loads((ROOT / "tests/data/steady.json").read_text())
NAMES = (*SIZES, "abs_angular_momentum", "tangential_order")
PAPER = st.Swarm(A=0.123)
COARSE = st.Grid(24, 20, 45, 2.05)


def steady(swarm, initial=None, **options):
    return st.simulate(swarm, initial, model="steady", **options)


@pytest.fixture(scope="module")
def paper():
    return steady(PAPER, modes=[0, 1, 2], eigenvalues=2)


def swarm_of(row):
    roost = st.QuarticRoost(row["strength"], row["radius"]) if "radius" in row else None
    return st.Swarm(A=row["A"], roost=roost)


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=[pytest.mark.slow] * (row["A"] < 0.1), id=str(row["A"]))
        for row in ROWS
    ],
)
def test_the_default_meets_the_reference(row):
    result = steady(swarm_of(row))
    found = floats(result)
    for name in NAMES:
        unit = row[name] if name in SIZES else 1
        assert found[name] == pytest.approx(row[name], abs=2e-4 * unit)
        assert 0 < result.errors[name] <= 1e-4 * unit
    assert found["mill_lifetime"] == pytest.approx(row["mill_lifetime"], rel=2e-3)
    assert result.warnings == []


@pytest.mark.parametrize("row", ROWS[1:3], ids=lambda row: str(row["A"]))
def test_the_bars_of_a_loose_tolerance_cover_the_error(row):
    result = steady(swarm_of(row), tolerance=0.03, grid=COARSE)
    for name in (*NAMES, "mill_lifetime"):
        assert floats(result)[name] == pytest.approx(row[name], abs=result.errors[name])


@pytest.mark.slow
def test_the_eigenvalues_meet_the_reference_and_the_symmetries(paper):
    (row,) = (each for each in ROWS if each["A"] == PAPER.A and "radius" not in each)
    found = paper.eigenvalues
    assert abs(found[0][0]) < 1e-10
    assert abs(found[1][0]) < 1e-5
    assert -1 / found[0][1] == pytest.approx(floats(paper)["mill_lifetime"], rel=2e-3)
    for m, value in (1, found[1][1]), (2, found[2][0]):
        assert value == pytest.approx(complex(*row[f"least_damped_oscillation_m{m}"]), abs=3e-4)


def test_a_harmonic_swarm_with_linear_friction_is_solved_exactly():
    """Each individual is a damped oscillator about the centre of mass, which itself only drifts."""
    gamma, omega, noise = 0.2, 0.5, 0.3
    swarm = st.Swarm(noise, 0, 1e-10, lambda r: (omega * r) ** 2 / 2, noise_friction=gamma)
    result = steady(
        swarm, modes=[1, 2], eigenvalues=2, observables={"x4": lambda x, v: x[..., 0] ** 4}
    )
    temperature, found = noise**2 / 2 / gamma, floats(result)
    variance = temperature / omega**2
    assert found["mean_speed_sq"] == pytest.approx(2 * temperature, rel=1e-6)
    assert found["mean_radius"] == pytest.approx(math.sqrt(math.pi / 2 * variance), rel=1e-6)
    assert found["x4"] == pytest.approx(3 * variance**2, rel=1e-5)
    assert result.errors["x4"] < 1e-4
    assert found["mill_lifetime"] == pytest.approx(1 / gamma, rel=1e-6)
    assert result.eigenvalues[1] == pytest.approx([0, -gamma], abs=1e-5)
    twice = complex(-gamma, 2 * math.sqrt(omega**2 - gamma**2 / 4))
    assert sorted(result.eigenvalues[2], key=abs) == pytest.approx([-gamma, twice], abs=1e-5)


@pytest.mark.parametrize("power", [2, 4, 12])
def test_a_roost_alone_holds_the_density_exp_minus_phi(power):
    swarm = st.Swarm(
        A=0.2, potential=None, roost=lambda x: (x.square().sum(-1) / 49) ** (power / 2)
    )
    result = steady(swarm, lifetime=False)
    exact = 7 * math.gamma(3 / power) / math.gamma(2 / power)
    assert floats(result)["mean_radius"] == pytest.approx(exact, rel=1e-4)
    assert abs(floats(result)["tangential_order"]) < 1e-4
    assert "mill_lifetime" not in result.diagnostics


def test_no_constant_has_a_unit(paper):
    k = 3.7e4
    swarm = st.Swarm(0.123 / math.sqrt(k), 0.07 / k, 0.05 / k, st.Morse(l_a=100 * k, l_r=2 * k))
    found, own = floats(steady(swarm)), floats(paper)
    for name in "mean_radius", "radius_std", "mill_lifetime":
        assert found[name] == pytest.approx(k * own[name], rel=1e-4)


@pytest.mark.slow
def test_the_start_picks_among_several_steady_states():
    swarm = st.Swarm(A=0.3, potential=lambda r: -30 * torch.exp(-(r**2) / 2) + 1e-3 * r**2)
    tight, wide = (
        floats(
            steady(
                swarm,
                st.DoubleMill(inner_radius=size / 2, outer_radius=size),
                tolerance=0.01,
                lifetime=False,
            )
        )
        for size in (0.5, 30)
    )
    assert tight["mean_radius"] < 0.5 < 10 < wide["mean_radius"]


def test_a_kinetic_run_starts_from_the_state_and_stays_there(paper):
    result, own = st.simulate(PAPER, paper, t_end=60, grid=COARSE, dt=1), floats(paper)
    for name in (*NAMES, "mill_distance"):
        # The coarse grid's own sums, which share no code with the expansion's.
        assert result.history[0][name] == pytest.approx(
            own[name], rel=0.02 if "mill" in name else 2e-3
        )
        assert floats(result)[name] == pytest.approx(own[name], abs=result.errors[name])


def test_particles_start_from_the_state(paper):
    result = st.simulate(PAPER, paper, t_end=0, model="particles", n=20_000, grid=COARSE, dt=1)
    for name in NAMES:
        assert floats(result)[name] == pytest.approx(
            floats(paper)[name], abs=4 * result.errors[name]
        )


def test_a_kick_rings_as_predicted(paper):
    response = kick_response(
        PAPER, steady(PAPER, grid=COARSE), 2, 0.02, t_end=200, dt=1, diagnostics_every=5
    )
    assert response.eigenvalue() == pytest.approx(paper.eigenvalues[2][0], abs=1.5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("swarm", "t_end"),
    [
        (PAPER, 300),
        (st.Swarm(A=0.15, alpha=1, beta=5, potential=st.QuasiMorse(100)), 30),
        (st.Swarm(A=0.2, potential=st.PowerLaw(2, 0), noise_friction=0), 30),
        (st.Swarm(A=0.15, roost=lambda x: torch.exp(x.square().sum(-1) / 200 - 2)), 200),
    ],
)
def test_the_default_kinetic_grid_stays_within_its_bars(swarm, t_end):
    state = steady(swarm)
    result = st.simulate(swarm, state, t_end=t_end)
    for name in NAMES:
        assert floats(result)[name] == pytest.approx(floats(state)[name], abs=result.errors[name])


@pytest.mark.slow
def test_the_double_mill_is_unstable_at_small_noise_and_the_kinetic_model_agrees():
    swarm = st.Swarm(A=0.045)
    state = steady(swarm, tolerance=0.003, lifetime=False, modes=[2], eigenvalues=1)
    assert ["unstable" in each for each in state.warnings] == [True]
    response = kick_response(swarm, state, 2, 1e-4, t_end=500, diagnostics_every=5)
    assert response.eigenvalue() == pytest.approx(state.eigenvalues[2][0], rel=0.05)
