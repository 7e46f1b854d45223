"""Picks the device of a run, and says why a GPU that is there cannot be used."""

import logging
import os
import shutil
import socket

import torch

from swarmtorch.errors import InputError
from swarmtorch.numerics.slab import Team

log = logging.getLogger(__name__)

_CPU = torch.device("cpu")


def _gpu_count() -> int:
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def select_gpu_for_job(job: int) -> None:
    """Select the GPU for job number `job` of a sweep, so that the jobs take the GPUs in turn."""
    if _gpu_count() > 1:
        torch.cuda.set_device(job % _gpu_count())


def _try_device(index: int) -> None:
    """Run one tiny kernel and wait for it. A list of architectures cannot tell whether it will."""
    torch.ones(1, device=torch.device("cuda", index)).add(1).item()


def _why_unusable(index: int) -> str | None:
    """The reason why GPU `index` cannot be used; None if it can, or if there is no GPU at all."""
    build = f"torch {torch.__version__}"
    if not _gpu_count():
        if not (torch.version.cuda and shutil.which("nvidia-smi")):
            return None
        if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
            return None
        return (
            f"{build} finds no GPU. If nvidia-smi shows one, its driver is too old for CUDA "
            f"{torch.version.cuda}: update it, or install torch for an older CUDA"
        )
    try:
        _try_device(index)
    except Exception as error:  # a driver can fail in any way
        cause = str(error).strip().partition("\n")[0]
        remedy = (
            "Free the GPU, or choose another"
            if "out of memory" in cause or "busy" in cause
            else "Install a build of torch that supports this GPU"
        )
        built = ", ".join(torch.cuda.get_arch_list()) or "no GPU"
        return f"{build}, built for {built}, fails on GPU {index} ({cause}). {remedy}"
    return None


def _choose_device(name: str, team: Team) -> torch.device:
    """Resolve the device `name` for this process, without consulting the others."""
    if name == "cpu":
        return _CPU
    count, given = _gpu_count(), name.partition(":")[2]
    # torchrun numbers the processes of one machine by LOCAL_RANK.
    given = given or (os.environ.get("LOCAL_RANK", "") if team.size > 1 else "")
    index = int(given) if given else torch.cuda.current_device() if count > 1 else 0
    if (index < count or not count) and (problem := _why_unusable(index)):
        if name != "auto":
            raise InputError(f"device={name} cannot be used: {problem}, or set device=cpu.")
        log.warning("Running on the CPU, since %s.", problem)
        return _CPU
    if name == "auto" and not count:
        return _CPU
    if index >= count:
        remedy = "Start one process for each GPU, or set" if team.size > 1 and count else "Set"
        raise InputError(
            f"device={name} needs CUDA device {index}, but torch {torch.__version__} finds "
            f"{count}. {remedy} device=cpu."
        )
    return torch.device("cuda", index)


def select_device(name: str, team: Team | None = None) -> torch.device:
    """Resolve the device `name`, and check that no two processes would share a GPU.

    All processes of a `team` must call this. If one is refused, all are.
    """
    if team is None or team.size == 1:
        return _choose_device(name, Team())
    try:
        device, refusal = _choose_device(name, team), None
    except InputError as error:
        device, refusal = _CPU, str(error)
    if message := next(filter(None, team.collect(refusal)), None):
        raise InputError(message)
    own = socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES"), device.index
    taken = [each for each in team.collect(own if device.type == "cuda" else None) if each]
    if shared := [each for each in taken if taken.count(each) > 1]:
        host, _, index = shared[0]
        raise InputError(
            f"device={name} puts two processes on cuda:{index} of {host}. Set device=cuda, which "
            "gives each its own, or device=cpu."
        )
    if device.type == "cuda":
        torch.cuda.set_device(device)
    return device
