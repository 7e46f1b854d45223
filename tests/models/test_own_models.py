"""A user's subclass of `Model`: the manual's example as a file, and one on a grid."""

import csv
import math
import re
import shlex
import sys
from dataclasses import dataclass, make_dataclass
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import QUIET, ROOT, assert_same_run, final, floats, summary

import swarmtorch as st

MANUAL = (ROOT / "docs/extending.md").read_text()
SMALL = ("+model.n=50", "A=0.1", "dt=0.25", "grid.nx=8", "grid.nv=8", *QUIET)
STILL = st.Swarm(alpha=0, potential=None)


@pytest.fixture
def jostled(cli):
    Path("jostled.py").write_text(re.search(r"# jostled.py\n.*?(?=```)", MANUAL, re.DOTALL)[0])
    yield import_module("jostled").Jostled
    del sys.modules["jostled"]


@pytest.mark.usefixtures("jostled")
def test_the_manuals_commands_run(cli):
    commands = re.search(r"python -m swarmtorch model=jostled.*?(?=```)", MANUAL, re.DOTALL)[0]
    printed = [cli(*shlex.split(each)[3:]).out for each in commands.splitlines()]
    assert "State at t = 10: single_mill" in printed[1]
    assert (summary("mine")["model"], summary("mine")["config"]["model"]["D"]) == ("Jostled", 0.5)
    assert summary("mine")["errors"]["mean_radius"] > 0
    assert final("mine").position.shape == (1000, 2)
    assert Path("mine/figures/overview.png").exists()


def test_the_example_diffuses_as_its_equation_says(jostled):
    at_rest = torch.zeros(4000, 2), torch.zeros(4000, 2)
    result = st.simulate(STILL, at_rest, model=jostled, D=0.3, dt=1, t_end=8, tolerance=0.1)
    # In the plane, the radius has Rayleigh's distribution, with σ² = 2Dt.
    error = floats(result)["mean_radius"] - math.sqrt(math.pi / 2 * 2 * 0.3 * 8)
    assert abs(error) < 3 * result.errors["mean_radius"] < 0.1


def test_the_example_without_its_noise_is_the_particle_model(jostled):
    swarm = st.Swarm(roost=st.QuarticRoost(), alignment=st.CuckerSmale(0.2), noise_friction=0.1)
    common = {"n": 40, "dt": 0.005, "t_end": 2, "grid": st.Grid(8, 8, 30.0, 3.0, "torus", (4, 0))}
    mine = st.simulate(swarm, model=jostled, D=0, **common)
    built_in = st.simulate(swarm, model="particles", **common)
    assert (mine.arrays["velocity"] - built_in.arrays["velocity"]).abs().max() < 0.01


@pytest.mark.slow
def test_python_and_the_command_line_agree_and_resume_bit_for_bit(cli, jostled):
    cli("model._target_=jostled.Jostled", *SMALL, "t_end=10", "hydra.run.dir=whole")
    options = {"n": 50, "dt": 0.25, "grid": st.Grid(8, 8), "estimate_errors": False, "t_end": 10}
    st.Simulation(st.Swarm(A=0.1), model=jostled, folder="legs", **options).run(3)
    st.Simulation.resume("legs").run(6)
    cli("resume=legs", "t_end=10")
    assert_same_run("whole", "legs")


@pytest.mark.usefixtures("jostled")
def test_a_sweep_takes_it_beside_a_built_in_model(cli):
    models = "model=jostled.Jostled,particles"
    cli("-m", models, "+" + SMALL[0], *SMALL[1:], "t_end=1", "hydra.sweep.dir=sweep")
    rows = list(csv.DictReader(Path("sweep/sweep.csv").read_text().splitlines()))
    assert [(row["status"], bool(row["fastest"])) for row in rows] == [
        ("finished", True),
        ("finished", False),
    ]


def heat_model():
    class Heat(st.Model):
        """∂ₜρ = DΔρ on a torus, by Fourier's method. No config can name it."""

        @dataclass(frozen=True)
        class Options:
            D: float

        def start(self):
            return {"rho": self.initial_fields()[0]}

        def stepper(self, state, dt):
            k = 2 * math.pi * torch.fft.fftfreq(self.space.shape[0], self.space.spacing)
            decay = torch.exp(-self.options.D * dt * (k**2 + k[:, None] ** 2))
            return lambda s, t: {"rho": torch.fft.ifft2(decay * torch.fft.fft2(s["rho"])).real}

        def sample(self, state):
            return self.field_sample(state["rho"])

    return Heat


