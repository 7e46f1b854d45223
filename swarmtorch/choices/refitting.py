"""Fits the next grid of a following run around its swarm, within the cells that it can afford."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from swarmtorch.choices.boxes import MOST_COARSENING, most_cells
from swarmtorch.choices.following import freedom_in_space, freedom_in_velocity
from swarmtorch.choices.lattices import space_lattice, velocity_space
from swarmtorch.choices.outline import Cloud, Freedom, Span, refitted
from swarmtorch.choices.setup import Setup
from swarmtorch.numerics.headings import Headings, Velocities
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.numerics.rounding import tidy, whole_above
from swarmtorch.settings.discretisation import FEWEST_NODES, Grid

SPACE = " space"  # the key of its spacing, beside those of the species' velocities by their names
Spacings = dict[str, float]

_NARROWER = 0.85  # a box in velocity moves if it gets narrower by this factor
_USUAL_NODES = 32  # stand in for a number of nodes that the user has given


def spacings_of(setup: Setup) -> Spacings:
    own = {name: velocity_space(k.grid, k.swarm).spacing for name, k in setup.parts.items()}
    return own | {SPACE: space_lattice(setup.grid, setup.swarm.dim).spacing}


def best_v_centre(setup: Setup, clouds: Mapping[str, Cloud], tail: float) -> Place:
    """The middle for the velocities of all species: the present one, rest, or their mean."""
    present = setup.grid.v_centre or ()
    if not all(freedom_in_velocity(each).moves for each in setup.parts.values()):
        return present
    h, now = min(each.spacing for each in clouds.values()), np.array(present or 0)
    mean = np.mean([each.mean for each in clouds.values()], 0)
    moved = tuple(map(tidy, (now + h * ((mean - now) / h).round()).tolist()))

    def size(centre: Place, preference: float) -> float:
        return math.prod(preference * each.reach(centre, tail) for each in clouds.values())

    rivals = {moved: 1.0, (): _NARROWER**0.5, present: _NARROWER}
    return best if any(best := min(rivals, key=lambda k: size(k, rivals[k]))) else ()


@dataclass(frozen=True)
class Refit:
    """A `grid` as it lies now, and the spans that the next one must hold.

    Those of the velocities are by species, and lie about the grid's `v_centre`.
    """

    setup: Setup
    grid: Grid
    in_space: Span
    in_velocity: dict[str, Span]
    is_companion: bool  # whose numbers of nodes are never the user's

    @cached_property
    def lattices(self) -> dict[str, Velocities]:
        parts = self.setup.parts.items()
        own = {name: velocity_space(self.grid.of_species(name), k.swarm) for name, k in parts}
        return own | {SPACE: space_lattice(self.grid, self.setup.swarm.dim)}

    @cached_property
    def freedoms(self) -> dict[str, Freedom]:
        own = {k: freedom_in_velocity(v)._replace(moves=False) for k, v in self.setup.parts.items()}
        own[SPACE] = freedom_in_space(self.setup)
        return {
            key: free._replace(refines=True) if self.is_companion and free.widens else free
            for key, free in own.items()
        }

    @property
    def spans(self) -> dict[str, Span]:
        return self.in_velocity | {SPACE: self.in_space}

    @property
    def holds(self) -> bool:
        """Whether the present boxes will do for the next step, or cannot be helped."""
        return all(
            self.spans[key].is_held_by(lattice)
            for key, lattice in self.lattices.items()
            if isinstance(lattice, Lattice) and any(self.freedoms[key][:2])
        )

    def _nodes(self, key: str, spacing: float) -> float:
        """The nodes along an axis that a `spacing` would take."""
        lattice, free = self.lattices[key], self.freedoms[key]
        if not free.refines:
            return min(lattice.n, _USUAL_NODES)
        if free.widens:
            return 2 * self.spans[key].expected()[1] / spacing + 3
        return lattice.n * lattice.spacing / spacing

    def excess(self, spacings: Spacings) -> float:
        """The factor by which the `spacings` would take too many nodes along an axis of space."""
        dim, in_space = self.setup.swarm.dim, self._nodes(SPACE, spacings[SPACE])
        return max(
            in_space * (self._nodes(name, spacings[name]) ** axes / most_cells(own)) ** (1 / dim)
            for name, own in self.setup.parts.items()
            if (axes := len(self.lattices[name].shape))
        )

    def affordable(self, spacings: Spacings) -> Spacings:
        """The `spacings`, coarsened as far as need be. Those of the velocities give way less."""
        if (excess := self.excess(spacings)) <= 1:
            return spacings
        gives = self.freedoms[SPACE].refines
        factor = min(excess ** (1 / 3), MOST_COARSENING) if gives else excess
        coarser = {
            k: h * factor if isinstance(self.lattices[k], Lattice) else h
            for k, h in spacings.items()
        }
        rest = self.excess(coarser | {SPACE: spacings[SPACE]})
        return coarser | {SPACE: spacings[SPACE] * max(rest, 1)}

    def wanted_nodes(self, spacings: Spacings) -> dict[str, Any]:
        """The nodes that the `spacings` take, by their keys in a config."""
        nodes = {
            key: whole_above(self._nodes(key, h), 2)
            if self.freedoms[key].refines
            else self.lattices[key].n
            for key, h in spacings.items()
        }
        return {"grid.nx": nodes.pop(SPACE), "grid.nv": nodes.get("", nodes)}

    def _velocities(self, name: str, spacing: float) -> Grid:
        grid, lattice, free = self.grid.of_species(name), self.lattices[name], self.freedoms[name]
        if isinstance(lattice, Headings):
            n = whole_above(lattice.n * lattice.spacing / spacing, 2 if self.is_companion else 8)
            refines = free.refines and spacing < lattice.spacing / 1.01  # and never coarsens
            return replace(grid, nv=n) if refines else grid
        new = refitted(
            lattice, self.spans[name], spacing, free, 2 if self.is_companion else 4, FEWEST_NODES
        )
        return grid if new is lattice else replace(grid, nv=new.n, v_max=new.half_width)

    def grid_for(self, spacings: Spacings) -> Grid:
        """The grid of these `spacings`, as far as the user has left them open."""
        own = {name: self._velocities(name, spacings[name]) for name in self.setup.parts}
        grid, space = self.grid.with_velocities(own), self.lattices[SPACE]
        assert isinstance(space, Lattice)
        if not self.freedoms[SPACE].moves:
            return grid
        fewest = max(FEWEST_NODES, self.setup.team.size)
        new = refitted(space, self.in_space, spacings[SPACE], self.freedoms[SPACE], 2, fewest)
        if new is space:
            return grid
        return replace(grid, nx=new.n, x_max=new.half_width, centre=new.centre or None)
