"""What the automatic choices come to, and that they are said, stored and repeated."""

import shutil
from pathlib import Path

import pytest
import torch
import yaml
from helpers import assert_same_run, floats, summary

import swarmtorch as st

PAPER = st.Swarm(0.123)


def chosen(swarm=PAPER, initial=None, **options):
    return st.Simulation(swarm, initial, estimate_errors=False, **options).chosen


@pytest.mark.parametrize("initial", [st.SingleMill(), st.DoubleMill()])
@pytest.mark.parametrize("noise", [0, 0.123, 0.9, 3])
def test_the_papers_experiments_keep_their_output_times(noise, initial):
    found = chosen(st.Swarm(noise), initial, grid=st.Grid(6, 6, 50.0, 3.0), dt=0.1)
    assert found == {"output.diagnostics_every": 5, "output.snapshot_every": 25}


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("kinetic", ("grid.nx", "grid.nv")),
        ("homogeneous", ("grid.nv",)),
        ("particles", ("model.n", "model.mesh")),
    ],
)
def test_a_smaller_tolerance_refines_and_a_larger_one_saves(model, keys):
    coarse, usual, fine = (chosen(model=model, tolerance=each) for each in (0.05, 0.01, 0.005))
    for key in keys:
        assert coarse[key] < usual[key] < fine[key]
    assert coarse["dt"] > usual["dt"] > fine["dt"]
    assert usual.get("model.n", 13_000) == 13_000


def test_what_the_user_gives_is_obeyed():
    grid = st.Grid(nx=13, v_max=2.7)
    simulation = st.Simulation(PAPER, grid=grid, dt=0.3, diagnostics_every=0.6, tolerance=0.1)
    result = simulation.run(1.2)
    assert (result.grid.nx, result.grid.v_max, result.dt) == (13, 2.7, 0.3)
    assert [row["t"] for row in result.history] == [0, 0.6, 1.2]
    assert simulation.chosen.keys() == {"grid.nv", "grid.x_max", "output.snapshot_every"}


def test_a_step_that_the_release_took_still_suits_the_papers_scheme():
    assert chosen(st.Swarm(), scheme="paper", dt=0.1, grid=st.Grid(nx=10))["grid.nv"] <= 32


def test_the_choices_are_logged_stored_and_repeated(cli):
    run = "A=0.123", "tolerance=0.2", "output.figures=false"
    out = cli(*run, "t_end=20", "hydra.run.dir=whole").out
    stored = summary("whole")
    said = next(line for line in out.splitlines() if line.startswith("Chosen:")).split()[1:]
    assert {key: float(value) for key, value in (each.split("=") for each in said)} == stored[
        "chosen"
    ]
    assert "Chosen:" in Path("whole/swarmtorch.log").read_text()

    cli(*run, "t_end=5", "hydra.run.dir=resumed")
    cli("resume=resumed", "t_end=20")
    assert_same_run("resumed", "whole")
    assert summary("resumed")["errors"] == stored["errors"]

    Path("experiment").mkdir()
    shutil.copy("whole/.hydra/settled.yaml", "experiment/again.yaml")
    assert yaml.safe_load(Path("experiment/again.yaml").read_text())["dt"] == stored["dt"]
    cli("--config-dir", ".", "+experiment=again", "hydra.run.dir=again")
    assert_same_run("again", "whole")
    assert summary("again")["chosen"] == {}


def test_the_box_of_a_swarm_that_disperses_lasts_to_the_end():
    swarm = st.Swarm(0.05, potential=None)
    short, long = (st.simulate(swarm, t_end=t, tolerance=0.2) for t in (5, 200))
    assert short.grid.x_max < 100 < 200 < long.grid.x_max
    assert not any("walls" in warning for warning in long.warnings)


@pytest.mark.slow
def test_a_late_gust_is_allowed_for():
    def gust(x, t):
        return [0.8 * (700 < t < 720), 0]

    swarm, grid = (
        st.Swarm(0.2, potential=None, forces=[gust]),
        st.Grid(6, x_max=5.0, boundary="torus"),
    )
    result = st.simulate(swarm, st.Uniform(speed_spread=0.2), t_end=715, grid=grid, tolerance=0.1)
    steady = st.simulate(
        st.Swarm(0.2, forces=[lambda x, t: [0.8, 0]]), t_end=15, model="homogeneous", tolerance=0.1
    )
    assert floats(result)["mean_speed_sq"] == pytest.approx(
        floats(steady)["mean_speed_sq"], rel=0.05
    )


def test_the_pilot_leaves_the_users_random_numbers_alone():
    before = torch.get_rng_state()
    chosen(tolerance=0.3)
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize("name", ["dorsogna_mill", "quasi_morse_mill", "power_law_ring"])
def test_the_experiments_from_the_literature(cli, name):
    cli(
        f"+experiment={name}",
        "tolerance=0.2",
        "t_end=1",
        "estimate_errors=false",
        "hydra.run.dir=run",
    )
    assert summary("run")["state"] == "single_mill"
    assert Path("run/figures/overview.png").exists()
