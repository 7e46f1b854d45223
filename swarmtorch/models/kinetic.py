"""The kinetic equation, ∂ₜf + v·∇ₓf + ∇ᵥ·(F f) = (A²/2)Δᵥf, with f laid out [*x, *v].

A step is a Strang splitting: half a velocity step, transport along each axis, and the mirror
image of the first half. Only transport changes ρ, so the force is computed once a step.
"""

import math

import torch
from torch import Tensor

from swarmtorch.backends.base import Interpolated, Transported
from swarmtorch.errors import InputError
from swarmtorch.models import boxes, starts
from swarmtorch.models.base import SPACE_AXES, VELOCITY_AXES, Model, State, Step, StepLimits
from swarmtorch.models.sample import PhaseSample
from swarmtorch.models.settings import Setup
from swarmtorch.models.velocity_flow import VelocityFlow, boundary_mass, speed_cap
from swarmtorch.numerics.convolution import Convolution, band_limited, sampled
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab
from swarmtorch.numerics.transport import TransportPlan, as_lines

USUAL_NODES = {2: (48, 32), 3: (16, 16)}  # nx and nv, by dimension
_EXCHANGE_ROWS = 8  # of x: the halo and the line sums that a slab holds beside its own
_EMPTY = 1e-9  # of the largest density: below this a point's velocity step may be skipped
_OCCUPIED = 1e-2  # of the largest density: the forces above this set the step and the box


