"""Sweeps on a real Slurm, whose one node is smaller than the launcher's usual request."""

import csv
import os
import signal
from pathlib import Path

import psutil
import pytest
from helpers import COMMAND, TINY, assert_same_run, summary

pytestmark = pytest.mark.cluster

SWEEP = (*COMMAND, "-m", "+launcher=slurm", "hydra.sweep.dir=sweep")
SIDE_BY_SIDE = ("hydra.launcher.cpus_per_task=1", "hydra.launcher.mem_gb=1")
# A requeued job waits for cred_expire seconds, which are usually 120.
CONFIG = """
ClusterName=test
SlurmctldHost=node(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=10
NodeName=node NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=brief Nodes=node MaxTime=30 Default=YES
PartitionName=long Nodes=node MaxTime=2-0
"""


@pytest.fixture
def node(new_host):
    host = new_host("node", "munged", "slurmctld", "slurmd", "sbatch", extra="submitit")
    folder = host.folder
    folder.chmod(0o755)  # munged refuses a socket that not everybody can reach
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "slurm.conf").write_text(CONFIG.format(folder=folder))
    host.environment["SLURM_CONF"] = str(folder / "slurm.conf")
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    munge = host.start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
    host.wait_until((folder / "munge.socket").exists, munge)
    daemons = host.start("slurmctld", "-D"), host.start("slurmd", "-D")
    host.wait_until(lambda: " idle " in host.run("sinfo", status=None), *daemons)
    return host


def statuses():
    with Path("sweep/sweep.csv").open() as file:
        return {row["A"]: row["status"] for row in csv.DictReader(file)}


def queue(node):
    return node.run("squeue", "--noheader", "--array", "--format=%i").split()


def start_slowly(node, *overrides):
    """Start a sweep, and return once one of its jobs is under way."""
    Path("slow").touch()
    sweep = node.start(*SWEEP, *overrides, cwd=Path.cwd())
    node.wait_until(Path("ran_on_node").exists, sweep)
    return sweep


def test_the_defaults_fit_a_small_node_and_a_failed_job_fails_alone(node, cli, tmp_path):
    output = node.run(*SWEEP, *TINY, "t_end=4", "A=-1,0.2", cwd=tmp_path, status=1)
    assert statuses() == {"-1": "failed", "0.2": "finished"}
    assert "1 of 2 jobs finished" in output
    assert "sacct" not in output
    assert Path("sweep/sweep.png").exists()
    granted = node.run("squeue", "--noheader", "--states=all", "--format=%c %m %l")
    assert granted.splitlines() == ["2 3G 30:00"] * 2
    cli(*TINY, "t_end=4", "A=0.2", "hydra.run.dir=alone")
    assert_same_run("sweep/1_A=0.2", "alone")


def test_a_job_takes_as_many_threads_as_it_has_cpus(node, cli, tmp_path):
    del node.environment["OMP_NUM_THREADS"]
    for cpus in 1, 2:
        asked = (f"hydra.launcher.cpus_per_task={cpus}", f"hydra.sweep.dir=with_{cpus}")
        node.run(*SWEEP[:-1], *asked, *TINY, "t_end=1", cwd=tmp_path)
        assert summary(f"with_{cpus}/0")["threads"] == min(cpus, len(os.sched_getaffinity(0)))


def test_a_request_that_slurm_cannot_meet_is_refused(node, cli, tmp_path):
    for keys, words in {
        "cpus_per_task=4": "cpus_per_task=4",
        "mem_gb=8": "2 CPUs and 4000 MB",
        "timeout_min=31": "limit of 30 minutes",
        "partition=long timeout_min=2881": "limit of 2880 minutes",
        "partition=nowhere": "nvalid partition",
        "gpus_per_node=1": "gpus_per_node=1",
    }.items():
        asked = [f"hydra.launcher.{key}" for key in keys.split()]
        (line,) = node.run(*SWEEP, *asked, cwd=tmp_path, status=2, seconds=60).splitlines()
        assert words in line
    assert not queue(node)
    assert not Path("sweep").exists()


@pytest.mark.parametrize("cause", ["time limit", "scontrol"])
def test_a_requeued_job_ends_as_an_uninterrupted_one(node, cli, witnessed, cause):
    run = (*witnessed, "A=0.2", "t_end=300")
    if cause == "time limit":
        sweep = start_slowly(node, *run, "hydra.launcher.timeout_min=2")
    else:
        sweep = start_slowly(node, *run, "output.checkpoint_seconds=1e6")  # only SIGTERM saves
        node.run("scontrol", "requeue", *queue(node))
        node.wait_until(lambda: summary("sweep/0")["t"] >= 4, sweep, seconds=10)
    node.finish(sweep)
    assert "Restarts=1" in node.run("scontrol", "show", "job")
    log = Path("sweep/0/swarmtorch.log").read_text()
    assert log.count("Writing to") == 2
    assert log.count("Interrupted at") == (cause == "time limit")
    Path("slow").unlink()
    cli(*run, "hydra.run.dir=whole")
    assert_same_run("sweep/0", "whole")


def test_a_cancelled_job_saves_and_the_sweep_waits_for_the_others(node, cli, witnessed, tmp_path):
    run = (*witnessed, "t_end=300")
    sweep = start_slowly(node, *run, "A=0.1,0.2,0.3")  # the node has room for one at a time
    first, _, last = sorted(queue(node))
    node.run("scancel", first, last)
    node.wait_until(lambda: first not in queue(node), sweep)
    Path("slow").unlink()
    output = node.finish(sweep, status=1)
    assert "Not every job came to its end" in output
    assert "Traceback" not in output
    assert statuses() == {"0.1": "interrupted", "0.2": "finished"}
    assert 4 <= summary("sweep/0_A=0.1")["t"] < 300
    node.run(*SWEEP, *run, *SIDE_BY_SIDE, "A=0.1,0.2,0.3", cwd=tmp_path)
    assert statuses() == dict.fromkeys(["0.1", "0.2", "0.3"], "finished")
    cli(*run, "A=0.1", "hydra.run.dir=whole")
    assert_same_run("sweep/0_A=0.1", "whole")


def test_ctrl_c_leaves_the_jobs_to_slurm_and_says_so(node, witnessed):
    sweep = start_slowly(node, *witnessed, "A=0.2", "t_end=300")
    (job,) = queue(node)
    psutil.Process(sweep.pid).children()[0].send_signal(signal.SIGINT)
    assert f"scancel {job}" in node.finish(sweep, status=130)
    Path("slow").unlink()
    node.wait_until(lambda: not queue(node))
    assert statuses() == {"0.2": "finished"}
    node.run(*SWEEP, *witnessed, "A=0.2", "t_end=300", cwd=Path.cwd())
    assert Path("sweep/sweep.png").exists()


def test_a_sweep_waits_for_a_node_that_is_out_of_service(node, cli, tmp_path):
    node.run("scontrol", "update", "nodename=node", "state=drain", "reason=maintenance")
    sweep = node.start(*SWEEP, *TINY, "A=0.2", "t_end=1", cwd=tmp_path)
    node.wait_until(lambda: queue(node), sweep)
    node.run("scontrol", "update", "nodename=node", "state=resume")
    assert "they will wait" in node.finish(sweep)
    assert statuses() == {"0.2": "finished"}
