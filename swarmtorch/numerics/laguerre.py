"""Laguerre–Gauss functions, φₙˡ(r) ∝ rˡ Lₙˡ(r²) exp(−r²/2), with ∫φₙˡ φₘˡ r dr = δₙₘ.

Each φₙˡ(r) exp(ilθ) is smooth in the plane. It oscillates out to r² = 4n + 2l + 2 and then dies
away. Its Hankel transform of order l is itself, times (−1)ⁿ.
"""

import math

import torch
from torch import Tensor

_MARGIN = 4.0  # this far beyond the last oscillation, every function is below 10⁻¹⁰


def turning_point(count: int, order: int = 0) -> float:
    """The radius at which the last of `count` functions stops oscillating."""
    return math.sqrt(4 * count + 2 * order - 2)


def support(count: int, order: int) -> float:
    """The radius beyond which the first `count` functions of this order are all negligible."""
    return turning_point(count, order) + _MARGIN


def values(count: int, orders: Tensor, r: Tensor) -> Tensor:
    """The first `count` functions φₙˡ of each order l at the radii `r`, as [order, point, n]."""
    order, n = orders.double()[:, None], torch.arange(count, dtype=torch.float64)[:, None, None]
    first = torch.xlogy(order, r) - r**2 / 2 + (math.log(2) - torch.lgamma(order + 1)) / 2
    # cₙ₊₁φₙ₊₁ = (2n + l + 1 − r²)φₙ − cₙφₙ₋₁, with cₙ² = n(n + l).
    c = (n * (n + order)).sqrt()
    found, shifted = [0 * r, first.exp()], order + 1 - r**2
    for twice, own, following in zip(2 * n, c, c[1:], strict=False):
        term = (shifted + twice).mul_(found[-1]).addcmul_(own, found[-2], value=-1)
        found.append(term.div_(following))
    return torch.stack(found[1:]).permute(1, 2, 0)


def values_and_slopes(count: int, orders: Tensor, r: Tensor) -> tuple[Tensor, Tensor]:
    """The functions φₙˡ and their derivatives at radii r > 0, each as [order, point, n].

    The derivatives follow from r·dφₙ/dr = cₙ₊₁φₙ₊₁ − φₙ − cₙφₙ₋₁, with cₙ² = n(n + l).
    """
    found, n = values(count + 1, orders, r), torch.arange(count + 1, dtype=torch.float64)
    c = (n * (n + orders[:, None, None])).sqrt()
    slopes = (c * found)[..., 1:] - (found + c * found.roll(1, -1))[..., :-1]
    return found[..., :-1], slopes / r[:, None]
