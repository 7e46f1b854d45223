import os
import shutil
from pathlib import Path

import h5py
import pytest
import torch
from helpers import TINY, final, summary


@pytest.fixture
def run(cli):
    cli(*TINY, "A=0.2", "t_end=2", "hydra.run.dir=run")
    return Path("run")


class Payload:
    def __reduce__(self):
        return os.mkdir, ("code_was_run",)


def truncate(path):
    path.write_bytes(path.read_bytes()[:-2000])


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def rewrite(**changes):
    return lambda path: torch.save(torch.load(path, weights_only=True) | changes, path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncate, "truncated"),
        (flip_a_bit, "damaged"),
        (lambda path: torch.save({"weights": torch.ones(3)}, path), "not a swarmtorch checkpoint"),
        (rewrite(format_version=99), "Upgrade swarmtorch"),
        (rewrite(state=Payload()), "not a swarmtorch checkpoint"),
    ],
)
def test_a_bad_checkpoint_is_refused(cli, run, spoil, message):
    spoil(run / "checkpoint.pt")
    assert message in cli("resume=run", status=2).err
    assert not Path("code_was_run").exists()
    assert summary(run)["status"] == "finished"


def set_attribute(name, value):
    def spoil(path):
        with h5py.File(path, "r+") as file:
            file.attrs[name] = value

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncate, "truncated"),
        (set_attribute("format", "other"), "not a swarmtorch"),
        (set_attribute("format_version", 99), "Upgrade swarmtorch"),
    ],
)
def test_a_bad_netcdf_file_is_refused(cli, run, spoil, message):
    spoil(run / "final.nc")
    assert message in cli(*TINY, "initial=file", "initial.path=run/final.nc", status=2).err


def test_a_run_starts_from_another_on_a_new_grid_and_outlives_it(cli, run):
    start = ("initial=file", "initial.path=run/final.nc", "t_end=0", "output.figures=false")
    cli(*start, "grid.nx=25", "grid.nv=21", "A=0.3", "hydra.run.dir=finer")
    cli(
        *start, *TINY, "A=0.2", f"grid.v_max={final(run).attrs['grid_v_max']}", "hydra.run.dir=same"
    )
    cli(*start, *TINY, "model=particles", "model.n=5000", "hydra.run.dir=crowd")
    cli(*start, "grid.nx=25", "A=0.3", "model=diffusion", "hydra.run.dir=limit")
    assert abs(final("same").f - final(run).f).max() < 1e-6 * final(run).f.max()
    assert final("finer").f.min() >= 0
    for folder in "finer", "crowd", "limit":
        found, earlier = summary(folder)["diagnostics"], summary(run)["diagnostics"]
        assert found["mass"] == pytest.approx(1, abs=1e-6)
        assert found["mean_radius"] == pytest.approx(earlier["mean_radius"], rel=0.03)
    shutil.rmtree(run)
    cli("resume=finer", "t_end=1")


def test_a_table_starts_particles_and_the_kinetic_model(cli):
    Path("données 1.csv").write_text("X;Y;VX;VY\n10;0;0;1\n-10;0;0;-1\n0;10,5;-1;0\n0;-10,5;1;0\n")
    for model in "particles", "kinetic":
        cli(
            *TINY,
            "grid.nx=41",
            f"model={model}",
            "initial=file",
            "initial.path=données 1.csv",
            "t_end=0",
            f"hydra.run.dir={model}",
        )
        assert summary(model)["state"] == "single_mill"
        assert summary(model)["diagnostics"]["mean_radius"] == pytest.approx(10.25, rel=0.01)
