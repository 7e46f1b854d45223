"""The part in space for swimmers that drift, diffuse or change their speed.

That is ∂ₜf + ∇·((speed_factor·v + drift)·f) = Dₜ∇²f. The velocity is a few fixed fields of the
heading, with weights at each point.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from swarmtorch.choices.patterns import WALL_PECLET
from swarmtorch.forcing.local import interacts
from swarmtorch.forcing.swimmers import require_forward
from swarmtorch.forcing.weights import WeightEvaluator, Weights
from swarmtorch.models.base import State
from swarmtorch.models.kinetic.flight import Flight, Move, Moved
from swarmtorch.models.kinetic.velocity_flow import equal_fields, refusing_wild_forces
from swarmtorch.numerics.advection import CUT_CELL_GAIN, Advection, count_advection_steps
from swarmtorch.numerics.ghosts import Ghosts
from swarmtorch.numerics.headings import Headings
from swarmtorch.numerics.sweeps import Sweep
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.forces.base import Motion, Sums, unit_vectors
from swarmtorch.physics.forces.speed_factors import SPEED_FACTOR

_OCCUPIED = 1e-4  # of the largest density: a speed factor must not be negative above this
_STEEPEST = 1.5  # the logarithm of the largest factor on a ghost
_BUMP = 0.1  # of the largest density


@dataclass(frozen=True)
class Swim(Flight):
    """The motion of f in space, by finite volumes in as many substeps as they need."""

    velocity: Headings
    evaluator: WeightEvaluator  # of the moving terms

    @property
    def _swarm(self) -> FixedSpeedSwarm:
        assert isinstance(self.setup.swarm, FixedSpeedSwarm)
        return self.setup.swarm

    @cached_property
    def _sweeps(self) -> list[Sweep]:
        like, periodic = self.setup.like, self.setup.grid.periodic_axes(self.space.dim)
        sweeps = [
            Sweep.along(self.space, self.velocity, axis, self.slab, wraps, like)
            for axis, wraps in enumerate(periodic)
        ]
        if self._swarm.wall == "reflect":
            return sweeps
        arena = self.wall.arena if self.wall else None
        return [each.with_closed_walls(arena, like) for each in sweeps]

    def first_entries(self) -> State:
        return super().first_entries() | {"sweeps": 0}

    def motion(self, sums: Sums, density: Tensor, momentum: Motion, t: float) -> Weights:
        """The weights of the moving terms, which are checked."""
        weights = self.evaluator(sums, t, momentum, {})
        if not weights.values:
            return weights
        if not (factor := weights.values[SPEED_FACTOR]).min() >= 0:
            require_forward(weights, sums.x, t, density > _OCCUPIED * density.max())
            weights = replace(weights, values=weights.values | {SPEED_FACTOR: factor.relu()})
        return weights

    def _present_motion(self, density: Tensor, momentum: Motion, t: float) -> Weights:
        return self.motion(self.vantage(self.sums(density)), density, momentum, t)

    @torch.no_grad()
    def rate(self, density: Tensor, momentum: Motion, t: float) -> float:
        """The rate that dt must resolve: the slope of the motion, and its response to the density.

        A repulsion evens out a wave k of the density at the rate ρ·|k·û(k)|, where u is the drift
        that a point of mass causes. Steps of more than its inverse would be unstable.
        """
        space, weights = self.space, self._present_motion(density, momentum, t)
        if not weights.values:
            return 0.0
        v = self.velocity.points()[0].to(density).expand(space.size, -1)
        flow = weights.acceleration(v).view(*space.shape, -1)
        slopes = torch.gradient(flow, spacing=space.spacings, dim=list(range(space.dim)))
        squares = torch.stack(slopes, -1).square().view(space.size, -1).sum(1)
        slope = math.sqrt(float(squares @ density / density.sum()))
        if not (self._swarm.drift and interacts(self._swarm)):
            return slope
        bump = torch.zeros_like(density).index_fill(0, density.argmax(), _BUMP * density.max())
        bumped = self.evaluator(self.vantage(self.sums(density + bump)), t, momentum, {})
        change = (bumped.acceleration(0 * v) - weights.acceleration(0 * v)).view_as(flow) / _BUMP
        waves = torch.cartesian_prod(*map(torch.fft.fftfreq, space.shape, space.spacings))
        response = torch.fft.fftn(change, dim=list(range(space.dim))).view(space.size, -1)
        stiffness = (response * waves.view(space.size, -1).to(density)).sum(1).abs().max()
        return max(slope, math.pi * float(stiffness))

    def _fields(self) -> tuple[Tensor, Tensor]:
        """The distinct fields as [field, heading, axis], and the matrix that adds their weights.

        The unit vectors come first.
        """
        v = self.velocity.points()
        given = [field for term in self.evaluator.terms.values() for field in term.fields(v)]
        fields = [*unit_vectors(v), *(given or [v])]
        groups = equal_fields(fields)
        merging = torch.tensor([[k in group for group in groups] for k in range(len(fields))])
        return torch.stack([fields[group[0]] for group in groups]), merging[v.shape[1] :]

    def _drift_at_wall(self, drift: Tensor, ghosts: Ghosts) -> tuple[Tensor, Tensor]:
        """The drift into the wall at each ghost: the part that diffusion balances, and the rest."""
        (nodes, shares), normals = ghosts.at_images, ghosts.mirror.normals
        inwards = (drift[nodes] * shares[..., None] * normals[:, None]).sum((1, 2))
        most = WALL_PECLET * as_float(self._swarm.translational_diffusion) / self.space.spacing
        return (balanced := inwards.clamp(-most, most)), inwards - balanced

    def _beyond_wall(self, weights: Tensor, ghosts: Ghosts) -> tuple[Tensor, Tensor]:
        """The weights [point, field] that mirror those within the wall, and a factor on the ghosts.

        No flux crosses where f rises as exp(u·distance/Dₜ), for a drift u into the wall.
        """
        (nodes, shares), unit, dim = ghosts.at_images, ghosts.mirror, self.space.dim
        images, count = (
            (weights[nodes] * shares[..., None]).sum(1),
            len(nodes) - len(ghosts.seconds),
        )
        balanced, rest = self._drift_at_wall(weights[:, :dim], ghosts)
        images = torch.cat([images[:, :dim] - 2 * unit.normals * rest[:, None], images[:, dim:]], 1)
        own = self.slab.own(weights).index_copy(0, ghosts.cells[:count], images[:count])
        rises = balanced * unit.works / (2 * self._swarm.translational_diffusion + 1e-30)
        return self.slab.gather(own), rises.clamp(-_STEEPEST, _STEEPEST).exp()[:, None]

    @cached_property
    def _ghosts(self) -> Ghosts | None:
        if self.wall is None or self._swarm.wall == "slide":
            return None
        return self.wall.ghosts(self.velocity, 0.0, self.slab, depth=2)

    @torch.no_grad()
    def unbalanced_drift(self, density: Tensor, momentum: Motion, t: float) -> float:
        """The mean drift into an arena's wall that the cells do not resolve, as a share of s.

        It is weighed by the density at the wall, relative to the usual one.
        """
        if not (self._swarm.drift and (ghosts := self._ghosts)):
            return 0.0
        drift = self._present_motion(density, momentum, t).acceleration(
            density.new_zeros(len(density), self.space.dim)
        )
        at_wall = (density[ghosts.at_images[0]] * ghosts.at_images[1]).sum(1)
        excess = self._drift_at_wall(drift, ghosts)[1].abs() @ at_wall
        total, count = self.setup.team.sum(torch.stack([excess, at_wall.new_tensor(len(at_wall))]))
        return (
            float(total / count * density.sum() / density.square().sum()) / self.velocity.half_width
        )

    def _substeps(
        self, dt: float, fields: Tensor, given: Tensor
    ) -> Callable[[Tensor], tuple[int, list[Advection]]]:
        """A function from the weights of the `given` fields to the substeps of `dt`.

        It returns their number, and the step that each of them takes along every axis.
        """
        spacings, diffusion = self.space.spacings, self._swarm.translational_diffusion
        courants = [fields[..., axis] * (dt / h) for axis, h in enumerate(spacings)]
        diffusions = [diffusion * dt / h**2 for h in spacings]
        used = [(given & each.any(1)).nonzero()[:, 0] for each in courants]
        gain = CUT_CELL_GAIN if self.wall and self._swarm.wall == "slide" else 1
        reaches = gain * torch.stack([each.detach().abs().amax(1) for each in courants])

        def plan(weights: Tensor) -> tuple[int, list[Advection]]:
            fastest, steps = (reaches @ weights.detach().abs()).amax(1).tolist(), []
            needed = [*map(count_advection_steps, fastest, map(as_float, diffusions))]
            # Only a curved wall keeps the diffusions along the axes from commuting.
            count = max(needed) if self.wall else count_advection_steps(max(fastest), 0.0)
            for axis, sweep in enumerate(self._sweeps):
                repeats = math.ceil(needed[axis] / count)
                along, share = weights.index_select(0, used[axis]).T, 1 / (count * repeats)
                across = share * courants[axis][used[axis]]
                steps.append(sweep.advection(along, across, share * diffusions[axis], repeats))
            return count, steps

        return plan

    def _move(self, dt: float) -> Move:
        space, like, ghosts = self.space, self.setup.like, self._ghosts
        fields, merging = (each.to(like) for each in self._fields())
        plan = self._substeps(dt, fields, merging.any(0))

        def move(f: Tensor, state: State, forces: Weights, moving: Weights, t: float) -> Moved:
            rises, restored = None, like.new_zeros(())
            columns = [each.T for each in moving.accelerating] or [like.new_ones(1, space.size)]
            weights = merging.T @ torch.cat(columns)  # of the distinct fields, as [field, point]
            if ghosts and self.evaluator.terms:
                mirrored, rises = self._beyond_wall(weights.T, ghosts)
                weights = mirrored.T
            with refusing_wild_forces(t):
                count, steps = plan(weights)
            for number in range(state["sweeps"], state["sweeps"] + count):
                f = self._with_ghosts(f, ghosts, forces, rises) if ghosts else f
                for axis in range(space.dim)[:: -1 if number % 2 else 1]:  # for order 2
                    lines = self._as_lines(f, axis)
                    f = self._sweeps[axis].take(lines, steps[axis], self.setup.backend.advect)
                if ghosts:
                    f, _, more = self._weighed(f, f.sum(-1), ghosts, state)
                    restored = restored + more
            kept = {
                "restored": self.setup.team.sum(restored),
                "sweeps": (state["sweeps"] + count) % 2,
            }
            return Moved(f, None, kept)

        return move
