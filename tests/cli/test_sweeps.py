import csv
import os
import re
import signal
from pathlib import Path

import psutil
import pytest
from helpers import COMMAND, TINY, assert_same_run, background, run_process, summary, wait_for

import swarmtorch as st
from swarmtorch.cli import sweeps


def table(folder):
    with Path(folder, "sweep.csv").open() as file:
        return list(csv.DictReader(file))


def assert_one_failed_alone(folder):
    failed, finished = table(folder)
    assert (failed["A"], failed["status"]) == ("-1", "failed")
    assert "A=-1" in Path(folder, failed["folder"], "swarmtorch.log").read_text()
    assert (finished["A"], finished["status"], finished["state"]) == (
        "0.2",
        "finished",
        "single_mill",
    )
    job = summary(Path(folder, finished["folder"]))
    assert float(finished["mean_radius"]) == job["diagnostics"]["mean_radius"]
    assert Path(folder, "sweep.png").exists()
    return job


def test_a_sweep_ends_with_a_table(cli):
    cli("-m", *TINY, "t_end=1e-2", "+experiment=single_mill,double_mill", "A=0,0.2")
    (folder,) = Path("outputs").iterdir()
    assert folder.name.split("_")[2:-1] == ["experiment", "A"]
    rows = table(folder)
    assert [row["folder"] for row in rows] == [
        "0_single_mill_A=0",
        "1_single_mill_A=0.2",
        "2_double_mill_A=0",
        "3_double_mill_A=0.2",
    ]
    assert list(rows[0])[:4] == ["experiment", "A", "status", "state"]
    assert "never overwrites" in cli("-m", "A=1,2", f"hydra.sweep.dir={folder}", status=2).err


@pytest.mark.parametrize("given", ["A=sort(range(0.5,0,-0.2))", "+experiment=mine"])
def test_a_sorted_range_keeps_its_values(cli, given):
    Path("experiment").mkdir()
    swept = "A: sort(range(0.5,0,-0.2))\nhydra.sweeper.params.seed: 1,2"
    Path("experiment/mine.yaml").write_text(f"hydra:\n  sweeper:\n    params:\n      {swept}")
    cli("--config-dir", ".", "-m", *TINY, given, "beta=-1", "hydra.sweep.dir=sweep", status=1)
    assert list(dict.fromkeys(row["A"] for row in table("sweep"))) == ["0.1", "0.3", "0.5"]


def test_a_failed_job_fails_the_sweep_and_no_other_job(cli):
    cli("-m", *TINY, "t_end=1", "A=-1,0.2", "hydra.sweep.dir=sweep", status=1)
    assert_one_failed_alone("sweep")


@pytest.mark.slow
@pytest.mark.parametrize(
    "launcher",
    ["joblib", "submitit_local", "ray"],
)
def test_launchers(tmp_path, launcher):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.removesuffix('_local')}_launcher")
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    sweep = ("-m", f"+launcher={launcher}", *TINY, "t_end=1", "A=-1,0.2", "hydra.sweep.dir=sweep")
    run_process(*COMMAND, *sweep, cwd=tmp_path, status=1, env=environment)
    assert assert_one_failed_alone(tmp_path / "sweep")["threads"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "launcher",
    [(), ("+launcher=joblib", "hydra.launcher.n_jobs=2")],
)
def test_a_killed_sweep_keeps_the_rows_of_its_finished_jobs(cli, tmp_path, launcher):
    if launcher:
        pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    sweep = ("-m", *TINY, "backend=torch", "hydra.sweep.dir=sweep")
    with background(*COMMAND, *sweep, *launcher, "t_end=1,1e6", "A=0.2", cwd=tmp_path) as process:
        wait_for("sweep/sweep.csv", process)
        process.send_signal(signal.SIGSTOP)  # so that it cannot see its workers being killed
    (row,) = table("sweep")
    assert list(row.items())[:2] == [("t_end", "1"), ("status", "finished")]
    assert float(row["mean_radius"]) == summary("sweep/0_t_end=1")["diagnostics"]["mean_radius"]
    cli(*sweep, "t_end=1,2", "A=0.2", status=None)  # the table does not close the folder
    assert summary("sweep/1_t_end=2")["status"] == "finished"


def test_a_slow_writer_does_not_hide_a_parallel_job(cli, monkeypatch):
    def overtaken(path, rows, usual=sweeps.write_csv):
        if hidden.exists():
            hidden.rename("sweep/1_A=-2/summary.json")
        usual(path, rows)

    cli("-m", "A=-1,-2", "hydra.sweep.dir=sweep", status=1)
    hidden = Path("sweep/1_A=-2/summary.json").rename("hidden")
    monkeypatch.setattr(sweeps, "write_csv", overtaken)
    sweeps.update_table(Path("sweep"), Path("sweep/0_A=-1"))
    assert [row["A"] for row in table("sweep")] == ["-1", "-2"]


def test_a_sweep_in_the_place_of_a_run_points_to_its_jobs(cli):
    cli("-m", *TINY, "t_end=0", "A=0.1", "hydra.sweep.dir=sweep")
    words = "is a sweep.*one of its jobs, such as sweep/0"
    for reader in st.load, st.compare, st.read_initial:
        with pytest.raises(st.InputError, match=words):
            reader("sweep")
    for command in "compare sweep", "resume=sweep", "initial=file initial.path=sweep":
        assert re.search(words, cli(*command.split(), status=2).err)


@pytest.mark.slow
def test_a_requeued_job_goes_on_from_its_checkpoint(cli, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    run = (*TINY, "A=0.2", "t_end=600", "dt=1")
    with background(
        *COMMAND, "-m", "+launcher=submitit_local", *run, "hydra.sweep.dir=sweep", cwd=tmp_path
    ) as sweep:
        wait_for("sweep/0/checkpoint.pt", sweep)
        (job,) = (
            child
            for child in psutil.Process(sweep.pid).children(recursive=True)
            if "submitit.core._submit" in child.cmdline()
        )
        job.send_signal(signal.SIGUSR2)  # Slurm's warning before it takes the node away
        assert sweep.wait(timeout=200) == 0
    log = Path("sweep/0/swarmtorch.log").read_text()
    assert log.count("Interrupted at") == 1
    assert log.count("Writing to") == 2
    cli(*run, "hydra.run.dir=whole")
    assert_same_run("sweep/0", "whole")
