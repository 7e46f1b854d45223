"""A noise that varies with the time, the place or the density, against exact results."""

import math

import numpy as np
import pytest
import torch
from helpers import order_of
from hypothesis import given, strategies
from scipy.integrate import quad
from scipy.linalg import expm

import swarmtorch as st
from swarmtorch.numerics.diffusion import LocalExponential

EXACT = {"dtype": "float64", "estimate_errors": False}
MODELS = [{"model": "homogeneous"}, {"tolerance": 0.04}, {"model": "particles", "n": 20_000}]


def linear(factor, noise=0.8, dim=1, friction=0.5):
    return st.Swarm(noise, 0, 0, None, dim=dim, noise_friction=friction, noise_factor=factor)


def bell(x, v):
    return torch.exp(-x.square().sum(-1) / 2 - 2 * v.square().sum(-1))


def speed_sq(of_time, t, noise=0.8):
    """The exact ⟨v²⟩ on a line: d⟨v²⟩/dt = −2γ⟨v²⟩ + A²g², with γ = 1/2."""
    heat = quad(lambda s: of_time(s) ** 2 * math.exp(s - t), 0, t, points=[2, 2.05], limit=200)[0]
    return math.exp(-t) / 4 + noise**2 * heat


def wave(t):
    return 1 + math.sin(t) / 2


@given(strategies.integers(6, 20), strategies.floats(0, 30))
def test_each_point_gets_the_exponential_of_its_own_diffusion(n, fourier):
    hops = np.eye(n, k=1) + np.eye(n, k=-1)
    numbers = torch.tensor([fourier, 0.01], dtype=torch.float64)
    for found, number in zip(
        LocalExponential.over(numbers, n, numbers).matrices, numbers, strict=True
    ):
        exact = expm(float(number) * (hops - np.diag(hops.sum(0))))
        assert found.numpy() == pytest.approx(exact, abs=1e-13)


@pytest.mark.parametrize("model", ["homogeneous", "kinetic"])
def test_a_noise_of_time_has_order_2(model):
    swarm, steps = linear(lambda crowd: wave(crowd.t)), (0.4, 0.2, 0.1)
    keys = {"model": model, "grid": st.Grid(6, 160, 12, 6), "t_end": 4, **EXACT}
    found = [st.simulate(swarm, bell, dt=dt, **keys).values["mean_speed_sq"] for dt in steps]
    assert order_of(steps, abs(np.array(found) - speed_sq(wave, 4))) == pytest.approx(2, abs=0.1)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("keys", MODELS)
@pytest.mark.parametrize(
    ("noise", "of_time"),
    [
        (0.3, lambda t: 1 + 2 * t),  # the box must hold the end
        (30, lambda t: 0.03 * math.exp(-t / 2)),  # the cells must resolve it
        (0.3, lambda t: 1 + 9 * (2 <= t < 2.05)),  # a step must not miss it
    ],
)
def test_the_choices_allow_for_the_whole_range(keys, noise, of_time):
    result = st.simulate(linear(lambda crowd: of_time(crowd.t), noise), bell, t_end=3, **keys)
    assert result.values["mean_speed_sq"] == pytest.approx(speed_sq(of_time, 3, noise), rel=0.03)
    assert not [each for each in result.warnings if "velocity" in each]


@pytest.mark.parametrize(
    "keys", [{"grid": st.Grid(64, 48, 8, 5)}, {"model": "particles", "n": 100_000}]
)
def test_a_noise_of_the_place_heats_as_the_moments_say(keys):
    """With g² = x² and no friction, ⟨x²⟩‴ = 2A²⟨x²⟩, and ⟨v²⟩ = ⟨x²⟩″/2."""
    swarm = linear(lambda crowd: crowd.x[:, 0].abs(), 0.5, friction=0)
    moments = torch.tensor([[0, 1, 0], [0, 0, 1], [0.5, 0, 0]]).matrix_exp() @ torch.tensor(
        [1, 0, 0.5]
    )
    result = st.simulate(swarm, bell, t_end=1, **keys)
    assert result.values["mean_speed_sq"] == pytest.approx(float(moments[2]) / 2, rel=0.015)


@pytest.mark.parametrize("scheme", ["fast", "paper"])
def test_the_backends_agree_on_a_noise_of_the_density(scheme):
    def crowded(crowd):
        return 1 + 20 * crowd.density(lambda r: torch.exp(-r / 5))

    keys = {"grid": st.Grid(8, 10, 40, 2.5), "dt": 0.1, "t_end": 0.3, "scheme": scheme, **EXACT}
    swarms = st.Swarm(A=0.3, noise_factor=crowded), st.Swarm(A=0.3)
    fused, plain = (st.simulate(swarms[0], backend=k, **keys) for k in ("numba", "torch"))
    assert fused.arrays["f"] == pytest.approx(plain.arrays["f"], abs=1e-14)
    assert (
        fused.values["mean_speed_sq"]
        > st.simulate(swarms[1], **keys).values["mean_speed_sq"] + 0.02
    )


