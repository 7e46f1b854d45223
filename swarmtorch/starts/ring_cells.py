"""Cell averages of a ring, f(x, v) = 1_ring(x)·1_V(θ)(v), whose velocities V turn with the angle θ.

Cut the plane into thin sectors θₛ. The mean over the cell (i, j) is then Σₛ cᵢₛ·uₛⱼ, where cᵢₛ is
the share of the space cell i that lies on the ring in sector s, and uₛⱼ the share of V(θₛ) that
lies in the velocity cell j.
"""

import math
from collections.abc import Callable

from swarmtorch.lazy import Scalar, Tensor, torch
from swarmtorch.numerics.headings import Headings
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import as_float, is_tracked

# Quadrature nodes across a whole lattice, by dimension.
_FINE_NODES = {2: 800, 3: 120}


def _cell_offsets(lattice: Lattice) -> Tensor:
    """The quadrature nodes within one cell, relative to its centre."""
    return lattice.cell_offsets(2 * math.ceil(_FINE_NODES[lattice.dim] / lattice.n / 2))


def _node_spacing(lattice: Lattice) -> float:
    """The distance between neighbouring quadrature nodes."""
    return lattice.spacing / len(_cell_offsets(lattice)) ** (1 / lattice.dim)


def _slope_only(values: Tensor) -> Tensor:
    """Return zeros that carry the gradient of `values`."""
    return values - values.detach()


def in_interval(values: Tensor, low: Scalar, high: Scalar, spacing: float) -> Tensor:
    """Return 1 for the `values` from `low` to `high`, and 0 for the others.

    The values belong to quadrature nodes that lie `spacing` apart. Their count rises in tiny steps
    as an edge moves, while the integral that it stands for is smooth. So the gradient in `low` and
    `high` is taken from edges that are smoothed over a few nodes.
    """
    inside = ((values >= as_float(low)) & (values <= as_float(high))).double()
    if not is_tracked(low, high):
        return inside
    below, above = (torch.sigmoid(2 * (edge - values) / spacing) for edge in (low, high))
    return inside + _slope_only(above - below)


def in_cells(line: Lattice, low: Scalar, high: Scalar) -> Tensor:
    """The share of each cell of a `line` that lies between `low` and `high`."""
    nodes = line.absolute(line.points())[:, 0]
    below, above = (((edge - nodes) / line.spacing + 0.5).clamp(0, 1) for edge in (low, high))
    return above - below


def sector_coverage(
    indicator: Callable[[Tensor, float], Tensor], space: Lattice, sectors: int
) -> Tensor:
    """The share cᵢₛ of each space cell that lies on the ring in each sector, as [node, sector]."""
    offsets, rows = _cell_offsets(space), []
    for nodes in space.rows():
        x = nodes[:, None] + offsets
        covered = indicator(x, _node_spacing(space)) / len(offsets)
        # Each node is shared between the two nearest sectors, which keeps every symmetry.
        angle = torch.atan2(x[..., 1], x[..., 0]) * sectors / (2 * math.pi)
        lower, upper_share = angle.floor().long(), angle - angle.floor()
        row = covered.new_zeros(len(nodes), sectors)
        row.scatter_add_(1, lower % sectors, covered * (1 - upper_share))
        rows.append(row.scatter_add_(1, (lower + 1) % sectors, covered * upper_share))
    return torch.cat(rows)


def sector_headings(least_cosine: Scalar, headings: Headings, sectors: int) -> Tensor:
    """The share of each sector's headings that lies in each cell, as [sector, heading]."""
    if least_cosine == -1 or headings.dim == 1:
        return (headings.points().detach()[:, 0] > 0).double().clamp_min(least_cosine == -1)[None]
    half_arc = torch.as_tensor(least_cosine, dtype=torch.float64).acos().clamp_min(1e-9)
    tangents = math.tau * (torch.arange(sectors, dtype=torch.float64)[:, None] / sectors + 0.25)
    apart = (headings.angles() - tangents + math.pi) % math.tau - math.pi
    turns = apart + math.tau * torch.tensor([-1, 0, 1])[:, None, None]
    below, above = (
        (turns + side * headings.arc / 2).clamp(-half_arc, half_arc) for side in (-1, 1)
    )
    return (above - below).sum(0) / (2 * half_arc)


def sector_velocities(
    speeds: tuple[Scalar, Scalar], least_cosine: Scalar, lattice: Lattice, sectors: int
) -> Tensor:
    """The share uₛⱼ of each sector's velocities that lies in each cell, as [sector, velocity].

    The tangent at θ is (−sin θ, cos θ). For a direction e with the part p in the plane,
    e·tangent = |p|·cos(θ − θ₀), where θ₀ = atan2(−p_x, p_y). So e belongs to V(θ) on the one arc
    |θ − θ₀| ≤ acos(least_cosine/|p|). Each quadrature node marks +1 where its arc begins and −1
    where it ends, and a running sum over the sectors then counts the nodes in each.
    """
    (slowest, fastest), spacing, nodes = speeds, _node_spacing(lattice), lattice.points()
    low, high = max(as_float(slowest) - 6 * spacing, 0), as_float(fastest) + 6 * spacing
    from_shell = (nodes.norm(dim=1) - (low + high) / 2).abs() - (high - low) / 2
    (near,) = torch.where(from_shell < lattice.spacing)
    v = (nodes[near, None] + (offsets := _cell_offsets(lattice))).flatten(0, 1)
    speed = v.norm(dim=1)
    (in_shell,) = torch.where((speed > low) & (speed < high))
    shares = in_interval(speed[in_shell], slowest, fastest, spacing)
    cells, heading = near[in_shell // len(offsets)], v[in_shell, :2] / speed[in_shell, None]

    middle = torch.atan2(-heading[:, 0], heading[:, 1]) * sectors / (2 * math.pi)

    def half_arcs(cosine: float) -> Tensor:
        return (cosine / heading.norm(dim=1)).clamp(-1, 1).acos() * sectors / (2 * math.pi)

    cosine = as_float(least_cosine)
    half_arc = half_arcs(cosine)
    first = (middle - half_arc).ceil().long()
    length = ((middle + half_arc).ceil().long() - first).clamp_max(sectors)

    def marks(at: Tensor, amounts: Tensor) -> Tensor:
        """Sum `amounts` by sector and cell, over two turns, since an arc may pass θ = 2π."""
        zeros = amounts.new_zeros(2 * sectors * lattice.size)
        return zeros.index_add(0, at * lattice.size + cells, amounts).view(-1, lattice.size)

    counts = (marks(first % sectors, shares) - marks(first % sectors + length, shares)).cumsum(0)
    if is_tracked(least_cosine):  # an arc that grows gains the sectors at both its ends
        nudge = (1 - cosine) / 20  # the slope itself is infinite where an arc is born
        slope = (half_arcs(cosine + nudge) - half_arcs(cosine - nudge)) / (2 * nudge)
        growth = slope * _slope_only(torch.as_tensor(least_cosine))
        for end in middle - half_arc, middle + half_arc:
            counts = counts + marks(end.round().long() % sectors, shares * growth)
    counts = counts.view(2, sectors, -1).sum(0)
    return counts / counts.sum(1, keepdim=True)
