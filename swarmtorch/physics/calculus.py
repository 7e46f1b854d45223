"""Values and derivatives of the functions that describe a swarm, a user's own included."""

from collections.abc import Callable
from typing import Any

from swarmtorch.errors import InputError
from swarmtorch.lazy import Scalar, Tensor, torch
from swarmtorch.modes import leave_inference_mode

Field = Callable[[Tensor], Any]


def as_float(value: Scalar) -> float:
    """The plain value of a parameter that may carry a gradient."""
    return float(value.detach()) if isinstance(value, torch.Tensor) else float(value)


def is_tracked(*values: Any) -> bool:
    """Return whether any of the `values` is a tensor that requires a gradient."""
    return any(getattr(each, "requires_grad", False) for each in values)


def name_of(function: Any) -> str:
    """The name by which messages refer to a function, a module or a built-in term."""
    function = getattr(function, "func", function)  # of a partial
    return getattr(function, "__qualname__", type(function).__name__)


def call_on_device(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function`, and retry on the other device (CPU or GPU) if it holds tensors there."""
    try:
        return function(*arguments)
    except RuntimeError as error:
        if "same device" not in str(error):
            raise
    other = "cpu" if arguments[0].is_cuda else "cuda"
    return function(*(each.to(other) if torch.is_tensor(each) else each for each in arguments))


def evaluate(function: Callable[..., Any], points: Tensor, *further: Any) -> Tensor:
    """Call `function` at `points`, and return a tensor of their precision and on their device.

    A module is called in its own precision and on its own device. A list or a tuple that it returns
    is taken as the components of a vector.
    """
    weights = list(function.parameters()) if isinstance(function, torch.nn.Module) else []
    values = call_on_device(function, points.to(weights[0]) if weights else points, *further)
    if isinstance(values, list | tuple):  # a vector's components
        parts = [torch.as_tensor(each, dtype=points.dtype).to(points) for each in values]
        return torch.stack(torch.broadcast_tensors(*parts), -1)
    return torch.as_tensor(values, dtype=points.dtype).to(points)


def require_finite(values: Tensor, function: Any, points: Tensor, what: str = "value") -> Tensor:
    """Return `values`, or raise an `InputError` that says where `function` is not finite.

    `values` has a row for each of the `points`, which are places x or distances r.
    """
    if values.isfinite().all() or not points.isfinite().all():  # bad points are not its fault
        return values
    wrong = ~values.isfinite().reshape(len(points), -1).all(1)
    first = points[wrong][points[wrong].reshape(int(wrong.sum()), -1).norm(dim=1).argmin()]
    place = ", ".join(f"{each:.4g}" for each in first.reshape(-1).tolist())
    raise InputError(
        f"The {what} of {name_of(function)} is NaN or infinite at "
        f"{f'x = ({place})' if first.ndim else f'r = {place}'}. Keep it finite wherever the swarm "
        "reaches. With torch.where, clamp the argument so that both branches are."
    )


def finite_values(function: Field, r: Tensor) -> Tensor:
    """Evaluate `function` at distances `r` of any shape, and require finite values."""
    flat = r.flatten()
    return require_finite(evaluate(function, flat).expand_as(flat), function, flat).view_as(r)


def unchecked_gradient(function: Field, points: Tensor) -> Tensor:
    """The gradient of a scalar function of places or distances, which may be NaN or infinite."""
    keep_graph = points.requires_grad or evaluate(function, points[:1]).requires_grad
    with leave_inference_mode(), torch.enable_grad():
        tracked = points if points.requires_grad else points.detach().clone().requires_grad_()
        values, slopes = evaluate(function, tracked), None
        if values.requires_grad:
            (slopes,) = torch.autograd.grad(
                values.sum(), tracked, create_graph=keep_graph, allow_unused=True
            )
    if slopes is None and values.unique().numel() > 1:
        raise InputError(
            f"{name_of(function)} varies, but torch finds no slope in it. Write it with "
            "differentiable torch operations: without NumPy, detach, no_grad or steps."
        )
    return torch.zeros_like(points) if slopes is None else slopes  # a constant has no slope


def gradient(function: Field, points: Tensor) -> Tensor:
    """The gradient of `function` at places [point, axis] or at distances [point].

    Raise an `InputError` if it is not finite there.
    """
    return require_finite(unchecked_gradient(function, points), function, points, "slope")


def pair_pull(potential: Field, r: Tensor, checked: bool = True) -> Tensor:
    """Return U'(r)/r, the factor that turns a displacement s into the force −s·U'(|s|)/|s|.

    If `checked`, a slope that is not finite raises an `InputError`.
    """
    slopes = (gradient if checked else unchecked_gradient)(potential, r.flatten())
    return slopes.view_as(r) / r


def pair_force(potential: Field, s: Tensor) -> Tensor:
    """The force −∇U at displacements `s`, none of which may be 0."""
    return -s * pair_pull(potential, s.norm(dim=-1))[..., None]