class Kinetic(Model):
    name = "kinetic"
    dimensions = (2, 3)
    differentiable = True
    split_keys = ("f",)

    space: Lattice
    velocity: Lattice
    slab: Slab

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        nx, nv = USUAL_NODES[self.swarm.dim]
        self.space = boxes.space_lattice(setup, nx)
        self.velocity = boxes.velocity_lattice(setup, nv)
        self.slab = Slab(self.space.n, setup.team)
        self._require_room()

        discretise = band_limited if setup.scheme.force == "band_limited" else sampled
        kernel = discretise(self.swarm.pair_force, self.space)
        self._interaction = Convolution(kernel, self.space, self.like)
        self._roost_slope = self.swarm.roost_slope(self.space.points()).to(self.like)
        if setup.grid.v_max == "auto":  # a strong force drives speeds beyond the equilibrium's
            density = starts.moments(self.initial, self.swarm, self.space)[0].to(self.like)
            force = _largest(self._force(density), density)
            self.velocity = boxes.velocity_lattice(setup, nv, force)
        boxes.require_fit(setup, self.space, self.velocity)

    def _require_room(self) -> None:
        team, sizes = self.setup.team, {"grid.nx": self.space.n, "grid.nv": self.velocity.n}
        if self.space.n < team.size:
            raise InputError(
                f"grid.nx={self.space.n} cannot be split over {team.size} processes. Use fewer."
            )
        rows = self.space.n / team.size + (_EXCHANGE_ROWS if team.size > 1 else 0)
        cells = rows * self.space.size / self.space.n * self.velocity.size
        needed = cells * self.like.element_size() * self.setup.backend.copies_of_f
        boxes.require_memory(needed, self.like, **sizes)

    def _force(self, density: Tensor) -> Tensor:
        return self._interaction(density.view(self.space.shape)).flatten(1).T

    def _fields(self, sums: Tensor) -> State:
        """ρ and the force over all of space, from this slab's sums over velocity."""
        density = self.slab.gather(sums.flatten()) * self.velocity.cell_volume
        return {"density": density, "force": self._force(density)}

    def _loads(self, state: State) -> Tensor:
        roost = [self._roost_slope] if self.swarm.roost else []
        return torch.cat([torch.ones_like(state["density"])[:, None], state["force"], *roost], 1)

    def _flow(self, state: State) -> VelocityFlow:
        return VelocityFlow(
            self.setup, self.velocity, state["speed_cap"], self._loads(state).shape[1]
        )

    def start(self) -> State:
        space, velocity, rows = self.space, self.velocity, self.slab.rows
        f = self.like.new_empty(len(rows), *space.shape[1:], *velocity.shape)
        total = torch.zeros((), dtype=torch.float64)
        for row, values in enumerate(
            starts.phase_rows(self.initial, self.swarm, space, velocity, rows)
        ):
            f[row], total = values.view_as(f[row]), total + values.sum()
        mass = self.setup.team.sum(total.to(f.device)) * space.cell_volume * velocity.cell_volume
        if not mass > 0:
            raise InputError(
                "The initial state has no mass on this grid. Raise grid.nx and grid.nv."
            )
        f = f / mass if f.requires_grad else f.div_(mass)
        fields = self._fields(f.flatten(space.dim).sum(-1))
        force = _largest(fields["force"], fields["density"])
        cap = speed_cap(self.setup, velocity, starts.reach(self.initial, self.swarm)[1], force)
        return {"f": f, **fields, "speed_cap": cap, "restored": f.new_zeros(()), "cg_iterations": 0}

    def step_limits(self, state: State) -> StepLimits:
        density, force = state["density"], state["force"]
        rate = self.swarm.response_rate(
            _largest(force, density), _largest(self._roost_slope, density) / 4
        )
        field = force.detach().view(*self.space.shape, -1)
        slopes = torch.gradient(field, spacing=self.space.spacing, dim=list(range(self.space.dim)))
        stiffness = _largest(torch.stack(slopes, -1).flatten(-2).flatten(0, -2), density)
        rate = max(rate, math.sqrt(stiffness) / 2)
        return self._flow(state).step_limits(self._loads(state), rate, self.setup.scheme.substeps)

    def stepper(self, state: State, dt: float) -> Step:
        scheme, dim = self.setup.scheme, self.space.dim
        half_step = self._flow(state).half_step(dt)
        options = {
            "periodic": self.setup.grid.periodic,
            "limiter": scheme.limiter,
            "like": self.like,
        }
        plans = [
            TransportPlan.along(self.space, self.velocity, axis, dt, **options)
            for axis in range(dim)
        ]  # type: ignore[arg-type]

        def velocity_half(f: Tensor, fields: State, reverse: bool) -> tuple[Tensor, int]:
            density = fields["density"].detach()
            empty = (density < _EMPTY * density.max()) & scheme.skip_empty
            loads, active = self.slab.own(self._loads(fields)), self.slab.own(~empty)
            planes, iterations = half_step(f.flatten(0, dim - 1), loads, active, reverse)
            return planes.view_as(f), iterations

        def step(state: State) -> State:
            f, first_iterations = velocity_half(state["f"], state, reverse=False)
            restored = f.new_zeros(())
            for axis, plan in enumerate(plans):
                moved = self._transport(as_lines(f, axis, dim), axis, plan)
                f, restored = moved.lines.view_as(f), restored + moved.restored
            fields = self._fields(moved.sums)
            f, iterations = velocity_half(f, fields, reverse=True)
            records = {
                "restored": self.setup.team.sum(restored),
                "cg_iterations": max(first_iterations, iterations),
            }
            return {**state, "f": f, **fields, **records}

        def contained(state: State) -> State:
            with self.setup.backend.stepping():
                return step(state)

        return contained

    def _transport(self, lines: Tensor, axis: int, plan: TransportPlan) -> Transported:
        backend, team = self.setup.backend, self.setup.team
        if axis > 0 or team.size == 1:
            return backend.transport(lines, plan)
        ghosts = self.slab.exchange_ghosts(lines, plan, self.setup.grid.periodic)
        lines, before, after = backend.interpolate(lines, plan, ghosts)
        moved = backend.conserve(Interpolated(lines, team.sum(before), team.sum(after)), plan)
        return moved._replace(restored=moved.restored / team.size)  # each process has the total

    def sample(self, state: State) -> PhaseSample:
        return PhaseSample.of(state["f"], self.space, self.velocity, self.slab)

    def health(self, state: State) -> dict[str, float]:
        f, team = state["f"].detach().reshape(-1, self.velocity.size), self.setup.team
        volume = self.space.cell_volume * self.velocity.cell_volume
        lows, highs, iterations = zip(
            *team.collect((*map(float, f.aminmax()), state["cg_iterations"])), strict=True
        )
        by_velocity = team.sum(f.new_ones(len(f)) @ f) * volume
        return {
            "min_f": min(lows),
            "max_f": max(highs),
            "conservation_step": float(state["restored"]) * volume,
            "cg_iterations": max(iterations),
            **boxes.space_health(self.space, state["density"]),
            "velocity_boundary_mass": boundary_mass(self.velocity, state["speed_cap"], by_velocity),
        }

    def warnings(self, health: dict[str, float]) -> dict[str, str]:
        in_velocity = boxes.velocity_warnings(self.swarm, self.velocity, health)
        return boxes.space_warnings(self.space, health) | in_velocity

    def arrays(self, state: State) -> dict[str, tuple[tuple[str, ...], Tensor]]:
        dim = self.space.dim
        return {"f": (SPACE_AXES[:dim] + VELOCITY_AXES[:dim], state["f"])}


def _largest(field: Tensor, density: Tensor) -> float:
    """The largest length of a vector field, [point, axis], where there is mass to feel it."""
    occupied = density.flatten() >= _OCCUPIED * density.max()
    return float((field.norm(dim=1) * occupied).max().detach())