@pytest.mark.parametrize("keys", MODELS)
def test_a_heading_forgets_at_the_rate_of_the_moment(keys):
    swarm = st.FixedSpeedSwarm(1, 0.3, noise_factor=lambda crowd: wave(crowd.t))
    start = torch.randn(20_000, 2), torch.tensor([1.0, 0.0]).expand(20_000, 2)
    run = st.Simulation(swarm, start, t_end=2, **keys)
    first, last = run.diagnostics["mean_vx"], run.run(2).values["mean_vx"]
    assert last / first == pytest.approx(
        math.exp(-0.3 * quad(lambda t: wave(t) ** 2, 0, 2)[0]), abs=0.012
    )


def test_swimmers_on_a_grid_and_as_particles_feel_the_same_noise_of_the_place():
    swarm = st.FixedSpeedSwarm(1, 0.5, noise_factor=lambda crowd: 1 + crowd.x[:, 0].tanh())
    grid, particles = (
        st.simulate(swarm, st.DoubleMill(inner_radius=0, outer_radius=2), t_end=5, **keys)
        for keys in MODELS[1:]
    )
    assert grid.values["centre_x"] < -0.1  # they get further where it is quiet
    assert particles.values["centre_x"] == pytest.approx(grid.values["centre_x"], abs=0.05)


@pytest.mark.parametrize("keys", [{}, {"scheme": "paper"}, {"model": "particles", "n": 50}])
def test_gradients_reach_the_noise_and_its_factor(keys):
    def heat(noise, slope):
        swarm = linear(lambda crowd: 1 + slope * crowd.x[:, 0].cos() * crowd.t, noise, 1, "auto")
        keys_of_run = {"grid": st.Grid(8, 16, 5, 4), "dt": 0.1, "t_end": 0.4, **EXACT, **keys}
        return st.simulate(swarm, bell, **keys_of_run).diagnostics["mean_speed_sq"]

    point = torch.tensor([0.8, 0.0], dtype=torch.float64, requires_grad=True)
    (slopes,) = torch.autograd.grad(heat(*point), point)
    with torch.no_grad():
        differences = [
            (heat(*point + k) - heat(*point - k)) / 2e-5 for k in 1e-5 * torch.eye(2).double()
        ]
    assert slopes == pytest.approx(torch.stack(differences), rel=1e-3)


@pytest.mark.parametrize("keys", MODELS)
@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (lambda crowd: 0.5 - crowd.t, "noise_factor is -"),
        (lambda crowd: math.nan if crowd.t > 0.5 else 1, "noise_factor is n"),
        (lambda crowd: crowd.x.repeat(1, 3), "noise_factor gave the shape"),
        (lambda x, t: 1, "It takes one argument"),
    ],
)
def test_a_bad_factor_is_refused(keys, factor, words):
    with pytest.raises(st.InputError, match=words):
        st.simulate(
            linear(factor),
            st.DoubleMill(inner_radius=0, outer_radius=2),
            t_end=1,
            grid=st.Grid(8, 8),
            **keys,
        )


def test_what_a_grid_cannot_follow_is_reported():
    spot = linear(lambda crowd: 1 + 10 * ((crowd.x[:, 0] - 0.4).abs() < 0.02), 0.5)
    keys = {"grid": st.Grid(16, 16, v_max=4, size=10, boundary="torus"), "dt": 0.01, "t_end": 0}
    assert "The noise has a detail" in " ".join(st.simulate(spot, st.Uniform(), **keys).warnings)
    later = linear(lambda crowd: 1 + 0.9 * (crowd.t > 1), 0.5)
    run = st.Simulation(later, bell, model="homogeneous", grid=st.Grid(nv=108, v_max=2.65))
    assert "velocity boundary" in " ".join(run.run(8).warnings)


def test_a_state_without_space_starts_a_run_whose_noise_varies():
    swarm = linear(lambda crowd: wave(crowd.t))
    first = st.simulate(swarm, bell, t_end=0, model="homogeneous", tolerance=0.1)
    second = st.simulate(swarm, first, t_end=1, model="homogeneous", tolerance=0.1)
    assert second.values["mean_speed_sq"] == pytest.approx(speed_sq(wave, 1), rel=0.02)


def test_other_models_refuse_and_no_noise_warns():
    for model in "steady", "diffusion", "mill":
        with pytest.raises(st.InputError, match="no form for a noise_factor"):
            st.simulate(st.Swarm(A=0.3, noise_factor=lambda crowd: 1), model=model)
    with pytest.raises(st.InputError, match="depends on x"):
        st.simulate(linear(lambda crowd: crowd.x[:, 0].cos() + 1), model="homogeneous")
    result = st.simulate(linear(lambda crowd: 2, 0), bell, t_end=0, grid=st.Grid(8, 8))
    assert "noise_factor does nothing at A=0" in " ".join(result.warnings)
