"""A swarm of fixed speed in the rest of the product: files, starts, gradients and refusals."""

from dataclasses import replace

import pytest
import torch
from helpers import QUIET, assert_same_run, final, summary, warned
from matplotlib.quiver import Quiver

import swarmtorch as st
from swarmtorch import FixedSpeedSwarm

SWARM = FixedSpeedSwarm(
    1, 0.3, 0.05, 0.1, 0.2, alignment=st.Vicsek(1, 2, 3), speed_factor=st.Jamming(20, 1.5)
)
TORUS = st.Grid(12, 12, size=8, boundary="torus")
SMALL = {"t_end": 0.5, "dt": 0.1, "grid": TORUS, "estimate_errors": False}
RING = st.SingleMill(inner_radius=1, outer_radius=3)
TINY_MIPS = ("+experiment=mips", "grid.size=8", "speed_factor.area=30", "grid.nx=12", "grid.nv=8")


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "model", [("model=kinetic",), ("model=particles", "model.n=3000"), ("model=homogeneous",)]
)
def test_a_run_resumes_bit_for_bit(cli, model):
    run = (*TINY_MIPS, *model, "alignment=vicsek", "tumbling_rate=0.3", "dt=0.025", *QUIET[:2])
    cli(*run, "t_end=0.25", "hydra.run.dir=legs")
    cli("resume=legs", "t_end=0.5")
    cli(*run, "t_end=0.5", "hydra.run.dir=whole")
    assert_same_run("legs", "whole")
    assert final("whole").f.dims[-1] == "heading"
    assert "A" not in summary("whole")["config"]
    assert "cannot change on resume" in cli("resume=legs", "speed=2", status=2).err


def test_a_stored_run_gives_its_swarm_and_starts_any_other(tmp_path):
    first = st.simulate(SWARM, st.Uniform(disturbance=0.5), folder=tmp_path / "run", **SMALL)
    loaded, mean = st.load(tmp_path / "run"), first.values["mean_vx"]
    assert loaded.swarm == SWARM
    assert loaded.arrays["f"].sum(-1) * torch.pi / 6 == pytest.approx(loaded.arrays["rho"])
    again = st.simulate(SWARM, st.read_initial(tmp_path / "run"), **SMALL | {"t_end": 0})
    assert again.arrays["f"] == pytest.approx(first.arrays["f"], rel=1e-5)
    keys = {"t_end": 0, "estimate_errors": False}
    faster = st.simulate(replace(SWARM, speed=3), loaded, model="particles", n=20_000, **keys)
    assert faster.values["mean_vx"] == pytest.approx(3 * mean, abs=0.05)
    free = st.simulate(st.Swarm(A=0.3, potential=None), loaded, **keys)
    assert free.values["mean_vx"] == pytest.approx(mean, abs=0.02)
    assert st.simulate(SWARM, free, **keys).values["mean_vx"] == pytest.approx(mean, abs=0.02)


def test_a_resume_refuses_another_speed_factor(tmp_path):
    def swarm(slope):
        return FixedSpeedSwarm(speed_factor=lambda crowd: 1 + slope * crowd.x[:, 0].sin())

    st.simulate(swarm(0.5), st.Uniform(), folder=tmp_path / "run", **SMALL)
    assert st.Simulation.resume(tmp_path / "run", swarm(0.5)).run(0.7).t == 0.7
    for other in swarm(0.4), FixedSpeedSwarm(), st.Swarm(potential=None):
        with pytest.raises(st.InputError, match="cannot change on resume"):
            st.Simulation.resume(tmp_path / "run", other)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        *(
            ("kinetic", k)
            for k in ("speed", "translational_diffusion", "tumbling_rate", "chirality")
        ),
        ("particles", "rotational_diffusion"),
    ],
)
def test_a_gradient_is_the_slope(model, name):
    def radius(value):
        swarm = replace(SWARM, **{name: value})
        keys = (
            SMALL
            | {"t_end": 0.3, "dtype": "float64"}
            | ({"n": 200} if model == "particles" else {})
        )
        return st.simulate(swarm, RING, model=model, **keys).diagnostics["mean_radius"]

    value = torch.tensor(0.4, dtype=torch.float64, requires_grad=True)
    radius(value).backward()
    slope = float(radius(0.40001) - radius(0.39999)) / 2e-5
    assert float(value.grad) == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("sharpness", [2, 1e6])
def test_a_gradient_of_particles_warns_of_a_jump_in_their_speed(sharpness):
    speed = torch.tensor(1.0, requires_grad=True)
    swarm = FixedSpeedSwarm(speed, speed_factor=lambda c: 1 + (sharpness * c.x[:, 0]).tanh() / 2)
    result = st.simulate(swarm, RING, model="particles", n=20, **SMALL)
    assert warned(result, "jumps from place to place") == (sharpness > 100)


