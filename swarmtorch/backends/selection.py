"""Picks the backend."""

import importlib.util
import os

import torch

from swarmtorch.backends.base import Backend
from swarmtorch.backends.fallback import FallbackBackend
from swarmtorch.backends.self_check import SelfCheckingBackend
from swarmtorch.errors import InputError


def select_backend(name: str, like: torch.Tensor, gradients: bool) -> Backend:
    """The backend called `name`, or the best one for the device and precision of `like`."""
    if gradients and name not in ("auto", "torch"):
        raise InputError(f"backend={name} cannot compute gradients. Set backend=torch or auto.")
    if name == "torch" or gradients:
        return Backend()
    if name != "auto":
        return _numba(like) if name == "numba" else _triton(like)
    if not like.is_cuda:
        return FallbackBackend("Numba", lambda: _numba(like))
    if importlib.util.find_spec("triton"):
        return FallbackBackend("Triton", lambda: SelfCheckingBackend(_triton(like)))
    return Backend()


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
    import triton
    import triton.language

    if not hasattr(triton.language, "gather"):  # the newest operation that the kernels use
        raise InputError(
            f"backend=triton needs Triton 3.3, and this is {triton.__version__}. Install torch 2.7 "
            "or newer, which brings it, or set backend=torch."
        )
    from swarmtorch.backends.triton.backend import TritonBackend

    return TritonBackend()
