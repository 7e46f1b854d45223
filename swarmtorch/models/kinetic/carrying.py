"""Carries a kinetic run over to another grid."""

from dataclasses import replace
from typing import Any

from swarmtorch.models.base import Model, State
from swarmtorch.models.kinetic.phase_space import Kinetic
from swarmtorch.numerics.regridding import regrid_space, regrid_velocities
from swarmtorch.physics.names import join_species, split_species
from swarmtorch.settings.discretisation import Grid


def on_grid(model: Model, grid: Grid, wanted_nodes: dict[str, object] | None = None) -> Model:
    """The same model on another grid, with no start."""
    wanted = model.setup.wanted_nodes if wanted_nodes is None else wanted_nodes
    return type(model)(replace(model.setup, grid=grid, initial=None, wanted_nodes=wanted))


def on_followed_grid(model: Model, records: dict[str, Any]) -> Model:
    """The `model` of a run's first grid, on the one that a checkpoint has recorded."""
    return on_grid(model, Grid(**records["followed"])) if records.get("followed") else model


def _unweighed(old: Kinetic, new: Kinetic, state: State) -> State:
    f, space, team = state["f"], old.space_in(state), old.setup.team
    if new.space.spacings == space.spacings and new.space.shape == space.shape:
        new.share_kernels_with(old)
    if new.velocity.size < old.velocity.size:  # the order with the smaller copy
        f = regrid_velocities(f, old.velocity, new.velocity, team)
        f = regrid_space(f, space, new.space, team)
    else:
        f = regrid_space(f, space, new.space, team)
        f = regrid_velocities(f, old.velocity, new.velocity, team)
    return new.unweighed_state(f) | new.motion.carried_entries(state, space)


def carried(state: State, old: Model, new: Model, t: float) -> State:
    """The `state` of the `old` model at the time `t`, as one of the `new`."""
    parts, moved = split_species(state, old.setup.species), {}
    for name, part in old.parts.items():
        successor = new.parts[name]
        assert isinstance(part, Kinetic)
        assert isinstance(successor, Kinetic)
        moved[name] = _unweighed(part, successor, parts[name])
    return join_species(new.for_parts(join_species(moved), lambda _, k, own: k.weighed(own, t)))
