"""An arena in the kinetic model: what its wall asks of the grid and the step, and its ghosts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch

from swarmtorch.choices.lattices import space_lattice, typed, width_key
from swarmtorch.choices.setup import Setup
from swarmtorch.enclosure import EMPTY
from swarmtorch.errors import InputError
from swarmtorch.forcing.rates import StepLimits
from swarmtorch.models.remedies import AFFORDABLE_CELLS
from swarmtorch.numerics.arena import Arena, Narrows
from swarmtorch.numerics.ghosts import Ghosts
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.images import Images, images_of
from swarmtorch.numerics.lattice import Lattice, one_or_each
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.numerics.slab import Slab
from swarmtorch.settings.discretisation import Grid

_FEWEST_CELLS, _ENOUGH_CELLS = 2, 4  # across a gap or a wall: to run at all, and with no warning
_STENCIL = 2.5  # in cells: the ghosts that a transport reads, beyond the foot of a path
_FLIGHT = 0.8  # of v_max·dt: the ghosts that the feet reach
_QUICK = 0.6  # of v_max: the speed along an axis that few individuals exceed


def _narrowest(narrows: Narrows, space: Lattice) -> str:
    """The narrowest part of an arena, with the remedy that gives it a cell more than enough."""
    width, kind = min((narrows.gap, "gap"), (narrows.wall, "wall or obstacle"))
    needed = [whole_above(2 * wall * (_ENOUGH_CELLS + 1) / width, 2) for wall in space.walls]
    remedy = "No affordable grid resolves that. Widen it, or let shapes that just touch overlap"
    if math.prod(needed) * 24**space.dim < AFFORDABLE_CELLS:
        remedy = f"Set grid.nx={typed(one_or_each(needed))} or more"
    return (
        f"The arena has a {kind} that is only {width:.2g} wide, and the grid's cells are "
        f"{space.spacing:.2g}. {remedy}, or use model=particles."
    )


def flux_form_in_arena(model: str, setup: Setup) -> None:
    """Refuse the stencil whose conservation step spreads the ghosts' errors along each line."""
    if setup.swarm.arena is not None and setup.scheme.stencil_width == 4:
        raise InputError(
            "scheme.stencil=4 does not converge in an arena, since it rescales lines that cross "
            "the wall. Set scheme.stencil=auto."
        )


def require_resolved_arena(setup: Setup, grid: Grid) -> None:
    """Refuse a `grid` that cannot show the arena."""
    if setup.enclosure.shape is None:
        return
    space = space_lattice(grid, setup.swarm.dim)
    if min(narrows := setup.enclosure.narrows(space)) < _FEWEST_CELLS * space.spacing:
        raise InputError(_narrowest(narrows, space))


def step_at_wall(setup: Setup, grid: Grid, speed: float) -> float:
    """The longest step that keeps the wall's error down.

    That is a flight of about a cell, and one that takes the quick individuals no further than the
    ghosts between the arena and the ends of the box.
    """
    space = space_lattice(grid, setup.swarm.dim)
    if setup.enclosure.is_box(space) or not speed:
        return math.inf
    arena = setup.enclosure.arena(space)
    longest = (0.7 if arena.has_tips else 1.3) * space.spacing / speed
    ends = space.rim(axes=_walled_axes(arena)) & ~arena.holds_node
    if not (ends.any() and arena.holds_node.any()):
        return longest
    room = float(arena.depths[ends].min()) + space.spacing / 2
    return min(longest, max(room, space.spacing) / max(_QUICK * float(grid.v_max), 1.4 * speed))


def _walled_axes(arena: Arena) -> list[bool]:
    """Whether the arena ends within the box's reflecting walls, by axis."""
    return [
        ends and not wraps for ends, wraps in zip(arena.encloses, arena.space.wraps, strict=True)
    ]


@dataclass(frozen=True)
class Wall:
    """The wall of an `arena` on one grid. A box that lies wholly inside has no `images`."""

    arena: Arena
    images: Images | None
    setup: Setup

    @classmethod
    @torch.no_grad()
    def of(cls, arena: Arena, setup: Setup) -> "Wall":
        if not arena.holds_node.any():
            raise InputError(EMPTY.format(where=" within this grid"))
        return cls(arena, None if arena.holds_node.all() else images_of(arena), setup)

    @cached_property
    def _narrows(self) -> Narrows:
        return self.setup.enclosure.narrows(self.arena.space)

    def ghosts(self, velocity: Velocities, dt: float, slab: Slab, depth: int = 0) -> Ghosts | None:
        """The ghosts for a flight over `dt`, and `depth` cells more."""
        if self.images is None:
            return None
        reach = (_STENCIL + depth) * self.arena.space.spacing + _FLIGHT * velocity.half_width * dt
        return Ghosts.of(self.arena, self.images, velocity, dt, reach, slab, self.setup.like)

    def limit_step(self, limits: StepLimits, velocity: Velocities) -> StepLimits:
        """The `limits`, with no flight across a wall or a gap."""
        longest = min(self._narrows) / velocity.half_width
        limits = replace(limits, accurate=min(limits.accurate, longest / 3))
        if longest >= limits.allowed:
            return limits
        return StepLimits(limits.accurate, longest, "a step would cross the arena's narrowest part")

    @cached_property
    def warnings(self) -> dict[str, str]:
        arena, space, found = self.arena, self.arena.space, {}
        if min(self._narrows) < _ENOUGH_CELLS * space.spacing:
            found["narrows"] = _narrowest(self._narrows, space)
        if arena.is_rough:
            found["rough wall"] = (
                f"The arena's wall is rough on the scale of a cell, {space.spacing:.2g}, so the "
                "grid bounces wrongly, and the error bars miss that. Smooth the outline, or use "
                "model=particles."
            )
        axes = torch.eye(space.dim, dtype=torch.bool)[_walled_axes(arena)]
        rims = (space.rim(axes=axis.tolist()) for axis in axes)
        cut = ((arena.inside[rim & arena.holds_node] < 0.99).double().mean() for rim in rims)
        if any(share > 0.3 for share in cut):
            key, width = width_key(space, self.setup.grid)
            found["tight box"] = (
                f"{key}={width} leaves no node beyond the arena's wall, which the box then "
                "flattens, and the error bars miss that. Leave it out, or add three cells "
                "all round."
            )
        return found
