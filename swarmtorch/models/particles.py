"""Particles: dxᵢ = vᵢ dt, dvᵢ = F(xᵢ, vᵢ, t) dt + A dWᵢ, with means over them for the convolutions.

`kicks` has the step at a free speed, and `swimmers` that at a fixed one.
"""

import math
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import CENTRE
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
from swarmtorch.forcing.noise import typical_factor
from swarmtorch.forcing.rates import Forcing, StepLimits, noise_rate
from swarmtorch.forcing.species import Body, SpeciesSums
from swarmtorch.forcing.stages import (
    present,
)
from swarmtorch.forcing.sums import ParticleSums, uses_mesh
from swarmtorch.forcing.swimmers import at_speed
from swarmtorch.forcing.walls import Walls
from swarmtorch.forcing.weights import Known, WeightEvaluator
from swarmtorch.models import particle_errors
from swarmtorch.models.accuracy import Evidence, Values
from swarmtorch.models.base import Coarsening, State
from swarmtorch.models.health import Health, seam_mass
from swarmtorch.models.kicks import MASS, PULL, free_speed_stages
from swarmtorch.models.memory import require_memory
from swarmtorch.models.requirements import smooth_in_its_numbers, soft_core
from swarmtorch.models.species import SpeciesModel, StagedStep
from swarmtorch.models.swimmers import Swimmers
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.numerics.seeds import derived_seed, seeded_generator
from swarmtorch.physics.calculus import as_float, is_tracked
from swarmtorch.physics.equilibrium import own_length, own_speed
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.forces.couplings import Potentials
from swarmtorch.physics.forces.interaction import Interaction
from swarmtorch.physics.geometry import root_mean_square
from swarmtorch.settings.options import ParticleOptions

_USUAL_COUNT, _MOST_PARTICLES = 13_000, 2_000_000  # the first is the paper's
_USUAL_MESH, _MOST_MESH = {1: 2048, 2: 160, 3: 40}, {1: 8192, 2: 1024, 3: 128}
_MOST_SHORTENING = 50  # of an automatic step, for the sake of encounters
_FREQUENCY = 2  # of the quickest oscillation, as a multiple of the rate that a step resolves
_MANY_SWIMMERS = 50_000  # from which torch gains by its threads
_PROBES = 64  # particles at which the mesh force is set against the exact sum


