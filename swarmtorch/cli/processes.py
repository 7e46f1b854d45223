"""Joins the processes that torchrun started."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from swarmtorch.cli.arguments import is_sweep, key_of
from swarmtorch.errors import InputError

# A process that dies closes its sockets and is noticed at once. This is for one that hangs.
_PATIENCE = timedelta(minutes=10)


def _under_torchrun() -> bool:
    return int(os.environ.get("WORLD_SIZE", 1)) > 1 and "RANK" in os.environ


def is_leader() -> bool:
    """Return whether this is the first of torchrun's processes, or the only process."""
    return not _under_torchrun() or os.environ["RANK"] == "0"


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

    # NCCL touches no GPU until it has a tensor to send, by when each process has chosen its own.
    with_nccl = torch.cuda.is_available() and dist.is_nccl_available()
    dist.init_process_group("cpu:gloo,cuda:nccl" if with_nccl else "gloo", timeout=_PATIENCE)
    try:
        yield Team.current().collect(run_name)[0]
    finally:
        dist.destroy_process_group()
