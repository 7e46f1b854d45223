"""What was written against the first release, or stored by it, keeps working."""

import json
import runpy
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, final, summary

RELEASE = ROOT / "tests/data/release_1"
RESUMED = json.loads((RELEASE / "resumed_to_4.json").read_text())
each_run = pytest.mark.parametrize("name", RESUMED)


def grid_of(stored):
    return [f"grid.{key}={value}" for key, value in stored["grid"].items()]


def to_rounding(diagnostics):
    return pytest.approx(diagnostics, rel=2e-5, abs=1e-6)


@each_run
def test_a_run_resumes_as_the_release_would_have(cli, name):
    shutil.copytree(RELEASE / name, name)
    cli(f"resume={name}", "t_end=4")
    assert summary(name)["diagnostics"] == to_rounding(RESUMED[name])
    earlier = (RELEASE / name / "diagnostics.csv").read_text()
    assert Path(name, "diagnostics.csv").read_text().startswith(earlier)


@each_run
def test_a_config_repeats_its_run(cli, name):
    Path("experiment").mkdir()
    shutil.copy(RELEASE / name / ".hydra/config.yaml", "experiment/again.yaml")
    stored = summary(RELEASE / name)
    # An `auto` may come to choose better, so the run is given what it chose then.
    chosen = [f"dt={stored['dt']}", *grid_of(stored)]
    cli("--config-dir", ".", "+experiment=again", *chosen, "hydra.run.dir=again")
    assert summary("again")["diagnostics"] == to_rounding(stored["diagnostics"])
    for variable, values in final(RELEASE / name).items():
        assert final("again")[variable].dims == values.dims


@each_run
def test_a_final_state_starts_a_run(cli, name):
    stored = summary(RELEASE / name)
    model = stored["model"] if "f" in final(RELEASE / name) else "diffusion"
    cli(
        *grid_of(stored),
        *(f"model={model}", "A=0.2", "initial=file", f"initial.path={RELEASE / name}/final.nc"),
        *("t_end=0", "output.figures=false", "hydra.run.dir=next"),
    )
    variable = "rho" if model == "diffusion" else "f"
    expected = final(RELEASE / name)[variable]
    assert abs(final("next")[variable] - expected).max() < 1e-6 * expected.max()


def test_the_runs_compare(cli):
    out = cli("compare", *(RELEASE / name for name in RESUMED), "--out", "all").out
    assert f"{summary(RELEASE / 'mill')['diagnostics']['mean_radius']:.4g}" in out
    assert len(Path("all/comparison.csv").read_text().splitlines()) == 1 + len(RESUMED)


def test_a_program_gives_the_same_numbers():
    found = runpy.run_path(str(RELEASE / "program.py"))["main"]()
    assert found == pytest.approx(json.loads((RELEASE / "program.json").read_text()), rel=1e-9)
