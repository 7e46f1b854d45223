"""Points on circles and rays, and the directions and lengths of vectors."""

import math

from swarmtorch.lazy import Tensor, torch


def circles(radii: Tensor, count: int) -> Tensor:
    """Return `count` evenly spaced points on a circle of each radius, as [radius, point, axis]."""
    angle = (torch.arange(count, dtype=torch.float64) + 0.5) * 2 * math.pi / count
    return radii[:, None, None] * torch.stack([angle.cos(), angle.sin()], 1)


def on_a_ray(r: Tensor) -> Tensor:
    """The points (r, 0) on the x axis of the plane, one for each radius."""
    return torch.stack([r, torch.zeros_like(r)], -1)


def tangent(x: Tensor) -> Tensor:
    """The unit vector x⊥/|x⊥| that runs anticlockwise about the z axis; 0 on the axis."""
    around = torch.zeros_like(x)
    around[..., 0], around[..., 1] = -x[..., 1], x[..., 0]
    return torch.nn.functional.normalize(around, dim=-1)


def root_mean_square(vectors: Tensor) -> Tensor:
    """The root mean square of the lengths of the rows. It carries no gradient."""
    return vectors.detach().norm() / math.sqrt(len(vectors))
