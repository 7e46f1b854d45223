"""Values and derivatives of the functions that describe a swarm, a user's own included."""

from collections.abc import Callable
from typing import Any

from swarmtorch.lazy import Scalar, Tensor, torch

Field = Callable[[Tensor], Any]


def as_float(value: Scalar) -> float:
    """The plain value of a parameter that may carry a gradient."""
    return float(value.detach()) if isinstance(value, torch.Tensor) else float(value)


def evaluate(function: Callable[..., Any], points: Tensor, *further: Any) -> Tensor:
    """Call `function`, in its own precision and on its own device if it is a module."""
    weights = list(function.parameters()) if isinstance(function, torch.nn.Module) else []
    values = function(points.to(weights[0]) if weights else points, *further)
    if isinstance(values, list | tuple):  # a vector's components
        parts = [torch.as_tensor(each, dtype=points.dtype).to(points) for each in values]
        return torch.stack(torch.broadcast_tensors(*parts), -1)
    return torch.as_tensor(values, dtype=points.dtype).to(points)


def gradient(function: Field, points: Tensor) -> Tensor:
    """The gradient of a function that maps each point (or radius) to one number."""
    keep_graph = points.requires_grad or evaluate(function, points[:1]).requires_grad
    with torch.enable_grad():
        tracked = points if points.requires_grad else points.detach().requires_grad_()
        values = evaluate(function, tracked)
        if not values.requires_grad:
            return torch.zeros_like(points)
        (slopes,) = torch.autograd.grad(
            values.sum(), tracked, create_graph=keep_graph, materialize_grads=True
        )
    return slopes


def pair_pull(potential: Field, r: Tensor) -> Tensor:
    """U'(r)/r, so that a unit mass at displacement −s exerts the force −s·pull(|s|)."""
    return gradient(potential, r) / r


def pair_force(potential: Field, s: Tensor) -> Tensor:
    """−∇U at displacements `s` other than 0."""
    return -s * pair_pull(potential, s.norm(dim=-1))[..., None]


def tangent(x: Tensor) -> Tensor:
    """The unit vector x⊥/|x⊥| that runs anticlockwise about the z axis; 0 on the axis."""
    around = torch.zeros_like(x)
    around[..., 0], around[..., 1] = -x[..., 1], x[..., 0]
    return torch.nn.functional.normalize(around, dim=-1)
