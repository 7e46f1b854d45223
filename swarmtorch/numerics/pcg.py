"""Matrix-free preconditioned conjugate gradients for a batch of symmetric systems."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

Operator = Callable[[Tensor], Tensor]

# A test for convergence makes the host wait for the device, so it is not made at each iteration.
_CHECK_EVERY = 4


class Solution(NamedTuple):
    """The solutions of a batch of linear systems, and the iterations that each took."""

    x: Tensor
    iterations: Tensor  # for each system; max_iterations + 1 where it did not converge


def pcg(
    matrix: Operator, preconditioner: Operator, b: Tensor, tolerance: float, max_iterations: int
) -> Solution:
    """Solve matrix(x)[k] = b[k] from the guess x = b, each to `tolerance` of its own ‖b[k]‖.

    Each system is scaled to a largest entry of 1 and frozen once it has converged, so its
    result depends neither on its magnitude nor on the rest of the batch.
    """
    axes = tuple(range(1, b.ndim))

    def dot(left: Tensor, right: Tensor) -> Tensor:
        return (left * right).sum(axes, keepdim=True)

    scale = b.abs().amax(axes, keepdim=True).clamp_min(torch.finfo(b.dtype).tiny)
    x = b / scale
    goal = tolerance**2 * dot(x, x)
    residual = x - matrix(x)
    direction, previous = torch.zeros_like(x), torch.ones_like(goal)
    iterations = torch.zeros_like(goal, dtype=torch.int32)
    for iteration in range(max_iterations + 1):
        active = ~(dot(residual, residual) <= goal)  # true for NaN too
        iterations += active
        if iteration == max_iterations or (iteration % _CHECK_EVERY == 2 and not active.any()):
            break
        smoothed = preconditioner(residual)
        current = torch.where(active, dot(residual, smoothed), 1)
        direction = torch.where(active, smoothed + current / previous * direction, 0)
        image = matrix(direction)
        length = torch.where(active, current / dot(direction, image), 0)
        x, residual, previous = x + length * direction, residual - length * image, current
    return Solution(x * scale, iterations.flatten())
