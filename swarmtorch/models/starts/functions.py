"""Explores an initial state that a user gives as a function f(x, v)."""

from collections.abc import Iterator

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.initial import Density

# Where the support is searched for, in x and in v, and with how many points.
_SEARCH_BOX, _SEARCH_POINTS = (100.0, 6.0), 2**20


def averaged_rows(
    density: Density, space: Lattice, velocity: Lattice, rows: range
) -> Iterator[Tensor]:
    offsets = torch.quasirandom.SobolEngine(2 * space.dim).draw(32, dtype=torch.float64) - 31 / 64
    offsets = torch.cat([offsets, -offsets])  # exact for a linear function, and symmetric
    nodes, v = space.points().view(space.n, -1, 1, space.dim), velocity.points()
    for row in rows:
        total = torch.zeros((), dtype=torch.float64)
        for in_x, in_v in zip(*offsets.chunk(2, 1), strict=True):
            x_and_v = nodes[row] + in_x * space.spacing, v + in_v * velocity.spacing
            total = total + evaluate_density(density, *torch.broadcast_tensors(*x_and_v))
        yield total


def evaluate_density(density: Density, x: Tensor, v: Tensor) -> Tensor:
    remedy = "Write f(x, v) with torch operations, to return one finite number ≥ 0 for each point."
    try:
        values = torch.as_tensor(density(x, v)).double().expand(x.shape[:-1])
    except Exception as error:
        raise InputError(f"initial={density!r} failed on tensors ({error}). {remedy}") from error
    if not (values.isfinite() & (values >= 0)).all():
        raise InputError(f"initial={density!r} is negative or not finite somewhere. {remedy}")
    return values


def search(density: Density, dim: int) -> tuple[Tensor, Tensor, Tensor]:
    """Quasi-random x and v, with the function's values, in a box that closes in on its support."""
    unit = (
        torch.quasirandom.SobolEngine(2 * dim, scramble=True, seed=0).draw(_SEARCH_POINTS).double()
    )
    high = torch.tensor(_SEARCH_BOX).repeat_interleave(dim)
    low = -high
    for _ in range(3):
        points = low + (high - low) * unit
        mass = evaluate_density(density, *points.chunk(2, 1)).detach()
        if not mass.any():
            raise InputError(
                f"initial={density!r} is 0 wherever it was tried, within |x| ≤ {_SEARCH_BOX[0]:g} "
                f"and |v| ≤ {_SEARCH_BOX[1]:g}. Widen it, or give a table of particles "
                "(initial=file)."
            )
        kept = mass > 1e-9 * mass.max()
        margin = (high - low) * _SEARCH_POINTS ** (-0.5 / dim)
        low, high = points[kept].amin(0) - margin, points[kept].amax(0) + margin
    return points[kept, :dim], points[kept, dim:], mass[kept]
