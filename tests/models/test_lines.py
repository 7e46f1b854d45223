"""One dimension, and linear friction alone (β = 0), against closed forms."""

import math

import numpy as np
import pytest
import torch
from helpers import QUIET, covers, final
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq

import swarmtorch as st

LINEAR = {"alpha": 0, "beta": 0, "potential": None}


def blob(x, v):
    return torch.exp(-(x - 2).square().sum(-1) - v.square().sum(-1))


@pytest.mark.parametrize("model", ["kinetic", "particles"])
def test_a_damped_oscillator_follows_its_moment_equations(model):
    swarm = st.Swarm(dim=1, A=1, noise_friction=0.5, forces=[lambda x, t: -x], **LINEAR)
    result = st.simulate(swarm, blob, t_end=3, model=model, tolerance=0.03)
    flow = expm(3 * np.array([[0, 1], [-1, -0.5]]))
    (x, v), covariance = flow @ [2, 0], np.eye(2) - flow @ flow.T / 2
    exact = {"centre_x": x, "mean_vx": v, "mean_speed_sq": v * v + covariance[1, 1]}
    exact["mean_radius"] = math.sqrt(2 * covariance[0, 0] / math.pi)
    for name, value in exact.items():
        assert abs(result.values[name] - value) < max(3 * result.errors[name], 1e-3) < 0.06
    assert not {"angular_momentum", "centre_y"} & result.values.keys()
    assert result.arrays["f"].ndim == 2
    assert len(result.plot().axes) == 5


@pytest.mark.parametrize(("dim", "model"), [(1, "homogeneous"), (1, "kinetic"), (2, "particles")])
def test_without_friction_the_noise_heats_at_a_steady_rate(dim, model):
    swarm = st.Swarm(dim=dim, A=0.5, noise_friction=0, **LINEAR)
    result = st.simulate(swarm, blob, t_end=4, model=model, tolerance=0.03)
    assert result.values["mean_speed_sq"] == pytest.approx(dim * 1.5, rel=0.03)
    assert covers(result, "mean_speed_sq", dim * 1.5)


def test_a_start_need_be_finite_only_within_the_arena():
    swarm = st.Swarm(
        dim=1, A=1, noise_friction=0.5, forces=[lambda x, t: [-1.0]], arena=st.Disc(5), **LINEAR
    )
    result = st.simulate(
        swarm, lambda x, v: (-x[..., 0] - v[..., 0] ** 2 / 2).exp(), t_end=2, tolerance=0.03
    )
    assert result.values["centre_x"] == pytest.approx(1 - 5 / math.tanh(5), abs=0.01)


def test_a_harmonic_pair_potential_on_a_line_gives_its_gaussian():
    swarm = st.Swarm(dim=1, A=1, alpha=0, beta=0, noise_friction=1, potential=lambda r: r * r)
    found = st.simulate(
        swarm, st.DoubleMill(inner_radius=0, outer_radius=1), t_end=10, tolerance=0.05
    )
    assert found.values["mean_radius"] == pytest.approx(math.sqrt(0.5 / math.pi), rel=0.01)


def exact_threshold():
    """Order sets in where the variance under exp(−(v⁴/2 − v²/2)/D) equals D."""

    def excess(d):
        mass, second = (
            quad(lambda v, k=k: v**k * math.exp((v * v - v**4) / 2 / d), -5, 5)[0] for k in (0, 2)
        )
        return second / mass - d

    return brentq(excess, 0.1, 2)


@pytest.mark.parametrize("tolerance", [0.03, pytest.param(0.01, marks=pytest.mark.slow)])
def test_the_threshold_of_order_on_a_line(tolerance):
    def growth(d):
        swarm = st.Swarm(
            math.sqrt(2 * d), 2, 2, None, dim=1, noise_friction=0, alignment=st.CuckerSmale(1)
        )
        run = st.Simulation(
            swarm,
            st.Uniform(disturbance=0.01),
            model="homogeneous",
            tolerance=tolerance,
            estimate_errors=False,
        )
        early, late = (run.run(t).values["polarisation"] for t in (4, 5))
        return math.log(late / early)

    assert exact_threshold() == pytest.approx(0.52901, abs=1e-5)
    slack = 0.005 if tolerance == 0.01 else 0.02
    assert growth(0.52901 * (1 - slack)) > 0 > growth(0.52901 * (1 + slack))


def test_a_line_between_walls_runs_from_the_command_line(cli):
    run = ("dim=1", "A=0.3", "arena=disc", "grid.nx=30", "grid.nv=20", "t_end=10", *QUIET)
    cli(*run, "output.figures=true", "output.gif=true", "hydra.run.dir=line")
    assert final("line").f.dims == ("x", "vx")
    assert st.load("line").plot().axes


@pytest.mark.parametrize(
    ("swarm", "model", "words"),
    [
        (st.Swarm(beta=0), "kinetic", "nothing limits the speeds"),
        (st.Swarm(beta=0, A=1), "steady", "no form for beta=0"),
        (st.Swarm(dim=1, A=1), "diffusion", "no form for dim=1"),
    ],
)
def test_what_has_no_form_is_refused(swarm, model, words):
    with pytest.raises(st.InputError, match=words):
        st.simulate(swarm, t_end=100, model=model)
