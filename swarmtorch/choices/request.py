"""A user's request, and the plan that fills in what it leaves open."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import torch

from swarmtorch.choices.lattices import LOSABLE, fits, space_lattice
from swarmtorch.choices.pilot import Pilot, PilotView
from swarmtorch.choices.pilot_particles import PilotParticles, show_species
from swarmtorch.choices.rectangles import FILLED_BOX, Side, frame_of, is_shaped, sides_of
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError, naming_species
from swarmtorch.forcing.rates import StepLimits
from swarmtorch.forcing.sums import KernelCache, uses_mesh
from swarmtorch.forcing.walls import Walls
from swarmtorch.lazy import Scalar
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.numerics.rounding import round_down, round_up, whole_above
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import has_equilibrium, own_length, own_speed
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.geometry import root_mean_square
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.keys import Auto
from swarmtorch.settings.options import ParticleOptions
from swarmtorch.starts.base import Extent, Start
from swarmtorch.steady.first_guess import Guess

# With next to no friction and no size, a swarm's time scale can exceed the run's length by this
# factor. A share of the run's length then takes its place.
_TIMELESS, _TIME_SCALES_PER_RUN = 1e5, 20


def nodes_beyond(grid: Grid, wanted: Grid) -> dict[str, Any]:
    """The `wanted` numbers of nodes that exceed the grid's, by their keys."""
    pairs = {key: (getattr(wanted, key), getattr(grid, key)) for key in ("nx", "nv")}
    return {
        f"grid.{key}": n
        for key, (n, own) in pairs.items()
        if n != "auto" and np.any(np.greater(n, own))
    }


@dataclass(frozen=True)
class Plan:
    """A model's automatic choices for one run."""

    grid: Grid
    longest_step: float = math.inf  # that the whole course allows
    stretch: float = 1.0  # on the step that the model finds accurate at the start
    fastest: float = 0.0  # the greatest speed that a pilot run met
    # The nodes that the tolerance asks for, by their keys, where they would cost too much.
    wanted_nodes: dict[str, Any] = field(default_factory=dict)
    guess: Guess | None = field(default=None, compare=False)  # a rough steady state
    options: Any = None  # the model's own, if it has made choices among them
    species: "dict[str, Plan]" = field(default_factory=dict)  # those that a mixture's is made of

    def setup(self, request: "Request") -> Setup:
        """The setup of a model that follows this plan."""
        findings = {key: getattr(self, key) for key in ("fastest", "wanted_nodes", "guess")}
        species = {name: plan.setup(request.requests[name]) for name, plan in self.species.items()}
        options = self.options or request.options
        return replace(
            request, grid=self.grid, options=options, species=species, whole=None, **findings
        )

    def time_step(self, given: float | Auto, limits: StepLimits, time_scale: float) -> float:
        """The time step. An automatic one divides the time scale, so outputs have round times."""
        if given == "auto":
            longest = min(self.longest_step, self.stretch * limits.accurate, limits.allowed)
            return time_scale / max(1, whole_above(time_scale / longest))
        if given > limits.allowed:
            raise InputError(
                f"dt={given} is unstable or inaccurate here: {limits.reason}. "
                f"Set dt below {limits.allowed:.3g}, or dt=auto."
            )
        return float(given)


