"""An initial state that a user gives as a function f(x, v)."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.numerics.headings import Headings, Velocities
from swarmtorch.numerics.lattice import Lattice, Place, to_local
from swarmtorch.physics.calculus import call_on_device
from swarmtorch.physics.equilibrium import own_length, own_speed
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid
from swarmtorch.starts.base import Extent, Start, prepend_one, weighted_extent
from swarmtorch.starts.search import cells, sampling
from swarmtorch.starts.search.scouts import Region
from swarmtorch.starts.search.support import Failure, Support, find_support

# f₀(x, v) ≥ 0, of any mass, on tensors that end in an axis.
Density = Callable[[Tensor, Tensor], Tensor]

_GUESS = 6.0  # where a start usually lies, in units of the swarm's own length and speed
_SHELL = 0.4  # of a fixed speed: the width of a factor on f whose integral over the speeds is 1
_CHECKED = 2**13  # points about the mass at which f must be finite and ≥ 0
_WRITE = "Write f(x, v) with torch operations, to return a finite number ≥ 0 at each point."
_GIVE_EXTENT = (
    "Give its extent, as a box that fits it closely (grid.x_max, grid.v_max and grid.centre), "
    "widen it, or give a table of particles (initial=file)."
)
_REFUSALS = {
    Failure.EMPTY: f"is 0 wherever it was tried, at many scales about the origin. {_GIVE_EXTENT}",
    Failure.ENDLESS_IN_V: "does not decay in v, so it has no finite mass. Give it a factor that "
    "does.",
    Failure.UNSETTLED: "is too thin, has too many pieces or grows without bound, so some of its "
    f"mass may not have been found. {_GIVE_EXTENT}",
}


@dataclass(frozen=True)
class FunctionStart(Start):
    """An initial state given by a function `density`, f(x, v).

    On a torus, or if it does not decay in x, the function counts only within the `walls`. The
    search for its mass also goes through the box of the user's `grid`, as far as that is given.
    At a fixed speed, a velocity counts by its direction alone.
    """

    density: Density
    swarm: Swarm
    walls: Lattice | None = None
    grid: Grid = field(default_factory=Grid)

    def in_box(self, space: Lattice | None, seed: int) -> "FunctionStart":
        if not (space and space.torus) and not self.fills_box:
            return self
        return replace(self, walls=space or Lattice(self.swarm.dim, 2, own_length(self.swarm)))

    @property
    def fills_box(self) -> bool:
        return self.walls is not None or self._search is Failure.ENDLESS_IN_X

    @property
    def centre(self) -> Place:
        if self.fills_box:
            return ()
        sample = self._support.sample
        return tuple((sample.shares @ sample.points[:, : self.swarm.dim]).tolist())

    def wants_gradients(self, dim: int) -> bool:
        probe = torch.ones(1, dim, dtype=torch.float64)
        return self._evaluate(probe, probe).requires_grad

    def likelihood(self, x: Tensor, v: Tensor) -> Tensor:
        return self._evaluate(x, v)

    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        sample = self._support.sample
        count = len(sample.mass) // 8  # its first points are a sample too, and rich in the tails
        (x, v), mass = sample.points[:count].chunk(2, 1), sample.mass[:count]
        reach = 0.0 if self.fills_box else weighted_extent(to_local(x, centre), mass, tail)
        return Extent(reach, weighted_extent(v, mass, tail))

    def draw(self, swarm: Swarm, n: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        found = self._support
        points = sampling.draw(found.f, found.mixture, found.sample, n, generator)
        return points[:, : swarm.dim], points[:, swarm.dim :]

    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        x, v, mass = self._tracked(cells.by_cell(self._support, space, in_velocity=False))
        return space.deposit(space.local(x), mass[:, None] * prepend_one(v)).T

    def fill_velocity(self, swarm: Swarm, velocity: Velocities) -> Tensor:
        if isinstance(velocity, Headings):
            return cells.by_heading(self._evaluate, self._support.sample, velocity)
        _, v, mass = self._tracked(cells.by_cell(self._support, velocity, in_velocity=True))
        return velocity.histogram(v, mass[:, None])

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Velocities, rows: range
    ) -> Iterator[Tensor]:
        return cells.phase_rows(self._evaluate, self._support.sample, space, velocity, rows)

    def _tracked(self, sample: sampling.WeightedPoints) -> tuple[Tensor, Tensor, Tensor]:
        """The positions, velocities and masses of a sample. The masses carry f's gradient."""
        (x, v), mass = sample.points.chunk(2, 1), sample.mass
        if not self.wants_gradients(self.swarm.dim):
            return x, v, mass
        values = self._evaluate(x, v)
        return x, v, values * (mass / values.detach())

    def _call(self, x: Tensor, v: Tensor) -> Tensor:
        if isinstance(self.swarm, FixedSpeedSwarm):
            v = self.swarm.speed * torch.nn.functional.normalize(v + 1e-150, dim=-1, eps=1e-300)
        try:
            return torch.as_tensor(call_on_device(self.density, x, v)).to(x).expand(x.shape[:-1])
        except Exception as error:
            raise self._refusal(f"failed on tensors ({error}). {_WRITE}") from error

    def _evaluate(self, x: Tensor, v: Tensor) -> Tensor:
        """Call the user's function, and raise an `InputError` unless it is finite and ≥ 0."""
        values = self._call(x, v)
        if not (values.isfinite() & (values >= 0)).all():
            raise self._refusal(f"is negative or not finite somewhere. {_WRITE}")
        return values

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"initial={self.density!r} {reason}")

    @torch.no_grad()
    def _values_at(self, points: Tensor) -> Tensor:
        """The values of f at rows (x, v), without a gradient, and 0 beyond the walls.

        The search goes so far out that a sound formula may overflow. What is no number counts as 0.
        """
        x, v = (each.contiguous() for each in points.chunk(2, 1))
        values = self._call(x, v).nan_to_num(0, 0, 0).clamp_min(0)
        if isinstance(self.swarm, FixedSpeedSwarm):  # the search needs a volume about the circle
            speed = own_speed(self.swarm)
            shell = torch.exp(-(((v.norm(dim=1) / speed - 1) / _SHELL) ** 2))
            values = values * shell / (math.sqrt(math.pi) * _SHELL * speed**self.swarm.dim)
        return values * self._within_walls(x) if self.walls else values

    def _within_walls(self, x: Tensor) -> Tensor:
        walls = self.walls
        return walls.but(torus=False).holds(walls.local(x)) if walls else x[:, 0].isfinite()

    @property
    def _region(self) -> Region:
        swarm, grid, walls = self.swarm, self.grid, self.walls
        given = [
            math.nan if each == "auto" else each for each in (grid.half_width or "auto", grid.v_max)
        ]
        sizes = [own_length(swarm), own_speed(swarm)], given
        scales, box = torch.tensor(sizes, dtype=torch.float64).repeat_interleave(swarm.dim, 1)
        if walls:
            box[: swarm.dim] = box.new_tensor(walls.walls)
        middle, centre = torch.zeros_like(box), walls.centre if walls else grid.centre
        if centre and len(centre) == swarm.dim:  # any other is refused with the rest of the grid
            middle[: swarm.dim] = box.new_tensor(centre)
        if grid.v_centre and len(grid.v_centre) == swarm.dim:
            middle[swarm.dim :] = box.new_tensor(grid.v_centre)
        return Region(_GUESS * scales, middle, box)

    @cached_property
    def _search(self) -> Support | Failure:
        """The outcome of the search for the function's mass, which is made once.

        The search passes over values that are negative or not finite, so they are looked for here.
        """
        if self.swarm.arena is None or self.walls:
            return self._searched()
        with suppress(InputError):  # it need be sound only within the arena, which it then fills
            if (found := self._searched()) is not Failure.UNSETTLED:
                return found
        return Failure.ENDLESS_IN_X

    def _searched(self) -> Support | Failure:
        region = self._region
        found = find_support(self._values_at, region)
        low, high = -region.guess, region.guess
        if isinstance(found, Support):
            low, high = found.sample.points[found.sample.typical(_CHECKED)].aminmax(dim=0)
        if found is not Failure.ENDLESS_IN_X:
            points = low + (high - low) * (1.2 * sampling.UnitPoints(len(low)).take(_CHECKED) - 0.1)
            self._evaluate(*points[self._within_walls(points[:, : self.swarm.dim])].chunk(2, 1))
        return found

    @cached_property
    def _support(self) -> Support:
        """The function's sample. If it fills a box that is not yet known, a likely one serves."""
        if isinstance(found := self._search, Support):
            return found
        if found is not Failure.ENDLESS_IN_X or self.walls:
            raise self._refusal(_REFUSALS.get(found, _REFUSALS[Failure.UNSETTLED]))
        dim, region = self.swarm.dim, self._region
        wall = float(region.box[0].nan_to_num(float(region.guess[0]) / 2))
        box = Lattice(dim, 2, wall / 2, centre=tuple(region.middle[:dim].tolist()))
        return replace(self, walls=box)._support
