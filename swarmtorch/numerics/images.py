"""The mirror image inside an arena of each node that lies outside it."""

from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.numerics.arena import Arena
from swarmtorch.numerics.faces import TRIALS, faces_of

_LEAST_DEPTH = 0.3  # in cells: an image lies at least this far inside, so that nodes surround it
_SCALES, _ALIKE = (0.7, 2.0), 0.7  # in cells, over which a curvature is taken; their difference
_LEAST_RADIUS = 0.3  # of the wall's radius of curvature: no node counts as nearer to its centre


class Images(NamedTuple):
    """The sources of the values for each row of `Faces`, and the first fields of a `Mirror`."""

    nodes: Tensor  # among the lattice's points
    depths: Tensor  # of those nodes beyond the wall
    leads: Tensor
    sources: Tensor  # [node, corner]: the nodes about the image
    weights: Tensor
    spans: Tensor  # from there to the node, along the normal
    normals: Tensor
    stretches: Tensor
    shares: Tensor


def images_of(arena: Arena) -> Images:
    """The images of all nodes outside, which draw on the nodes inside alone.

    Where those lie deeper than the true image, only a share of f is reflected. The part of f that
    is odd in v·n then still goes through 0 at the wall.
    """
    space, x = arena.space, arena.space.points()
    nodes, feet, normals, leads = faces_of(arena)
    depths = ((x[nodes] - feet) * normals).sum(1).relu()
    cells = (normals * x.new_tensor(space.spacings)).norm(dim=1)
    inwards = -depths.maximum(_LEAST_DEPTH * cells)[:, None] * normals
    room = arena.first_crossing(feet, 2 * inwards, TRIALS)
    images = feet + room.clamp_max(1)[:, None] * inwards  # at most halfway to the next wall
    sources, weights = _nodes_about(arena, images)
    found = (weights * (space.wrap(feet[:, None] - x[sources]) * normals[:, None]).sum(-1)).sum(1)
    shares = (1 + (depths / found.relu()).nan_to_num(1.0)) / 2
    return Images(
        *(nodes, depths, leads, sources, weights, depths + found, normals),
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
    cell = min(arena.space.spacings)
    near, wide = (along @ arena.curvature(feet, k * cell) @ along for k in _SCALES)
    # A curve bends alike at both scales. At a corner the walls are straight, and need no stretch.
    is_curve = (near - wide).flatten(1).norm(dim=1) <= _ALIKE * wide.flatten(1).norm(dim=1)
    curvatures, axes = torch.linalg.eigh((near + near.mT) / 2 * is_curve[:, None, None])
    outer, inner = ((1 + curvatures * k[:, None]).clamp_min(_LEAST_RADIUS) for k in (out, -deep))
    return along @ (axes * (outer / inner)[:, None]) @ axes.mT
