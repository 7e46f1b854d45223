"""The error bars, against what is known without a grid; and the warning, against its own advice."""

import csv
import math
import re
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import TINY, floats, summary

import swarmtorch as st
from benchmarks.references import compared
from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.models.accuracy import Excess
from swarmtorch.settings.run import SIZES


@pytest.mark.parametrize("swarm", ["paper_hundredth_size", "strong_attraction"])
def test_the_bars_are_honest_on_coarse_grids(swarm):
    ((_, found),) = compared(swarm, tolerance=0.1)
    assert all(each.covered for each in found)
    assert 1 < np.median([each.estimate / abs(each.error) for each in found]) < 5


@pytest.mark.parametrize("coarse", [{"grid": st.Grid(nv=32)}, {"dt": 3.0}])
def test_the_homogeneous_bar_covers_velocity_and_time(coarse):
    """Against the equilibrium's own ⟨|v|²⟩, by quadrature."""
    s = np.linspace(0, 4, 4001)
    mass = s * np.exp(-(0.05 * s**4 / 4 - (0.07 - 0.02) * s**2 / 2) / 0.02)
    result = st.simulate(st.Swarm(0.2), t_end=150, model="homogeneous", **coarse)
    error = abs(floats(result)["mean_speed_sq"] - mass @ s**2 / mass.sum())
    assert 1e-4 < error < 2 * result.errors["mean_speed_sq"] < 20 * error


def test_the_particles_bar_is_their_scatter():
    settings = {"t_end": 0, "model": "particles", "grid": st.Grid(6, 6, 45.0, 2.0), "dt": 0.1}
    energy = {"energy": lambda x, v: v.square().sum(-1) / 2}
    results = [
        st.simulate(st.Swarm(), st.DoubleMill(), n=500, seed=seed, observables=energy, **settings)
        for seed in range(30)
    ]
    for name in "mean_radius", "radius_std", "angular_momentum", "tangential_order", "energy":
        scatter = np.std([floats(each)[name] for each in results], ddof=1)
        assert np.mean([each.errors[name] for each in results]) == pytest.approx(scatter, rel=0.35)


def advice(folder):
    (warning,) = (each for each in summary(folder)["warnings"] if "tolerance" in each)
    return re.findall(r"[\w.]+=[\w.]*\w", warning)


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    "run",
    [
        ("tolerance=0.04", "t_end=30", "grid.nx=14"),
        ("tolerance=0.04", "t_end=30", "grid.nv=8"),
        pytest.param(
            ("tolerance=0.04", "t_end=10", "grid.nx=14", "grid.nv=12", "scheme=paper"),
            marks=pytest.mark.slow,
        ),
        ("model=homogeneous", "t_end=30", "grid.nv=14"),
        ("model=particles", "t_end=2", "model.n=300", "tolerance=0.02"),
    ],
    ids=["space", "velocity", "paper", "homogeneous", "particles"],
)
def test_the_overrides_of_the_warning_meet_the_tolerance(cli, run):
    run = ("A=0.2", "output.figures=false", *run)
    first = cli(*run, "hydra.run.dir=first")
    assert first.err.count("above the tolerance") == 1
    overrides = dict(each.split("=") for each in (*run, *advice("first")))
    cli(*map("=".join, overrides.items()), "hydra.run.dir=second")
    second = summary("second")
    assert second["warnings"] == []
    tolerance = second["config"]["tolerance"]
    assert Excess.among(second["errors"], second["diagnostics"], tolerance).error < tolerance


@pytest.mark.parametrize("estimate", [pytest.param("true", marks=pytest.mark.slow), "false"])
def test_a_collapse_says_that_no_fixed_grid_will_do(cli, estimate):
    run = (
        "potential=power_law",
        "A=0.123",
        f"t_end={20 if estimate == 'true' else 0}",
        f"tolerance={0.1 if estimate == 'true' else 0.03}",
        "output.figures=false",
        "grid.follow=false",
    )
    cli(*run, f"estimate_errors={estimate}", "hydra.run.dir=run")
    assert advice("run") == ["model=particles"]


def test_walls_that_cut_a_tail_are_named():
    swarm, settings = st.Swarm(0.369), {"t_end": 100, "tolerance": 0.03, "estimate_errors": False}
    free, walled = (st.simulate(swarm, grid=st.Grid(24, 12, x), **settings) for x in ("auto", 36.0))
    assert floats(walled)["radius_std"] < 0.95 * floats(free)["radius_std"]
    assert [any("grid.x_max" in each for each in run.warnings) for run in (free, walled)] == [
        False,
        True,
    ]


def test_an_outgrown_box_widens_the_bar_and_the_warning_names_it():
    fixed = st.Grid(follow=False)
    simulation = st.Simulation(st.Swarm(0.2, potential=None), grid=fixed, tolerance=0.05)
    simulation.run(1)
    late = simulation.run(110)
    free = st.simulate(st.Swarm(0.2, potential=None), t_end=110, model="particles", tolerance=0.05)
    error = floats(free)["mean_radius"] - floats(late)["mean_radius"]
    assert 3 * free.errors["mean_radius"] < error < 2 * late.errors["mean_radius"]
    assert re.search(r"tolerance.*grid\.x_max=", late.warnings[-1])


def test_the_errors_are_printed_stored_and_tabled(cli):
    out = cli(
        "-m", *TINY, "estimate_errors=true", "t_end=2", "A=0.2,0.3", "hydra.sweep.dir=sweep"
    ).out
    with Path("sweep/sweep.csv").open() as file:
        row = next(csv.DictReader(file))
    folder = Path("sweep", row["folder"])
    errors = summary(folder)["errors"]
    assert errors.keys() == summary(folder)["diagnostics"].keys() >= {*SIZES, *ORDER_PARAMETERS}
    assert (
        errors == st.load(folder).errors == {name: float(row[f"{name}_error"]) for name in errors}
    )
    assert f"± {errors['mean_radius']:.2g}" in out
    assert f"± {errors['mean_radius']:.2g}" in repr(st.load(folder))


def test_the_estimate_can_be_switched_off_and_changes_nothing_else():
    settings = {"t_end": 16.5, "grid": st.Grid(10, 10, 45.0, 2.4), "dt": 1}
    on, off = (st.simulate(st.Swarm(0.2), estimate_errors=x, **settings) for x in (True, False))
    assert (bool(on.errors), off.errors, floats(on)) == (True, {}, floats(off))
    noise = torch.tensor(0.2, requires_grad=True)
    assert st.simulate(st.Swarm(noise), **settings | {"t_end": 1}).errors == {}

    asking = st.Every(1, lambda simulation: simulation.errors and None)
    assert st.simulate(st.Swarm(0.2), callbacks=[asking], **settings).errors == on.errors


def test_a_coarser_run_that_fails_is_reported_and_spares_the_run():
    def fussy(x, t):
        return x * (math.nan if len(x) == 8 * 8 and t > 1 else 0)

    grid = st.Grid(10, 10, 45.0, 2.4)
    result = st.simulate(st.Swarm(0.2, forces=[fussy]), t_end=5, grid=grid, dt=1)
    assert (result.t, result.errors) == (5, {})
    assert "no estimate of the error" in result.warnings[-1]
