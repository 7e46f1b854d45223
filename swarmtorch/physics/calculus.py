"""Values and derivatives of the functions that describe a swarm, a user's own included."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Scalar = float | Tensor
Field = Callable[[Tensor], Any]


def number(value: Scalar) -> float:
    """The plain value of a parameter that may carry a gradient."""
    return float(value.detach()) if isinstance(value, Tensor) else float(value)


def evaluate(function: Field, points: Tensor) -> Tensor:
    """Call `function`, in its own precision and on its own device if it is a module."""
    weights = list(function.parameters()) if isinstance(function, torch.nn.Module) else []
    return torch.as_tensor(function(points.to(weights[0]) if weights else points)).to(points)


def is_trainable(function: Field | None, probe: Tensor) -> bool:
    """Whether the values of `function` depend on something that wants a gradient."""
    return function is not None and evaluate(function, probe).requires_grad


def gradient(function: Field, points: Tensor) -> Tensor:
    """The gradient of a function that maps each point (or radius) to one number."""
    keep_graph = points.requires_grad or is_trainable(function, points[:1])
    with torch.enable_grad():
        tracked = points if points.requires_grad else points.detach().requires_grad_()
        values = evaluate(function, tracked)
        if not values.requires_grad:
            return torch.zeros_like(points)
        (slopes,) = torch.autograd.grad(
            values.sum(), tracked, create_graph=keep_graph, materialize_grads=True
        )
    return slopes
