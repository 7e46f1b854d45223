"""Quadrature rules: Gauss–Legendre, and points of equal mass."""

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


def evenly_by_mass(mass: Tensor, count: int) -> Tensor:
    """The indices of `count` points that each stand for an equal share of the `mass`."""
    running = mass.detach().cumsum(0)
    marks = (torch.arange(count).to(running) + 0.5) / count * running[-1]
    return torch.searchsorted(running, marks).clamp_max(len(running) - 1)


def radial_rule(end: float, count: int) -> Rule:
    """The Gauss–Legendre rule with `count` nodes for ∫ g r dr, from 0 to `end`."""
    nodes, weights = gauss(count)
    return Rule(end * nodes, end**2 * nodes * weights)
