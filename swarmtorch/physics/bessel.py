"""The modified Bessel function K₀, with the derivatives that torch lacks."""

from typing import Any

import torch
from torch import Tensor


class _BesselK(torch.autograd.Function):
    """A differentiable K₀ or K₁, using K₀' = −K₁ and K₁' = −K₀ − K₁/z."""

    @staticmethod
    def forward(ctx: Any, z: Tensor, order: int) -> Tensor:
        ctx.save_for_backward(z)
        ctx.order = order
        bessel = torch.special.modified_bessel_k1 if order else torch.special.modified_bessel_k0
        return bessel(z)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None]:
        (z,) = ctx.saved_tensors
        k1 = _BesselK.apply(z, 1)
        return -upstream * (_BesselK.apply(z, 0) + k1 / z if ctx.order else k1), None


def bessel_k0(z: Tensor) -> Tensor:
    return _BesselK.apply(z, 0)
