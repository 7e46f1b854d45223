import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import xarray
from helpers import TINY, curve, events, final, run_process, summary
from PIL import Image
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData

import swarmtorch


def test_a_runs_folder(cli):
    outcome = cli(
        "+experiment=double_mill",
        "A=0.123",
        "grid.nx=12",
        "grid.nv=10",
        "t_end=12",
        "dt=1",
        "output.gif=true",
    )
    (folder,) = Path("outputs").iterdir()
    assert "double_mill_A=0.123" in folder.name
    assert "100%" in outcome.err
    found, dataset = summary(folder), final(folder)
    assert f"State at t = 12: {found['state']}" in outcome.out
    assert (found["status"], found["t"], found["format_version"]) == ("finished", 12, 1)
    assert found["backend"] == "numba"

    assert dataset.f.dims == ("x", "y", "vx", "vy")
    assert (
        dataset.attrs["A"],
        dataset.attrs["potential_C_a"],
        dataset.attrs["format_version"],
    ) == (0.123, 20, 1)
    dx, dv = (float(dataset[axis][1] - dataset[axis][0]) for axis in ("x", "vx"))
    np.testing.assert_allclose(dataset.f.sum(("vx", "vy")) * dv**2, dataset.rho, rtol=1e-5)
    assert float(dataset.rho.sum()) * dx**2 == pytest.approx(1, abs=1e-5)
    snapshots = [xarray.load_dataset(path) for path in sorted((folder / "snapshots").iterdir())]
    assert [each.attrs["t"] for each in snapshots] == pytest.approx(np.arange(0, 12.1, 1))
    assert all("momentum" in each and "f" not in each for each in snapshots)

    table = np.genfromtxt(folder / "diagnostics.csv", delimiter=",", names=True)
    assert table.dtype.names == ("t", *found["diagnostics"])
    assert table["t"].tolist() == [0, 5, 10, 12]
    assert [step for step, _ in curve(folder, "health/mass_drift")] == [0, 5, 10, 12]
    tags = events(folder).Tags()
    assert set(tags["images"]) == {"density", "velocity"}
    assert {f"diagnostics/{name}" for name in found["diagnostics"]} < set(tags["scalars"])
    assert events(folder).PluginTagToContent("hparams")
    assert Image.open(folder / "figures/evolution.gif").n_frames > 3 * len(snapshots)
    assert Image.open(folder / "figures/overview.png").width > 1000
    assert torch.load(folder / "checkpoint.pt", weights_only=True)["t"] == 12
    assert {path.name for path in (folder / ".hydra").iterdir()} == {
        "settled.yaml",
        "config.yaml",
        "hydra.yaml",
        "overrides.yaml",
    }


@pytest.mark.parametrize("model", [(), ("model=particles", "model.n=50")])
def test_snapshots_combine_along_time_and_the_board_follows_a_resume(cli, model):
    cli(*TINY, *model, "t_end=1", "output.snapshot_every=1", "hydra.run.dir=run")
    cli("resume=run", "t_end=2")
    snapshots = [xarray.load_dataset(path) for path in Path("run/snapshots").iterdir()]
    whole = xarray.combine_by_coords(snapshots, data_vars="all", combine_attrs="drop_conflicts")
    assert whole.time.values.tolist() == [0, 1, 2]
    assert (whole.rho.dims, whole.radial_density.dims) == (("time", "x", "y"), ("time", "r"))
    assert whole.radial_density.notnull().all()
    assert (final("run").x.attrs["axis"], final("run").rho.long_name) == ("X", "density")
    (content,) = events("run").PluginTagToContent("hparams").values()
    settings = HParamsPluginData.FromString(content).session_start_info.hparams
    assert settings["t_end"].number_value == 2


MODELS = {
    "particles": ("model.n=50",),
    "homogeneous": ("A=0.2",),
    "hydrodynamic": (),
    "mill": ("model.rings=16",),
    "diffusion": ("A=1",),
    "equilibrium": ("A=1",),
    "kinetic": ("dim=3", "grid.nx=6", "grid.nv=6", "roost=quartic"),
}


