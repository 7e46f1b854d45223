"""The decay of a single mill's rotation.

A single mill is the steady state plus a part that is odd under reflection. That part has no
density, so it leaves the force alone, and decays at the slowest odd eigenvalue of L.
"""

import math

import torch
from torch import Tensor

from swarmtorch.steady.newton import NewtonResult

_MOST_VECTORS, _CONVERGED, _ROUNDING = 60, 1e-6, 1e-11  # _ROUNDING is relative to the shift


def decay_rate(found: NewtonResult) -> float:
    """The decay rate of a single mill: minus the odd eigenvalue nearest to 0.

    It uses Davidson's method. With P ≈ (L − shift)⁻¹ it solves P(L − shift)y = (λ − shift)Py in a
    growing subspace. That is inverse iteration with Arnoldi's acceleration, but an inexact P costs
    no accuracy.
    """
    c = found.expansion.c
    direction = torch.zeros_like(c)
    direction[1] = c[0]  # ∝ sin ψ
    vectors, images, previous = c.new_zeros(0, c.numel()), list[Tensor](), math.inf
    for _ in range(_MOST_VECTORS):
        direction = direction.flatten()
        for _ in range(2):
            direction = direction - (vectors @ direction) @ vectors
        vectors = torch.cat([vectors, direction[None] / direction.norm()])
        y = vectors[-1].view_as(c)
        both = torch.stack([found.operator(y) - found.shift * y, y])
        images.append(found.preconditioner(both, first=1).flatten(1))
        left, right = torch.stack(images, 2)
        inverses, shares = torch.linalg.eig(torch.linalg.solve(vectors @ left, vectors @ right))
        nearest = inverses.abs().argmax()
        distance = 1 / inverses[nearest]
        rate = -found.shift - float(distance.real)
        if abs(rate - previous) <= _CONVERGED * abs(rate) + _ROUNDING * found.shift:
            break
        residual = (left - distance * right) @ shares[:, nearest]
        direction, previous = residual.real, rate
    return rate
