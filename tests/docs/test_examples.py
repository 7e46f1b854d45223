"""Each example runs at a small size, shows what its text says, and ends in a picture."""

import json
import re

import matplotlib
import pytest
from helpers import ROOT
from PIL import Image

matplotlib.use("agg")


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs one cell by cell, with other values for its parameters. Returns its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name, **parameters):
        path, found = ROOT / "examples" / f"{name}.py", {"__name__": "__main__"}
        for cell in re.split(r"^(?=# %%)", path.read_text(), flags=re.MULTILINE):
            exec(compile(cell, path, "exec"), found)
            if cell.startswith('# %% tags=["parameters"]'):
                assert parameters.keys() <= found.keys()
                found |= parameters
        assert Image.open(f"{name}.png").width > 500
        return found

    return run


def test_first_mill(example):
    result = example("first_mill", t_end=200, tolerance=0.1)["result"]
    assert result.state == "double_mill"


def test_transition(example):
    found = example("transition", noises=[0.08, 0.123, 0.3], t_end=160, tolerance=0.1)
    assert [each.state for each in found["results"]] == ["single_mill", "double_mill", "disordered"]


def test_own_force(example):
    results = example("own_force", rates=[0.1], t_end=150, tolerance=0.05)["results"]
    kinetic, particles = (each.diagnostics["share"].item() for each in results.values())
    assert kinetic > 0.55
    assert kinetic == pytest.approx(particles, abs=0.03)


def test_flocking(example):
    assert example("flocking", t_end=35, nx=10)["result"].state == "flock"


def test_obstacle(example):
    first, _, last = example("obstacle", t_end=16, tolerance=0.2)["results"]
    assert first.values["polarisation"] > 0.9 > 0.5 > last.values["polarisation"]


@pytest.mark.slow
def test_chase(example):
    first, *_, last = (each.values for each in example("chase", t_end=30, n=1000)["results"])
    assert first["polarisation"] < 0.1 < 0.5 < last["polarisation"]
    assert last["prey.centre_x"] > first["prey.centre_x"] + 2


@pytest.mark.slow
def test_cooling(example):
    found = example("cooling", t_end=160, tolerance=0.2)
    assert found["last"].values["tangential_order"] > found["hot"].values["tangential_order"] + 0.1


@pytest.mark.slow
def test_bands(example):
    found = example("bands", t_end=80, tolerance=0.2)
    assert found["result"].state == "band"
    assert found["speed"] == pytest.approx(1, abs=0.2)  # about that of a swimmer


def test_clusters(example):
    first, *_, last = example("clusters", t_end=36, size=16, tolerance=0.1)["results"]
    assert first.values["density_contrast"] < 0.05 < 0.3 < last.values["density_contrast"]


def test_lifetimes(example):
    found = example("lifetimes", lifetime_noises=[0.123, 0.2], stability_noises=[0.123])
    assert found["lifetimes"] == pytest.approx([163.3, 37.43], rel=0.01)
    assert found["growth_rates"] == pytest.approx([-0.0162], abs=5e-4)


@pytest.mark.slow
def test_fit_a_recording(example):
    fit = example("fit_a_recording", individuals=40, frames=60, iterations=2)["fit"]
    assert fit.values["A"] == pytest.approx(0.15, rel=0.2)


def test_every_example_has_a_test_and_a_place_in_the_gallery():
    gallery = (ROOT / "docs/gallery.md").read_text()
    for path in (ROOT / "examples").glob("*.py"):
        assert f"test_{path.stem}" in globals()
        assert f"gallery/{path.stem}.png" in gallery


def test_the_notebook_for_gpus_needs_a_url_and_names_what_exists():
    """Its installation and its commands are only listed here, since they take ten minutes."""
    cells = json.loads((ROOT / "notebooks/gpu.ipynb").read_text())["cells"]
    first, install, *steps = ("".join(k["source"]) for k in cells if k["cell_type"] == "code")
    with pytest.raises(ValueError, match="REPOSITORY"):
        exec(first + "\n" + install, {})
    commands = []
    exec(steps[0] + "\n" + steps[-1], {"has_gpu": True, "python": lambda *k: commands.append(k)})
    (*_, tests), (_, *tables) = commands
    assert (ROOT / tests).is_file()
    assert all(f"def {k}(" in (ROOT / "benchmarks/operators.py").read_text() for k in tables)
