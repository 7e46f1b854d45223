"""Reads an initial state that is already on a grid, one row of x at a time."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.numerics.lattice import Lattice, apply_along
from swarmtorch.physics.calculus import number
from swarmtorch.physics.initial import Gridded


def lattices(state: Gridded, dim: int) -> tuple[Lattice | None, Lattice | None]:
    shape = state.values.shape
    if len(shape) != dim * ((state.x_max is not None) + (state.v_max is not None)):
        raise InputError(
            f"The initial state has shape {tuple(shape)}, which does not suit dim={dim}."
        )
    return (
        None if state.x_max is None else Lattice(dim, shape[0], state.x_max),
        None if state.v_max is None else Lattice(dim, shape[-1], state.v_max),
    )


def phase_lattices(state: Gridded, dim: int) -> tuple[Lattice, Lattice]:
    space, velocity = lattices(state, dim)
    if space is None or velocity is None:
        raise InputError(
            f"The initial state holds no {'velocities' if space else 'positions'}, which this "
            "model needs. Set initial.path to the final.nc of a kinetic or particle run."
        )
    return space, velocity


def _row(state: Gridded, row: int) -> Tensor:
    values = state.values[row]
    values = values.cpu() if isinstance(values, Tensor) else torch.from_numpy(np.array(values))
    if not values.isfinite().all() or values.min() < -1e-6 * max(number(values.max()), 1e-20):
        raise InputError(
            "The initial state has negative or missing values. Give one that has none."
        )
    return torch.where(values < 0, 0, values).double()


def all_rows(state: Gridded) -> Iterator[Tensor]:
    return (_row(state, row) for row in range(state.values.shape[0]))


def marginals(state: Gridded, dim: int) -> tuple[Tensor, Tensor]:
    """The sums over velocity and over space, both flat."""
    space, velocity = lattices(state, dim)
    if space is None or velocity is None:
        whole = torch.stack(list(all_rows(state))).flatten()
        return whole, whole
    in_space, in_velocity = [], torch.zeros(velocity.size, dtype=torch.float64)
    for row in all_rows(state):
        in_space.append(row.reshape(-1, velocity.size).sum(1))
        in_velocity = in_velocity + row.reshape(-1, velocity.size).sum(0)
    return torch.cat(in_space), in_velocity


def moments(state: Gridded, space: Lattice) -> Tensor:
    source, velocity = lattices(state, space.dim)
    source = source or phase_lattices(state, space.dim)[0]
    v = velocity.points() if velocity else torch.zeros(1, space.dim, dtype=torch.float64)
    one_and_v = torch.nn.functional.pad(v, (1, 0), value=1)
    fields = torch.cat([row.reshape(-1, len(v)) @ one_and_v for row in all_rows(state)]).T
    return apply_along(
        space.overlap(source), fields.reshape(-1, *source.shape), range(1, 1 + space.dim)
    )


def remapped_rows(
    state: Gridded, space: Lattice, velocity: Lattice, rows: range
) -> Iterator[Tensor]:
    dim = space.dim
    old_space, old_velocity = phase_lattices(state, dim)
    in_x, in_v = space.overlap(old_space), velocity.overlap(old_velocity)
    for row in rows:
        sources = in_x[row].nonzero().flatten().tolist()
        mixed = torch.zeros(state.values.shape[1:], dtype=torch.float64)
        mixed = sum((in_x[row, source] * _row(state, source) for source in sources), mixed)
        yield apply_along(
            in_v, apply_along(in_x, mixed, range(dim - 1)), range(dim - 1, 2 * dim - 1)
        )
