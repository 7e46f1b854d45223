"""Chooses the lattices that a `Grid` leaves open, and says when one does not fit."""

import math
import os
from pathlib import Path

import numpy as np
import psutil
import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.models.settings import Setup
from swarmtorch.models.starts import reach
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import number
from swarmtorch.physics.equilibrium import peak_width, tail_speed
from swarmtorch.physics.initial import Gridded
from swarmtorch.physics.swarm import Swarm

# The half-width that holds the default Morse swarm, which noise spreads, against A.
_HALF_WIDTHS = {0.15: 45.0, 0.369: 60.0, 0.9: 70.0}
WIDEST_BOX = max(_HALF_WIDTHS.values())
TAIL = 1e-6  # of the equilibrium's peak: where the velocity box may end
_LOSABLE = 1e-2  # of a stored or computed state's tail, which the outermost cells then take


def round_up(speed: float) -> float:
    """To a twentieth, so that a small change of a parameter seldom changes the grid."""
    return math.ceil(20 * speed - 1e-9) / 20


def space_lattice(setup: Setup, usual_n: int, usual_width: float | None = None) -> Lattice:
    grid, swarm, initial = setup.grid, setup.swarm, setup.initial
    half_width = grid.x_max
    if half_width == "auto":
        assert initial is not None
        usual = usual_width or np.interp(number(swarm.A), [*_HALF_WIDTHS], [*_HALF_WIDTHS.values()])
        needed = initial.x_max if isinstance(initial, Gridded) else 1.5 * reach(initial, swarm)[0]
        half_width = max(round(usual), math.ceil(needed or 0))
    return Lattice(swarm.dim, usual_n if grid.nx == "auto" else grid.nx, float(half_width))


def velocity_lattice(setup: Setup, usual_n: int, force: float = 0.0) -> Lattice:
    """Wide enough for the initial state, the equilibrium, and the speed that `force` can reach."""
    grid, swarm = setup.grid, setup.swarm
    half_width = grid.v_max
    if half_width == "auto":
        assert setup.initial is not None
        fastest = max(reach(setup.initial, swarm)[1], tail_speed(swarm, 1.0, force))
        half_width = round_up(max(1.1 * fastest, tail_speed(swarm, TAIL), 0.1))
    n = grid.nv
    if n == "auto":  # up to half as many nodes again, where little noise makes a narrow peak
        most = usual_n * 3 // 2 if swarm.dim == 2 else usual_n
        n = min(max(usual_n, _nodes_needed(swarm, half_width)), most)
    return Lattice(swarm.dim, n, float(half_width))


def _nodes_needed(swarm: Swarm, half_width: float) -> int:
    """One cell to the width of the equilibrium's peak. Without noise, a few to the cruise speed."""
    width = peak_width(swarm) if number(swarm.A) else number(swarm.cruise_speed) / 4
    return 2 * math.ceil(half_width / max(width, 1e-6) + 0.5)


def require_fit(setup: Setup, space: Lattice | None, velocity: Lattice | None) -> None:
    if setup.initial is None:
        return
    extents = reach(setup.initial, setup.swarm, _LOSABLE)
    for key, lattice, extent in zip(("x_max", "v_max"), (space, velocity), extents, strict=True):
        if lattice and extent > lattice.wall:
            raise InputError(
                f"grid.{key}={lattice.half_width:g} misses part of the initial state, which "
                f"reaches {extent:.3g}. Raise grid.{key} above that, or set it to auto."
            )


def _free_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0]
    return min([psutil.virtual_memory().available, *_control_group_limits()])


def _control_group_limits() -> list[int]:
    """A container or a batch job may be allowed less than the machine has."""
    root, membership = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
    lines = membership.read_text().splitlines() if membership.exists() else []
    groups = [root / line.removeprefix("0::/") for line in lines if line.startswith("0::/")]
    files = [folder / "memory.max" for group in groups for folder in (group, *group.parents)]
    limits = [file.read_text().strip() for file in files if os.access(file, os.R_OK)]
    return [int(limit) for limit in limits if limit.isdigit()]


def require_memory(needed_bytes: float, like: Tensor, **sizes: int) -> None:
    free = _free_bytes(like.device)
    if needed_bytes > free:
        raise InputError(
            f"{' '.join(f'{key}={n}' for key, n in sizes.items())} needs about "
            f"{needed_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are free. "
            f"Lower {' or '.join(sizes)}."
        )


def space_health(space: Lattice, density: Tensor) -> dict[str, float]:
    """The mass in the outermost cells, and the swarm's root-mean-square radius in cells."""
    mass = density.detach().flatten() * space.cell_volume
    x = space.points().to(mass)
    radius = (mass @ (x - mass @ x).square().sum(1)).sqrt()
    return {
        "wall_mass": float(mass @ space.rim().to(mass)),
        "radius_in_cells": float(radius) / space.spacing,
    }


def space_warnings(space: Lattice, health: dict[str, float]) -> dict[str, str]:
    found = {}
    # Scaled to a layer as deep as the box, so that the verdict does not depend on the spacing.
    if health["wall_mass"] * space.half_width / space.spacing >= 0.03:
        found["wall"] = (
            f"{health['wall_mass']:.2%} of the mass lies against the walls, so the box shapes "
            f"the result. Unless that is meant, raise grid.x_max={space.half_width:g}."
        )
    if health["radius_in_cells"] < 1.3:
        found["space_resolution"] = (
            "The swarm is only a few cells wide, so the grid sets its size. "
            f"Raise grid.nx={space.n}, or shrink the box and the initial state."
        )
    return found


def velocity_warnings(swarm: Swarm, velocity: Lattice, health: dict[str, float]) -> dict[str, str]:
    found = {}
    if health["velocity_boundary_mass"] > 1e-3:
        found["velocity_boundary"] = (
            f"{health['velocity_boundary_mass']:.2%} of the mass lies at the velocity boundary, "
            f"which distorts the speeds. Raise grid.v_max={velocity.half_width:g}, and grid.nv "
            "with it; if it is wide already, set scheme.cap_drift=false."
        )
    if velocity.n < (needed := _nodes_needed(swarm, velocity.half_width)):
        found["velocity_resolution"] = (
            f"The velocity grid is too coarse for A={number(swarm.A):g}, so its own diffusion adds "
            f"to the noise. Raise grid.nv={velocity.n} to at least {needed}."
        )
    return found
