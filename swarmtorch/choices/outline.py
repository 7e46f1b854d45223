"""The outline of a swarm on its grid, the room that it will need, and a lattice with that room."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swarmtorch.analysis.profiles import Array
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.numerics.rounding import round_like, round_up, tidy, whole_above

STEPS_PER_LOOK = 8  # at the most
_CHANGE_PER_LOOK, _CHANGE_PER_BOX = 0.15, 0.3  # the way that an edge may go, in the swarm's radii
_STEPS_HELD = 1.2  # for which a box must hold its swarm, or be refitted
_FLAT = 0.8  # standard deviations: a tail that takes longer to fall by a factor e is a leak
_OF_A_LEAK = 0.01  # the factor on the share that may lie beyond an edge
_HELD_CELLS, _SPARE_CELLS = 0.25, 1.0  # from an edge to the last node: the least, and in a new box
_LOOSE = 1.25  # times the half-width that a swarm needs: a wider box is cropped
# A spacing is kept while it lies within these factors of the wanted one.
_TOO_FINE, _TOO_COARSE = 1 / 1.25, 1.15


class Edges(NamedTuple):
    """The edges of a swarm along each axis of space, from the centre of its box."""

    low: Array
    high: Array
    deviation: float  # the largest standard deviation along an axis


def _outer_edge(masses: Array, distances: Array, tail: float) -> float:
    """The distance, in cells from the first cell's middle, beyond which a share `tail` lies.

    Cells count by their mass, and by their part in the mean square of the `distances`, so that a
    few far strays are kept too. A tail that hardly falls off is mass that leaks away, and that
    would add up beyond the edge. So far less of it may be left out.
    """
    squares = masses * distances**2
    shares = masses / masses.sum() + squares / max(squares.sum(), 1e-300)
    beyond = np.append(0, np.cumsum(shares[::-1] / 2)).clip(tail / 1e3)
    if len(masses) > 1:  # without the wall, the tail would go on falling as it does before it
        beyond[0] = max(beyond[0], beyond[1] ** 2 / beyond[2])
    faces = len(masses) - 0.5 - np.arange(len(beyond))
    tails = tail * np.array([1, math.sqrt(_OF_A_LEAK), _OF_A_LEAK])
    edge, further_out, far_edge = np.interp(np.log(tails), np.log(beyond), faces)
    deviation = max(math.sqrt(squares.sum() / masses.sum()), 1)
    return float(
        far_edge if _is_flat(masses[: max(round(further_out), 0) + 1], deviation) else edge
    )


def _is_flat(masses: Array, deviation: float) -> bool:
    """Whether `masses` hardly fall towards their end, for this standard deviation in cells."""
    way = max(round(deviation / 2), 2)
    return bool(masses[-1] > masses[-1 - way :].max() * math.exp(-way / deviation / _FLAT))


def edges_along_axes(mass: Array, space: Lattice, tail: float) -> Edges:
    """The edges of a `mass` on the nodes of `space`."""
    found, deviation = [], 0.0
    for axis, (h, half_width) in enumerate(zip(space.spacings, space.half_widths, strict=True)):
        line = np.moveaxis(mass, axis, 0).reshape(space.shape[axis], -1).sum(1)
        cells = np.arange(len(line)) - np.average(np.arange(len(line)), weights=line)
        found.append([h * _outer_edge(line[::k], cells[::k], tail) - half_width for k in (-1, 1)])
        deviation = max(deviation, h * math.sqrt(np.average(cells**2, weights=line)))
    below, above = np.transpose(found)
    return Edges(-below, above, deviation)


@dataclass(frozen=True)
class Cloud:
    """The distribution of a swarm's velocities over the nodes of their lattice."""

    points: Array
    mass: Array
    spacing: float
    tail: float

    @cached_property
    def mean(self) -> Array:
        return self.mass @ self.points / self.mass.sum()

    @cached_property
    def radius(self) -> float:
        return self.reach(self.mean)

    @cached_property
    def deviation(self) -> float:
        return math.sqrt(np.average((self.points - self.mean) ** 2, 0, self.mass).max())

    def reach(self, centre: Place | Array) -> float:
        """The radius of the ball about `centre` that holds all but the `tail`."""
        offsets = self.points - centre if len(centre) else self.points
        cells = np.linalg.norm(offsets, axis=1) / self.spacing
        shells = np.bincount((cells + 0.25).astype(int), self.mass)  # no node lies on a border
        return self.spacing * (_outer_edge(shells, np.arange(len(shells)) + 0.25, self.tail) + 0.25)


def steps_per_look(change: float) -> int:
    """The steps between two looks at a swarm whose edges move by this `change` in each."""
    return int(np.clip(_CHANGE_PER_LOOK / max(change, 1e-9), 1, STEPS_PER_LOOK))


