"""Turns any kind of initial state into what a model starts from: particles, moments or f."""

from collections.abc import Iterator

import torch
from torch import Tensor

from swarmtorch.models.starts import functions, gridded
from swarmtorch.models.starts.rings import ring_cells, ring_coverage, ring_velocities
from swarmtorch.numerics.lattice import Lattice, apply_along, scatter
from swarmtorch.physics.calculus import number
from swarmtorch.physics.initial import Gridded, Initial, Points, Ring
from swarmtorch.physics.swarm import Swarm, tangent


def reach(initial: Initial, swarm: Swarm, tail: float = 1e-5) -> tuple[float, float]:
    """How far the state extends along an axis, in x and in v, but for a fraction `tail`."""
    if isinstance(initial, Ring):
        height = initial.half_height if swarm.dim == 3 else 0
        return max(initial.outer_radius, height), initial.speeds(swarm)[1]
    if isinstance(initial, Points):
        return float(initial.position.abs().max()), float(initial.velocity.abs().max())
    if isinstance(initial, Gridded):
        x, v = (
            _extent(lattice.points(), mass, tail) if lattice else 0.0
            for lattice, mass in zip(
                gridded.lattices(initial, swarm.dim),
                gridded.marginals(initial, swarm.dim),
                strict=True,
            )
        )
        return x, v
    x_points, v_points, mass = functions.search(initial, swarm.dim)
    return _extent(x_points, mass, tail), _extent(v_points, mass, tail)


def _extent(points: Tensor, mass: Tensor, tail: float) -> float:
    distance, order = points.abs().amax(1).sort(descending=True)
    return float(distance[mass[order].cumsum(0) > tail * mass.sum()][0])


def draw(initial: Initial, swarm: Swarm, n: int, generator: torch.Generator) -> Points:
    """`n` independent particles, or the given ones."""
    if isinstance(initial, Points):
        return initial
    if isinstance(initial, Ring):
        return Points(*initial.draw(swarm, n, generator))
    if not isinstance(initial, Gridded):
        x, v, mass = functions.search(initial, swarm.dim)
        chosen = torch.multinomial(mass, n, replacement=20 * n > len(mass), generator=generator)
        return Points(x[chosen], v[chosen])
    space, velocity = gridded.phase_lattices(initial, swarm.dim)
    cumulative = torch.stack(list(gridded.all_rows(initial))).detach().flatten().cumsum_(0)
    uniform = torch.rand(n, 1 + 2 * swarm.dim, generator=generator, dtype=torch.float64)
    cells = torch.searchsorted(cumulative, uniform[:, 0] * cumulative[-1])
    in_x, in_v = (uniform[:, 1:] - 0.5).chunk(2, 1)
    return Points(
        space.points()[cells // velocity.size] + in_x * space.spacing,
        velocity.points()[cells % velocity.size] + in_v * velocity.spacing,
    )


def moments(initial: Initial, swarm: Swarm, space: Lattice) -> Tensor:
    """ρ and then the momentum, as [1 + dim, *space], with unit mass."""
    if isinstance(initial, Ring):
        density = ring_coverage(initial, space).sum(1, keepdim=True)
        flow = number(swarm.cruise_speed) * (initial.alignment > 0) * tangent(space.points())
        fields = torch.cat([density, density * flow], 1).T
    elif isinstance(initial, Gridded):
        fields = gridded.moments(initial, space)
    else:
        if isinstance(initial, Points):
            x, v, mass = initial.position, initial.velocity, torch.ones(len(initial.position))
        else:
            x, v, mass = functions.search(initial, swarm.dim)
        fields = space.deposit(x, mass[:, None] * torch.nn.functional.pad(v, (1, 0), value=1)).T
    return fields.reshape(-1, *space.shape) / (fields[0].sum() * space.cell_volume)


def velocity_marginal(initial: Initial, swarm: Swarm, lattice: Lattice) -> Tensor:
    """∫f dx on `lattice`, with unit mass."""
    if isinstance(initial, Ring):
        f = ring_velocities(initial, swarm, lattice).mean(0)
    elif isinstance(initial, Points):
        f = lattice.deposit(initial.velocity, torch.ones_like(initial.velocity[:, :1]))
    elif isinstance(initial, Gridded):
        source = (
            gridded.lattices(initial, swarm.dim)[1] or gridded.phase_lattices(initial, swarm.dim)[1]
        )
        stored = gridded.marginals(initial, swarm.dim)[1].view(source.shape)
        f = apply_along(lattice.overlap(source), stored, range(swarm.dim))
    else:
        _, v, mass = functions.search(initial, swarm.dim)
        f = lattice.histogram(v, mass[:, None])
    return f.reshape(lattice.shape) / (f.sum() * lattice.cell_volume)


def phase_rows(
    initial: Initial, swarm: Swarm, space: Lattice, velocity: Lattice, rows: range
) -> Iterator[Tensor]:
    """Cell averages of f, up to a factor, one row of x at a time, so that no whole copy is made."""
    if isinstance(initial, Ring):
        return ring_cells(initial, swarm, space, velocity, rows)
    if isinstance(initial, Points):
        return _deposited_rows(initial, space, velocity, rows)
    if isinstance(initial, Gridded):
        return gridded.remapped_rows(initial, space, velocity, rows)
    return functions.averaged_rows(initial, space, velocity, rows)


def _deposited_rows(
    points: Points, space: Lattice, velocity: Lattice, rows: range
) -> Iterator[Tensor]:
    per_row = space.size // space.n
    in_space, in_velocity = (
        list(space.corners(points.position)),
        list(velocity.corners(points.velocity)),
    )
    for row in rows:
        cells, shares = [], []
        for node, weight in in_space:
            (here,) = torch.where(node // per_row == row)
            cells += [node[here] % per_row * velocity.size + at[here] for at, _ in in_velocity]
            shares += [weight[here] * share[here] for _, share in in_velocity]
        yield scatter(torch.cat(cells), torch.cat(shares)[:, None], per_row * velocity.size)