def test_a_model_on_a_grid_runs_plots_and_is_given_again(cli):
    options = {"D": 5.0, "dt": 1, "grid": st.Grid(48, x_max=80, boundary="torus")}
    watched = {"square": lambda x, v: x.square().sum(-1)}
    first = st.simulate(
        STILL, model=heat_model(), t_end=2, folder="run", observables=watched, **options
    )
    assert "Simulation.resume(folder, model=...)" in cli("resume=run", status=2).err
    with pytest.raises(st.InputError, match="cannot change on resume"):
        st.Simulation.resume("run", model="diffusion")
    later = st.Simulation.resume("run", model=heat_model(), observables=watched).run(6)
    assert floats(later)["square"] - floats(first)["square"] == pytest.approx(4 * 5 * 4, rel=1e-3)
    assert (later.errors, st.load("run").plot().axes[0].get_xlabel()) == ({}, "$x$")


def variant(**members):
    usual = {"start": lambda self: {"x": self.initial_particles(9)[0]}}
    usual |= {"stepper": lambda self, state, dt: lambda state, t: state}
    usual |= {"sample": lambda self, state: self.particle_sample(state["x"])}
    return type("Mine", (st.Model,), {k: v for k, v in (usual | members).items() if v})


STEPS = {"dt": 1, "grid": st.Grid(8, 8, 40.0, 2.0)}


def test_particles_without_velocities_start_the_next_run():
    model = variant()
    first = st.simulate(STILL, model=model, t_end=1, **STEPS)
    second = st.simulate(STILL, first, model=model, t_end=0, dt=1)
    assert torch.equal(first.arrays["position"], second.arrays["position"])
    assert (second.warnings, len(first.plot().axes)) == ([], 4)
    assert "begin at rest" in st.simulate(STILL, first, model="particles", t_end=0).warnings[0]


def test_options_come_back_as_they_were_and_cannot_change(tmp_path):
    seen, knob = [], torch.tensor(1.0)
    options = make_dataclass("Options", ["cell", "knob", "rule", ("cutoff", float, math.inf)])
    model = variant(
        Options=options, own_diagnostics=lambda self, _: seen.append(self.options) or {}
    )
    given = {"cell": (3, 8), "knob": knob, "rule": lambda: 0}
    simulation = st.Simulation(STILL, model=model, folder=tmp_path, **STEPS, **given)
    simulation.run(1)
    with pytest.raises(st.InputError, match=r"resume\(folder, rule=\.\.\.\)"):
        st.Simulation.resume(tmp_path, model=model)
    assert st.Simulation.resume(tmp_path, model=model, rule=given["rule"]).diagnostics
    assert seen[-1] is not seen[0]
    assert seen[-1] == seen[0]
    knob.fill_(2.0)
    with pytest.raises(st.InputError, match=r"model\.knob=1\.0 has become 2\.0"):
        simulation.run(2)


def test_an_option_from_a_config_takes_its_fields_type(cli, jostled):
    cli("model=jostled.Jostled", *SMALL[1:], "+model.n=1e1", "t_end=0", "hydra.run.dir=run")
    assert final("run").position.shape == (10, 2)
    assert "Write +model.D=2" in cli("model=jostled.Jostled", "model.D=2", status=2).err


def test_an_error_that_is_nan_leaves_the_run_whole(tmp_path):
    model = variant(errors=lambda self, evidence: {"mean_radius": math.nan})
    st.simulate(STILL, model=model, t_end=1, folder=tmp_path, **STEPS)
    assert "no estimate of the error" in st.load(tmp_path).warnings[0]


def test_a_gradient_that_drawn_particles_would_lose_is_refused():
    width = torch.tensor(5.0, requires_grad=True)

    def blob(x, v):
        return torch.exp(-x.square().sum(-1) / width**2 - v.square().sum(-1))

    with pytest.raises(st.InputError, match="cannot carry its gradient"):
        st.simulate(STILL, blob, model=variant(differentiable=True), **STEPS)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"model": variant(sample=None)}, "lacks sample"),
        ({"model": variant(stepper=None)}, "has no stepper"),
        ({"model": variant(Options=type("Options", (), {"n": 1}))}, "no dataclass"),
        ({"model": variant(start=lambda _: {"x": torch.eye(2), "k": np.ones(2)})}, "cannot hold"),
        ({"model": variant(Options=make_dataclass("Options", [("seed", int, 0)]))}, "Rename it"),
        ({"model": variant(own_diagnostics=lambda self, state: {"t": 7.0})}, "Rename it"),
        ({"model": variant(sample=lambda self, state: state["x"])}, "must return"),
        ({"model": variant(sample=lambda self, s: self.particle_sample(s["x"].T))}, "shape"),
        ({"model": variant(), "n": 3}, "has no option n"),
        ({"model": heat_model()}, "missing a required argument: 'D'"),
        ({"model": "os.system"}, "is not a model"),
        ({"model": "nowhere.Model"}, "cannot be built"),
    ],
)
def test_a_mistake_in_a_model_is_named(arguments, words, tmp_path):
    with pytest.raises(st.InputError, match=words):
        st.simulate(STILL, t_end=1, **STEPS, folder=tmp_path, **arguments)
