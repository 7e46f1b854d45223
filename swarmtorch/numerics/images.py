"""The mirror image inside an arena of each node that lies outside it."""

from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.numerics.arena import ONE_FACE, Arena

_LEAST_DEPTH = 0.3  # in cells: an image lies at least this far inside, so that nodes surround it
_TRIALS = torch.linspace(0.125, 1, 8)  # the shares of a short way at which it is tried
_SHARPEST = 0.7  # of a curvature, times the spacing: more is a corner, whose walls are straight
_LEAST_RADIUS = 0.3  # of the wall's radius of curvature: no node counts as nearer to its centre


class Images(NamedTuple):
    """A row for each node outside: where its values come from, and the fields of a `Mirror`.

    A node within a corner or a thin wall has a second row, for the next nearest face.
    """

    nodes: Tensor  # among the lattice's points
    depths: Tensor  # of those nodes beyond the wall
    rivals: Tensor  # for a second row, the normal and then the depth of the first. Otherwise 0
    sources: Tensor  # [node, corner]: the nodes about the image
    weights: Tensor
    spans: Tensor  # from there to the node, along the normal
    normals: Tensor
    stretches: Tensor
    shares: Tensor


def _faces(arena: Arena) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """The nodes, depths, rivals, feet and normals of the rows of `Images`."""
    (nodes,) = torch.where(~arena.holds_node)
    x = arena.space.points()[nodes]
    feet, normals = arena.feet(x)
    depths = ((x - feet) * normals).sum(1).relu()
    rivals = torch.cat([normals, depths[:, None]], 1)
    other_feet, other_normals = arena.feet(x, unlike=normals)
    other_depths = ((x - other_feet) * other_normals).sum(1)
    square_on = other_depths > ONE_FACE * (x - other_feet).norm(dim=1)
    second = square_on & ((other_normals * normals).sum(1) <= ONE_FACE)
    second &= arena.first_crossing(x, 0.95 * (other_feet - x), _TRIALS.to(x), sign=-1) > 1
    firsts = nodes, depths, 0 * rivals, feet, normals
    seconds = nodes, other_depths, rivals, other_feet, other_normals
    a, b, c, d, e = (torch.cat([k, m[second]]) for k, m in zip(firsts, seconds, strict=True))
    return a, b, c, d, e


def images_of(arena: Arena) -> Images:
    """The images of all nodes outside, which draw on the nodes inside alone.

    Where those lie deeper than the true image, only a share of f is reflected. The part of f that
    is odd in v·n then still goes through 0 at the wall.
    """
    space, x = arena.space, arena.space.points()
    nodes, depths, rivals, feet, normals = _faces(arena)
    cells = (normals * x.new_tensor(space.spacings)).norm(dim=1)
    inwards = -depths.maximum(_LEAST_DEPTH * cells)[:, None] * normals
    room = arena.first_crossing(feet, 2 * inwards, _TRIALS.to(x))
    images = feet + room.clamp_max(1)[:, None] * inwards  # at most halfway to the next wall
    sources, weights = _nodes_about(arena, images)
    found = (weights * (space.wrap(feet[:, None] - x[sources]) * normals[:, None]).sum(-1)).sum(1)
    shares = (1 + (depths / found.relu()).nan_to_num(1.0)) / 2
    return Images(
        *(nodes, depths, rivals, sources, weights, depths + found, normals),
        _stretches(arena, feet, normals, depths, found),
        shares.where(shares < 0.999, 1.0),
    )


def _nodes_about(arena: Arena, places: Tensor) -> tuple[Tensor, Tensor]:
    """The nodes inside that surround each place, and their weights, as [place, corner]."""
    corners = zip(*arena.space.corners(places), strict=True)
    nodes, weights = (torch.stack(each, 1) for each in corners)
    weights *= arena.holds_node[nodes]
    lost, (within,) = weights.sum(1) < 1e-6, torch.where(arena.holds_node)  # as in a sharp corner
    nodes[lost] = within[arena.nearest_among(places[lost], arena.space.points()[within]), None]
    weights[lost] = 1.0
    return nodes, weights / weights.sum(1, keepdim=True)


def _stretches(arena: Arena, feet: Tensor, normals: Tensor, out: Tensor, deep: Tensor) -> Tensor:
    """The ratios of the distances from the centres of curvature: `out`side, to `deep` inside."""
    along = torch.eye(feet.shape[1]).to(feet) - normals[:, :, None] * normals[:, None]
    bends = along @ arena.curvature(feet, (cell := min(arena.space.spacings)) / 2) @ along
    curvatures, axes = torch.linalg.eigh((bends + bends.mT) / 2)
    curvatures *= curvatures.abs() * cell < _SHARPEST
    outer, inner = ((1 + curvatures * k[:, None]).clamp_min(_LEAST_RADIUS) for k in (out, -deep))
    return along @ (axes * (outer / inner)[:, None]) @ axes.mT
