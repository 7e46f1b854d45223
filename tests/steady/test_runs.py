"""`model=steady` as a run: its folder, and what it says where it has no answer."""

from pathlib import Path

import pytest
import torch
from helpers import TINY, final, summary
from PIL import Image

import swarmtorch as st

STEADY = ("model=steady", "A=0.2", "hydra.run.dir=run")


@pytest.mark.slow
def test_its_folder_opens_resumes_and_starts_other_runs(cli):
    outcome = cli(*STEADY, "model.modes=[2,0]", "model.eigenvalues=2")
    found, dataset, loaded = summary("run"), final("run"), st.load("run")
    assert found["config"]["tolerance"] == 1e-4
    assert found["errors"].keys() == found["diagnostics"].keys()
    assert "mill_lifetime" in outcome.out
    assert list(found["eigenvalues"]) == list(found["eigenvalue_errors"]) == ["0", "2"]
    for m, pairs in found["eigenvalues"].items():
        assert pairs == sorted(pairs, reverse=True)
        assert loaded.eigenvalues[int(m)] == [complex(*each) for each in pairs]
    assert dataset.f.dims == ("x", "y", "vx", "vy")
    assert dataset.f.min() >= 0
    assert loaded.to_xarray().mode_density.equals(dataset.mode_density)
    assert len(loaded.plot_spectrum().axes) == 3
    for name in "overview", "spectrum":
        assert Image.open(f"run/figures/{name}.png").width > 1000

    cli("resume=run", "output.figures=false")
    assert {key: summary("run")[key] for key in ("diagnostics", "errors", "eigenvalues")} == {
        key: found[key] for key in ("diagnostics", "errors", "eigenvalues")
    }
    start = ("A=0.2", "initial=file", "initial.path=run", *TINY, "grid.nx=24", "t_end=0")
    cli(*start, "hydra.run.dir=next")
    assert summary("next")["config"]["tolerance"] == 0.01
    # A change of lattice by overlaps would add 1%.
    spread = summary("next")["diagnostics"]["radius_std"]
    assert spread == pytest.approx(found["diagnostics"]["radius_std"], rel=6e-3)


@pytest.mark.parametrize(
    ("override", "status", "words"),
    [
        ("A=0", 2, "needs noise"),
        ("dim=3", 2, "no form for dim=3"),
        ("alignment=cucker_smale", 2, "cannot represent alignment"),
        ("grid.boundary=torus", 2, "no grid.boundary=torus"),
        ("grid.centre=[3,0]", 2, "about the origin"),
        ("grid.x_max=15", 2, "misses part of the steady state"),
        ("model.modes=[-1]", 2, "whole numbers from 0"),
        ("model.modes=2", 2, "as in [0,1,2]"),
        ("potential=none", 1, "disperses"),
        ("potential.C_a=9", 1, "disperses"),
        ("A=0.001", 1, "too sharp"),
    ],
)
def test_it_says_where_there_is_no_such_state(cli, override, status, words):
    assert words in cli(*STEADY, override, status=status).err
    assert not Path("run/final.nc").exists()


@pytest.mark.parametrize(
    ("terms", "error", "words"),
    [
        ({"roost": lambda x: (x - 3).square().sum(-1) / 200}, st.InputError, r"\|x\| alone"),
        ({"forces": [lambda x, t: -x]}, st.InputError, r"cannot represent forces\[0\]"),
        ({"potential": lambda r: 10 * torch.log(r)}, st.SimulationError, "collapses"),
        ({"A": 0.5, "potential": st.Morse(C_a=11)}, st.SimulationError, "disperses"),
    ],
)
def test_it_says_so_for_the_users_own_terms(terms, error, words):
    with pytest.raises(error, match=words):
        st.simulate(st.Swarm(**{"A": 0.2} | terms), model="steady", lifetime=False)


def test_an_evaporating_tail_shows_in_the_error():
    """Particles in free space have radius_std = 11.8 at t = 1,600, and still spread."""
    result = st.simulate(st.Swarm(A=0.9), model="steady", lifetime=False)
    assert ["only nearly steady" in each for each in result.warnings] == [True]
    assert 0.02 < result.errors["radius_std"] < 0.2
    assert result.diagnostics["radius_std"] == pytest.approx(11.8, rel=0.03)


@pytest.mark.slow
def test_a_lifetime_that_the_budget_cannot_resolve_is_left_out():
    result = st.simulate(st.Swarm(A=0.06), model="steady", tolerance=0.01, max_gigabytes=0.1)
    assert "mill_lifetime" not in result.diagnostics
    (warning,) = result.warnings
    assert "only known to exceed" in warning
    assert "Raise model.max_gigabytes, now 0.1," in warning