@pytest.mark.parametrize(("model", "speed"), [("kinetic", 9), ("homogeneous", 0.1)])
def test_a_thin_beam_on_a_background_keeps_its_share(model, speed):
    def start(x, v):
        beam = (-(((torch.atan2(v[..., 1], v[..., 0]) - 2) / 0.01) ** 2) / 2).exp() / 0.01
        return 1 + (2 * torch.pi) ** 0.5 * beam

    grid = replace(TORUS, nx=6, nv=32)
    result = st.simulate(
        FixedSpeedSwarm(speed), start, model=model, **SMALL | {"grid": grid, "t_end": 0}
    )
    assert result.values["polarisation"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("model", ["kinetic", "homogeneous", "particles"])
def test_other_headings_keep_the_order_of_a_tensor(model):
    f = (1 + (torch.arange(8) * torch.pi / 4).cos()).expand(8, 8, 8)
    result = st.simulate(FixedSpeedSwarm(2), f, model=model, **SMALL | {"t_end": 0})
    assert result.values["mean_vx"] == pytest.approx(1, abs=0.015 if model == "particles" else 1e-5)


@pytest.mark.parametrize("model", ["kinetic", "particles"])
def test_a_short_pulse_of_drift_is_not_missed(model):
    swarm = FixedSpeedSwarm(0.1, drift=lambda x, t: (20.0 * (1.23 < t < 1.28), 0))
    start = st.DoubleMill(inner_radius=0, outer_radius=2)
    result = st.simulate(swarm, start, t_end=2, model=model, estimate_errors=False)
    assert result.values["centre_x"] == pytest.approx(1, abs=0.02)


@pytest.mark.slow_after(4)
@pytest.mark.parametrize(
    ("terms", "keys", "words"),
    [
        ({"alignment": st.CuckerSmale(1, 0.05, 4)}, {}, "kernel is too narrow"),
        (
            {"alignment": st.CuckerSmale(1, 0.05, 4)},
            {"model": "particles", "mesh": 32},
            "mesh sets",
        ),
        ({"alignment": st.CuckerSmale(1, 0.4, 4)}, {"model": "particles", "n": 500}, "senses only"),
        ({"wall": "slide", "translational_diffusion": 0.1}, {"grid": st.Grid(12, size=8)}, "layer"),
        (
            {"drift": st.Interaction(lambda r: -60 * (-(r**2)).exp())},
            {"t_end": 4},
            "fronts or edges",
        ),
        (
            {"drift": lambda x, t: (0, -0.5), "arena": st.Disc(3)},
            {"grid": st.Grid(20, 12)},
            "presses the swarm",
        ),
    ],
)
def test_a_run_says_what_it_does_not_resolve(terms, keys, words):
    keys = {"t_end": 0.3, "grid": TORUS} | keys
    assert warned(st.simulate(FixedSpeedSwarm(1, 1, **terms), st.Uniform(), **keys), words)


def test_vicsek_alignment_leaves_an_even_swarm_alone_and_says_that_it_is_unstable():
    swarm = FixedSpeedSwarm(1, 0.2, alignment=st.Vicsek(1))
    result = st.simulate(swarm, st.Uniform(disturbance=0), t_end=10, grid=TORUS)
    assert result.values["polarisation"] < 1e-6
    assert warned(result, "unstable")


@pytest.mark.parametrize(
    ("terms", "keys", "words"),
    [
        *(({name: 0.1}, {}, f"{name}=0.1 has no meaning") for name in ("A", "alpha", "beta")),
        ({"speed": 0}, {}, "speed=0 is not allowed"),
        ({"speed": None}, {}, "speed=None is not allowed"),
        ({"speed_factor": 2}, {}, "belongs in speed"),
        ({"drift": st.Morse()}, {}, "as Interaction"),
        ({"dim": 1, "chirality": 1}, {}, "only tumbles"),
        ({"dim": 1, "alignment": st.Vicsek()}, {}, "only tumbles"),
        ({"speed_factor": lambda crowd: crowd.x[:, 0]}, {}, "cannot be negative"),
        (
            {"speed_factor": lambda crowd: 0.2 - crowd.t},
            {"model": "particles"},
            "cannot be negative",
        ),
        ({"speed_factor": lambda crowd: crowd.x}, {}, "gave the shape"),
        ({"wall": "slide"}, {}, "needs translational_diffusion"),
        ({"dim": 3}, {}, "Use model=particles"),
        ({}, {"grid": st.Grid(nv=15)}, "Make it even"),
        *(({}, {"model": k}, "no form for a fixed speed") for k in ("steady", "mill", "diffusion")),
        (
            {"tumbling_rate": torch.tensor(1.0, requires_grad=True)},
            {"model": "particles"},
            "no gradient in tumbling_rate",
        ),
        (
            {"rotational_diffusion": torch.tensor(0.0, requires_grad=True)},
            {"model": "particles"},
            "no gradient in rotational_diffusion at 0",
        ),
        ({"speed_factor": lambda x, t: 1}, {}, "one argument, the crowd"),
    ],
)
def test_bad_input_is_refused(terms, keys, words):
    with pytest.raises(st.InputError, match=words):
        st.simulate(FixedSpeedSwarm(**terms), RING, t_end=1, **keys)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("+experiment=mips", "A=0.1"), "A=0.1 has no meaning at a fixed speed"),
        (("chirality=1",), "chirality needs a fixed speed"),
        (("speed=1", "+study=mills"), "no form for a fixed speed"),
        (("speed=1", "speed_factor=3"), "does not name your code"),
    ],
)
def test_a_command_that_mixes_the_two_kinds_is_refused(cli, arguments, words):
    assert words in cli(*arguments, status=2).err


@pytest.mark.parametrize(("model", "dim"), [("kinetic", 2), ("kinetic", 1), ("homogeneous", 2)])
def test_the_picture_shows_headings(model, dim):
    result = st.simulate(FixedSpeedSwarm(tumbling_rate=1, dim=dim), RING, model=model, **SMALL)
    figure = result.plot()
    labels = {axes.get_ylabel() for axes in figure.axes}
    assert ("share" if dim == 1 else r"$f \sin\theta$") in labels
    assert any(isinstance(each, Quiver) for each in figure.axes[0].collections) == (
        result.space is not None and dim == 2
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "state"), [("vicsek_bands", "band"), ("mips", "cluster")])
def test_an_experiment_ends_in_its_pattern(cli, name, state):
    cli(f"+experiment={name}", "hydra.run.dir=run")
    assert (summary("run")["state"], summary("run")["warnings"]) == (state, [])
