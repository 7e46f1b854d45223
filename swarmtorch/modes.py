"""Sets aside those of torch's global modes that would change a run's numbers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from swarmtorch.lazy import torch


@contextmanager
def leave_inference_mode() -> Iterator[None]:
    """`inference_mode` becomes `no_grad`, under which the forces can still be differentiated."""
    tracking = torch.is_grad_enabled()
    with torch.inference_mode(False), torch.set_grad_enabled(tracking):
        yield


@contextmanager
def _full_precision_matmul() -> Iterator[None]:
    """TF32 and bfloat16 keep three digits of a product of matrices, which would lose mass."""
    with ExitStack() as stack:
        try:
            if (usual := torch.get_float32_matmul_precision()) != "highest":
                stack.callback(torch.set_float32_matmul_precision, usual)
                torch.set_float32_matmul_precision("highest")
        except RuntimeError:  # it was set for each library, which then is the only way to ask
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
    """With ordinary tensors, at full precision, and on the CPU unless the code says otherwise."""
    with leave_inference_mode(), _full_precision_matmul(), ExitStack() as stack:
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        yield