def _horizons(change: float) -> tuple[float, float]:
    """The steps for which the present box must last, and those for which a new one should."""
    ahead = np.clip(_CHANGE_PER_BOX / max(change, 1e-9), _STEPS_HELD + 0.2, 3 * STEPS_PER_LOOK)
    return _STEPS_HELD, float(ahead)


def is_held(reach: float, lattice: Lattice) -> bool:
    """Whether a swarm of this `reach` keeps clear of the walls."""
    return reach + _HELD_CELLS * lattice.spacing <= lattice.half_width


class Need(NamedTuple):
    """The room that a swarm needs in one box, if it goes on as in its last step."""

    radius: float  # its own, at present
    deviation: float  # the largest standard deviation along an axis
    change: float  # the way that an edge goes in a step, as a share of the radius
    reach: float  # from the present middle of the box, until after the next step
    middle: Array  # of a new box, from the same place
    half_width: float  # of a new box

    @classmethod
    def in_space(cls, before: Edges, now: Edges, steps: float, room: float) -> "Need":
        """The need of edges whose next step is as long as so many `steps`, with further `room`."""
        (low, high, deviation), radius = now, float((now.high - now.low).max() / 2)
        gains = steps * np.array([before.low - low, high - before.high])
        change, gains = float(np.abs(gains).max()) / radius, gains.clip(0)
        soon, (below, above) = (
            np.array([-low, high]) + k * gains + room for k in _horizons(change)
        )
        return cls(
            radius, deviation, change, soon.max(), (above - below) / 2, (above + below).max() / 2
        )

    @classmethod
    def in_velocity(cls, before: Cloud, now: Cloud, steps: float, centre: Place | None) -> "Need":
        """The need of a cloud about this `centre`, or else about the best. It is a ball."""
        radius, drift = now.radius, steps * (now.mean - before.mean)
        growth = steps * (radius - before.radius)
        change = (abs(growth) + float(np.linalg.norm(drift))) / radius
        soon, ahead = _horizons(change)
        middle = now.mean + ahead / 2 * drift if centre is None else 0 * drift + (centre or 0)
        at_once = now.reach(middle)
        reach, half_width = (
            max(at_once, now.reach(middle - k * drift)) + k * max(growth, 0) for k in (soon, ahead)
        )
        middle = middle if centre is None else 0 * middle
        return cls(radius, now.deviation, change, reach, middle, half_width)

    def at_least(self, half_width: float) -> "Need":
        """The need of a box that stays where it is, and has at least this `half_width`."""
        half_width = max(half_width, self.reach)
        return self._replace(reach=half_width, middle=0 * self.middle, half_width=half_width)

    def nodes(self, spacing: float) -> float:
        """The nodes along an axis of a new box."""
        return 2 * (self.half_width / spacing + _SPARE_CELLS) + 1


class Freedom(NamedTuple):
    """The ways in which a lattice may change."""

    moves: bool = False
    widens: bool = False
    refines: bool = False  # its number of nodes is open


def settled_spacing(present: float, wanted: float) -> float:
    """The `present` spacing if that will do, since a change blurs. Else the `wanted`, rounded."""
    return present if _TOO_FINE <= present / wanted <= _TOO_COARSE else round_like(wanted, wanted)


def refitted(
    lattice: Lattice, need: Need, spacing: float, free: Freedom, stride: int, fewest: int
) -> Lattice:
    """The cube of this `spacing` that meets a `need`. It is the `lattice` itself if that does.

    Its nodes change in number by multiples of `stride`, and it moves by whole cells.
    """
    n, h = lattice.n, lattice.spacing
    spacing = spacing if free.refines else h
    is_snug = n <= _LOOSE * max(need.nodes(h), fewest) + stride / 2 or not free.widens
    if is_held(need.reach, lattice) and is_snug and math.isclose(h, spacing):
        return lattice

    def nodes(least: float) -> int:
        return lattice.n + whole_above(max(least, fewest) - lattice.n, stride)

    if free.widens and free.refines:
        n, h = nodes(need.nodes(spacing)), spacing
    elif free.refines:
        n = nodes(2 * lattice.half_width / spacing + 1 - stride / 2)
        h = 2 * lattice.half_width / (n - 1)
    elif free.widens and not (is_snug and need.nodes(h) <= n):
        # Cells wider than the swarm would blur it, and it would then seem to need wider ones.
        h = min(
            round_up(2.1 * need.half_width / (n - 1 - 2 * _SPARE_CELLS)), max(h, need.deviation)
        )
    shift = h * (need.middle / h).round() * free.moves
    centre = tuple(map(tidy, np.add(lattice.centre or 0, shift).tolist()))
    half_width = tidy(h * (n - 1) / 2) if free.widens else lattice.half_width
    return lattice.but(n=n, half_width=half_width, centre=centre if any(centre) else ())