@dataclass(frozen=True)
class Request(Setup):
    """A setup that may leave choices open, with what they are made from."""

    longest_time_scale: float = math.inf
    # The request that settles the box, the time scale and the pilot run for this one: that of the
    # whole mixture, or this one as it was before its range of noise was known.
    whole: "Request | None" = None

    @cached_property
    def requests(self) -> "dict[str, Request]":
        """The request of each species by its name, or this one under an empty name."""
        parts = cast("dict[str, Request]", self.species).items()
        return {name: replace(each, whole=self.whole or self) for name, each in parts} or {"": self}

    def changed(self, changes: Mapping[str, Mapping[str, Any]]) -> "Request":
        """The request with these `changes` to the fields of each of its `requests`."""
        if not self.mixture:
            return replace(self, **changes[""])
        species = {name: replace(each, **changes[name]) for name, each in self.species.items()}
        lead = species[self.mixture.leading]
        return replace(self, species=species, swarm=lead.swarm, noise_range=lead.noise_range)

    def at_noise(self, ranges: Mapping[str, tuple[float, float]]) -> "Request":
        """The request whose swarms stand at the top of these `ranges` of their noise factors."""
        swarms = {name: each.swarm.at_noise(ranges[name][1]) for name, each in self.parts.items()}
        return self.changed({k: {"swarm": swarms[k], "noise_range": ranges[k]} for k in swarms})

    @property
    def start(self) -> Start:
        assert self.initial is not None
        return self.initial

    @property
    def leaves_nothing_open(self) -> bool:
        """Whether the user has set the step and the whole grid, so that no pilot is needed."""
        if self.species:
            return all(each.leaves_nothing_open for each in self.requests.values())
        grid, dim = self.grid, self.swarm.dim
        box = grid.along_axes("size", dim) if grid.x_max == "auto" else ()
        return "auto" not in (self.dt, *grid.along_axes("nx", dim), *box, grid.nv, grid.v_max)

    @cached_property
    def sides(self) -> list[Side] | None:
        """The sides of a box that is chosen axis by axis."""
        if self.whole:
            return self.whole.sides
        return sides_of(self) if is_shaped(self) else None

    def ending_at(self, t_end: float) -> "Request":
        """The request for a run of this length. It differs only if the time scale is absurd."""
        if not 0 < _TIMELESS * t_end < self.time_scale:
            return self
        return replace(self, longest_time_scale=t_end / _TIME_SCALES_PER_RUN)

    @cached_property
    def centre(self) -> Place:
        """The middle of the box: the origin if the start lies around it, else the start's own."""
        grid, start, swarm = self.grid, self.start, self.swarm
        if self.whole:
            return self.whole.centre
        if self.sides:
            return frame_of(self, self.sides).centre
        if grid.centre is not None:
            return grid.centre if any(grid.centre) else ()
        if not any(own := start.centre):
            return ()
        offset, size = max(map(abs, own)), start.extent(swarm, LOSABLE, own).x
        if grid.x_max == "auto":
            return own if offset > size / 4 or start.own_space(swarm.dim) else ()
        if grid.torus and start.count and size > grid.x_max:  # they have gone round it
            return ()
        wall = grid.x_max if grid.nx == "auto" else space_lattice(grid, swarm.dim).wall
        if fits(start.extent(swarm, LOSABLE).x, wall) or (size > wall and offset < size):
            return ()
        return own

    @cached_property
    def extent(self) -> Extent:
        extent, grid = self.start.extent(self.swarm, centre=self.centre), self.grid
        if self.box and self.sides and all(each.kind != "open" for each in self.sides):
            return extent._replace(x=min(extent.x, self.box.wall))
        if grid.torus and grid.x_max != "auto" and self.start.count:
            return extent._replace(x=min(extent.x, 2 * grid.x_max))
        return extent

    @cached_property
    def speed(self) -> float:
        """The swarm's natural speed, or that of its start if it is faster."""
        if self.species:
            return max(each.speed for each in self.requests.values())
        is_fixed = isinstance(self.swarm, FixedSpeedSwarm)
        own, swarm = own_speed(self.swarm), self.swarm
        if not (is_fixed or has_equilibrium(swarm) or as_float(swarm.alpha) or swarm.terms):
            # In free flight the start and the noise set all speeds, however far below 1 they are.
            stirred = (as_float(swarm.diffusivity) * self.extent.x) ** (1 / 3)
            own = min(own, max(self.extent.v, stirred) or own)
        return max(own, 0 if is_fixed else self.extent.v / 5)

    @cached_property
    def time_scale(self) -> float:
        """A round time in which the swarm changes, but not by much.

        It is about half the time in which an individual crosses the initial state, or in which
        its speed relaxes.
        """
        if self.whole:
            return self.whole.time_scale
        shortest = min(each._half_crossing for each in self.requests.values())
        return round_down(min(shortest, self.longest_time_scale))

    @property
    def _half_crossing(self) -> float:
        swarm, speed = self.swarm, self.speed
        size = self.extent.x or (self.box.half_width if self.box else math.inf)
        length = min(size, 1 / (as_float(swarm.beta) * speed) if as_float(swarm.beta) else size)
        if isinstance(swarm, FixedSpeedSwarm) and not (swarm.terms or swarm.moving_terms):
            # Free swimmers soon forget how narrow their start was.
            reach = min(own_length(swarm), self.box.half_width if self.box else math.inf)
            length = max(length, reach / 10) if swarm.heading_rate else length
        length = length if math.isfinite(length) else own_length(swarm)
        return length / speed / 2

    @property
    def period_is_given(self) -> bool:
        """Whether x_max is half the period, as it is where the number of nodes is left open."""
        return self.grid.periodic and self.grid.nx == "auto" and self.grid.x_max != "auto"

    @cached_property
    def box(self) -> Lattice | None:
        """The box, if it belongs to the problem: the user's, an earlier torus, or one to fill."""
        grid, swarm, nx = self.grid, self.swarm, self.grid.along_axes("nx", self.swarm.dim)[0]
        if self.whole:
            return self.whole.box
        if self.sides:
            return frame_of(self, self.sides)
        earlier = self.start.own_space(swarm.dim) if grid.torus else None
        if grid.x_max == "auto" and earlier:
            box = earlier.but(torus=True, centre=self.centre)
            return box if nx == "auto" else box.with_nodes(nx)
        if grid.x_max == "auto" and not self.start.fills_box:
            return None
        half_width = (
            round_up(FILLED_BOX * own_length(swarm)) if grid.x_max == "auto" else grid.x_max
        )
        if self.period_is_given:
            stored = self.start.own_space(swarm.dim)  # a tensor's outermost nodes lie at x_max
            wall = stored.wall if stored and stored.half_width == half_width else half_width
            return Lattice.between_walls(swarm.dim, 64, wall, grid.torus, self.centre)
        # Until the nodes are chosen, the walls are not known to better than half a cell.
        n = 64 if nx == "auto" else nx
        return Lattice(swarm.dim, n, float(half_width), grid.torus, self.centre)

    @property
    def pilot(self) -> PilotView:
        return PilotView((self.whole or self)._pilot_run, self.name)

    @cached_property
    @torch.no_grad()
    def _pilot_run(self) -> Pilot:
        return Pilot(self._pilot_particles(), self._shares, self.time_scale)

    @property
    def _shares(self) -> Mapping[str, Scalar]:
        return self.mixture.shares if self.mixture else {}

    @torch.no_grad()
    def first_noise(self) -> dict[str, float]:
        """The root mean square of each noise factor at t = 0, or 1 where that is 0."""
        show_species(particles := self._pilot_particles(), self._shares)
        found = {}
        for name, each in particles.items():
            with naming_species(name):
                factors = each.noise_factors(each.forcing(0.0, {})).nan_to_num(1, 1)
            found[name] = float(root_mean_square(factors)) or 1.0
        return found

    def _pilot_particles(self) -> dict[str, PilotParticles]:
        options, box, exact_counts = self.options, self.box, {}
        closed = [each.kind == "given" for each in self.sides] if self.sides else bool(box)
        if isinstance(options, ParticleOptions):
            counts = {name: each.start.count or options.n for name, each in self.requests.items()}
            if not any(k == "auto" or uses_mesh(options.forces, k) for k in counts.values()):
                exact_counts = {name: int(count) for name, count in counts.items()}
            if not (options.walls or self.grid.torus or self.start.fills_box):
                box, closed = box if self.sides else None, False
        frame = box or Lattice(self.swarm.dim, 64, 4 * self.extent.x or 1.0, centre=self.centre)
        walls, cache = Walls.of(self.enclosure, frame, closed), KernelCache(False, len(self.parts))
        return {
            name: PilotParticles(
                each, box, walls, exact_counts.get(name), (self.time_scale, each.speed), cache
            )
            for name, each in self.requests.items()
        }
