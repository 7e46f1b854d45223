"""Clusters and Windows, whose documented behaviour is injected here."""

import errno
import fcntl
import io
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
import torch
import yaml
from helpers import TINY, summary
from hydra._internal.core_plugins import basic_launcher

import swarmtorch as st
from swarmtorch.runs import runner

SHORT = (*TINY, "t_end=1")


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS, 524])
def test_a_file_system_needs_no_locks(cli, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    cli(*SHORT, "hydra.run.dir=run")
    cli("resume=run", "t_end=2")


@pytest.mark.parametrize("name", ["diagnostics.csv", "summary.json", "final.nc", "checkpoint.pt"])
def test_a_file_that_a_program_holds_open_stops_nothing(cli, monkeypatch, name):
    def replace(source, target, usual=os.replace):
        if Path(target).name == name:
            raise PermissionError(errno.EACCES, "in use by another process")
        usual(source, target)

    cli(*SHORT, "hydra.run.dir=run")
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        assert cli("resume=run", "t_end=6").err.count("open in another program") == 1
    loaded = st.load("run")
    assert loaded.t == loaded.history[-1]["t"] == st.Simulation.resume("run").t == 6
    cli("resume=run", "t_end=7")
    assert not list(Path("run").glob("new_*"))


@pytest.mark.parametrize(
    ("encoding", "folder"), [("cp1252", "Łukasz"), ("ascii", "Łukasz"), ("utf-8", "\udca3ukasz")]
)
def test_output_that_the_console_cannot_encode_is_escaped(cli, monkeypatch, encoding, folder):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    cli("--cfg", "job", "initial=file", f"initial.path={folder}")  # Hydra prints this itself
    cli(*SHORT, f"hydra.run.dir={folder}")
    assert f"Files: {ascii(folder)[1:-1]}".encode() in console.buffer.getvalue()


def test_backslashes_and_quotes_belong_to_a_path(cli, monkeypatch):
    folder = ".\\outputs\\it's\\"
    cli(*SHORT, f"hydra.run.dir={folder}")
    cli(f"resume={folder}", "t_end=2")
    assert summary(folder)["t"] == 2
    monkeypatch.setattr(sys, "platform", "win32")
    assert runner._resume_command(Path("/my run")) == 'python -m swarmtorch "resume=/my run"'


@pytest.mark.parametrize("elsewhere", ["worker", "chdir"])
def test_paths_count_from_where_the_command_was_typed(cli, tmp_path, monkeypatch, elsewhere):
    def in_another_folder(*given, usual=basic_launcher.run_job, **named):
        with monkeypatch.context() as patch:
            patch.chdir(tmp_path / "worker")
            return usual(*given, **named)

    Path("worker").mkdir()
    Path("tracks.csv").write_text("x,y,vx,vy\n10,0,0,1\n-10,0,0,-1")
    if elsewhere == "worker":
        monkeypatch.setattr(basic_launcher, "run_job", in_another_folder)
    table = ("initial=file", "initial.path=tracks.csv", f"hydra.job.chdir={elsewhere == 'chdir'}")
    cli("-m", *SHORT, *table, "A=0.1", "hydra.sweep.dir=sweep")
    assert summary("sweep/0")["status"] == "finished"
    assert Path("sweep/sweep.csv").exists()


def test_slurm_is_asked_for_what_it_can_give(cli, monkeypatch, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    monkeypatch.setenv("PATH", str(tmp_path))  # hides any real Slurm

    def launcher(*keys):
        shown = ("--cfg", "hydra", "--resolve", "-p", "hydra.launcher", "+launcher=slurm")
        found = yaml.safe_load(cli(*shown, *(f"hydra.launcher.{key}" for key in keys)).out)
        return [found[key] for key in ("cpus_per_task", "mem_gb", "timeout_min", "signal_delay_s")]

    assert launcher() == [4, 8, 240, 300]
    assert launcher("mem_per_cpu=2G", "cpus_per_gpu=2", "timeout_min=4") == [None, None, 4, 60]
    Path("sinfo").touch(0o755)
    for listing, expected in {
        "a* 64 256000 infinite mix": [4, 8, 240, 300],
        "a* 2 4000 10:00 idle\nb 64 256000 2-00:00:00 idle": [2, 3, 10, 150],
        "a* 1 64000 1:30:00 idle\na* 8 6200 1:30:00 alloc": [4, 6, 90, 300],
        "a* 2 1 1-00:00:00 idle": [2, None, 240, 300],
    }.items():
        Path("sinfo").write_text(f"#!/bin/sh\necho '{listing}'")
        assert launcher() == expected
    monkeypatch.setattr(shutil, "which", lambda _: None)
    (line,) = cli("-m", "+launcher=slurm", status=2).err.splitlines()
    assert "no srun" in line


def test_under_a_scheduler_sigterm_saves_and_the_run_goes_on(tmp_path):
    def preempt(simulation):
        if simulation.t == 2:
            signal.raise_signal(signal.SIGTERM)
        saved.append(torch.load(tmp_path / "checkpoint.pt")["t"])

    saved, usual = [], signal.signal(signal.SIGUSR2, lambda *_: None)  # as submitit sets it
    run = {"dt": 1, "grid": st.Grid(8, 8, 45.0, 2.4), "output": {"figures": False}}
    try:
        st.simulate(st.Swarm(), t_end=4, callbacks=[st.Every(1, preempt)], folder=tmp_path, **run)
    finally:
        signal.signal(signal.SIGUSR2, usual)
    assert saved == [0, 0, 0, 3, 3]
