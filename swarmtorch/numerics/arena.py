"""An arena as a lattice and particles see it, through its signed distance alone."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.numerics.lattice import Lattice

_NUDGE = 1e-5  # of the box: the step of a finite difference
_SECTIONS = 16  # into which each of three rounds cuts the stretch that holds a crossing
_SUBCELLS = {1: 64, 2: 8, 3: 4}  # per axis, for the share of a cell that lies inside
_RASTER = {1: 4096, 2: 192, 3: 40}  # nodes per axis, from which the narrows are sought
_MOST_CHORDS, _RUNGS, _PAIRS_AT_ONCE = 3000, 64, 2**20
_SLIVER = 1e-3
_TIP, _CORNER, _ROUGH = 0.25, 0.06, 0.06  # angles
ONE_FACE = 0.8  # the cosine of the angle up to which two normals belong to one face
_PARALLEL = 0.995  # the cosine of the angle up to which two walls make a gap, and not a wedge


class Narrows(NamedTuple):
    """The least width of a passage, and the least thickness of a wall or an obstacle."""

    gap: float = math.inf
    wall: float = math.inf


def _unit(vectors: Tensor) -> Tensor:
    return torch.nn.functional.normalize(vectors, dim=-1, eps=1e-300)


@dataclass(frozen=True)
class Arena:
    """The region of `space` where `distance` ≤ 0. Places count from the centre, in float64.

    The function need be a true distance only roughly: its zero and its sign are what count.
    """

    distance: Callable[[Tensor], Tensor]  # from [..., axis] to [...]
    space: Lattice

    def gradient(self, x: Tensor, step: float = 0.0) -> Tensor:
        """The gradient of the distance, by central differences over a tiny or a given `step`."""
        step = step or _NUDGE * self.space.wall
        nudges = step * torch.eye(x.shape[-1]).to(x)
        ahead, behind = self.distance(x[..., None, :] + torch.cat([nudges, -nudges])).chunk(2, -1)
        return (ahead - behind) / (2 * step)

    def normal(self, x: Tensor) -> Tensor:
        return _unit(self.gradient(x))

    def curvature(self, x: Tensor, step: float) -> Tensor:
        """The slope ∂nᵢ/∂xⱼ of the normal along the wall, as [point, j, i], over a `step`."""
        normal = self.normal(x)
        along = step * (torch.eye(x.shape[-1]).to(x) - normal[:, :, None] * normal[:, None])
        return (self.normal(x[:, None] + along) - self.normal(x[:, None] - along)) / (2 * step)

    def first_crossing(self, x: Tensor, way: Tensor, shares: Tensor, sign: int = 1) -> Tensor:
        """The share of each path from x to x + way at which it first leaves, or infinity.

        The paths are tried at the rising `shares`. With `sign` = −1 they start outside, and enter.
        """

        def heights(x: Tensor, way: Tensor, at: Tensor) -> Tensor:
            return sign * self.distance(x[:, None] + at[..., None] * way[:, None])

        crosses, first = (heights(x, way, shares) > 0).max(1)
        found, (which,) = torch.full_like(x[:, 0], math.inf), torch.where(crosses)
        if not len(which):
            return found
        x, way, first = x[which], way[which], first[which, None]
        low, high = shares[first - 1] * (first > 0), shares[first]
        sections = torch.linspace(0, 1, _SECTIONS + 1).to(x)
        for _ in range(3):
            at = torch.lerp(low, high, sections)
            values = heights(x, way, at)
            beyond = (values[:, 1:] > 0) | (sections[1:] == 1)
            bracket = beyond.byte().argmax(1, keepdim=True) + torch.arange(2, device=x.device)
            low, high = at.gather(1, bracket).split(1, 1)
        below, above = values.gather(1, bracket).split(1, 1)
        secant = (below / (below - above)).nan_to_num().clamp(0, 1)
        return found.index_copy(0, which, torch.lerp(low, high, secant)[:, 0])

    def nearest_wall(self, x: Tensor) -> Tensor:
        """The points of the wall that Newton's method reaches from `x`."""
        for _ in range(4):
            slope = self.gradient(x)
            x = x - (self.distance(x) / slope.square().sum(-1)).nan_to_num(0, 0, 0)[:, None] * slope
        return x

    @cached_property
    def inside(self) -> Tensor:
        """The share of each cell that lies inside, over the lattice's points.

        In a subcell it is the share of the corners' |distance| that is negative. That is exact for
        a wall along an axis, and takes no notice of the seam between two shapes that abut.
        """
        space, count = self.space, _SUBCELLS[self.space.dim]
        corners = Lattice(space.dim, [count * n + 1 for n in space.shape], space.walls)
        first, *further = map(corners.axis, range(space.dim))
        rows = []
        for row in first.unfold(0, count + 1, count):
            values = self.distance(torch.stack(torch.meshgrid(row, *further, indexing="ij"), -1))
            sums = torch.stack([(-values).relu(), values.relu()])
            for axis in range(1, space.dim + 1):
                sums = sums.unfold(axis, 2, 1).sum(-1)
            shares = (sums[0] / sums.sum(0)).nan_to_num(1.0)
            for axis in range(space.dim):
                shares = shares.unfold(axis, count, count).mean(-1)
            rows.append(shares.flatten())
        return torch.cat(rows)

    @cached_property
    def holds_node(self) -> Tensor:
        """A mask of the nodes that lie inside, with more than a sliver of their cell."""
        return (self.distance(self.space.points()) <= 0) & (self.inside > _SLIVER)

    @cached_property
    def encloses(self) -> list[bool]:
        """Whether the arena ends within the box, or less than a cell beyond it, by axis."""
        space, x = self.space, self.space.points()
        steps = torch.diag(x.new_tensor(space.spacings))
        ends = (x[space.rim(axes=(step > 0).tolist())] for step in steps)
        return [
            bool((self.distance(rim + rim.sign() * step) > 0).all())
            for rim, step in zip(ends, steps, strict=True)
        ]

    @cached_property
    def wall_points(self) -> Tensor:
        """The wall, where it crosses the lines between a node inside and its neighbours."""
        space, places = self.space, []
        nodes = space.points()[self.holds_node]
        steps = torch.diag(nodes.new_tensor(space.spacings))
        for way in torch.cat([steps, -steps]):
            shares = self.first_crossing(nodes, way.expand_as(nodes), nodes.new_ones(1))
            places.append(nodes[shares <= 1] + shares[shares <= 1, None] * way)
        return torch.cat(places)

    def nearest_among(self, x: Tensor, places: Tensor) -> Tensor:
        """The index of the nearest of the `places`, for each point."""
        return torch.cat([each.argmin(1) for _, each in self.distances(x, places)])

    def distances(self, x: Tensor, places: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield blocks of rows of `x`, each with its distances to the `places`."""
        for rows in torch.arange(len(x)).split(max(1, _PAIRS_AT_ONCE // len(places))):
            yield rows, self.space.wrap(x[rows, None] - places).norm(dim=-1)

    def feet(self, x: Tensor, unlike: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The nearest point of the wall to each point outside, and the normal there.

        Given a normal `unlike` for each, the search starts on a face that turns another way.
        """
        normals, nearest = self.normal(self.wall_points), []
        for rows, distances in self.distances(x, self.wall_points):
            if unlike is not None:
                distances[unlike[rows] @ normals.T > ONE_FACE] = math.inf
            nearest.append(distances.argmin(1))
        feet, normals = self.wall_points[torch.cat(nearest)], normals[torch.cat(nearest)]
        feet = x - self.space.wrap(x - feet)
        for _ in range(3):
            level = x - ((x - feet) * normals).sum(1, keepdim=True) * normals
            better = self.nearest_wall(level)
            nearer = (x - better).norm(dim=1) <= (x - feet).norm(dim=1) * (1 + 1e-6)
            # Where shapes are flush, the distance is 0 on lines that have no room behind them.
            behind = better + 0.01 * self.space.spacing * _unit(better - x)
            nearer &= (self.distance(behind) < 0) | (
                (better - feet).norm(dim=1) < self.space.spacing / 100
            )
            feet = better.where(nearer[:, None], feet)
            normals = self.normal(torch.lerp(feet, x, 0.02))  # at a corner, the one towards x
        return feet, normals

    @cached_property
    def depths(self) -> Tensor:
        """The rough distance of each node from the wall."""
        x = self.space.points()
        nearest = self.wall_points[self.nearest_among(x, self.wall_points)]
        return self.space.wrap(x - nearest).norm(dim=1)

    @cached_property
    def chambers(self) -> Tensor:
        """The number of the connected part of the arena that is nearest to each node."""
        space, x = self.space, self.space.points()
        within = self.holds_node.view(space.shape)
        labels = torch.arange(space.size).view(space.shape).where(within, space.size)
        while True:
            before = labels
            for axis, wraps in enumerate(space.wraps):
                for shift in -1, 1:
                    index = torch.arange(space.shape[axis]) + shift
                    index = index % len(index) if wraps else index.clamp(0, len(index) - 1)
                    labels = labels.minimum(labels.index_select(axis, index)).where(within, labels)
            labels = labels.take(labels.clamp_max(space.size - 1)).where(within, labels)
            if labels.equal(before):
                break
        within, labels = within.flatten(), labels.flatten()
        numbers = labels[within].unique(return_inverse=True)[1]
        if not numbers.any():
            return torch.zeros_like(labels)
        return numbers[self.nearest_among(x, x[within])]

    @cached_property
    def wall_samples(self) -> tuple[Tensor, Tensor]:
        """Many points of the wall within the box, each with a direction that leads out of it."""
        space = self.space
        usual = math.prod(space.walls) ** (1 / space.dim)
        shape = [max(8, round(_RASTER[space.dim] * each / usual)) for each in space.walls]
        raster = space.with_nodes([min(n, 16 * _RASTER[space.dim]) for n in shape])
        # The shift keeps the nodes off the lines of symmetry, on which the gradient may vanish.
        x = raster.points() + 0.137 * torch.tensor(raster.spacings)
        slope = self.gradient(x)
        near = self.distance(x).abs() < raster.spacing * slope.norm(dim=1)
        stride = int(near.sum()) // _MOST_CHORDS + 1
        x, slope = self.nearest_wall(x[near][::stride]), slope[near][::stride]
        nudge = _NUDGE * space.wall * (outwards := _unit(slope))
        true = (self.distance(x - nudge) < 0) & (self.distance(x + nudge) > 0) & space.holds(x)
        return x[true], outwards[true]

    @cached_property
    def steepness(self) -> float:
        """The largest slope of the distance at the wall, which is 1 for a true distance."""
        slopes = self.gradient(self.wall_samples[0]).norm(dim=1)
        return float(slopes.max()) if len(slopes) else 1.0

    @cached_property
    def _turns(self) -> Tensor:
        """Half the angle by which the wall turns inwards at each sample, within 1% of the box."""
        step = self.space.wall / 100
        return step * self.curvature(self.wall_samples[0], step).diagonal(0, 1, 2).sum(1)

    @property
    def has_tips(self) -> bool:
        """Whether the wall has a corner that points into the arena."""
        return bool((self._turns < -_TIP).any())

    @property
    def has_corners(self) -> bool:
        """Whether the wall has a corner of either kind."""
        return self.has_tips or bool((self._turns > _CORNER * (self.space.dim - 1)).any())

    @property
    def is_rough(self) -> bool:
        """Whether most of the wall turns back and forth within a cell or two."""
        x, deviations = self.wall_samples[0], []
        normals = self.normal(x)
        for rows, distances in self.distances(x, x) if len(x) else ():
            nearby = (1 - distances / (2 * self.space.spacing)).relu()
            nearby *= normals[rows] @ normals.T > -0.5  # and not across a wall or a gap
            deviations.append((_unit(nearby @ normals) - normals[rows]).norm(dim=1))
        return bool(deviations and torch.cat(deviations).median() > _ROUGH)

    @cached_property
    def narrows(self) -> Narrows:
        """The shortest chords between parallel walls: through the arena, and through the walls."""
        (x, outwards), found = self.wall_samples, []
        shares, reach = torch.logspace(math.log10(_NUDGE), 0, _RUNGS).to(x), 2 * self.space.wall
        for sign in 1, -1:
            lengths = reach * self.first_crossing(x, -sign * reach * outwards, shares, sign)
            ways, lengths = outwards[lengths.isfinite()], lengths[met := lengths.isfinite()]
            ends = x[met] - sign * lengths[:, None] * ways
            middles = (x[met] + ends) / 2
            clear = 2 * self.distance(middles).abs() >= (
                _PARALLEL * lengths * self.gradient(ends).norm(dim=1)
            )
            facing = (self.normal(ends) * ways).sum(1) < -_PARALLEL
            blunt = (self.normal(ends) * ways).sum(1) < -0.3  # as between two tips
            counted = (facing | (clear & blunt)) & self.space.holds(middles)
            found.append(float(lengths[counted].min()) if counted.any() else math.inf)
        return Narrows(*found)
