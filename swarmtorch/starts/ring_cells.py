"""Cell averages of a ring, f(x, v) = 1_ring(x)·1_V(θ)(v), whose velocities V turn with the angle θ.

Cut the plane into thin sectors θₛ. The mean over the cell (i, j) is then Σₛ cᵢₛ·uₛⱼ, where cᵢₛ is
the share of the space cell i that lies on the ring in sector s, and uₛⱼ the share of V(θₛ) that
lies in the velocity cell j.
"""

import math
from collections.abc import Callable

from swarmtorch.lazy import Tensor, torch
from swarmtorch.numerics.lattice import Lattice

# Quadrature nodes across a whole lattice, by dimension.
_FINE_NODES = {2: 800, 3: 120}


def _cell_offsets(lattice: Lattice) -> Tensor:
    return lattice.cell_offsets(2 * math.ceil(_FINE_NODES[lattice.dim] / lattice.n / 2))


def sector_coverage(covers: Callable[[Tensor], Tensor], space: Lattice, sectors: int) -> Tensor:
    """c, as [node, sector]."""
    offsets, rows = _cell_offsets(space), []
    for nodes in space.absolute(space.points()).chunk(space.n):
        x = nodes[:, None] + offsets
        covered = covers(x).double() / len(offsets)
        # Each node is shared between the two nearest sectors, which keeps every symmetry.
        angle = torch.atan2(x[..., 1], x[..., 0]) * sectors / (2 * math.pi)
        lower, upper_share = angle.floor().long(), angle - angle.floor()
        row = covered.new_zeros(len(nodes), sectors)
        row.scatter_add_(1, lower % sectors, covered * (1 - upper_share))
        rows.append(row.scatter_add_(1, (lower + 1) % sectors, covered * upper_share))
    return torch.cat(rows)


def sector_velocities(
    speeds: tuple[float, float], least_cosine: float, lattice: Lattice, sectors: int
) -> Tensor:
    """u, as [sector, velocity].

    The tangent at θ is (−sin θ, cos θ). For a direction e with the part p in the plane,
    e·tangent = |p|·cos(θ − θ₀), where θ₀ = atan2(−p_x, p_y). So e belongs to V(θ) on the one arc
    |θ − θ₀| ≤ acos(least_cosine/|p|). Each quadrature node marks +1 where its arc begins and −1
    where it ends, and a running sum over the sectors then counts the nodes in each.
    """
    v = (lattice.points()[:, None] + _cell_offsets(lattice)).flatten(0, 1)
    speed, (slowest, fastest) = v.norm(dim=1), speeds
    (in_shell,) = torch.where((speed >= slowest) & (speed <= fastest))
    cells, heading = in_shell // (len(v) // lattice.size), v[in_shell, :2] / speed[in_shell, None]

    middle = torch.atan2(-heading[:, 0], heading[:, 1]) * sectors / (2 * math.pi)
    half_arc = (least_cosine / heading.norm(dim=1)).clamp(-1, 1).acos() * sectors / (2 * math.pi)
    first = (middle - half_arc).ceil().long()
    length = ((middle + half_arc).ceil().long() - first).clamp_max(sectors)
    # An arc may pass θ = 2π, so the marks lie on two turns of the circle, which are then added.
    starts, stops = (
        torch.bincount(end * lattice.size + cells, minlength=2 * sectors * lattice.size)
        for end in (first % sectors, first % sectors + length)
    )
    counts = (starts - stops).view(-1, lattice.size).cumsum(0).view(2, sectors, -1).sum(0).double()
    return counts / counts.sum(1, keepdim=True)
