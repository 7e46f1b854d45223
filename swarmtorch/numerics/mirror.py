"""The reflection of planes of f, [point, velocity], in a curved wall of any direction."""

import itertools
from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.lazy import Scalar
from swarmtorch.numerics.headings import Headings, Velocities, angles_of, quarter_turned
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.stencils import UNLIMITED, bezier

GRAZING = 1e-10  # of |v|²: a velocity with a smaller (v·n)² runs along the wall, and leans no way
_ENTRIES_AT_ONCE = 2**18


class Mirror(NamedTuple):
    """The map of velocities from each point beyond a wall to its image inside.

    The velocity along the wall becomes v·`stretches`, which keeps the angular momentum about the
    centre of curvature. The velocity across the wall takes up the rest of the energy. Without these
    two corrections the ghosts would have a kink at the wall, and an error of order 1.
    """

    velocity: Velocities
    normals: Tensor  # [point, axis]
    stretches: Tensor  # [point, axis, axis]
    shares: Tensor  # the weight of the path that has bounced; the straight one has the rest
    works: Tensor  # the gain in |v|² from the force, on the way from the image to the point
    kicks: Tensor  # the velocity along the normal that the step's first half has already added


def reflect(planes: Tensor, mirror: Mirror) -> Tensor:
    """The planes of the points beyond the wall, from those of their images."""
    lattice, parts = mirror.velocity, []
    assert isinstance(lattice, Lattice)
    v, count = lattice.points().to(planes), max(1, _ENTRIES_AT_ONCE // lattice.size)
    blocks = (each.split(count) for each in (planes, *mirror[1:]))
    for f, normals, stretches, *numbers in zip(*blocks, strict=True):
        shares, works, kicks = (each[:, None] for each in numbers)
        along, outwards = v @ stretches, normals @ v.T - kicks
        speed_sq = v.square().sum(1) - kicks * (2 * outwards + kicks)
        along_sq, left_sq = along.square().sum(-1), speed_sq - works
        scale = _root(left_sq / along_sq.clamp_min(1e-12 * lattice.spacing**2)).clamp_max(1)
        across = _root(left_sq - along_sq) * torch.where(outwards >= 0, 1, -1)
        bounced, straight = (
            _values_at(f, along * scale[..., None] + across[..., None] * normals[:, None], lattice)
            for across in (kicks - across, kicks + across)
        )
        shares = torch.where(outwards.square() > GRAZING * speed_sq, shares, 0.5)
        parts.append(torch.lerp(straight, bounced, shares).relu())
    return torch.cat(parts)


def _root(values: Tensor) -> Tensor:
    """The square root, or 0 for what is not positive, with a finite gradient."""
    return values.where(values > 0, 1).sqrt() * (values > 0)


def _values_at(f: Tensor, v: Tensor, lattice: Lattice) -> Tensor:
    """Each plane of `f` at its own velocities, [point, velocity, axis]. Beyond the lattice it is 0.

    Parabolas through three nodes give the values, since lines would heat the swarm at each bounce.
    """
    n, dim = lattice.n, lattice.dim
    padded = torch.nn.functional.pad(f.view(-1, *lattice.shape), [2] * 2 * dim).flatten(1)
    places = (lattice.in_cells(v) + 2).clamp(1, n + 2)
    nearest = (places.detach() + 0.5).floor()
    t, nearest = places - nearest, lattice.but(n=n + 4).flat_index(nearest.long())
    weights, values = (t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2), torch.zeros_like(f)
    for shifts in itertools.product((-1, 0, 1), repeat=dim):
        weight, offset = weights[shifts[0] + 1][..., 0], shifts[0]
        for axis, shift in enumerate(shifts[1:], 1):
            weight, offset = weight * weights[shift + 1][..., axis], offset * (n + 4) + shift
        values = values + weight * padded.gather(1, nearest + offset)
    return values


class Bending(NamedTuple):
    """The data that say how the paths of a fixed speed bend between an image and its point."""

    unit: Mirror  # for a force of 1 along the normal
    chirality: Scalar
    share: float  # of the bending that counts
    rises: Tensor | None  # a further factor on each plane


def reflect_headings(planes: Tensor, mirror: Mirror, bending: Bending) -> Tensor:
    """Do the work of `reflect` for planes of headings.

    With the angle φ from the normal, sin φ changes across the wall by the curvature, the force and
    the chirality, and a bounce keeps it.
    """
    headings, normals, share = mirror.velocity, mirror.normals, bending.share
    assert isinstance(headings, Headings)
    planes = planes if bending.rises is None else planes * bending.rises
    if headings.dim == 1:
        return torch.lerp(planes, planes.flip(1), mirror.shares[:, None])
    along, speed = quarter_turned(normals), headings.speed
    stretches = ((along[:, None] @ mirror.stretches)[:, 0] * along).sum(1)
    numbers = stretches - 1, mirror.works, mirror.kicks, bending.unit.works, bending.unit.kicks
    stretches, works, kicks, twice_spans, half_steps = (share * k[:, None] for k in numbers)
    normal, gains, kicks = angles_of(normals), works / (2 * speed**2), kicks / speed

    def already_turned(angle: Tensor) -> Tensor:
        return bending.chirality * half_steps - kicks * angle.sin()

    own = headings.angles().to(planes) - normal
    before = own - already_turned(own)
    sine = (1 + stretches) * gains.exp() * before.sin() - bending.chirality * twice_spans / (
        2 * speed
    )
    cosine = _root(1 - sine**2) * torch.where(before.cos() >= 0, 1, -1)
    there = torch.atan2(sine, torch.stack([-cosine, cosine]))
    cells = (normal + there + already_turned(there)) / headings.arc
    # A force squeezes the headings together, which raises f along a path.
    squeezing = (gains + kicks * (own.cos() - there.cos())).exp()
    bounced, straight = squeezing * _around_circle(planes, cells)
    shares = torch.where(before.cos().square() > GRAZING, mirror.shares[:, None], 0.5)
    return torch.lerp(straight, bounced, shares).relu()


def _around_circle(f: Tensor, cells: Tensor) -> Tensor:
    """Each periodic row of `f` at its own places, [..., point, place], by cubics."""
    below = cells.detach().floor()
    t, rows = cells - below, torch.cat([f[:, -1:], f, f[:, :2]], 1).expand(*cells.shape[:-1], -1)
    first = below.long() % f.shape[1]
    a, b, c, d = (rows[..., k:].gather(-1, first) for k in range(4))
    return bezier(a, b, c, d, t, UNLIMITED)
