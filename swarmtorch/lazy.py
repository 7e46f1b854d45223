"""A stand-in for torch, which imports it at its first use.

That import takes seconds. A file that declares settings takes torch from here, so that the command
line can check those settings at once.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import torch
    from torch import Tensor

    Scalar = float | Tensor  # a number, or a 0-d tensor that may carry a gradient
else:

    class _Torch:
        def __getattr__(self, name: str) -> Any:
            return getattr(sys.modules.get("torch") or import_module("torch"), name)

    torch, Tensor, Scalar = _Torch(), Any, float

__all__ = ["Scalar", "Tensor", "torch"]
