"""The face of an arena's wall behind which each node outside lies. Near a corner it has two."""

from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.numerics.arena import ONE_FACE, Arena

TRIALS = torch.linspace(
    0.125, 1, 8, dtype=torch.float64
)  # the shares at which a short way is tried
_BLUNT = 0.3, 0.9  # the cosines between the normals at a blunt corner of the room
_FLAT = 1e-3  # of a curvature, times the spacing


class Faces(NamedTuple):
    """A row for each node outside, and then one more for each that has a second face."""

    nodes: Tensor  # among the lattice's points
    feet: Tensor
    normals: Tensor
    # For a second face, (a, b) such that it serves a path that moves by s if a·s + b > 0. Else 0.
    leads: Tensor


def faces_of(arena: Arena) -> Faces:
    (nodes,) = torch.where(~arena.holds_node)
    x = arena.space.points()[nodes]
    first = torch.stack(arena.feet(x))
    second, within = _across_obstacle(arena, x, first[1])
    planes, blunt = _at_blunt_corner(arena, x)
    blunt &= ~within
    first[:, blunt], second[:, blunt] = planes[0][:, blunt], planes[1][:, blunt]
    own, other = (
        torch.cat([normals, ((x - feet) * normals).sum(1, keepdim=True)], 1)
        for feet, normals in (first, second)
    )
    # A path leaves an obstacle by the face that it meets first. It enters a room by the last.
    leads, twice = torch.where(blunt[:, None], other - own, own - other), within | blunt
    feet, normals = torch.cat([first, second[:, twice]], 1)
    return Faces(
        torch.cat([nodes, nodes[twice]]), feet, normals, torch.cat([0 * leads, leads[twice]])
    )


def _across_obstacle(arena: Arena, x: Tensor, normals: Tensor) -> tuple[Tensor, Tensor]:
    """The foot and normal on another face of a thin wall or a tip, and the points that have one."""
    feet, others = arena.feet(x, unlike=normals)
    found = ((x - feet) * others).sum(1) > ONE_FACE * (x - feet).norm(dim=1)
    found &= (others * normals).sum(1) <= ONE_FACE
    found &= arena.first_crossing(x, 0.95 * (feet - x), TRIALS, sign=-1) > 1
    return torch.stack([feet, others]), found


def _at_blunt_corner(arena: Arena, x: Tensor) -> tuple[list[Tensor], Tensor]:
    """The feet and normals on the planes of two flat faces, and the points behind both."""
    space, places, cell = arena.space, arena.wall_points, arena.space.spacing
    normals = arena.normal(places)
    flat = arena.curvature(places, cell / 20).flatten(1).norm(dim=1) * cell < _FLAT
    nearest, others, found = arena.nearest_among(x, places), [], []
    for rows, distances in arena.distances(x, places):
        own, apart = nearest[rows], space.wrap(places - places[nearest[rows], None])
        cosines = normals[own] @ normals.T
        fits = flat[own, None] & flat & (cosines > _BLUNT[0]) & (cosines < _BLUNT[1])
        fits &= ((apart * normals[own, None]).sum(-1) < 0) & ((apart * normals).sum(-1) > 0)
        least, other = distances.where(fits, torch.inf).min(1)
        others.append(other)
        found.append(least < 3 * distances.amin(1) + 2 * cell)
    planes, behind = [], torch.cat(found)
    for points in nearest, torch.cat(others):
        depths = (space.wrap(x - places[points]) * normals[points]).sum(1, keepdim=True)
        planes.append(torch.stack([x - depths * normals[points], normals[points]]))
        behind &= depths[:, 0] > 0
    return planes, behind
