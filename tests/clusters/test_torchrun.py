"""One run over two hosts, which a virtual cable joins."""

import sys
from pathlib import Path

import pytest
import torch
from helpers import final, run_process, summary

pytestmark = pytest.mark.cluster

ADDRESSES = {"left": "192.0.2.1", "right": "192.0.2.2"}  # a range reserved for examples
STATIC, C10D = ("--master-addr=left",), ("--rdzv-backend=c10d", "--rdzv-endpoint=left")
EXACT = ("A=0.2", "dtype=float64", "device=cpu")


def joined_hosts(new_host, as_on_debian=False):
    """Two hosts that know each other by name. On Debian, a host's own name stands for loopback."""
    hosts = [
        new_host(
            name, known={n: at for n, at in ADDRESSES.items() if n != name or not as_on_debian}
        )
        for name in ADDRESSES
    ]
    ends = [("name", "wire", "netns", str(host.pid)) for host in hosts]
    run_process("ip", "link", "add", *ends[0], "type", "veth", "peer", *ends[1], cwd=None)
    for host, address in zip(hosts, ADDRESSES.values(), strict=True):
        host.run("ip", "address", "add", f"{address}/24", "dev", "wire")
        host.run("ip", "link", "set", "wire", "up")
    return hosts


def start(hosts, *overrides, meeting=STATIC):
    torchrun = (sys.executable, "-m", "torch.distributed.run", "--nnodes=2", "--nproc-per-node=1")
    return [
        host.start(
            *torchrun,
            *meeting,
            f"--node-rank={rank}",
            "-m",
            "swarmtorch",
            *overrides,
            cwd=Path.cwd(),
        )
        for rank, host in enumerate(hosts)
    ]


def run_on(hosts, *overrides, meeting=STATIC):
    for host, process in zip(hosts, start(hosts, *overrides, meeting=meeting), strict=True):
        host.finish(process)


def assert_same_to_rounding(one, other):
    f = final(other)["f"]
    assert abs(final(one)["f"] - f).max() < 1e-12 * f.max()
    for part in "diagnostics", "health":
        assert summary(one)[part] == pytest.approx(summary(other)[part], abs=1e-11)


@pytest.mark.parametrize("meeting", [STATIC, C10D], ids=["static", "c10d"])
def test_two_hosts_equal_one_process(new_host, cli, witnessed, meeting):
    run = (*witnessed, *EXACT, "t_end=8")
    run_on(joined_hosts(new_host, as_on_debian=True), *run, meeting=meeting)
    (folder,) = Path("outputs").iterdir()
    assert summary(folder)["processes"] == 2
    assert {path.name for path in Path().glob("ran_on_*")} == {"ran_on_left", "ran_on_right"}
    cli(*run, "hydra.run.dir=one")
    assert_same_to_rounding(folder, "one")


@pytest.mark.parametrize("lost", [0, 1], ids=["leader", "follower"])
def test_a_killed_host_ends_the_run_which_then_resumes(new_host, cli, witnessed, lost):
    hosts, run = joined_hosts(new_host), (*witnessed, *EXACT)
    Path("slow").touch()
    processes = start(hosts, *run, "t_end=1e4", "output.checkpoint_seconds=0", "hydra.run.dir=two")
    hosts[0].wait_until(Path("ran_on_right").exists, *processes)
    hosts[lost].kill()
    output = hosts[1 - lost].finish(processes[1 - lost], status=1, seconds=90)
    assert "The run failed" in output
    assert "resume=" in output
    assert summary("two")["status"] != "finished"
    Path("slow").unlink()
    saved = torch.load("two/checkpoint.pt")["t"]
    assert saved >= 3
    t_end = f"t_end={saved + 4}"
    run_on(joined_hosts(new_host), "resume=two", t_end, "callbacks=null")
    cli(*run, t_end, "hydra.run.dir=one")
    assert_same_to_rounding("two", "one")
