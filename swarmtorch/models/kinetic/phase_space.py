"""The kinetic equation, ∂ₜf + v·∇ₓf + ∇ᵥ·(F f) = (A²/2)Δᵥf, with f laid out [*x, *v].

A step is a Strang splitting: half a velocity step, transport along each axis, and the mirror
image of the first half. Only transport changes ρ, so a force of ρ alone is computed once a step.
"""

import math
from functools import cached_property, partial
from itertools import repeat

import torch
from torch import Tensor

from swarmtorch.analysis.sample import PhaseSample
from swarmtorch.choices import lattices
from swarmtorch.choices.headings import heading_step_limits
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.setup import Setup
from swarmtorch.choices.waves import shortest_growing_wave
from swarmtorch.errors import InputError
from swarmtorch.forcing.local import local_noise
from swarmtorch.forcing.narrow import PATHS, hidden_noise, hidden_work
from swarmtorch.forcing.rates import Forcing, StepLimits, largest_where_occupied
from swarmtorch.forcing.stages import Stages
from swarmtorch.forcing.sums import GridSums
from swarmtorch.forcing.weights import WeightEvaluator
from swarmtorch.models.accuracy import Evidence
from swarmtorch.models.base import Coarsening, State
from swarmtorch.models.health import Health, space_health
from swarmtorch.models.kinetic.base import AGE, VelocityGridModel
from swarmtorch.models.kinetic.flight import Flight
from swarmtorch.models.kinetic.planning import kinetic_plan
from swarmtorch.models.kinetic.refinement import blurs_of_jumps, coarsening_for
from swarmtorch.models.kinetic.resolution import (
    roughness_warning,
    scale_warnings,
    wall_drift_warning,
)
from swarmtorch.models.kinetic.swimming import Swim
from swarmtorch.models.kinetic.velocity_flow import Advanced
from swarmtorch.models.kinetic.wall import (
    Wall,
    flux_form_in_arena,
)
from swarmtorch.models.memory import require_step_memory
from swarmtorch.models.requirements import circle_of_headings, diffusion_at_walls, soft_core
from swarmtorch.models.species import StagedStep
from swarmtorch.numerics.headings import Headings
from swarmtorch.numerics.lattice import Lattice, as_row
from swarmtorch.numerics.quadrature import evenly_by_mass
from swarmtorch.numerics.sharpening import sharpen
from swarmtorch.numerics.slab import Slab
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.starts.confined import Confined

_FEWEST_CELLS_PER_WAVE = 3
_EXCHANGE_ROWS = 8  # of x: the halo and the line sums that a slab holds beside its own


