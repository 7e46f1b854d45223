"""Joins the processes that torchrun started."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from ipaddress import ip_address

import psutil

from swarmtorch.cli.arguments import is_sweep, key_of
from swarmtorch.errors import InputError

# A process that dies closes its sockets and is noticed at once. This is for one that hangs.
_PATIENCE = timedelta(minutes=10)


def _under_torchrun() -> bool:
    return int(os.environ.get("WORLD_SIZE", 1)) > 1 and "RANK" in os.environ


def is_leader() -> bool:
    """Return whether this is the first of torchrun's processes, or the only process."""
    return not _under_torchrun() or os.environ["RANK"] == "0"


def _outward_address(name: str) -> str:
    """The IPv4 address of a host's name, or "" if it has none but on loopback."""
    with suppress(OSError):
        if not ip_address(address := socket.gethostbyname(name)).is_loopback:
            return address
    return ""


def _interface_towards(address: str) -> str | None:
    """The network interface through which this machine reaches an address. Nothing is sent."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((address, int(os.environ["MASTER_PORT"])))
        for interface, own in psutil.net_if_addrs().items():
            if any(each.address == probe.getsockname()[0] for each in own):
                return interface
    return None


def _keep_gloo_off_loopback() -> None:
    """Name an interface for Gloo, if the other machines could not reach it at its usual address.

    Gloo listens where the machine's name points. Debian and Ubuntu point it at loopback, and the
    run then hangs. The leader may know itself by no other address, so the last process tells it.
    """
    import torch.distributed as dist

    store, rank, size = next(dist.rendezvous("env://", timeout=_PATIENCE))
    leader = _outward_address(os.environ["MASTER_ADDR"])
    if rank == size - 1:
        store.set("swarmtorch/leader", leader)
    leader = leader or store.get("swarmtorch/leader").decode()
    unreachable = leader and not _outward_address(socket.gethostname())
    if unreachable and (interface := _interface_towards(leader)):
        os.environ.setdefault("GLOO_SOCKET_IFNAME", interface)


@contextmanager
def join_processes(run_name: str, arguments: list[str]) -> Iterator[str]:
    """Join torchrun's process group, if there is one, for the length of the block.

    Yields the leader's name for the run, so that all processes write to one folder.
    """
    if not _under_torchrun():
        yield run_name
        return
    if is_sweep(arguments) or any(key_of(argument) == "study" for argument in arguments):
        raise InputError(
            "torchrun splits one run over processes. Start a sweep or a study without it."
        )
    import torch
    import torch.distributed as dist

    from swarmtorch.numerics.slab import Team

    on_several_machines = int(os.environ.get("GROUP_WORLD_SIZE", 1)) > 1
    # The processes can talk before they are a group only if torchrun itself keeps their store.
    if on_several_machines and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") == "True":
        _keep_gloo_off_loopback()
    # NCCL touches no GPU until it has a tensor to send, by when each process has chosen its own.
    with_nccl = torch.cuda.is_available() and dist.is_nccl_available()
    dist.init_process_group("cpu:gloo,cuda:nccl" if with_nccl else "gloo", timeout=_PATIENCE)
    try:
        yield Team.current().collect(run_name)[0]
    finally:
        dist.destroy_process_group()
