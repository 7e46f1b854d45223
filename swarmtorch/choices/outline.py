"""The outline of a swarm on its grid, and the lattices that fit around it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swarmtorch.analysis.profiles import Array
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.numerics.rounding import round_like, tidy, whole_above

_SPARE_SHARE, _SPARE_CELLS = 0.04, 1.0  # of a new box: beyond the edges that it expects
_LOOSE = 1.2  # times the half-width that a swarm needs: a wider box is cropped
_MOST_MARGIN = 0.3  # of the swarm's half-width, for a steady growth
_FEWEST_STEPS_AHEAD, _MOST_STEPS_AHEAD = 2.5, 16
_STEPS_HELD = 1.5  # a box must hold the swarm for so many steps more
# A spacing is kept while it lies within these factors of the wanted one.
_TOO_FINE, _TOO_COARSE = 1 / 1.25, 1.12


def outer_edge(masses: Array, distances: Array, tail: float) -> float:
    """The distance, in cells from the first cell's middle, beyond which a share `tail` lies.

    Cells count by their mass and by their part in the variance about the place where the
    `distances` are 0, so that a few far strays are kept too.
    """
    squares = masses * distances**2
    shares = masses / masses.sum() + squares / max(squares.sum(), 1e-300)
    beyond = np.append(0, np.cumsum(shares[::-1] / 2)).clip(tail / 1e3)
    faces = len(masses) - 0.5 - np.arange(len(beyond))
    return float(np.interp(math.log(tail), np.log(beyond), faces))


def edges_along_axes(mass: Array, space: Lattice, tail: float) -> tuple[Array, Array]:
    """The lower and the upper edge of a `mass` along each axis, from the centre of its box."""
    found = []
    for axis, (h, half_width) in enumerate(zip(space.spacings, space.half_widths, strict=True)):
        line = np.moveaxis(mass, axis, 0).reshape(space.shape[axis], -1).sum(1)
        cells = np.arange(len(line)) - np.average(np.arange(len(line)), weights=line)
        found.append([h * outer_edge(line[::k], cells[::k], tail) - half_width for k in (-1, 1)])
    below, above = np.transpose(found)
    return -below, above


class Cloud(NamedTuple):
    """The distribution of a swarm's velocities over the nodes of their lattice."""

    points: Array
    mass: Array
    spacing: float

    @property
    def mean(self) -> Array:
        return self.mass @ self.points / self.mass.sum()

    def reach(self, centre: Place, tail: float) -> float:
        """The radius of the ball about `centre` that holds all but the `tail`."""
        cells = np.linalg.norm(self.points - (centre or 0), axis=1) / self.spacing
        shells = np.bincount((cells + 0.25).astype(int), self.mass)  # no node lies on a border
        return self.spacing * (outer_edge(shells, np.arange(len(shells)) + 0.25, tail) + 0.25)


@dataclass(frozen=True)
class Span:
    """The edges of a swarm along each axis of a box, and how far the last step moved them out."""

    low: Array
    high: Array
    low_gain: Array
    high_gain: Array

    @classmethod
    def between(cls, before: tuple[Array, Array], after: tuple[Array, Array]) -> "Span":
        return cls(*after, before[0] - after[0], after[1] - before[1])

    @classmethod
    def of_ball(cls, dim: int, radius: float, gain: float) -> "Span":
        return cls(*(np.full(dim, each) for each in (-radius, radius, gain, gain)))

    @property
    def radius(self) -> float:
        return float((self.high - self.low).max() / 2)

    @property
    def change(self) -> float:
        """The most that the last step moved an edge, as a share of the radius."""
        return float(np.abs([self.low_gain, self.high_gain]).max()) / self.radius

    def with_room(self, room: float) -> "Span":
        return replace(self, low=self.low - room, high=self.high + room)

    def beyond(self, half_width: float, gain: float) -> "Span":
        """The span of a swarm that fills a box of this `half_width`, and gains a share of it."""
        return Span.of_ball(len(self.low), half_width, gain * half_width)

    def after(self, steps: float) -> tuple[Array, Array]:
        """The edges of all that the swarm will cover in so many steps more."""
        return self.low - steps * self.low_gain.clip(0), self.high + steps * self.high_gain.clip(0)

    def is_held_by(self, lattice: Lattice) -> bool:
        return bool(np.abs(self.after(_STEPS_HELD)).max() <= lattice.half_width)

    def expected(self) -> tuple[Array, float]:
        """The middle and the half-width of a box that should last for some steps."""
        steps = _MOST_MARGIN / max(self.change, 1e-9)
        low, high = self.after(np.clip(steps, _FEWEST_STEPS_AHEAD, _MOST_STEPS_AHEAD))
        return (low + high) / 2, float((high - low).max() / 2) * (1 + _SPARE_SHARE)


class Freedom(NamedTuple):
    """The ways in which a lattice may change."""

    moves: bool = False
    widens: bool = False
    refines: bool = False  # its number of nodes is open


def settled_spacing(present: float, wanted: float) -> float:
    """The `present` spacing if that will do, since a change blurs. Else the `wanted`, rounded."""
    return present if _TOO_FINE <= present / wanted <= _TOO_COARSE else round_like(wanted, wanted)


def refitted(
    lattice: Lattice, span: Span, spacing: float, free: Freedom, stride: int, fewest: int
) -> Lattice:
    """The cube of this `spacing` that holds the `span`. It is the `lattice` itself if that does.

    Its nodes change in number by multiples of `stride`, and it moves by whole cells.
    """
    middle, needed = span.expected()
    n, h = lattice.n, lattice.spacing
    needed += 0 if free.moves else float(np.abs(middle).max())
    padded = needed + _SPARE_CELLS * spacing
    snug = lattice.half_width <= _LOOSE * padded + stride * h / 2 or not free.widens
    if span.is_held_by(lattice) and snug and (math.isclose(h, spacing) or not free.refines):
        return lattice

    def nodes(least: float) -> int:
        return n + whole_above(max(least, fewest) - n, stride)

    if free.widens and free.refines:
        n, h = nodes(2 * padded / spacing + 1), spacing
    elif free.refines:
        lattice = lattice.with_nodes(n := nodes(2 * lattice.wall / spacing - stride / 2))
        h = lattice.spacing
    elif free.widens and not (snug and needed + _SPARE_CELLS * h <= lattice.half_width):
        h = round_like(h := 2.06 * needed / (n - 1 - 2 * _SPARE_CELLS), h)
    shift = h * (middle / h).round() * free.moves
    centre = tuple(map(tidy, np.add(lattice.centre or 0, shift).tolist()))
    half_width = tidy(h * (n - 1) / 2) if free.widens else lattice.half_width
    return lattice.but(n=n, half_width=half_width, centre=centre if any(centre) else ())
