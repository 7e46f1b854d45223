"""What was written against a release, or stored by it, keeps working."""

import json
import runpy
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, final, floats, summary

import swarmtorch as st
from swarmtorch.storage.rows import read_history

RELEASES = sorted((ROOT / "tests/data").glob("release_*"))
RESUMED = {
    release / name: expected
    for release in RELEASES
    for name, expected in json.loads((release / "resumed_to_4.json").read_text()).items()
}
OBSERVED = ROOT / "tests/data/release_2/observed"


def each_of(folders):
    return pytest.mark.parametrize("run", folders, ids=lambda run: f"{run.parent.name}-{run.name}")


def grid_of(stored):
    return [f"grid.{key}={value}" for key, value in stored["grid"].items()]


def assert_includes(found, released):
    """Every released diagnostic is there, with its value. Others have been added since."""
    assert {k: found[k] for k in released} == pytest.approx(released, rel=2e-5, abs=1e-6)


@each_of(RESUMED)
def test_a_run_resumes_as_the_release_would_have(cli, run):
    shutil.copytree(run, "run")
    cli("resume=run", "t_end=4")
    expected = RESUMED[run] if "errors" in RESUMED[run] else {"diagnostics": RESUMED[run]}
    assert_includes(summary("run")["diagnostics"], expected["diagnostics"])
    for name, error in expected.get("errors", {}).items():  # a bar may have become more careful
        assert 0.99 * error - 1e-6 <= summary("run")["errors"][name] <= 4 * error + 2e-4
    earlier = read_history(run / "diagnostics.csv")
    assert read_history(Path("run/diagnostics.csv"))[: len(earlier)] == earlier


def test_a_stored_run_keeps_its_stencil_through_several_resumes(cli):
    run = ROOT / "tests/data/release_2/companion"
    shutil.copytree(run, "run")
    cli("resume=run", "t_end=2", "scheme=fast")
    assert_includes(st.Simulation.resume("run").run(4).values, RESUMED[run]["diagnostics"])


@each_of(RESUMED)
def test_a_config_repeats_its_run(cli, run):
    Path("experiment").mkdir()
    shutil.copy(run / ".hydra/config.yaml", "experiment/again.yaml")
    stored = summary(run)
    # An `auto` may come to choose better, so the run is given what it chose then.
    chosen = [f"dt={stored['dt']}", *grid_of(stored)]
    cli("--config-dir", ".", "+experiment=again", *chosen, "hydra.run.dir=again")
    assert_includes(summary("again")["diagnostics"], stored["diagnostics"])
    for variable, values in final(run).items():
        assert final("again")[variable].dims == values.dims


# A steady state starts a run from its expansion, and not from the f that shows it.
@each_of([run for run in RESUMED if run.name != "steady"])
def test_a_final_state_starts_a_run(cli, run):
    stored = summary(run)
    model = stored["model"] if "f" in final(run) else "diffusion"
    cli(
        *grid_of(stored),
        *(f"model={model}", "A=0.2", "initial=file", f"initial.path={run}/final.nc"),
        *("t_end=0", "output.figures=false", "hydra.run.dir=next"),
    )
    variable = "rho" if model == "diffusion" else "f"
    expected = final(run)[variable]
    assert abs(final("next")[variable] - expected).max() < 1e-6 * expected.max()


@each_of([OBSERVED, OBSERVED.with_name("steady"), OBSERVED.with_name("unnamed")])
def test_a_run_loads_whole_and_starts_another(run):
    result = st.load(run)
    assert (floats(result), result.errors) == (summary(run)["diagnostics"], summary(run)["errors"])
    assert result.to_xarray()[list(final(run).variables)].equals(final(run))
    following = st.simulate(st.Swarm(A=0.3), result, model="particles", t_end=0, tolerance=0.02)
    assert floats(following)["mean_radius"] == pytest.approx(floats(result)["mean_radius"], rel=0.1)


def test_the_runs_compare(cli):
    out = cli("compare", *RESUMED, OBSERVED, "--out", "all").out
    assert f"{summary(RELEASES[0] / 'mill')['diagnostics']['mean_radius']:.4g}" in out
    assert len(Path("all/comparison.csv").read_text().splitlines()) == 2 + len(RESUMED)


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_program_gives_the_same_numbers(release, monkeypatch):
    monkeypatch.setattr(st.Scheme, "stencil_width", 4)  # an `auto` that has come to choose better
    found = runpy.run_path(str(release / "program.py"))["main"]()
    assert found == pytest.approx(json.loads((release / "program.json").read_text()), rel=1e-9)