@pytest.mark.slow
def test_every_model_draws_its_overview_and_all_compare(cli):
    for model, extras in MODELS.items():
        cli(
            f"model={model}",
            "grid.nx=20",
            "grid.nv=10",
            "t_end=1",
            *extras,
            f"hydra.run.dir={model}",
        )
        assert Path(model, "figures/overview.png").stat().st_size > 10_000
    assert final("particles").position.dims == ("particle", "axis")
    assert "L2 to mill" in cli("compare", *MODELS, "--out", "side by side").out
    assert Path("side by side/comparison.png").exists()
    first, second = swarmtorch.compare({"a": "mill", "b": "hydrodynamic"})
    assert first["L2 to a"] == 0
    assert 0 < first["L2 to b"] == second["L2 to a"] < 0.02
    assert "not a finished run" in cli("compare", "mill", "nowhere", status=2).err


PLUGINS = """
import torch

def spring(r, stiffness=1.0):
    return stiffness * r**2 / 2

class Bowl:
    def __init__(self, depth):
        self.depth = depth
    def __call__(self, x):
        return self.depth * x.square().sum(-1)

def blob(x, v):
    return torch.exp(-(x - 5).square().sum(-1) / 50 - (v - 0.7).square().sum(-1) / 0.1)
"""


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("model", ["kinetic", "particles"])
def test_a_users_own_potential_roost_and_state(cli, model):
    Path("my_swarm.py").write_text(PLUGINS)
    own = [
        "potential._target_=my_swarm.spring",
        "+potential.stiffness=0.001",
        "roost._target_=my_swarm.Bowl",
        "+roost.depth=0.001",
        "initial._target_=my_swarm.blob",
    ]
    cli(*TINY, *own, f"model={model}", "t_end=1", "hydra.run.dir=run")
    cli("resume=run", "t_end=2")
    assert summary("run")["state"] == "flock"
    assert summary("run")["config"]["potential"] == {
        "_target_": "my_swarm.spring",
        "stiffness": 0.001,
    }


def test_help_and_refusals_do_not_load_torch(tmp_path):
    script = """
import sys
from swarmtorch.cli.main import main
for arguments in (
    ["--help"], ["A=-1"], ["+AA=3"], ["potential.l_r=0"], ["initial=file"],
    ["initial=uniform", "initial.disturbance=2"],
    ["alignment=cucker_smale", "alignment.length=0"], ["model=particles", "model.n=0"],
    ["+experiment=mips", "A=1"],
):
    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit:
        pass
assert "torch" not in sys.modules
"""
    done = run_process(sys.executable, "-c", script, cwd=tmp_path)
    assert "+experiment=double_mill" in done.stdout
    assert done.stderr.count("Error") == 8


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ((), "kinetic, scheme=fast: 10^2 nodes"),
        (("scheme=paper",), "kinetic, scheme=paper: "),
        (("scheme=paper", "scheme.substeps=true"), "kinetic, scheme=paper scheme.substeps=true: "),
        (("scheme.flux=van_leer",), "kinetic, scheme=fast scheme.flux=van_leer: "),
        (("model=particles", "model.n=50"), "particles: "),
    ],
)
def test_the_first_line_names_the_scheme(cli, given, named):
    assert cli(*TINY, "dt=0.01", "t_end=0", *given).out.startswith(named)


def test_cached_kernels_load_without_the_compiler_or_scipy(tmp_path):
    command = "-m", "swarmtorch", "A=0.123", "grid.nx=12", "grid.nv=10", "t_end=1"
    run_process(sys.executable, *command, cwd=tmp_path)  # fills the cache
    done = run_process(sys.executable, "-X", "importtime", *command, cwd=tmp_path)
    assert "numba on cpu" in done.stdout
    assert "Using backend=torch" not in done.stderr
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"numba.np.linalg", "scipy.linalg", "scipy.special", "xarray"}
