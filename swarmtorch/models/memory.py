"""Refuses in advance a run that would not fit in memory."""

import os
from pathlib import Path

import psutil
import torch
from torch import Tensor

from swarmtorch.errors import InputError


def _free_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0]
    return min([psutil.virtual_memory().available, *_control_group_limits()])


def _control_group_limits() -> list[int]:
    """A container or a batch job may be allowed less than the machine has."""
    root, membership = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
    lines = membership.read_text().splitlines() if membership.exists() else []
    groups = [root / line.removeprefix("0::/") for line in lines if line.startswith("0::/")]
    files = [folder / "memory.max" for group in groups for folder in (group, *group.parents)]
    limits = [file.read_text().strip() for file in files if os.access(file, os.R_OK)]
    return [int(limit) for limit in limits if limit.isdigit()]


def require_memory(needed_bytes: float, like: Tensor, **sizes: int) -> None:
    free = _free_bytes(like.device)
    if needed_bytes > free:
        raise InputError(
            f"{' '.join(f'{key}={n}' for key, n in sizes.items())} needs about "
            f"{needed_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are free. "
            f"Lower {' or '.join(sizes)}."
        )
