"""Writes a grid's remedies as overrides that can be typed."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmtorch.choices.lattices import typed
from swarmtorch.models.base import Model
from swarmtorch.numerics.lattice import per_axis

AFFORDABLE_CELLS = 2**30  # a grid beyond this is no remedy on most machines


def as_overrides(settings: Mapping[str, Any]) -> str:
    """Settings as the command line takes them, such as `grid.nx=40 dt=0.5`."""
    return " ".join(f"{key}={typed(value)}" for key, value in settings.items())


def _own_nodes(nodes: Mapping[str, Any], key: str, model: Model) -> Any:
    """The nodes under this `key` for one species, or else those that it has."""
    given = nodes.get(f"grid.{key}", getattr(model.setup.grid, key))
    return given[model.setup.name] if isinstance(given, dict) else given


def _cells(overrides: Mapping[str, Any], model: Model) -> int:
    if not model.velocity:
        return 0
    nx, nv = (_own_nodes(overrides, key, model) for key in ("nx", "nv"))
    axes = *per_axis(nx, model.swarm.dim), *[nv] * len(model.velocity.shape)
    return math.prod(n for n in axes if n != "auto")


def advice(overrides: Mapping[str, Any], model: Model) -> str:
    """The sentence that recommends these overrides, or particles if that grid would not fit."""
    cells = sum(_cells(overrides, each) for each in model.parts.values())
    if model.space and cells > AFFORDABLE_CELLS:
        return (
            f"No grid that fits in memory will do: it would take about {cells:.0e} cells. Run "
            "again with model=particles, which needs no grid."
        )
    return f"Run again with {as_overrides(overrides)} to meet the tolerance."


def costly_following_warning(model: Model) -> str:
    """The warning for a run without an estimate, whose following grid was coarser than wanted."""
    return (
        "For a part of the run, the swarm asked for more cells than a grid can afford, so the "
        f"error may be large. {advice(model.setup.wanted_nodes, model)}"
    )


def costly_tolerance_warning(model: Model) -> str:
    """The warning for a run without an estimate, whose automatic grid is coarser than wanted."""
    tolerance, wanted = model.setup.tolerance, model.setup.wanted_nodes
    shortfall = max(
        np.max(np.divide(_own_nodes(wanted, key, each), _own_nodes({}, key, each)))
        for key in (key.removeprefix("grid.") for key in wanted)
        for each in model.parts.values()
    )
    expected = tolerance * shortfall**2
    figure = f"about {expected:.2g}" if expected < 0.5 else "as large as the result"
    return (
        f"The tolerance of {tolerance:g} would cost too much, so the error may be {figure}. "
        + advice(wanted, model)
    )
