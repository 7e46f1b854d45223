import resource
import shlex
import signal
from pathlib import Path

import pytest
import torch
import xarray
from helpers import COMMAND, TINY, assert_same_run, background, run_process, summary, wait_for

import swarmtorch as st


@pytest.mark.slow_after(4)
@pytest.mark.parametrize(
    "settings",
    [
        "A=0.2 roost=quartic",
        "A=0.2 scheme=paper backend=torch dt=0.25",
        "A=0.2 model=homogeneous dt=0.25",
        "A=0.2 model=particles model.n=40 dt=0.1",
        "A=0.2 model=particles model.n=40 model.forces=mesh model.mesh=32 dt=0.25",
        "+experiment=flocking dt=0.5 +forces._target_=own_code.wind",
        "+experiment=flocking dt=0.25 model=homogeneous",
        "+experiment=flocking dt=0.25 model=particles model.n=40 +forces._target_=own_code.wind",
        "+experiment=flocking dt=0.25 model=particles model.n=40 model.forces=mesh model.mesh=16",
        "A=0.9 model=diffusion",
        "model=hydrodynamic",
    ],
)
def test_an_extended_run_is_the_unbroken_run(cli, settings):
    common = (*TINY, "dt=1", *settings.split(), "output.diagnostics_every=2")
    cli(*common, "t_end=6", "hydra.run.dir=whole")
    cli(*common, "t_end=3", "hydra.run.dir=en deux étapes")
    cli("resume=en deux étapes", "t_end=6")
    assert_same_run("whole", "en deux étapes")


def test_only_the_snapshots_interval_may_return_to_auto(cli):
    given = "output.snapshot_every=1", "output.diagnostics_every=1"
    cli(*TINY, "t_end=1", *given, "hydra.run.dir=run")
    refusal = cli("resume=run", "t_end=2", "output.diagnostics_every=auto", status=2).err
    assert "output.diagnostics_every" in refusal
    assert summary("run")["status"] == "finished"
    cli("resume=run", "t_end=2", "output.snapshot_every=auto")
    assert st.load("run").snapshots.time.values.tolist() == [0, 1, 1.5, 2]


def test_resume_refuses_another_simulation(cli):
    cli(*TINY, "+experiment=double_mill", "A=0.2", "t_end=2", "hydra.run.dir=run")
    for change in (
        "A=0.3",
        "grid.nx=12",
        "potential.C_a=3",
        "model=particles",
        "scheme=paper",
        "dt=0.01",
        "t_end=1",
    ):
        assert change in cli("resume=run", change, status=2).err
    cli(
        "resume=run",
        "+experiment=double_mill",
        "A=0.2",
        "grid.nx=10",
        "t_end=3",
        "hydra.run.dir=copy",
    )
    assert (summary("run")["t"], summary("copy")["t"]) == (2, 3)


ENDLESS = (*TINY, "A=0.2", "dt=1", "t_end=1e6", "output.snapshot_every=10")


def assert_resumes_exactly(cli, folder):
    t_end = f"t_end={torch.load(Path(folder, 'checkpoint.pt'))['t'] + 7}"
    cli(f"resume={folder}", t_end, "output.checkpoint_seconds=60")
    cli(*ENDLESS, t_end, "hydra.run.dir=whole")
    assert_same_run(folder, "whole")


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_a_signal_saves_and_prints_the_way_on(cli, tmp_path, number):
    with background(*COMMAND, *ENDLESS, "hydra.run.dir=my run", cwd=tmp_path) as process:
        wait_for("my run/snapshots/t_000020.000000.nc", process)
        assert "Another run is writing" in cli("resume=my run", status=2).err
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    assert process.returncode == 128 + number
    assert "Traceback" not in err
    assert summary("my run")["status"] == "interrupted"
    assert summary("my run")["t"] == torch.load("my run/checkpoint.pt")["t"] >= 20
    assert shlex.split(out.splitlines()[-1]) == [
        "python",
        "-m",
        "swarmtorch",
        f"resume={tmp_path / 'my run'}",
    ]
    assert_resumes_exactly(cli, "my run")


def assert_every_file_opens(folder):
    summary(folder)
    torch.load(Path(folder, "checkpoint.pt"), weights_only=True)
    for path in Path(folder).rglob("*.nc"):
        assert xarray.load_dataset(path).rho.sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [0, 3600])
def test_a_killed_run_resumes(cli, tmp_path, seconds):
    """With 0 it is nearly always writing. With 3600 its outputs are ahead of its checkpoint."""
    with background(
        *COMMAND,
        *ENDLESS,
        f"output.checkpoint_seconds={seconds}",
        "hydra.run.dir=run",
        cwd=tmp_path,
    ) as process:
        wait_for("run/snapshots/t_000020.000000.nc", process)
    assert process.returncode == -signal.SIGKILL
    assert summary("run")["status"] == "interrupted"
    assert_every_file_opens("run")
    assert_resumes_exactly(cli, "run")


@pytest.mark.slow
@pytest.mark.parametrize("extras", [(), ("output.snapshot_f=true",)])
def test_a_full_disk_loses_nothing(cli, tmp_path, extras):
    """A limit on file size makes writes fail half way, as a full disk does."""
    cli(*ENDLESS, "t_end=4", "hydra.run.dir=run")
    limit = Path("run/checkpoint.pt").stat().st_size - 5000

    def restrict():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    done = run_process(
        *COMMAND, "resume=run", "t_end=12", *extras, cwd=tmp_path, status=1, preexec_fn=restrict
    )
    assert "could not be written" in done.stderr
    assert "Traceback" not in done.stderr
    assert summary("run")["status"] == "failed"
    assert_every_file_opens("run")
    assert_resumes_exactly(cli, "run")
