"""Cell averages of a `Ring` state.

The set of velocities depends on x only through its angle. So f = coverage @ velocities, where
`coverage` is the share of each cell that lies on the ring in each thin sector, and `velocities`
the share of each velocity cell that the set fills in that sector.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import torch
from torch import Tensor

from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.initial import Ring
from swarmtorch.physics.swarm import Swarm

# Quadrature nodes across a whole lattice, by dimension.
_FINE_NODES = {2: 800, 3: 120}


def _sectors(ring: Ring, dim: int) -> int:
    return 1 if ring.alignment == -1 else 360 if dim == 2 else 120


def _cell_offsets(lattice: Lattice) -> Tensor:
    return lattice.cell_offsets(2 * math.ceil(_FINE_NODES[lattice.dim] / lattice.n / 2))


@lru_cache(maxsize=2)  # the box is chosen from it before f is
def ring_coverage(ring: Ring, space: Lattice) -> Tensor:
    """[node, sector]."""
    sectors, offsets = _sectors(ring, space.dim), _cell_offsets(space)
    rows = []
    for nodes in space.points().chunk(space.n):
        x = nodes[:, None] + offsets
        covered = ring.covers(x).double() / len(offsets)
        # Each node is shared between the two nearest sectors, which keeps every symmetry.
        angle = torch.atan2(x[..., 1], x[..., 0]) * sectors / (2 * math.pi)
        lower, upper_share = angle.floor().long(), angle - angle.floor()
        row = covered.new_zeros(len(nodes), sectors)
        row.scatter_add_(1, lower % sectors, covered * (1 - upper_share))
        rows.append(row.scatter_add_(1, (lower + 1) % sectors, covered * upper_share))
    return torch.cat(rows)


def ring_velocities(ring: Ring, swarm: Swarm, lattice: Lattice) -> Tensor:
    """[sector, velocity], each sector with the same sum."""
    v = (lattice.points()[:, None] + _cell_offsets(lattice)).flatten(0, 1)
    speed, (slowest, fastest) = v.norm(dim=1), ring.speeds(swarm)
    (in_shell,) = torch.where((speed >= slowest) & (speed <= fastest))
    cells, heading = in_shell // (len(v) // lattice.size), v[in_shell, :2] / speed[in_shell, None]

    # A heading is aligned over one arc of sectors. Mark its two ends on two turns of the circle.
    sectors = _sectors(ring, lattice.dim)
    middle = torch.atan2(-heading[:, 0], heading[:, 1]) * sectors / (2 * math.pi)
    reach = (ring.alignment / heading.norm(dim=1)).clamp(-1, 1).acos() * sectors / (2 * math.pi)
    first = (middle - reach).ceil().long()
    length = ((middle + reach).ceil().long() - first).clamp_max(sectors)
    starts, stops = (
        torch.bincount(end * lattice.size + cells, minlength=2 * sectors * lattice.size)
        for end in (first % sectors, first % sectors + length)
    )
    counts = (starts - stops).view(-1, lattice.size).cumsum(0).view(2, sectors, -1).sum(0).double()
    return counts / counts.sum(1, keepdim=True)


def ring_cells(
    ring: Ring, swarm: Swarm, space: Lattice, velocity: Lattice, rows: range
) -> Iterator[Tensor]:
    coverage = ring_coverage(ring, space).chunk(space.n)
    velocities = ring_velocities(ring, swarm, velocity)
    return (coverage[row] @ velocities for row in rows)
