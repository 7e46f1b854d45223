"""Gauss–Legendre rules."""

from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor


class Rule(NamedTuple):
    """A quadrature rule: Σ weights·g(nodes) approximates an integral of g."""

    nodes: Tensor
    weights: Tensor


@lru_cache(64)
def gauss(count: int) -> Rule:
    """The Gauss–Legendre rule with `count` nodes for ∫₀¹ g dr."""
    from scipy.special import roots_legendre  # slow to import

    nodes, weights = map(torch.from_numpy, roots_legendre(count))
    return Rule((nodes + 1) / 2, weights / 2)


def radial_rule(end: float, count: int) -> Rule:
    """The Gauss–Legendre rule with `count` nodes for ∫ g r dr, from 0 to `end`."""
    nodes, weights = gauss(count)
    return Rule(end * nodes, end**2 * nodes * weights)
