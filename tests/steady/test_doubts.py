"""What `model=steady` could overlook: a distant well, a growing mode, an observable's jump."""

import math
import re

import pytest
import torch

import swarmtorch as st


def steady(swarm, **options):
    return st.simulate(swarm, model="steady", lifetime=False, **options)


def two_wells(depth, radius):
    return lambda r: -torch.logaddexp(-(r**2) / 200, -depth - (r - radius) ** 2 / 50)


def roosting(energy):
    return st.Swarm(A=0.4, potential=None, roost=lambda x: energy(x.norm(dim=-1)))


def exact_radius(energy):
    """The mean radius of ρ ∝ exp(−φ)."""
    r = torch.linspace(0, 200, 20_001, dtype=torch.float64)
    return float((r.log() - energy(r)).softmax(0) @ r)


def test_a_distant_well_is_refused_with_a_remedy_that_works():
    swarm = roosting(energy := two_wells(3, 100))
    with pytest.raises(st.SimulationError, match=r"well near r = 100.*38%") as refusal:
        steady(swarm)
    x_max = float(re.search(r"model=equilibrium with grid.x_max=(\d+)", str(refusal.value))[1])
    result = st.simulate(swarm, model="equilibrium", grid=st.Grid(x_max=x_max))
    assert result.values["mean_radius"] == pytest.approx(exact_radius(energy), rel=0.01)
    assert result.warnings == []
    (warning,) = st.simulate(swarm, model="equilibrium").warnings
    assert "well near r = 100" in warning


def off_centre(x):
    away = x - x.new_tensor([120, 0])
    return -torch.logaddexp(-x.square().sum(-1) / 200, -away.square().sum(-1) / 50)


@pytest.mark.parametrize(
    ("swarm", "radius"),
    [
        (roosting(two_wells(6, 1000)), 1000),
        (st.Swarm(A=0.4, potential=two_wells(0, 150)), 150),
        (st.Swarm(A=0.4, potential=None, roost=off_centre), 120),
        (st.Swarm(0.2, potential=lambda r: st.Morse()(r) - 25 * (-((r / 70 - 7) ** 2)).exp()), 490),
    ],
)
def test_other_distant_wells_are_named(swarm, radius):
    with pytest.raises(
        st.SimulationError, match=f"^The forces have another well near r = {radius}"
    ):
        steady(swarm)


@pytest.mark.parametrize(("depth", "radius", "warnings"), [(3, 45, 0), (10, 100, 1), (25, 100, 0)])
def test_a_near_or_shallow_well_is_within_the_bar(depth, radius, warnings):
    result = steady(roosting(energy := two_wells(depth, radius)))
    bar = 2 * result.errors["mean_radius"]
    assert result.values["mean_radius"] == pytest.approx(exact_radius(energy), abs=bar)
    assert ["another well" in each for each in result.warnings] == [True] * warnings


@pytest.mark.slow
def test_the_bars_of_observables_cover_jumps_and_stay_tight_for_smooth_ones():
    """x and v are Gaussian, with the variances 1 and 1/4."""

    def shell(x, v):
        return ((x.norm(dim=-1) - 1).abs() < 0.002).double()

    def bump(x, v):
        return torch.exp(-(x - x.new_tensor([1, 0])).square().sum(-1) / 0.005)

    in_shell = math.exp(-(0.998**2) / 2) - math.exp(-(1.002**2) / 2)
    cases = {  # the function, its exact mean, and the widest bar
        "fast": (lambda x, v: (v.norm(dim=-1) > 1).double(), math.exp(-2), 1e-3),
        "right": (lambda x, v: (x[..., 0] > 0.7).double(), math.erfc(0.7 / 2**0.5) / 2, 5e-3),
        "raised_shell": (lambda x, v: 1 + shell(x, v), 1 + in_shell, 5e-3),
        "bump": (bump, math.exp(-0.5 / 1.0025) / 401, 1e-3),
        "wave": (lambda x, v: torch.cos(2 * x[..., 0]), math.exp(-2), 1e-7),
    }
    swarm = st.Swarm(0.5, 0, 1e-12, lambda r: r**2 / 8, noise_friction=0.5)
    result = steady(swarm, observables={name: each[0] for name, each in cases.items()})
    for name, (_, exact, widest) in cases.items():
        assert abs(result.values[name] - exact) <= result.errors[name] <= widest, name
    assert result.warnings == []


# An attraction gathers the swarm on one side of a roost that is a ring.
CLUMPING = st.Swarm(A=0.4, roost=lambda x: (x.square().sum(-1) - 900) ** 2 / 2e5)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("swarm", "options", "m"),
    [
        pytest.param(st.Swarm(A=0.05), {}, 2, marks=pytest.mark.slow),
        (st.Swarm(A=0.08, potential=st.Morse(C_a=60)), {}, 2),
        (CLUMPING, {}, 1),
        (CLUMPING, {"modes": [0], "eigenvalues": 1}, 1),
        (CLUMPING, {"modes": [1], "eigenvalues": 1}, 1),
    ],
)
def test_an_unstable_state_warns_unasked(swarm, options, m):
    (warning,) = steady(swarm, tolerance=0.01, **options).warnings
    assert f"unstable: m = {m}" in warning
    assert "perturb" in warning


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("swarm", "options"),
    [
        (st.Swarm(A=0.123), {}),
        pytest.param(st.Swarm(A=0.057), {}, marks=pytest.mark.slow),
        (st.Swarm(A=0.15, roost=st.QuarticRoost()), {}),  # a rough basis has false growing modes
        (CLUMPING, {"stability": False}),
    ],
)
def test_a_stable_or_unchecked_state_is_quiet(swarm, options):
    assert steady(swarm, tolerance=0.01, **options).warnings == []
