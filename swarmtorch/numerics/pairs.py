"""Sums over pairs, Σⱼ (yⱼ − xᵢ)·pull(|yⱼ − xᵢ|), in memory linear in the number of points."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

Pull = Callable[[Tensor], Tensor]

_PAIRS_AT_ONCE = 2**18
_OCTAVES = 40  # a table covers 2^−40 ≤ r² < 2^40, and is constant beyond


def pair_sum(targets: Tensor, sources: Tensor, pull: Pull) -> Tensor:
    """Coincident points add nothing, so the targets may be among the sources."""
    total = torch.zeros_like(targets)
    block = max(1, _PAIRS_AT_ONCE // len(sources))
    for start in range(0, len(targets), block):
        offsets = sources - targets[start : start + block, None]
        squared = offsets.square().sum(-1)
        distance = torch.where(squared > 0, squared, 1).sqrt()
        total[start : start + block] = (offsets * pull(distance)[..., None]).sum(1)
    return total


@dataclass(frozen=True)
class PullTable:
    """Any pull as piecewise polynomials in r², accurate to the working precision.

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
    def fit(cls, pull: Pull, like: Tensor) -> "PullTable":
        single = like.dtype == torch.float32
        degree, bits, mantissa, bias = (2, 6, 23, 127) if single else (4, 8, 52, 1023)
        powers = torch.arange(degree, -1, -1, dtype=torch.float64)
        chebyshev = (1 - torch.cos(torch.pi * (powers + 0.5) / (degree + 1))) / 2
        octave = 2 ** torch.arange(-_OCTAVES, _OCTAVES, dtype=torch.float64)
        within = 1 + (torch.arange(2**bits) + chebyshev[:, None]) / 2**bits
        distance = (octave[:, None] * within[:, None]).flatten(1).sqrt()
        values = pull(distance.flatten()).detach().view_as(distance)
        coefficients = torch.linalg.solve(chebyshev[:, None] ** powers, values)
        return cls(
            coefficients.to(like).nan_to_num().contiguous(),
            shift=mantissa - bits,
            first=(bias - _OCTAVES) << bits,
            smallest=2.0**-_OCTAVES,
            largest=0.999 * 2.0**_OCTAVES,
        )
