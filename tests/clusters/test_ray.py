"""Sweeps on a real Ray cluster, whose head has no CPUs to give, so that a worker runs the jobs."""

import csv
import secrets
import sys
from pathlib import Path

import pytest
from helpers import COMMAND, assert_same_run, summary

pytestmark = pytest.mark.cluster

RAY = (sys.executable, "-m", "ray.scripts.scripts")
HEAD = "127.0.0.1:6379"
SWEEP = (*COMMAND, "-m", "+launcher=ray", "hydra.sweep.dir=sweep")


def start_node(host, name, *options):
    """Start a node of Ray under a host name of its own, and wait until it is up."""
    named = ("unshare", "--uts", "sh", "-c", 'hostname "$0" && exec "$@"', name)
    small = ("--object-store-memory=80000000", "--disable-usage-stats")
    node = host.start(*named, *RAY, "start", "--block", *small, *options)
    host.wait_until(lambda: "Ray runtime started" in node.log.read_text(), node)
    return node


@pytest.fixture
def head(new_host):
    host = new_host("head", extra="ray", known={"worker": "127.0.0.2"})
    host.environment |= {"RAY_USAGE_STATS_ENABLED": "0", "PYTHONUNBUFFERED": "1"}
    host.environment |= {"HOME": str(host.folder), "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    start_node(host, "head", "--head", "--num-cpus=0", "--include-dashboard=false")
    start_node(host, "worker", f"--address={HEAD}", "--num-cpus=1", "--node-ip-address=127.0.0.2")
    return host


@pytest.mark.parametrize("address", [HEAD, "auto"])
def test_a_worker_runs_the_jobs(head, cli, witnessed, tmp_path, address):
    run, joined = (*witnessed, "t_end=6"), f"hydra.launcher.ray.init.address={address}"
    output = head.run(*SWEEP, joined, *run, "A=-1,0.2", cwd=tmp_path, status=1)
    assert "1 of 2 jobs finished" in output, output
    with Path("sweep/sweep.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["failed", "finished"]
    assert [path.name for path in Path().glob("ran_on_*")] == ["ran_on_worker"]
    assert not (head.folder / "sweep").exists()  # the worker's own working directory
    assert summary("sweep/1_A=0.2")["threads"] == 1
    cli(*run, "A=0.2", "hydra.run.dir=alone")
    assert_same_run("sweep/1_A=0.2", "alone")