class Particles(SpeciesModel):
    """The particle model. A state's positions count from the centre of the box."""

    name = "particles"
    Options = ParticleOptions
    requires = (smooth_in_its_numbers,)
    any_space = True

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
            self._swimmers = Swimmers(
                self.setup, swarm, self._walls, *evaluators, self._sums, self.vantage
            )
        self._n, self._mesh = int(self.options.n), int(self.options.mesh)
        require_memory(200 * dim * self._n, self.like, **{"model.n": self._n})
        require_memory(200 * (2 * self._mesh) ** dim, self.like, **{"model.mesh": self._mesh})
        self._require_grid_memory(16 * self.space.size * self.velocity.size)
        lattices.require_fit(self.setup, self.space if all(self._walls.closed) else None, None)

    @classmethod
    def admit(cls, setup: Setup) -> None:
        super().admit(setup)
        options, given = setup.options, setup.initial.count if setup.initial else None
        # In a mixture, n is for the other species.
        if given and options.n not in ("auto", given) and not setup.mixture:
            raise InputError(
                f"model.n={options.n}, but the initial state has {given} particles. Set "
                "model.n=auto."
            )
        if uses_mesh(options.forces, given or (None if options.n == "auto" else options.n)):
            soft_core(cls.name, setup)
        if "periodic" in setup.grid.along_axes("boundary", setup.swarm.dim) and not options.walls:
            raise InputError(
                "For particles, grid.boundary=periodic needs model.walls=true. Or take a torus."
            )

    @classmethod
    def plan(cls, request: Request, t_end: float) -> Plan:
        options, fineness, dim = request.options, request.fineness, request.swarm.dim
        is_open = "auto" in (options.n, options.mesh)  # otherwise no pilot need run for them
        count, nodes = wanted_particles_and_nodes(request, t_end) if is_open else (0, 0)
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
        sums = self.vantage(self._sums(x, known.get(MASS)))
        return Forcing(self._evaluator(sums, t, lambda: v, known), sums.x, t)

    def _rate(self, x: Tensor, v: Tensor, forcing: Forcing) -> float:
        # The mean force, since the largest is that of one chance encounter.
        push = float(forcing.push(self.velocity.half_width).mean())
        rate = forcing.rate(self.swarm, push, lambda values: as_float(values.max()))
        rate = max(rate, self._swimmers.rate(x, v, forcing.t)) if self._swimmers else rate
        if not self.swarm.further_forces:
            return rate
        # Their slope in x gives the frequency of an oscillation. The potential keeps its weights.
        nudge = 1e-3 * self.space.spacing
        known = forcing.weights.entries(but=self.swarm.further_forces)
        changes = []
        for shift in nudge * torch.eye(self.swarm.dim).to(self.like):
            moved = self._forcing(x + shift, v, forcing.t, known)
            changes.append(moved.at_rest() - forcing.at_rest())
        slopes = torch.cat(changes, 1).norm(dim=1) / nudge
        # All but the steepest tenth, which a jump in a force would otherwise set.
        return max(rate, math.sqrt(slopes.kthvalue(math.ceil(0.9 * len(slopes))).values) / 2)

    def body(self, state: State) -> Body:
        return present(self._sums(state["position"], state.get(MASS)), lambda: state["velocity"])

    def weighed(self, state: State) -> State:
        forcing = self._forcing(state["position"], state["velocity"], 0.0, state)
        return state | forcing.weights.lasting()

    def unweighed_start(self, replica: int, coarsening: Coarsening | None) -> State:
        seed = derived_seed(self.setup.seed, replica) if replica else self.setup.seed
        generator, state = seeded_generator(seed), State()
        x, v = self.initial.draw(self.swarm, self._n, generator)
        if self.setup.gradients and is_tracked(density := self.initial.likelihood(x, v)):
            # The draws stay where they are as f changes, so their masses change in its place.
            mass = density / density.detach()
            state[MASS] = (mass / mass.mean()).to(self.like)
        x, v = self.space.local(x).to(self.like), at_speed(self.swarm, v).to(self.like)
        noise_seed = int(torch.randint(2**62, (), generator=generator))
        noise = torch.Generator(x.device).manual_seed(self._noise_seed(noise_seed)).get_state()
        return state | {"position": x, "velocity": v, "generator": noise}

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

    def stages(self, state: State, dt: float) -> StagedStep:
        like = self.like
        if torch.Generator(like.device).get_state().shape != state["generator"].shape:
            raise InputError(
                f"device={like.device} cannot repeat the noise of a particle run that began "
                "on another kind of device. Resume it on that kind."
            )
        seen_moving = any(each.moving_terms for each in self.setup.all_swarms)
        if self._swimmers:
            return self._swimmers.stages(dt, MASS, seen_moving)
        parts = self.setup, self._walls, self._evaluator, self._sums
        return free_speed_stages(*parts, state, dt, seen_moving)

    @property
    def leaves_torch_idle(self) -> bool:
        """Torch keeps its threads where it has heavy work: a large mesh, or other terms."""
        if self._swimmers:
            return self._n < _MANY_SWIMMERS
        return self._n > (2 * self._mesh) ** self.swarm.dim and len(self.swarm.terms) <= 1

    def warnings(self, state: State, health: Health, dt: float) -> dict[str, str]:
        found = super().warnings(state, health, dt)
        return found | self._swimmers.warnings if self._swimmers else found

    @property
    def follows(self) -> bool:
        """Whether the box follows a swarm that has left it, since it only holds the histogram."""
        return self.setup.free_space and not (any(self._walls.closed) or self.arena)

    def sample(self, state: State, follow: bool = True) -> PointSample:
        x, v = state["position"], state["velocity"]
        sample = PointSample.of_particles(self.space, x, v, follow and self.follows)
        return replace(sample, mass=sample.mass * state[MASS]) if MASS in state else sample

    def _is_walled(self, sample: Sample) -> bool:
        return all(map(any, zip(self._walls.closed, self.meant_walls, strict=True)))

    def _present_forcing(self, evidence: Evidence) -> Forcing:
        state = evidence.state
        return self._forcing(state["position"], state["velocity"], evidence.t, state)

    @property
    def is_noisy(self) -> bool:
        return bool(
            as_float(self.swarm.diffusivity + getattr(self.swarm, "translational_diffusion", 0))
        )

    def own_chance(self, evidence: Evidence) -> tuple[Values, Values]:
        """The errors of independent particles, and those that the swarm's wandering raises."""
        sampled = self.sampling_errors(evidence)
        if not (sampled and interacts(self.swarm)):
            return sampled, {}
        aligns = bool(self._present_forcing(evidence).weights.following)
        return sampled, particle_errors.wandering_errors(self.swarm, evidence, sampled, aligns)

    def with_wandering(self, evidence: Evidence, sampled: Values, wandering: Values) -> Values:
        """All errors by chance, among them those of the observables."""
        if not (sampled and wandering):
            return sampled
        sample, observables = self.sample(evidence.state), evidence.observables
        wandering = {k: error for k, error in wandering.items() if k not in observables}
        moved = particle_errors.wandering_observables(
            sample, observables, self.like, sampled, wandering
        )
        return sampled | wandering | moved

    def chance_errors(self, evidence: Evidence) -> Values:
        """The errors of one run that come from the draws and the noise."""
        return self.with_wandering(evidence, *self.own_chance(evidence))

    def lag_and_biases(self, evidence: Evidence) -> tuple[float, Values]:
        """The time by which the steps have run ahead, and their lasting errors."""
        x, v, now = evidence.state["position"], evidence.state["velocity"], evidence.diagnostics
        t, dt = evidence.t, evidence.dt
        frequency = _FREQUENCY * self._rate(x, v, self._present_forcing(evidence))
        biases = particle_errors.step_biases(self.swarm, now, frequency, dt)
        if self._swimmers:
            at_wall = self._swimmers.wall_bias(x, v, t, dt)
            for name in now.keys() & {*CENTRE, "mean_radius", "radius_std"}:
                biases[name] = biases.get(name, 0.0) + at_wall
        return particle_errors.step_lag(self.swarm, t, frequency, dt), biases

    def doubt(self, evidence: Evidence) -> str | None:
        if not interacts(self.swarm):
            return None
        x, v = evidence.state["position"], evidence.state["velocity"]
        if self._swimmers and (doubt := self._swimmers.doubt(x, v)):
            return doubt
        forcing, contraction = self._present_forcing(evidence), 0.0
        if forcing.weights.following:
            contraction = float(forcing.contraction(own_speed(self.swarm)).mean())
        return particle_errors.collective_doubt(
            self.swarm.at_noise(evidence.health.noise_factor or 0.0), evidence, contraction
        )

    def health(self, state: State, t: float) -> Health:
        x, v, swarm = state["position"].detach(), state["velocity"], self.swarm
        sums, mass = self._sums(x), x.new_full((len(x),), 1 / len(x))
        health = Health(seam_mass=seam_mass(self.space, self.setup.grid, x, mass))
        if swarm.further_terms or swarm.moving_terms:
            forcing = self._forcing(x, v, t, state)
            noise = typical_factor(forcing.weights, forcing.x, t)
            if swarm.further_forces or swarm.moving_terms:
                rate = self._rate(x, v, forcing)
            else:
                rate = forcing.rate_of_noise(swarm, lambda values: as_float(values.max()))
            health |= Health(force_rate=rate, noise_factor=noise)
        if self.users_forces:
            ahead = self.space.spacing / (float(root_mean_square(v)) or 1)
            flight = longest_flight(self.users_forces, self.space.absolute(x.double()), v, ahead, t)
            health |= Health(longest_flight=flight)
        if PULL not in state:
            return health
        if not sums.nodes:
            jolt, core = float(state.get("jolt", 0)), encounters.core_rate(swarm, x, v)
            return health | Health(jolt=jolt, core_rate=core)
        probes = slice(None, None, max(1, len(x) // _PROBES))
        exact = self._exact_pull(sums, x[probes])
        # Forces that vanish, as on particles at one point, are measured against the friction.
        least = 1e-2 * own_speed(swarm) / own_length(swarm) * math.sqrt(len(exact))
        error = (state[PULL][probes] - exact).norm() / exact.norm().clamp_min(least)
        return health | Health(force_error=as_float(error))

    def _exact_pull(self, sums: ParticleSums, targets: Tensor) -> Tensor:
        """The force of the potentials at a few `targets`, summed over all pairs."""
        if isinstance(term := self.swarm.terms["potential"], Potentials):
            sources = term.sources
        else:
            sources = ((self.setup.name, cast(Interaction, term).potential),)
        if isinstance(seen := self.vantage(sums), SpeciesSums):
            return seen.exact_force(sources, targets)
        return sums.exact_force(sources[0][1], targets)

    def arrays(self, state: State) -> Arrays:
        return self.arrays_of(state, cast(PointSample, self.stored_samples(state)[""]))

    def arrays_of(self, state: State, sample: PointSample) -> Arrays:
        x, v = state["position"], state["velocity"]
        masses: Arrays = {MASS: (("particle",), state[MASS])} if MASS in state else {}
        # The particles keep the run's precision, unless a distant centre needs more.
        x = self.space.absolute(x.double()) if self.space.centre else x
        particles = sample.particle_arrays(self.velocity, self.like, x, v)
        return masses | particles | self._chain_arrays()
