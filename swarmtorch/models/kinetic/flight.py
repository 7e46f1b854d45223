"""The part of the kinetic equation in space for a free flight, ∂ₜf + v·∇ₓf = 0."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

from torch import Tensor

from swarmtorch.backends.base import ConservedLines
from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.local import reads_momentum
from swarmtorch.forcing.species import Vantage
from swarmtorch.forcing.stages import Question, Stages, present
from swarmtorch.forcing.sums import GridSums
from swarmtorch.forcing.weights import NO_WEIGHTS, Weights
from swarmtorch.models.base import State
from swarmtorch.models.kinetic.wall import Wall
from swarmtorch.numerics.ghosts import Ghosts
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.mirror import Bending, reflect_headings
from swarmtorch.numerics.slab import Slab
from swarmtorch.numerics.transport import TransportPlan, as_lines, conserve
from swarmtorch.numerics.velocities import relative_velocities
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.forces.base import Motion, Sums
from swarmtorch.starts.base import prepend_one


class Moved(NamedTuple):
    """The outcome of a step in space."""

    f: Tensor
    sums: Any  # over velocity, at this slab's points. Only a free flight's `Move` gives them
    kept: State  # the entries that it adds to the state


# From f, the state at the step's start, the weights of the forces and of the moving terms, and t.
Move = Callable[[Tensor, State, Weights, Weights, float], Moved]

_TREND = "trend"  # the key of the rate at which the last step changed ρ, and j if a term reads it


@dataclass(frozen=True)
class Flight:
    """The motion of f in space, by the Bézier cubic at any Courant number."""

    setup: Setup
    space: Lattice
    velocity: Velocities
    slab: Slab
    wall: Wall | None
    sums: Callable[[Tensor], GridSums]  # over a swarm of a given density
    vantage: Vantage

    @cached_property
    def _moments_felt(self) -> int:
        """How many of ρ and the components of j any species' motion reads, or 0 if all fly."""
        swarms = [k for k in self.setup.all_swarms if isinstance(k, FixedSpeedSwarm)]
        moving = [each.moving_terms for each in swarms if not each.flies_freely]
        dim = self.space.dim
        return max((1 + dim * reads_momentum(terms, dim) for terms in moving), default=0)

    def first_entries(self) -> State:
        """The entries that it adds to the state at t = 0."""
        like, count = self.setup.like, self._moments_felt
        trend = {_TREND: like.new_zeros(self.space.size, count)} if count else {}
        return {"restored": like.new_zeros(()), **trend}

    def carried_entries(self, state: State, old: Lattice) -> State:
        """Return the flight's entries of a `state`, moved from the `old` lattice to its own."""
        own = {name: state[name] for name in self.first_entries()}
        if _TREND in own:
            trend = own[_TREND].cpu().double().unflatten(0, old.shape)
            trend = self.space.remap(old, trend, range(old.dim))
            own[_TREND] = trend.flatten(0, -2).to(self.setup.like)
        return own

    def motion(self, sums: Sums, density: Tensor, momentum: Motion, t: float) -> Weights:
        """The weights of the moving terms, of which a free flight has none."""
        return NO_WEIGHTS

    def rate(self, density: Tensor, momentum: Motion, t: float) -> float:
        """The rate that dt must resolve. A free flight is exact at any dt."""
        return 0.0

    def unbalanced_drift(self, density: Tensor, momentum: Motion, t: float) -> float:
        """The drift into an arena's wall that the cells do not resolve, as a share of the speed."""
        return 0.0

    def _as_lines(self, f: Tensor, axis: int) -> Tensor:
        shape = len(self.slab.rows), *self.space.shape[1:], self.velocity.size
        return as_lines(f.reshape(shape), axis, self.space.dim)

    def _with_ghosts(
        self, f: Tensor, ghosts: Ghosts, weights: Weights, rises: Tensor | None = None
    ) -> Tensor:
        """Turn χ·f into f, with the values beyond an arena's wall, times any `rises`."""
        swarm, reflect = self.setup.swarm, self.setup.backend.reflect
        if isinstance(swarm, FixedSpeedSwarm):
            # Diffusion across a cell blurs the paths that would bend near the wall.
            blur = 2 * as_float(swarm.translational_diffusion / swarm.speed) / self.space.spacing
            bending = Bending(ghosts.mirror, swarm.chirality, max(1 - blur, 0.0), rises)
            reflect = partial(reflect_headings, bending=bending)
        force = weights.acceleration(f.new_zeros(self.space.size, self.space.dim))
        return ghosts.fill(f.reshape(-1, self.velocity.size), force, reflect)

    def _weighed(
        self, f: Tensor, sums: Tensor, ghosts: Ghosts, state: State
    ) -> tuple[Tensor, Tensor, Tensor]:
        before = self.slab.own(state["density"]) / self.velocity.cell_volume
        return ghosts.weigh(f.reshape(-1, self.velocity.size), sums.flatten(), before)

    def step(self, dt: float) -> Callable[[Tensor, State, Weights, float], Stages[Moved]]:
        """The step. Moving terms see each species as its last step's trend leaves it midway."""
        move, count, velocity = self._move(dt), self._moments_felt, self.velocity
        integrands = prepend_one(velocity.points()).T.to(self.setup.like) * velocity.cell_volume

        def moments(f: Tensor, count: int) -> Tensor:
            """The first `count` of ρ and the components of j, as [point, moment]."""
            planes = f.reshape(-1, velocity.size)
            return self.slab.gather(self.setup.backend.integrate(planes, integrands[:count]))

        def stages(f: Tensor, state: State, forces: Weights, t: float) -> Stages[Moved]:
            if not count:
                return move(f, state, forces, NO_WEIGHTS, t)
            before = moments(f, count) if count > 1 else state["density"][:, None]
            midway = before.add(state[_TREND], alpha=dt / 2)

            def momentum() -> Tensor:
                return (midway if count > 1 else moments(f, 1 + self.space.dim))[:, 1:]

            density = midway[:, 0].relu()
            answer = partial(self.motion, density=density, momentum=momentum, t=t + dt / 2)
            moving = yield Question(present(self.sums(density), momentum), answer)
            moved, _, kept = move(f, state, forces, moving, t)
            after = moments(moved, count)
            sums = self.slab.own(after[:, 0]) / velocity.cell_volume
            return Moved(moved, sums, kept | {_TREND: (after - before) / dt})

        return stages

    def _move(self, dt: float) -> Move:
        setup, dim = self.setup, self.space.dim
        plans = [
            TransportPlan.along(
                self.space,
                relative_velocities(self.velocity),
                axis,
                dt,
                periodic=periodic,
                limiter=setup.scheme.limiter,
                stencil=setup.scheme.stencil_width,
                like=setup.like,
            )
            for axis, periodic in enumerate(setup.grid.periodic_axes(dim))
        ]
        ghosts = self.wall.ghosts(self.velocity, dt, self.slab) if self.wall else None

        def move(f: Tensor, state: State, forces: Weights, moving: Weights, t: float) -> Moved:
            f = self._with_ghosts(f, ghosts, forces) if ghosts else f
            f, sums, restored = self._along_x(self._as_lines(f, 0), plans[0])
            for axis in range(1, dim):
                f, sums, more = setup.backend.transport(self._as_lines(f, axis), plans[axis])
                restored = restored + more
            if ghosts:
                f, sums, more = self._weighed(f, sums, ghosts, state)
                restored = restored + more
            return Moved(f, sums, {"restored": setup.team.sum(restored)})

        return move

    def _along_x(self, lines: Tensor, plan: TransportPlan) -> ConservedLines:
        """Transport along x, through all slabs. The restored mass is this slab's share."""
        backend, team = self.setup.backend, self.setup.team
        if team.size == 1:
            return backend.transport(lines, plan)
        periodic = self.setup.grid.periodic_axes(self.space.dim)[0]
        halo = self.slab.exchange_ghosts(lines, plan, periodic)
        lines, line_sums = backend.interpolate(lines, plan, halo)
        lines, restored = conserve(lines, None if line_sums is None else team.sum(line_sums), plan)
        sums = lines.sum(-1) if self.space.dim == 1 else lines[..., 0]  # a later axis gives them
        return ConservedLines(lines, sums, restored / team.size)
