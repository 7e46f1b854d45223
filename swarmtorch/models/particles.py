"""Particles: dxᵢ = vᵢ dt, dvᵢ = F(xᵢ, vᵢ, t) dt + A dWᵢ, with means over them for the convolutions.

A step is symmetric, and so of weak order 2: noise, kick, move, kick, noise.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import CENTRE, change_in
from swarmtorch.analysis.sample import Arrays, PointSample, Sample
from swarmtorch.choices import lattices
from swarmtorch.choices.boxes import plan_for_particles
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.setup import Setup
from swarmtorch.choices.swimmers import plan_for_swimmers, wanted_particles_and_nodes
from swarmtorch.errors import InputError
from swarmtorch.forcing import encounters
from swarmtorch.forcing.forecast import ForceForecast
from swarmtorch.forcing.local import interacts
from swarmtorch.forcing.narrow import longest_flight
from swarmtorch.forcing.noise import Noise, noise_over
from swarmtorch.forcing.rates import Forcing, StepLimits, noise_rate
from swarmtorch.forcing.sums import ParticleSums, uses_mesh
from swarmtorch.forcing.swimmers import at_speed
from swarmtorch.forcing.walls import Walls
from swarmtorch.forcing.weights import STORED, Known, WeightEvaluator, Weights
from swarmtorch.models import particle_errors
from swarmtorch.models.accuracy import Evidence, Excess, Values
from swarmtorch.models.base import Model, State, Step
from swarmtorch.models.health import Health, seam_mass
from swarmtorch.models.memory import require_memory
from swarmtorch.models.requirements import smooth_in_its_numbers, soft_core
from swarmtorch.models.swimmers import Swimmers
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import round_down, round_up, whole_above
from swarmtorch.numerics.seeds import seeded_generator
from swarmtorch.physics.calculus import as_float, is_tracked
from swarmtorch.physics.equilibrium import own_length, own_speed
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.geometry import root_mean_square
from swarmtorch.settings.options import ParticleOptions

_USUAL_COUNT, _MOST_PARTICLES = 13_000, 2_000_000  # the first is the paper's
_USUAL_MESH, _MOST_MESH = {1: 2048, 2: 160, 3: 40}, {1: 8192, 2: 1024, 3: 128}
_MOST_SHORTENING = 50  # of an automatic step, for the sake of encounters
# Keys of a state. The second is all 1, and is there only if it carries a gradient.
_PULL, _MASS = STORED + "potential", "relative_mass"
_FREQUENCY = 2  # of the quickest oscillation, as a multiple of the rate that a step resolves
_PROBES = 64  # particles at which the mesh force is set against the exact sum


class Particles(Model):
    """The particle model. A state's positions count from the centre of the box."""

    name = "particles"
    Options = ParticleOptions
    dimensions = (2, 1, 3)
    requires = (smooth_in_its_numbers,)
    differentiable = any_space = any_speed = True

    space: Lattice
    velocity: Velocities
    options: ParticleOptions

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        closed = self.options.walls or (setup.grid.torus and setup.fills_box)
        dim, self._walls = self.swarm.dim, Walls.of(setup.enclosure, self.space, closed)
        self._swimmers: Swimmers | None = None
        if isinstance(swarm := self.swarm, FixedSpeedSwarm):
            evaluators = self._evaluator, WeightEvaluator.of(swarm, swarm.moving_terms, self.like)
            self._swimmers = Swimmers(self.setup, swarm, self._walls, *evaluators, self._sums)
        self._n, self._mesh = int(self.options.n), int(self.options.mesh)
        require_memory(200 * dim * self._n, self.like, **{"model.n": self._n})
        require_memory(200 * (2 * self._mesh) ** dim, self.like, **{"model.mesh": self._mesh})
        self._require_grid_memory(16 * self.space.size * self.velocity.size)
        lattices.require_fit(self.setup, self.space if all(self._walls.closed) else None, None)

    @classmethod
    def admit(cls, setup: Setup) -> None:
        super().admit(setup)
        options, given = setup.options, setup.initial.count if setup.initial else None
        if given and options.n not in ("auto", given):
            raise InputError(
                f"model.n={options.n}, but the initial state has {given} particles. Set "
                "model.n=auto."
            )
        if uses_mesh(options.forces, given or (None if options.n == "auto" else options.n)):
            soft_core(cls.name, setup)
        if "periodic" in setup.grid.along_axes("boundary", setup.swarm.dim) and not options.walls:
            raise InputError(
                "grid.boundary=periodic needs model.walls=true: particles are otherwise free."
            )

    @classmethod
    def plan(cls, request: Request, t_end: float) -> Plan:
        options, fineness, dim = request.options, request.fineness, request.swarm.dim
        count, nodes = wanted_particles_and_nodes(request, t_end)
        if options.n == "auto":
            usual = min(whole_above(max(_USUAL_COUNT * fineness**2, count), 1000), _MOST_PARTICLES)
            options = replace(options, n=request.start.count or usual)
        if options.mesh == "auto":
            mesh = whole_above(max(_USUAL_MESH[dim] * math.sqrt(fineness), nodes), 8)
            options = replace(options, mesh=min(mesh, _MOST_MESH[dim]))
        follows = not (options.walls or request.grid.torus or request.enclosure.confines)
        if isinstance(request.swarm, FixedSpeedSwarm):
            return replace(plan_for_swimmers(request, t_end, follows), options=options)
        return replace(plan_for_particles(request, t_end, follows), options=options)

    def _sums(self, x: Tensor, masses: Tensor | None = None) -> ParticleSums:
        mesh = self._mesh if uses_mesh(self.options.forces, len(x)) else None
        return self._particle_sums(x, mesh, masses)

    def _forcing(self, x: Tensor, v: Tensor, t: float, known: Known) -> Forcing:
        sums = self._sums(x, known.get(_MASS))
        return Forcing(self._evaluator(sums, t, lambda: v, known), sums.x, t)

    def _rate(self, x: Tensor, v: Tensor, forcing: Forcing) -> float:
        # The mean force, since the largest is that of one chance encounter.
        push = float(forcing.push(self.velocity.half_width).mean())
        rate = forcing.rate(self.swarm, push, lambda values: as_float(values.max()))
        rate = max(rate, self._swimmers.rate(x, v, forcing.t)) if self._swimmers else rate
        if not self.swarm.further_terms:
            return rate
        # Their slope in x gives the frequency of an oscillation. The potential keeps its weights.
        nudge = 1e-3 * self.space.spacing
        known = forcing.weights.entries(but=self.swarm.further_terms)
        changes = []
        for shift in nudge * torch.eye(self.swarm.dim).to(self.like):
            moved = self._forcing(x + shift, v, forcing.t, known)
            changes.append(moved.at_rest() - forcing.at_rest())
        slopes = torch.cat(changes, 1).norm(dim=1) / nudge
        # All but the steepest tenth, which a jump in a force would otherwise set.
        return max(rate, math.sqrt(slopes.kthvalue(math.ceil(0.9 * len(slopes))).values) / 2)

    def start(self) -> State:
        return self._drawn(self.setup.seed)

    def _drawn(self, seed: int) -> State:
        generator, state = seeded_generator(seed), State()
        x, v = self.initial.draw(self.swarm, self._n, generator)
        if self.setup.gradients and is_tracked(density := self.initial.likelihood(x, v)):
            # The draws stay where they are as f changes, so their masses change in its place.
            mass = density / density.detach()
            state[_MASS] = (mass / mass.mean()).to(self.like)
        x, v = self.space.local(x).to(self.like), at_speed(self.swarm, v).to(self.like)
        noise_seed = int(torch.randint(2**62, (), generator=generator))
        noise = torch.Generator(x.device).manual_seed(self._noise_seed(noise_seed)).get_state()
        state |= {"position": x, "velocity": v, "generator": noise}
        return state | self._forcing(x, v, 0.0, state).weights.lasting()

    def step_limits(self, state: State, time_scale: float) -> StepLimits:
        swarm, x, v = self.swarm, state["position"], state["velocity"]
        braking = as_float(swarm.beta * v.square().sum(1).max()) / 2
        # Exact forces have close encounters to resolve, which the mesh smooths over.
        exact = not self._sums(x).nodes
        resolution, core = (0.016, encounters.core_rate(swarm, x, v)) if exact else (0.04, 0.0)
        shaking = max(noise_rate(swarm), as_float(swarm.linear_friction), 1e-300)

        def limits(forcings: list[Forcing], least_rate: float) -> StepLimits:
            rates = (self._rate(x, v, forcing) for forcing in forcings)
            rate = max(1e-300, least_rate, braking, *rates)
            accurate = min(resolution / rate, 0.25 / shaking)
            allowed = min(0.3 / rate, 1 / shaking)
            if core * accurate > 0.2:
                accurate = max(0.2 / core, accurate / _MOST_SHORTENING)
            return StepLimits(accurate, allowed, "it would miss the forces or the noise")

        def forcing_at(t: float, known: Known) -> Forcing:
            return self._forcing(x, v, t, {**state, **known})

        return ForceForecast.of(swarm, forcing_at, time_scale).step_limits(limits)

    def stepper(self, state: State, dt: float) -> Step:
        swarm, backend, like = self.swarm, self.setup.backend, self.like
        if torch.Generator(like.device).get_state().shape != state["generator"].shape:
            raise InputError(
                f"device={like.device} cannot repeat the noise of a particle run that began "
                "on another kind of device. Resume it on that kind."
            )
        if self._swimmers:
            return self._swimmers.step(dt, _MASS)
        (memory, deviation), speed = noise_over(swarm, dt / 2), own_speed(swarm)
        watched = _PULL in state and not self._sums(state["position"]).nodes
        noise, propulsion = Noise(backend, deviation, state["velocity"]), (swarm.alpha, swarm.beta)

        def kick(x: Tensor, v: Tensor, known: State, t: float) -> tuple[Tensor, Weights]:
            """Half a step about time `t`, by the midpoint rule."""

            def after(duration: float, at: Tensor, weights: Weights) -> Tensor:
                return backend.kick(v, duration, propulsion, at, weights.acceleration(at))

            sums = self._sums(x, known.get(_MASS))
            guess = self._evaluator.guess(sums, t, lambda: v, known)
            midway = after(dt / 4, v, guess)
            weights = self._evaluator.correct(sums, t, lambda: midway, guess)
            return after(dt / 2, midway, weights), weights

        def step(state: State, t: float) -> State:
            opening, closing, generator = noise(state["generator"])
            v = opening.add_(memory * state["velocity"])
            v, weights = kick(state["position"], v, state, t + dt / 4)
            x, v = self._walls.move(state["position"], v, dt)
            moved = {_MASS: state[_MASS]} if _MASS in state else {}
            v, weights = kick(x, v, moved | weights.recent(), t + 3 * dt / 4)
            v = closing.add_(memory * v)
            moved |= {"position": x, "velocity": v, "generator": generator}
            moved |= weights.lasting()
            if watched:
                jolt = encounters.jolt(moved[_PULL] - state[_PULL], dt, state["velocity"], speed)
                moved["jolt"] = jolt.maximum(state.get("jolt", jolt))
            return moved

        # Torch keeps its threads where it has heavy work: a large mesh, or other terms.
        many = self._n > (2 * self._mesh) ** swarm.dim
        return backend.with_all_threads(step) if many and len(swarm.terms) <= 1 else step

    def warnings(self, state: State, health: Health, dt: float) -> dict[str, str]:
        found = super().warnings(state, health, dt)
        return found | self._swimmers.warnings if self._swimmers else found

    def sample(self, state: State) -> PointSample:
        # An automatic box only holds the histogram, so it follows a swarm that has left it.
        follow = self.setup.free_space and not (any(self._walls.closed) or self.arena)
        sample = PointSample.of_particles(self.space, state["position"], state["velocity"], follow)
        return replace(sample, mass=sample.mass * state[_MASS]) if _MASS in state else sample

    def _is_walled(self, sample: Sample) -> bool:
        return all(map(any, zip(self._walls.closed, self.meant_walls, strict=True)))

    def _present_forcing(self, evidence: Evidence) -> Forcing:
        state = evidence.state
        return self._forcing(state["position"], state["velocity"], evidence.t, state)

    def _chance_errors(self, evidence: Evidence) -> Values:
        sampled = self.sampling_errors(evidence)
        if not (sampled and interacts(self.swarm)):
            return sampled
        aligns = bool(self._present_forcing(evidence).weights.following)
        wandering = particle_errors.wandering_errors(self.swarm, evidence, sampled, aligns)
        return sampled | {k: v for k, v in wandering.items() if k not in evidence.observables}

    def _step_errors(self, evidence: Evidence) -> Values:
        """The step's lasting errors, and the change of each diagnostic over its lag."""
        state, now, t, dt = evidence.state, evidence.diagnostics, evidence.t, evidence.dt
        if not t:
            return {}
        rate = self._rate(state["position"], state["velocity"], self._present_forcing(evidence))
        lag = particle_errors.step_lag(self.swarm, t, _FREQUENCY * rate, dt)
        length = min(lag, dt, t) or min(dt, t)
        later = Particles.stepper(self, state, length)(state, t - length)
        then = Particles.diagnostics(self, later, evidence.observables)
        biases = particle_errors.step_biases(self.swarm, now, _FREQUENCY * rate, dt)
        if self._swimmers:
            at_wall = self._swimmers.wall_bias(state["position"], state["velocity"], t, dt)
            for name in now.keys() & {*CENTRE, "mean_radius", "radius_std"}:
                biases[name] = biases.get(name, 0.0) + at_wall
        changes = {k: change_in(k, float(then[k]) - now[k], self.space) for k in then}
        return {k: biases.get(k, 0.0) + abs(each) * lag / length for k, each in changes.items()}

    def errors(self, evidence: Evidence) -> Values:
        chance, step = self._chance_errors(evidence), self._step_errors(evidence)
        chance = particle_errors.with_bias_of_lengths(chance, evidence.diagnostics, self.swarm.dim)
        return {name: math.hypot(error, step.get(name, 0.0)) for name, error in chance.items()}

    def doubt(self, evidence: Evidence) -> str | None:
        if not interacts(self.swarm):
            return None
        x, v = evidence.state["position"], evidence.state["velocity"]
        if self._swimmers and (doubt := self._swimmers.doubt(x, v)):
            return doubt
        forcing, contraction = self._present_forcing(evidence), 0.0
        if forcing.weights.following:
            contraction = float(forcing.contraction(own_speed(self.swarm)).mean())
        return particle_errors.collective_doubt(self.swarm, evidence, contraction)

    def error_warning(self, evidence: Evidence, excess: Excess) -> str | None:
        excess, of_step = (
            Excess.among(part(evidence), evidence.diagnostics, excess.tolerance)
            for part in (self._chance_errors, self._step_errors)
        )
        if of_step.factor > max(1, excess.factor):
            dt = round_down(evidence.dt * math.sqrt(0.5 / of_step.factor))
            return f"The time step's error is about {of_step} Run again with dt={dt:g}."
        if self.setup.count_is_given or excess.factor <= 1:
            return None
        needed = round(round_up(len(evidence.state["position"]) * (excess.factor / 0.7) ** 2))
        return (
            f"The sampling error is {excess} Run again with model.n={needed} to meet the tolerance."
        )

    def health(self, state: State, t: float) -> Health:
        x, v, swarm = state["position"].detach(), state["velocity"], self.swarm
        sums, mass = self._sums(x), x.new_full((len(x),), 1 / len(x))
        health = Health(seam_mass=seam_mass(self.space, self.setup.grid, x, mass))
        if swarm.further_terms or swarm.moving_terms:
            health |= Health(force_rate=self._rate(x, v, self._forcing(x, v, t, state)))
        if self._users_forces:
            ahead = self.space.spacing / (float(root_mean_square(v)) or 1)
            flight = longest_flight(
                self._users_forces, self.space.absolute(x.double()), v, ahead, t
            )
            health |= Health(longest_flight=flight)
        if swarm.potential is None:
            return health
        if not sums.nodes:
            jolt, core = float(state.get("jolt", 0)), encounters.core_rate(swarm, x, v)
            return health | Health(jolt=jolt, core_rate=core)
        probes = slice(None, None, max(1, len(x) // _PROBES))
        exact = sums.exact_force(swarm.potential, x[probes])
        # Forces that vanish, as on particles at one point, are measured against the friction.
        least = 1e-2 * own_speed(swarm) / own_length(swarm) * math.sqrt(len(exact))
        error = (state[_PULL][probes] - exact).norm() / exact.norm().clamp_min(least)
        return health | Health(force_error=as_float(error))

    def arrays(self, state: State) -> Arrays:
        x, v = state["position"], state["velocity"]
        masses: Arrays = {_MASS: (("particle",), state[_MASS])} if _MASS in state else {}
        # The particles keep the run's precision, unless a distant centre needs more.
        x = self.space.absolute(x.double()) if self.space.centre else x
        particles = self.sample(state).particle_arrays(self.velocity, self.like, x, v)
        return masses | particles | self._chain_arrays()
