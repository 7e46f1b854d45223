"""Averages a function f(x, v) over the cells of a lattice, however thin the function is."""

import math
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from swarmtorch.numerics.headings import Headings, Velocities
from swarmtorch.numerics.lattice import Lattice, as_row, scatter
from swarmtorch.starts.search.sampling import UnitPoints, WeightedPoints
from swarmtorch.starts.search.support import Support

Density = Callable[[Tensor, Tensor], Tensor]

_BY_MASS, _MOST_BY_MASS = 22_000, 380_000  # a marginal's points: for a cell with all mass; in all
_BY_CELL, _MOST_SPREAD = 16, 100_000  # and further ones for the tails: for each cell; in all
_PROBES, _ANGLES, _CELLS_AT_ONCE = 2**12, 2**13, 2**14
_THIN = 0.2  # f is thin at a point if its mean over a cell about it is below this share of it
_MOST_THIN = 4e-4  # the share of the mass that may be thin in a function that a grid resolves
_CAP = 4.0  # the nodes of a cell count f up to so many times its usual level there


def by_cell(support: Support, lattice: Lattice, in_velocity: bool) -> WeightedPoints:
    """A sample whose marginal on a `lattice` of space or of velocity is smooth.

    Each cell gets points of its own, whose other half comes from the mixture. A cell keeps the
    points of the `support` if they do better, as where f is much thinner than it.
    """
    old, dim = support.sample, lattice.dim
    half, turn = (slice(dim, None), dim) if in_velocity else (slice(dim), 0)
    local = lattice.local(old.points[:, half])
    old_cells, inside = lattice.nearest(local), lattice.holds(local)
    old_mass, old_noise = _sums(old_cells, old.shares * inside, lattice.size)

    nodes, margin = lattice.points(), lattice.spacing
    near = ((nodes > local.amin(0) - margin) & (nodes < local.amax(0) + margin)).all(1)
    wanted = _BY_MASS * old_mass**0.6  # the least total error, if a cell's falls as points^−2/3
    spread = (_MOST_SPREAD / near.sum()).clamp_max(_BY_CELL)
    counts = wanted * (_MOST_BY_MASS / wanted.sum()).clamp_max(1) + near * spread
    # A block of Sobol points is even if its size is a power of 2, and it starts at a multiple.
    counts = (counts.clamp_min(1).log2().round().exp2() * (counts > 0)).long()
    order = counts.argsort(descending=True, stable=True)
    cells = order.repeat_interleave(counts[order])
    unit = UnitPoints(2 * dim + 1).take(len(cells))
    first = lattice.absolute(nodes[cells] + (unit[:, :dim] - 0.5) * as_row(lattice.spacings, nodes))
    mixture = support.mixture.swapped() if in_velocity else support.mixture
    points, density = mixture.complete(first, unit[:, dim:])
    values = support.f(points := points.roll(turn, 1))
    mass = values / density * lattice.cell_volume / counts[cells]
    new_mass, new_noise = _sums(cells, mass / old.mass.sum(), lattice.size)

    # The number of points that a cell's are worth is (mass / noise)².
    better = new_mass * old_noise >= 0.5 * old_mass * new_noise
    better &= (old_mass - new_mass < 4 * old_noise) & (new_mass > 0)
    kept, taken = ~(better[old_cells] & inside), better[cells] & (values > 0)
    pairs = (old.points, points), (old.values, values), (old.mass, mass)
    points, values, mass = (torch.cat([a[kept], b[taken]]) for a, b in pairs)
    return WeightedPoints(points, values, mass, len(mass))


def _sums(cells: Tensor, shares: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The sum of the `shares` in each cell, and the standard error of that sum."""
    sums = scatter(cells, torch.stack([shares, shares.square()], 1), size)
    return sums[:, 0], sums[:, 1].sqrt()


def by_heading(f: Density, sample: WeightedPoints, headings: Headings) -> Tensor:
    """The mean of `f` over each cell of headings, added up over the places of the `sample`."""
    x = sample.points[sample.typical(_PROBES // 8), : headings.dim]
    count = math.ceil(_ANGLES / headings.n) if headings.dim == 2 else 1
    cells = (torch.arange(count, dtype=torch.float64)[:, None] + 0.5) / count - 0.5
    v = headings.shifted(headings.points()[:, None], cells)
    values = f(*torch.broadcast_tensors(x[:, None, None], v)).mean(-1)
    return (values / values.detach().sum(1, keepdim=True).clamp_min(1e-300)).sum(0)


def phase_rows(
    f: Density, sample: WeightedPoints, space: Lattice, velocity: Velocities, rows: range
) -> Iterator[Tensor]:
    """Yield the sum of `f` over 64 nodes in each cell, for each of the `rows` of x.

    Nodes would miss or overrate what is much thinner than a cell. If f has such parts, the nodes
    count it only up to a cap, and the `sample` supplies the mass above that.
    """
    dim = space.dim
    axes = dim + len(velocity.shape)
    offsets = torch.quasirandom.SobolEngine(axes).draw(32, dtype=torch.float64) - 31 / 64
    offsets = torch.cat([offsets, -offsets])  # exact for a linear function, and symmetric

    def shifted(x: Tensor, v: Tensor, offset: Tensor) -> Tensor:
        moved = space.shifted(x, offset[:dim]), velocity.shifted(v, offset[dim:])
        return f(*torch.broadcast_tensors(*moved))

    def cap(x: Tensor, v: Tensor) -> Tensor:
        # A geometric mean over opposite nodes ignores a slope, and the least of them a spike.
        with torch.no_grad():
            means = [shifted(x, v, o).sqrt() * shifted(x, v, -o).sqrt() for o in offsets[4:8]]
        return _CAP * torch.stack(means).amin(0)

    with torch.no_grad():
        probes = sample.typical(_PROBES)
        x, v = sample.points[probes].chunk(2, 1)
        mean = torch.stack([shifted(x, v, offset) for offset in offsets]).mean(0)
        thin = (mean < _THIN * f(x, v)).double().mean() > _MOST_THIN

    nodes, speeds = space.absolute(space.points()), velocity.points()
    if thin:
        x, v = sample.points.chunk(2, 1)
        in_x, in_v = space.nearest(space.local(x)), velocity.nearest(v)
        values = f(x, v)
        volume = sample.mass / values.detach() * (space.holds(space.local(x)) & velocity.holds(v))
        excess = (values - cap(nodes[in_x], speeds[in_v])).relu() * volume
        excess = excess * len(offsets) / (space.cell_volume * velocity.cell_volume)
        cells, per_row = in_x * velocity.size + in_v, space.size // space.shape[0] * velocity.size
    by_row = nodes.view(space.shape[0], -1, 1, dim)
    at_once = max(1, _CELLS_AT_ONCE * space.shape[0] // (space.size * velocity.size))
    for block in (rows[first : first + at_once] for first in range(0, len(rows), at_once)):
        x = by_row[block.start : block.stop].flatten(0, 1)
        total, most = torch.zeros((), dtype=torch.float64), cap(x, speeds) if thin else None
        for offset in offsets:
            values = shifted(x, speeds, offset)
            total = total + (values if most is None else values.clamp_max(most))
        if thin:
            own = cells - block.start * per_row
            here = (own >= 0) & (own < total.numel())
            total = total + scatter(own[here], excess[here, None], total.numel()).view_as(total)
        yield from total.chunk(len(block))
