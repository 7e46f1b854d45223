"""Converts whatever a user gives as `initial`, or a run has stored, to a `Start`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from swarmtorch.errors import InputError, naming_species
from swarmtorch.numerics.headings import Headings, Velocities
from swarmtorch.numerics.lattice import Lattice, PerAxis
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.forces.base import require_species
from swarmtorch.physics.mixture import Mixture
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.keys import scalars_on_cpu
from swarmtorch.starts.base import Start
from swarmtorch.starts.expanded import Expanded
from swarmtorch.starts.functions import Density, FunctionStart
from swarmtorch.starts.gridded import Gridded
from swarmtorch.starts.points import Points
from swarmtorch.starts.rings import SingleMill
from swarmtorch.starts.several import Starts
from swarmtorch.steady.expansion import Expansion

Values = Tensor | NDArray[Any]
Initial = Start | Density | Values | tuple[Values, Values]


def _as_tensors(given: Any) -> Any:
    """Convert NumPy arrays, alone or in a pair, to tensors. Anything else stays as it is."""
    if isinstance(given, tuple | list):
        return [_as_tensors(each) for each in given]
    if isinstance(given, np.ndarray) and given.dtype.kind in "biuf":
        return torch.from_numpy(np.array(given, float, order="C"))
    return given


def as_start(initial: Initial | None, grid: Grid, swarm: Swarm) -> Start:
    """Convert any accepted form of `initial` to a `Start`. None stands for `SingleMill()`."""
    dim = swarm.dim
    match _as_tensors(initial):
        case None:
            return SingleMill()
        case Start() as start:
            return scalars_on_cpu(start)
        case (Tensor() as x, Tensor() as v):
            if x.shape != v.shape or x.shape[1:] != (dim,) or not len(x):
                raise InputError(
                    f"initial=(x, v) has shapes {x.shape} and {v.shape}. Make both "
                    f"[particle, {dim}]."
                )
            return Points(x.cpu().double(), v.cpu().double())
        case Tensor() as f:
            sizes = grid.along_axes("size", dim)
            fixed = isinstance(swarm, FixedSpeedSwarm)
            v_max = as_float(swarm.cruise_speed) if fixed else grid.v_max
            if (grid.x_max == "auto" and "auto" in sizes) or v_max == "auto":
                raise InputError(
                    "A tensor as the initial state needs its box. Give Grid(x_max=..., v_max=...), "
                    "or size in place of x_max."
                )
            halves: PerAxis[float] = tuple(
                size / 2 * (n - 1) / n
                for size, n in zip(sizes, f.shape, strict=False)
                if size != "auto"
            )
            if grid.x_max != "auto":
                halves = grid.x_max if grid.is_cube else (grid.x_max,) * dim
            return Gridded(
                f,
                halves,
                v_max,
                grid.centre or (),
                has_headings=fixed,
                v_centre=grid.v_centre or (),
            )
    if not callable(initial) or isinstance(initial, type):
        raise InputError(
            f"initial is of type {type(initial).__name__}. Give SingleMill(), another built-in "
            "state, a Result, a function f(x, v), a tensor f, or a pair of tensors (x, v). A "
            "folder or a file goes in as load(folder) or read_initial(path)."
        )
    return FunctionStart(initial, swarm, grid=grid)


def starts_for(initial: Any, grid: Grid, given: Swarm | Mixture) -> Start:
    """The start of a swarm, or those of a mixture from one start for all or from a dict of them."""
    if not isinstance(given, Mixture):
        if isinstance(initial, Mapping):
            raise InputError(
                f"initial has the starts of {', '.join(map(str, initial))}, but this is one swarm. "
                "Give it one of them, such as result.of(name) or load(folder).of(name)."
            )
        return as_start(initial, grid, given)
    swarms, parts = replace(given).swarms, {}
    by_name = initial if isinstance(initial, Mapping) else dict.fromkeys(swarms, initial)
    for name in by_name:
        require_species(name, swarms, "initial")
    for name, swarm in swarms.items():
        if name not in by_name:
            raise InputError(
                f"initial has no start for {name}. Give one for each species, or one for all."
            )
        with naming_species(name):
            parts[name] = as_start(by_name[name], grid.of_species(name), swarm)
    return Starts.of(parts, swarms)


def stored_start(
    arrays: Mapping[str, Any], space: Lattice | None, velocity: Velocities | None, simulated: bool
) -> Points | Gridded:
    """Build a `Start` from a run's arrays, named as in `final.nc`, and that run's lattices.

    Particles are `simulated` unless they come from a recording.
    """
    if "position" in arrays:
        x, moves = torch.as_tensor(arrays["position"][...]), "velocity" in arrays
        v = torch.as_tensor(arrays["velocity"][...]) if moves else 0 * x
        remarks = () if moves else ("The start has no velocities, so its particles begin at rest.",)
        mass = arrays["relative_mass"].cpu().double() if "relative_mass" in arrays else None
        torus = space if space and space.torus else None
        runs = simulated + (int(arrays["runs_before"][...][0]) if "runs_before" in arrays else 0)
        return Points(x.cpu().double(), v.cpu().double(), torus, mass, remarks, runs_before=runs)
    x_max = (space.half_width if space.is_cube else space.half_widths) if space else None
    v_max = velocity.half_width if velocity else None
    centre = space.centre if space else ()
    if "coefficients" in arrays:
        return Expanded(arrays["f"], x_max, v_max, expansion=Expansion.of(arrays))
    if "f" in arrays:
        inside = (
            torch.as_tensor(arrays["arena_share"][...]).cpu() if "arena_share" in arrays else None
        )
        fixed, v_centre = isinstance(velocity, Headings), velocity.centre if velocity else ()
        return Gridded(
            arrays["f"], x_max, v_max, centre, inside=inside, has_headings=fixed, v_centre=v_centre
        )
    return Gridded(arrays["rho"], x_max, v_max, centre, arrays.get("momentum"))
