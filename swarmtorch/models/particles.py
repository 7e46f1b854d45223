"""Particles: dxᵢ = vᵢ dt, dvᵢ = F(xᵢ, vᵢ, t) dt + A dWᵢ, with means over them for the convolutions.

A step is symmetric, and so of weak order 2: noise, kick, move, kick, noise. The noise and the
friction −γv are an Ornstein–Uhlenbeck process, which is sampled exactly.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from swarmtorch.errors import InputError, SimulationError
from swarmtorch.models import lattices
from swarmtorch.models.base import SPACE_AXES, VELOCITY_AXES, Arrays, Model, State, Step, StepLimits
from swarmtorch.models.forecast import Forecast
from swarmtorch.models.health import Health
from swarmtorch.models.memory import require_memory
from swarmtorch.models.pace import Load
from swarmtorch.models.sample import PointSample
from swarmtorch.models.setup import Setup
from swarmtorch.models.sums import ParticleSums, Prepared
from swarmtorch.models.terms import STORED, Known, Weigher, Weights
from swarmtorch.numerics.diffusion import bernoulli
from swarmtorch.numerics.lattice import Lattice, scatter
from swarmtorch.physics.calculus import as_float
from swarmtorch.settings.options import ParticleOptions

_USUAL_COUNT = 13_000  # the paper's
_MOST_EXACT = 2500  # beyond this the mesh is the quicker
_USUAL_MESH = {2: 160, 3: 40}
_PROBES = 64  # particles at which the mesh force is set against the exact sum


class Particles(Model):
    name = "particles"
    dimensions = (2, 3)
    differentiable = True

    space: Lattice
    velocity: Lattice
    options: ParticleOptions

    def __init__(self, setup: Setup, options: ParticleOptions) -> None:
        super().__init__(setup, options)
        n, given, dim = options.n, setup.initial and setup.initial.count, self.swarm.dim
        if given and n not in ("auto", given):
            raise InputError(
                f"model.n={n}, but the initial state has {given} particles. Set model.n=auto."
            )
        self._walls = options.walls or setup.grid.torus
        if setup.grid.periodic and not self._walls:
            raise InputError(
                "grid.boundary=periodic needs model.walls=true: particles are otherwise free."
            )
        self._n = given or (_USUAL_COUNT if n == "auto" else n)
        self._mesh = _USUAL_MESH[dim] if options.mesh == "auto" else options.mesh
        self.settle_space(lattices.USUAL_NODES[dim][0])
        self.velocity = lattices.velocity_lattice(self.setup, lattices.USUAL_NODES[dim][1])
        require_memory(200 * dim * self._n, self.like, **{"model.n": self._n})
        require_memory(200 * (2 * self._mesh) ** dim, self.like, **{"model.mesh": self._mesh})
        sizes = {"grid.nx": self.space.n, "grid.nv": self.velocity.n}
        require_memory(16 * self.space.size * self.velocity.size, self.like, **sizes)
        lattices.require_fit(self.setup, self.space if self._walls else None, None)
        self._weigher, self._prepared = (
            Weigher(self.swarm.terms, dim, self.like),
            Prepared(setup.gradients),
        )

    def _sums(self, x: Tensor) -> ParticleSums:
        if not x.detach().abs().max() < math.inf:
            raise SimulationError(
                "A particle's position became NaN or infinite. Lower dt, or check the forces."
            )
        forces = self.options.forces
        on_mesh = forces == "mesh" or (forces == "auto" and len(x) > _MOST_EXACT)
        nodes = self._mesh if on_mesh else None
        return ParticleSums(self.setup, self.space.period, self._prepared, nodes, x)

    def _load(self, x: Tensor, v: Tensor, t: float, known: Known) -> Load:
        return Load(self._weigher(self._sums(x), t, lambda: v, known), x, t)

    def _rate(self, v: Tensor, load: Load) -> float:
        # The mean force, since the largest is that of one chance encounter.
        push = float(load.push(self.velocity.half_width).mean())
        rate = load.rate(self.swarm, push, lambda values: as_float(values.max()))
        if not self.swarm.further_terms:
            return rate
        # Their slope in x gives the frequency of an oscillation. The potential keeps its weights.
        nudge = 1e-3 * self.space.spacing
        known = load.weights.entries(but=self.swarm.further_terms)
        changes = []
        for shift in nudge * torch.eye(self.swarm.dim).to(self.like):
            moved = self._load(load.x + shift, v, load.t, known)
            changes.append(moved.at_rest() - load.at_rest())
        slopes = torch.cat(changes, 1).norm(dim=1) / nudge
        # All but the steepest tenth, which a jump in a force would otherwise set.
        return max(rate, math.sqrt(slopes.kthvalue(math.ceil(0.9 * len(slopes))).values) / 2)

    def start(self) -> State:
        generator = torch.Generator().manual_seed(self.setup.seed)
        x, v = (each.to(self.like) for each in self.initial.draw(self.swarm, self._n, generator))
        noise_seed = int(torch.randint(2**62, (), generator=generator))
        noise = torch.Generator(x.device).manual_seed(noise_seed).get_state()
        state = {"position": x, "velocity": v, "generator": noise}
        return state | self._load(x, v, 0.0, {}).weights.lasting()

    def step_limits(self, state: State) -> StepLimits:
        swarm, x, v = self.swarm, state["position"], state["velocity"]
        braking = as_float(swarm.beta * v.square().sum(1).max()) / 2
        # Exact forces have close encounters to resolve, which the mesh smooths over.
        resolution = 0.04 if self._sums(x).nodes else 0.016
        noise = max(as_float(swarm.diffusivity), as_float(swarm.linear_friction), 1e-12)

        def limits(loads: list[Load], least_rate: float) -> StepLimits:
            rate = max(least_rate, braking, *(self._rate(v, load) for load in loads))
            accurate, allowed = min(resolution / rate, 0.25 / noise), min(0.3 / rate, 1 / noise)
            return StepLimits(accurate, allowed, "it would miss the forces or the noise")

        forecast = Forecast.of(swarm, lambda t, known: self._load(x, v, t, {**state, **known}))
        return forecast.step_limits(limits)

    def stepper(self, state: State, dt: float) -> Step:
        swarm, generator = self.swarm, torch.Generator(self.like.device)
        if generator.get_state().shape != state["generator"].shape:
            raise InputError(
                f"device={self.like.device} cannot repeat the noise of a particle run that began "
                "on another kind of device. Resume it on that kind."
            )
        # Over δ = dt/2, v keeps exp(−γδ) of itself and gains the variance A²(1 − exp(−2γδ))/2γ.
        decay = torch.as_tensor(swarm.linear_friction * dt / 2, dtype=torch.float64)
        memory, spread = torch.exp(-decay), swarm.A * torch.sqrt(dt / 2 / bernoulli(-2 * decay))

        def shake(v: Tensor) -> Tensor:
            if as_float(swarm.A) == 0:
                return memory * v
            noise = torch.randn(v.shape, generator=generator, dtype=v.dtype, device=v.device)
            return memory * v + spread * noise

        def kick(x: Tensor, v: Tensor, known: State, t: float) -> tuple[Tensor, Weights]:
            """Half a step about time `t`, by the midpoint rule."""

            def change(u: Tensor, weights: Weights) -> Tensor:
                return weights.acceleration(u, swarm.propulsion(u))

            sums = self._sums(x)
            guess = self._weigher.guess(sums, t, lambda: v, known)
            midway = v + dt / 4 * change(v, guess)
            weights = self._weigher.correct(sums, t, lambda: midway, guess)
            return v + dt / 2 * change(midway, weights), weights

        def step(state: State, t: float) -> State:
            generator.set_state(state["generator"].cpu())
            v, weights = kick(state["position"], shake(state["velocity"]), state, t + dt / 4)
            x, v = self._confine(state["position"] + dt * v, v)
            v, weights = kick(x, v, weights.recent(), t + 3 * dt / 4)
            moved = {"position": x, "velocity": shake(v), "generator": generator.get_state()}
            return moved | weights.lasting()

        return step

    def _confine(self, x: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        if not self._walls:
            return x, v
        crossings = (x.detach() / (2 * self.space.wall)).round()
        x = x - 2 * self.space.wall * crossings
        if self.setup.grid.periodic:
            return x, v
        sign = 1 - 2 * (crossings % 2)
        return sign * x, sign * v

    def sample(self, state: State) -> PointSample:
        return PointSample.of_particles(self.space, state["position"], state["velocity"])

    def health(self, state: State, t: float) -> Health:
        x, v, health = state["position"], state["velocity"], Health()
        sums = self._sums(x)
        if self.swarm.further_terms:
            health = Health(force_rate=self._rate(v, self._load(x, v, t, state)))
        if not sums.nodes or self.swarm.potential is None:
            return health
        probes = slice(None, None, max(1, len(x) // _PROBES))
        exact = sums.exact_force(self.swarm.potential, x[probes])
        error = (state[STORED + "potential"][probes] - exact).norm() / exact.norm()
        return replace(health, force_error=as_float(error))

    def arrays(self, state: State) -> Arrays:
        x, v, dim = state["position"], state["velocity"], self.swarm.dim
        space, velocity = self.space, self.velocity
        cells = space.nearest(x) * velocity.size + velocity.nearest(v)
        inside = (space.holds(x) & velocity.holds(v)).to(x)[:, None]
        f = scatter(cells, inside, space.size * velocity.size).view(space.shape + velocity.shape)
        return {
            "position": (("particle", "axis"), x),
            "velocity": (("particle", "axis"), v),
            "f": (
                SPACE_AXES[:dim] + VELOCITY_AXES[:dim],
                f / (len(x) * space.cell_volume * velocity.cell_volume),
            ),
        }
