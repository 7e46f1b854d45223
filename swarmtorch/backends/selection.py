"""Picks the device and the backend."""

import importlib.util
import logging
import os

import torch

from swarmtorch.backends.base import Backend
from swarmtorch.backends.self_check import disagreement
from swarmtorch.errors import InputError

log = logging.getLogger(__name__)


def select_device(name: str) -> torch.device:
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if name == "cpu" or (name == "auto" and not count):
        return torch.device("cpu")
    # torchrun numbers the processes of one machine by LOCAL_RANK.
    index = int(name.partition(":")[2] or os.environ.get("LOCAL_RANK", "0"))
    if index >= count:
        raise InputError(
            f"device={name} needs CUDA device {index}, but torch {torch.__version__} finds "
            f"{count}. Set device=cpu or device=auto."
        )
    return torch.device("cuda", index)


def select_backend(name: str, like: torch.Tensor, gradients: bool) -> Backend:
    """The backend called `name`, or the best one for the device and precision of `like`."""
    if gradients and name not in ("auto", "torch"):
        raise InputError(f"backend={name} cannot compute gradients. Set backend=torch or auto.")
    if name == "torch" or gradients:
        return Backend()
    if name == "numba" or (name == "auto" and not like.is_cuda):
        return _numba(like)
    if name == "triton":
        return _triton(like)
    return _checked_triton(like) if importlib.util.find_spec("triton") else Backend()


def _numba(like: torch.Tensor) -> Backend:
    if like.is_cuda:
        raise InputError("backend=numba runs on the CPU. Set device=cpu, or backend=auto.")
    from swarmtorch.backends.numba.backend import NumbaBackend

    return NumbaBackend()


def _triton(like: torch.Tensor) -> Backend:
    if not like.is_cuda and os.environ.get("TRITON_INTERPRET") != "1":
        raise InputError("backend=triton needs a CUDA device. Set backend=auto.")
    if not importlib.util.find_spec("triton"):
        raise InputError(
            "backend=triton needs Triton. Install the triton extra, or set backend=auto."
        )
    from swarmtorch.backends.triton.backend import TritonBackend

    return TritonBackend()


def _checked_triton(like: torch.Tensor) -> Backend:
    """Triton, if its kernels compile here and compute what the torch backend does."""
    try:
        backend = _triton(like)
        difference = disagreement(backend, like)
        if difference <= 1000 * torch.finfo(like.dtype).eps:
            return backend
        problem = f"differ from the torch backend by {difference:.1e}"
    except Exception as error:  # a driver or a compiler can fail in any way
        problem = f"failed ({type(error).__name__}: {error})"
    log.warning("The Triton kernels %s. Using backend=torch, which is slower.", problem)
    return Backend()