class Kinetic(VelocityGridModel):
    name = "kinetic"
    requires = (soft_core, flux_form_in_arena, circle_of_headings, diffusion_at_walls)
    split_keys = ("f",)
    any_space = True

    space: Lattice

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.slab = Slab(self.space.shape[0], setup.team)
        self._require_room()
        lattices.require_fit(self.setup, self.space, self.velocity)
        self._wall = Wall.of(self.arena, setup) if self.arena else None
        self._points = self.nodes.to(self.like)
        parts = self.slab, self._wall, self._sums, self.vantage
        self.motion = Flight(self.setup, self.space, self.velocity, *parts)
        if isinstance(self.swarm, FixedSpeedSwarm) and not self.swarm.flies_freely:
            assert isinstance(self.velocity, Headings)
            moving = WeightEvaluator.of(self.swarm, self.swarm.moving_terms, self.like)
            self.motion = Swim(self.setup, self.space, self.velocity, *parts, moving)
        walled = None if setup.enclosure.is_box(self.space) else self.arena
        self.coarsening = coarsening_for(setup, self.velocity, walled)

    @classmethod
    def plan(cls, request: Request, t_end: float) -> Plan:
        return kinetic_plan(request, t_end)

    def _require_room(self) -> None:
        team = self.setup.team
        if self.slab.n < team.size:
            raise InputError(
                f"grid.nx={self.slab.n} cannot be split over {team.size} processes. Use fewer."
            )
        rows = self.slab.n / team.size + (_EXCHANGE_ROWS if team.size > 1 else 0)
        cells = rows * self.space.size / self.slab.n * self.velocity.size
        self.f_bytes = cells * self.like.element_size()
        sizes = {"grid.nx": self.space.n, "grid.nv": self.velocity.n}
        require_step_memory(self.setup.backend, self.f_bytes, self.like, **sizes)

    def share_kernels_with(self, other: "Kinetic") -> None:
        """Use what the `other` has prepared for the forces, on cells that are like its own."""
        self._cache = other._cache

    def _density(self, sums: Tensor) -> Tensor:
        """ρ over all of space, from this slab's sums over velocity."""
        return self.slab.gather(sums.flatten()) * self.velocity.cell_volume

    def _space_at(self, age: float) -> Lattice:
        """The box in space, after it has travelled for this time."""
        if not (age and self.velocity.centre):
            return self.space
        way = zip(self.space.centre or repeat(0.0), self.velocity.centre, strict=False)
        return self.space.but(centre=tuple(first + age * speed for first, speed in way))

    def space_in(self, state: State) -> Lattice:
        return self._space_at(state.get(AGE, 0.0))

    def _sums(self, density: Tensor, age: float = 0.0) -> GridSums:
        space, sharp = self._space_at(age), isinstance(self.velocity, Headings)
        x = self._points if space is self.space else space.absolute(space.points()).to(self.like)
        return GridSums(self.setup.scheme, space, self._cache, x, density, sharp)

    def _rate(self, forcing: Forcing, density: Tensor) -> float:
        """The fastest rate that dt must resolve: velocity relaxation, or oscillation in a well."""
        largest = largest_where_occupied(density)
        field = forcing.at_rest().view(*self.space.shape, -1)
        slopes = torch.gradient(field, spacing=self.space.spacings, dim=list(range(self.space.dim)))
        stiffness = largest(torch.stack(slopes, -1).flatten(-2).flatten(0, -2).norm(dim=1))
        return max(super()._rate(forcing, density), math.sqrt(stiffness) / 2)

    def unweighed_start(self, replica: int, coarsening: Coarsening | None) -> State:
        jumps_in_x, jumps_in_v = blurs_of_jumps(coarsening) if coarsening else (0.0, 0.0)
        space, velocity, rows = self.space, self.velocity, self.slab.rows
        f = self.like.new_empty(len(rows), *space.shape[1:], *velocity.shape)
        total = torch.zeros((), dtype=torch.float64)
        for row, values in enumerate(self.initial.fill_phase(self.swarm, space, velocity, rows)):
            f[row], total = values.view_as(f[row]), total + values.sum()
        f = self._at_unit_mass(f, total)
        factors, was_cut = None, False
        if isinstance(self.initial, Confined) and self.arena:
            factors, was_cut = self.initial.cut_off(space)
        if self.setup.scheme.stencil_width == 6:
            self._sharpen(f, None if was_cut else jumps_in_x, jumps_in_v)
        if factors is not None:
            f.view(-1, velocity.size).mul_(self.slab.own(factors).to(f).view(-1, 1))
            f = self._at_unit_mass(f, f.sum(dtype=torch.float64))
        return self.unweighed_state(f)

    def unweighed_state(self, f: Tensor) -> State:
        """The state that holds this slab of f, without what follows from the forces."""
        density = self._density(f.flatten(self.space.dim).sum(-1))
        return {"f": f, "density": density, **self.motion.first_entries()}

    def _at_unit_mass(self, f: Tensor, total: Tensor) -> Tensor:
        space, velocity = self.space, self.velocity
        mass = self.setup.team.sum(total.to(f.device)) * space.cell_volume * velocity.cell_volume
        if not mass > torch.finfo(f.dtype).tiny:
            raise InputError(
                "The initial state has no mass on this grid: it lies between nodes that are "
                f"{space.spacing:.2g} apart in x and {velocity.spacing:.2g} in v. Raise grid.nx "
                "and grid.nv, or shrink the boxes."
            )
        return f / mass if f.requires_grad else f.div_(mass)

    def _sharpen(self, f: Tensor, jumps_in_x: float | None, jumps_in_v: float) -> None:
        """Undo the blur of filling the grid, in place. Without `jumps_in_x`, only that in v."""
        dim, blurs = self.space.dim, self.initial.blur(self.space, self.velocity)
        periodic, sliced = self.setup.grid.periodic_axes(dim), jumps_in_x is not None
        in_x = partial(sharpen, first_axis=0, blurs=blurs[:dim], periodic=periodic)
        by_velocity = f.view(*f.shape[:dim], -1, self.velocity.n)
        for index in range(by_velocity.shape[dim] if sliced and any(blurs[:dim]) else 0):
            whole = self.slab.gather(own := by_velocity.select(dim, index))
            own.copy_(self.slab.own(in_x(whole, at_jumps=jumps_in_x or 0.0)))
        in_v = partial(
            sharpen, first_axis=1, blurs=blurs[dim:], periodic=isinstance(self.velocity, Headings)
        )
        slices = f.view(-1, *f.shape[dim - 1 :])
        for index in range(len(slices) if any(blurs[dim:]) else 0):
            slices[index] = in_v(slices[index], at_jumps=jumps_in_v)

    def stages(self, state: State, dt: float) -> StagedStep:
        half_step, move = self._flow(state).half_step(dt, self.slab), self.motion.step(dt)
        shape, planes = state["f"].shape, (-1, *self.velocity.shape)

        def in_velocity(
            f: Tensor, now: State, known: State, t: float, reverse: bool
        ) -> Stages[Advanced]:
            sums = self._sums_in(now)
            return half_step(f.reshape(planes), sums, known, t, now["density"], reverse)

        def step(state: State, t: float) -> Stages[State]:
            f, iterations, weights = yield from in_velocity(state["f"], state, state, t, False)
            f, sums, kept = yield from move(f, state, weights, t)
            moved: State = {"density": self._density(sums)}
            if self.velocity.centre:  # the box has taken its part of the flight
                moved[AGE] = state.get(AGE, 0.0) + dt
            last = yield from in_velocity(f, moved, weights.recent(), t + dt / 2, True)
            return {
                "f": last.f.view(shape),
                **moved,
                "speed_cap": state["speed_cap"],
                **kept,
                "cg_iterations": max(iterations, last.cg_iterations),
                **last.weights.lasting(),
            }

        return step

    def moving_rate(self, state: State, t: float) -> float:
        return self.motion.rate(state["density"], self._momentum(state["f"]), t)

    def step_limits(self, state: State, time_scale: float) -> StepLimits:
        limits = super().step_limits(state, time_scale)
        if rate := self.moving_rate(state, 0.0):
            limits &= heading_step_limits(self.swarm, rate)
        return self._wall.limit_step(limits, self.velocity) if self._wall else limits

    def present_step_limits(self, state: State, t: float) -> StepLimits:
        """The bounds on dt that the forces of the time `t` set."""
        limits = self._limits(state)([self.recent_forcing(state, t)], 0.0)
        return self._wall.limit_step(limits, self.velocity) if self._wall else limits

    def sample(self, state: State) -> PhaseSample:
        return PhaseSample.of(state["f"], self.space_in(state), self.velocity, self.slab)

    def health(self, state: State, t: float) -> Health:
        restored = float(state["restored"]) * (self.space.cell_volume * self.velocity.cell_volume)
        in_space = space_health(self.space, state["density"], self.setup.grid, self.meant_walls)
        own = Health(conservation_step=restored, hidden_work=self._hidden_work(state, t))
        health = super().health(state, t) | in_space | own
        if noise := local_noise(self.swarm, self.like):
            nodes = self.typical_nodes(state).to(self.like.device)
            health |= Health(
                hidden_noise=hidden_noise(noise, nodes, nodes.new_tensor(self.space.spacings), t)
            )
        if rate := self.moving_rate(state, t):
            health |= Health(force_rate=max(health.force_rate or 0, rate))
        return health

    @cached_property
    def _wavelength(self) -> float:
        return shortest_growing_wave(self.setup, self.space) if self.setup.fills_box else math.inf

    @cached_property
    def _scale_warnings(self) -> dict[str, str]:
        return scale_warnings(self.setup, self.space)

    def doubt(self, evidence: Evidence) -> str | None:
        density, momentum = evidence.state["density"], self._momentum(evidence.state["f"])
        excess = self.motion.unbalanced_drift(density, momentum, evidence.t * (1 - 1e-12))
        at_wall = wall_drift_warning(self.setup, excess)
        return at_wall or roughness_warning(self.setup, self.space, density)

    def warnings(self, state: State, health: Health, dt: float) -> dict[str, str]:
        found = super().warnings(state, health, dt)
        found |= self._scale_warnings | (self._wall.warnings if self._wall else {})
        if self._wavelength < _FEWEST_CELLS_PER_WAVE * self.space.spacing:
            needed = math.ceil(2 * _FEWEST_CELLS_PER_WAVE * self.space.wall / self._wavelength)
            found["short waves"] = (
                f"The potential makes an even density unstable, at wavelengths down to about "
                f"{self._wavelength:.2g}, which this grid and its error bars miss. Raise grid.nx "
                f"from {self.space.n} to at least {needed}, or use model=particles."
            )
        return found

    def typical_nodes(self, state: State) -> Tensor:
        """The absolute places of some nodes, which are chosen in proportion to their mass."""
        space = self.space_in(state)
        return space.absolute(space.points())[
            evenly_by_mass(state["density"].detach().cpu(), PATHS)
        ]

    def _hidden_work(self, state: State, t: float) -> float | None:
        """The most work that a user's force hides within a cell, where the mass is."""
        if not self.users_forces:
            return None
        generator, speed = torch.Generator().manual_seed(0), self._fastest / 3
        within = torch.rand(PATHS, self.space.dim, generator=generator) - 0.5
        ways = torch.nn.functional.normalize(torch.randn(within.shape, generator=generator))
        cell = as_row(self.space.spacings, nodes := self.typical_nodes(state))
        x = nodes + cell * (within - ways / 2)
        x, flights, ways = x.to(self.like.device), (cell * ways).to(self.like), ways.to(self.like)
        work = hidden_work(self.users_forces, x, speed * ways, flights, t)
        return float(work.max()) / speed**2
