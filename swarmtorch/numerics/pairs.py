"""Sums over pairs of points, in memory linear in the number of points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from swarmtorch.numerics.lattice import Period, nearest_image

Radial = Callable[[Tensor], Tensor]  # a function g of the distance

_PAIRS_AT_ONCE = 2**18
_OCTAVES = 64  # a table covers 2^−64 ≤ r² < 2^64, and is constant beyond


class PairSum(Protocol):
    """A function that sums a radial function g over all pairs of a target and a source."""

    def __call__(self, targets: Tensor, sources: Tensor, amounts: Tensor | None = None) -> Tensor:
        """Return Σⱼ g(|yⱼ − xᵢ|)·aⱼ at each target xᵢ, summed over the sources yⱼ.

        The aⱼ are the rows of `amounts`, of at most four columns. Without them they are the
        offsets yⱼ − xᵢ, and then coincident points add nothing, whatever g(0) is.
        """


def pair_sum(
    targets: Tensor,
    sources: Tensor,
    amounts: Tensor | None = None,
    *,
    masses: Tensor | None = None,
    function: Radial,
    period: Period = None,
) -> Tensor:
    """Compute the `PairSum` of `function` directly, for a block of targets at a time.

    With a `period`, each source acts from its nearest image. `masses` weight the sources when
    offsets are summed, and are ignored if there are `amounts`.
    """
    total = targets.new_zeros(len(targets), (targets if amounts is None else amounts).shape[1])
    block = max(1, _PAIRS_AT_ONCE // len(sources))
    for start in range(0, len(targets), block):
        offsets = nearest_image(sources - targets[start : start + block, None], period)
        squared = offsets.square().sum(-1)
        # Coincident points take the widest distance, so that the square root never sees 0.
        widest = squared.detach().max()
        distance = torch.where(squared > 0, squared, widest.where(widest > 0, 1)).sqrt()
        if amounts is None:
            offsets = offsets if masses is None else offsets * masses[:, None]
            total[start : start + block] = (offsets * function(distance)[..., None]).sum(1)
        else:
            total[start : start + block] = function(distance * (squared > 0)) @ amounts
    return total


@dataclass(frozen=True)
class RadialTable:
    """A radial function as piecewise polynomials in r², accurate to the working precision.

    The pieces are the floating-point numbers that share their leading bits, so they crowd
    towards a singularity at 0, and a kernel finds its piece with a shift and no square root:
    piece = (bits(r²) >> shift) − first. The polynomial's variable is the remaining bits,
    scaled to [0, 1).
    """

    coefficients: Tensor  # [power, piece], the highest power first
    shift: int
    first: int
    smallest: float
    largest: float

    @classmethod
    def fit(cls, function: Radial, like: Tensor) -> "RadialTable":
        """Tabulate `function` by Chebyshev interpolation, in the precision of `like`."""
        single = like.dtype == torch.float32
        degree, bits, mantissa, bias = (2, 6, 23, 127) if single else (4, 8, 52, 1023)
        powers = torch.arange(degree, -1, -1, dtype=torch.float64)
        chebyshev = (1 - torch.cos(torch.pi * (powers + 0.5) / (degree + 1))) / 2
        octave = 2 ** torch.arange(-_OCTAVES, _OCTAVES, dtype=torch.float64)
        within = 1 + (torch.arange(2**bits) + chebyshev[:, None]) / 2**bits
        distance = (octave[:, None] * within[:, None]).flatten(1).sqrt()
        values = function(distance.flatten()).detach().view_as(distance)
        coefficients = torch.linalg.solve(chebyshev[:, None] ** powers, values)
        coefficients = coefficients.to(like).contiguous()
        # Coincident points read the first piece, and must add nothing if g is singular there.
        # Elsewhere a NaN stays, and shows in the sums if any pair lies at that distance.
        at_zero = function(distance.new_tensor([1e-30])).detach().to(like)
        coefficients[:, :1] = at_zero.where(at_zero.isfinite(), 0) * (powers == 0).to(like)[:, None]
        return cls(
            coefficients,
            shift=mantissa - bits,
            first=(bias - _OCTAVES) << bits,
            smallest=2.0**-_OCTAVES,
            largest=0.999 * 2.0**_OCTAVES,
        )
