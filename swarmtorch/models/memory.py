"""Refuses in advance a run that would not fit in memory."""

import os
from functools import partial
from pathlib import Path

import psutil
import torch
from torch import Tensor

from swarmtorch.backends.base import Backend
from swarmtorch.errors import InputError

_CONTROL_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def free_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    return min([psutil.virtual_memory().available, *_control_group_limits()])


def _control_group_limits() -> list[int]:
    """The memory limits of this container or batch job, which may be below the free memory."""
    files = []
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else []:
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):  # in version 2, and in version 1
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            folder = _CONTROL_GROUPS / controllers / group.lstrip("/")
            files += [each / name for each in (folder, *folder.parents)]
    limits = [file.read_text().strip() for file in files if os.access(file, os.R_OK)]
    return [int(limit) for limit in limits if limit.isdigit()]


def require_memory(needed_bytes: float, like: Tensor, **sizes: object) -> None:
    free = free_bytes(like.device)
    if needed_bytes > free:
        raise InputError(
            f"{' '.join(f'{key}={n}' for key, n in sizes.items())} needs about "
            f"{needed_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are free. "
            f"Lower {' or '.join(sizes)}."
        )


def _require_copies(f_bytes: float, like: Tensor, sizes: dict[str, object], copies: float) -> None:
    require_memory(copies * f_bytes, like, **sizes)


def require_step_memory(backend: Backend, f_bytes: float, like: Tensor, **sizes: object) -> None:
    """Require room for the copies of f that `backend` makes, or one that later takes its place."""
    backend.check_memory(partial(_require_copies, f_bytes, like, sizes))
