"""The plan of a mixture, from the plans that its species would have on their own."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from swarmtorch.choices.lattices import space_lattice, with_space
from swarmtorch.choices.request import Plan, Request
from swarmtorch.numerics.lattice import Lattice, one_or_each
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.options import ParticleOptions


def _common_space(request: Request, grids: list[Grid]) -> Grid:
    """The grid in space that holds the boxes of all these `grids`, with their finest spacing."""
    dim, spaces = request.swarm.dim, [space_lattice(each, request.swarm.dim) for each in grids]
    centres = np.array([each.centre or (0.0,) * dim for each in spaces])
    halves, walls = (
        np.array([getattr(k, name) for k in spaces]) for name in ("half_widths", "walls")
    )
    shapes = np.array([each.shape for each in spaces])
    if np.allclose(walls, walls[0], 1e-5) and np.allclose(centres, centres[0], 0, 1e-9 * walls[0]):
        return with_space(grids[0], spaces[0].with_nodes(shapes.max(0).tolist()))
    if request.box and not request.sides:  # the outermost nodes are given
        return grids[int(shapes[:, 0].argmax())]
    reaches = walls if request.sides else halves
    for axis, side in enumerate(request.sides or ()):
        if side.kind == "arena":  # finer cells need less room for their ghosts
            finest = (shapes[:, axis] / walls[:, axis]).argmax()
            shapes[:, axis], reaches[:, axis] = shapes[finest, axis], walls[finest, axis]
    # A cube keeps the centre of the widest. Any other box has that of the widest along each axis.
    centre = centres[reaches.argmax(0) if request.sides else reaches.max(1).argmax(), range(dim)]
    reach = (reaches + np.abs(centres - centre)).max(0)
    reach = reach if request.sides else np.full(dim, reach.max())
    needed = (shapes * reach / reaches).max(0)
    asked = request.grid.along_axes("nx", dim)
    shape = [
        whole_above(n, 2) if given == "auto" else given
        for n, given in zip(needed, asked, strict=True)
    ]
    place = tuple(centre.tolist()) if centre.any() else ()
    if request.sides:
        space = Lattice.between_walls(dim, shape, reach.tolist(), spaces[0].wraps, place)
    else:
        space = Lattice(dim, shape[0], float(f"{reach[0]:.6g}"), spaces[0].wraps, place)
    return replace(
        with_space(grids[0], space),
        centre=grids[0].centre if request.grid.centre else place or None,
    )


def _common_options(request: Request, plans: Mapping[str, Plan]) -> Any:
    """The particles' options, with enough of them and of the mesh's nodes for every species."""
    if not isinstance(request.options, ParticleOptions):
        return None
    drawn = [name for name, each in request.species.items() if not each.count_is_given]
    count = max(plans[name].options.n for name in drawn or plans)
    return replace(request.options, n=count, mesh=max(k.options.mesh for k in plans.values()))


def joint_plan(request: Request, plans: Mapping[str, Plan], has_space: bool) -> Plan:
    """One space and one step that suit all the `plans`. Each species keeps its own velocities."""
    grids = {name: plan.grid for name, plan in plans.items()}
    grid = _common_space(request, list(grids.values())) if has_space else request.grid
    wanted: dict[str, Any] = {}
    if counts := [k.wanted_nodes["grid.nx"] for k in plans.values() if "grid.nx" in k.wanted_nodes]:
        most = np.max(np.broadcast_arrays(grid.nx, *counts), 0)
        wanted["grid.nx"] = one_or_each(np.atleast_1d(most).tolist())
    if any("grid.nv" in each.wanted_nodes for each in plans.values()):
        wanted["grid.nv"] = {k: v.wanted_nodes.get("grid.nv", v.grid.nv) for k, v in plans.items()}
    return Plan(
        grid.with_velocities(grids),
        min((each.longest_step for each in plans.values()), default=math.inf),
        min(each.stretch for each in plans.values()),
        wanted_nodes=wanted,
        options=_common_options(request, plans),
        species=dict(plans),
    )
