"""Whatever a user gives as `initial`, as a `Start`."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid
from swarmtorch.starts.base import Start
from swarmtorch.starts.functions import Density, FunctionStart
from swarmtorch.starts.gridded import Gridded
from swarmtorch.starts.points import Points
from swarmtorch.starts.rings import SingleMill

Initial = Start | Density | Tensor | tuple[Tensor, Tensor]


def as_start(initial: Initial | None, grid: Grid, swarm: Swarm) -> Start:
    dim = swarm.dim
    match initial:
        case None:
            return SingleMill()
        case Start():
            return initial
        case (Tensor() as x, Tensor() as v):
            if x.shape != v.shape or x.shape[1:] != (dim,) or not len(x):
                raise InputError(
                    f"initial=(x, v) has shapes {x.shape} and {v.shape}. Make both "
                    f"[particle, {dim}]."
                )
            return Points(x.cpu().double(), v.cpu().double())
        case Tensor():
            if grid.x_max == "auto" or grid.v_max == "auto":
                raise InputError(
                    "A tensor as the initial state needs its box. Give Grid(x_max=..., v_max=...)."
                )
            return Gridded(initial, grid.x_max, grid.v_max, grid.centre or ())
    if not callable(initial):
        raise InputError(
            f"initial is of type {type(initial).__name__}. Give SingleMill(), another built-in "
            "state, a Result, a function f(x, v), a tensor f, or a pair of tensors (x, v)."
        )
    return FunctionStart(initial, swarm)


def stored_start(
    arrays: Mapping[str, Any], space: Lattice | None, velocity: Lattice | None
) -> Points | Gridded:
    """The state in a run's arrays, named as in `final.nc`, on the lattices that it had."""
    if "position" in arrays:
        x, v = (torch.as_tensor(arrays[name][...]) for name in ("position", "velocity"))
        return Points(x.cpu().double(), v.cpu().double(), space if space and space.torus else None)
    x_max, v_max = (lattice.half_width if lattice else None for lattice in (space, velocity))
    return Gridded(
        arrays["f" if "f" in arrays else "rho"], x_max, v_max, space.centre if space else ()
    )
