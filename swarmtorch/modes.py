"""Context managers that suspend the global modes of torch that would change a run's numbers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from swarmtorch.lazy import torch


@contextmanager
def leave_inference_mode() -> Iterator[None]:
    """Replace `inference_mode` by `no_grad`, under which forces can still be differentiated."""
    tracking = torch.is_grad_enabled()
    with torch.inference_mode(False), torch.set_grad_enabled(tracking):
        yield


@contextmanager
def _full_precision_matmul() -> Iterator[None]:
    """Multiply matrices at full precision, and turn autocast off.

    TF32 and bfloat16 keep only three digits of a product, which would lose mass.
    """
    with ExitStack() as stack:
        try:
            if (usual := torch.get_float32_matmul_precision()) != "highest":
                stack.callback(torch.set_float32_matmul_precision, usual)
                torch.set_float32_matmul_precision("highest")
        except RuntimeError:  # the precision was set per library, and can only be read that way
            libraries: tuple[Any, ...] = torch.backends.cuda, torch.backends.mkldnn
            for products in (library.matmul for library in libraries):
                stack.callback(setattr, products, "fp32_precision", products.fp32_precision)
                products.fp32_precision = "ieee"
        for device in "cpu", "cuda":
            if torch.is_autocast_enabled(device):
                stack.enter_context(torch.autocast(device, enabled=False))
        yield


@contextmanager
def plain_torch() -> Iterator[None]:
    """Restore torch's defaults: no inference mode, full precision, and new tensors on the CPU."""
    with leave_inference_mode(), _full_precision_matmul(), ExitStack() as stack:
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        yield
