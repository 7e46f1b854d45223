"""The few particles of a pilot run, and their rough but sturdy step."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import replace

import torch
from torch import Tensor

from swarmtorch.backends.base import Backend
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import SimulationError
from swarmtorch.forcing.encounters import without_core
from swarmtorch.forcing.local import users_forces
from swarmtorch.forcing.narrow import longest_flight
from swarmtorch.forcing.noise import factor_squared, noise_over
from swarmtorch.forcing.pulses import Pulses, spans
from swarmtorch.forcing.rates import Forcing, response_rate
from swarmtorch.forcing.species import Scene, Vantage
from swarmtorch.forcing.stages import Question, present, take_alone
from swarmtorch.forcing.sums import KernelCache, ParticleSums
from swarmtorch.forcing.swimmers import at_speed, moved, shake, steered, stretching_rate
from swarmtorch.forcing.walls import Walls
from swarmtorch.forcing.weights import Known, WeightEvaluator, Weights
from swarmtorch.lazy import Scalar
from swarmtorch.numerics.lattice import Lattice, to_absolute, to_local
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.forces.noise_factor import NOISE_FACTOR
from swarmtorch.physics.forces.speed_factors import SPEED_FACTOR
from swarmtorch.physics.geometry import root_mean_square
from swarmtorch.settings.discretisation import Grid

_COUNT, _MOST_EXACT = 2048, 96
_MESH = {1: 256, 2: 32, 3: 16}
_ABRUPT = 10  # changes of a velocity within a time scale
_ROUGH_FLIGHT = 3  # times the step that resolves a narrow force
_STEP = 0.3  # times the inverse of the fastest rate


class PilotParticles:
    """A pilot run's particles, whose positions count from the centre of the `walls`' box.

    They sum their forces on a mesh, unless the real run has an `exact_count` of particles. The
    `scales` are the swarm's time scale and its speed.
    """

    def __init__(
        self,
        setup: Setup,
        box: Lattice | None,
        walls: Walls,
        exact_count: int | None,
        scales: tuple[float, float],
        cache: KernelCache,
    ) -> None:
        assert setup.initial is not None
        swarm, start = setup.swarm, setup.initial.in_box(box, setup.seed)
        # A force of the user's may need the run's own device and precision.
        like = (
            setup.like
            if any(
                each.forces or each.moving_terms or each.noise_factor for each in setup.all_swarms
            )
            else torch.empty(0, dtype=torch.float64)
        )
        self._like, self._walls, centre = like, walls, walls.box.centre
        self.swarm, self.box, self.centre = swarm, box, centre
        axes = zip(walls.closed, setup.enclosure.bounded, strict=True)
        self.is_held = all(map(any, axes))  # by walls, along every axis
        self._mesh = None if exact_count else _MESH[swarm.dim]
        self._generator = torch.Generator().manual_seed(seed := zlib.crc32(setup.name.encode()))
        self._chance = torch.Generator(like.device).manual_seed(seed + 1)  # for a fixed speed
        self._vantage = Vantage(setup.name)
        # A grid keeps a state's symmetry, which chance would break. Mirrored pairs keep it too.
        self._paired = start.symmetric and swarm.dim > 1 and not (exact_count or centre)
        count = min(exact_count, _MOST_EXACT) if exact_count else _COUNT // (1 + self._paired)
        x, v = start.draw(swarm, count, self._generator)  # a table gives all its rows
        taken = torch.randperm(len(x), generator=self._generator).repeat(count // len(x) + 1)
        self.x = self._with_mirror_images(to_local(x, centre)[taken[:count]])
        self.v = self._with_mirror_images(at_speed(swarm, v[taken[:count]]))
        if exact_count:  # a step as rough as theirs would hurl them out of a singular core
            swarm = without_core(swarm, self.x, self.v, _ABRUPT / scales[0])
        self._evaluator = WeightEvaluator.of(swarm, swarm.terms, like)
        self._moving = WeightEvaluator.of(swarm, swarm.moving_terms, like)
        self._cache = cache
        reach = box.wall if box else 2 * float(self.x.abs().max()) or 1.0
        self._pulses = Pulses(swarm, Grid(x_max=reach, centre=centre or None), like, scales)
        self._users_forces = users_forces(swarm, like)
        self.t, self._dt = 0.0, 0.0
        self.flight = math.inf  # the step that resolves the narrowest force that they have met
        self.fastest = 0 * self.v[:, 0]  # the greatest speed that each has had
        self.loudest = 0.0  # the greatest noise factor that any has met

    def _with_mirror_images(self, values: Tensor) -> Tensor:
        return (torch.cat([values, -values]) if self._paired else values).to(self._like)

    def _sums(self, x: Tensor) -> ParticleSums:
        period = self.box.period if self.box else None
        return ParticleSums(Backend(), period, self._cache, self._mesh, x, self.centre)

    def forcing(self, t: float, known: Known) -> Forcing:
        sums = self._vantage(self._sums(self.x))
        return Forcing(self._evaluator(sums, t, lambda: self.v, known), sums.x, t)

    def noise_factors(self, forcing: Forcing) -> Tensor:
        """The noise factor as [point, 1]. Among so few, some may be negative by chance."""
        squares = forcing.weights.values.get(NOISE_FACTOR, self.x.new_ones(1, 1))
        if squares.median() < 0:
            factor_squared(forcing.weights, forcing.x, forcing.t)
        factors = squares.relu().sqrt()
        self.loudest = max(self.loudest, float(factors.max()))
        return factors

    def push(self, forcing: Forcing) -> float:
        """The typical size of the terms' acceleration."""
        return float(root_mean_square(forcing.weights.acceleration(self.v)))

    def _averaged(self, forcing: Forcing, start: float, end: float) -> Forcing:
        """The `forcing`, with the terms of time averaged over a span if it has jumps or pulses."""
        weights, cuts = forcing.weights, self._pulses.cuts(start, end)
        if not (cuts := sorted(cuts + self._pulses.breaks_within(start, end))):
            return forcing
        known, values = weights.entries(but=weights.timed), dict(weights.values)
        values |= {name: 0 * values[name] for name in weights.timed}
        for early, length in spans(start, cuts, end):
            piece = self.forcing(early + length / 2, known).weights.values
            values |= {k: values[k] + length / (end - start) * piece[k] for k in weights.timed}
        return replace(forcing, weights=replace(weights, values=values))

    def longest_step(
        self, forcing: Forcing, least_rate: float, longest: float, look_ahead: int
    ) -> float:
        """The step that the present `forcing` allows.

        It first looks for narrow forces within `look_ahead` steps.
        """
        swarm, v = self.swarm, self.v
        forcing.require_finite()
        rate = max(least_rate, response_rate(swarm, self.push(forcing)))
        dt = 1 / max(rate / _STEP, 1 / longest, 1 / (_ROUGH_FLIGHT * self.flight))
        if self._users_forces and look_ahead:
            x, ahead = to_absolute(self.x.double(), self.centre), look_ahead * dt
            self._pulses.look_at(x)
            flight = longest_flight(self._users_forces, x, v, ahead, self.t)
            self.flight = min(self.flight, flight or math.inf)
            dt = min(dt, _ROUGH_FLIGHT * self.flight)
        return dt

    def step(self, forcing: Forcing, dt: float) -> Forcing:
        """Take a leapfrog step, with exact propulsion and noise. Return the forcing that acted."""
        swarm, v, kick = self.swarm, self.v, (self._dt + dt) / 2
        forcing = self._averaged(forcing, self.t - self._dt / 2, self.t + dt / 2)
        factors = self.noise_factors(forcing)
        if isinstance(swarm, FixedSpeedSwarm):
            self._swim(swarm, steered(swarm, v, kick, forcing.weights), dt, factors)
            return forcing

        # |v|² is logistic under the propulsion.
        gain = 2 * as_float(swarm.alpha) * kick
        braking = 2 * as_float(swarm.beta) * kick * (math.expm1(gain) / gain if gain else 1)
        v = v + kick / 2 * forcing.weights.acceleration(v)
        v = v * (math.exp(gain) / (1 + braking * v.square().sum(1, keepdim=True))).sqrt()
        v = v + kick / 2 * forcing.weights.acceleration(v)

        memory, deviation = map(as_float, noise_over(swarm, dt))
        shape = len(v) // (1 + self._paired), swarm.dim
        noise = torch.randn(shape, generator=self._generator, dtype=torch.float64)
        noise = deviation * factors * self._with_mirror_images(noise)
        x = self.x + dt / 2 * (v + (shaken := memory * v + noise))
        if not x.isfinite().all():
            raise SimulationError("A particle's position became NaN or infinite.")
        if self._walls.arena:
            x, midway = self._walls.move(self.x, v, dt / 2)
            x, shaken = self._walls.move(x, memory * midway + noise, dt / 2)
        x, shaken = self._walls.fold(x, shaken)
        self.fastest = self.fastest.maximum(v.norm(dim=1))  # before the noise, which overshoots
        self.x, self.v, self.t, self._dt = x, shaken, self.t + dt, dt
        return forcing

    def _motion_at(self, x: Tensor, v: Tensor) -> Weights:
        """The moving terms. So few particles may well make a speed factor negative by chance."""
        weights = self._moving(sums := self._vantage(self._sums(x)), self.t, lambda: v, {})
        Forcing(weights, sums.x, self.t).require_finite()
        factor = {SPEED_FACTOR: weights.values[SPEED_FACTOR].relu()}
        return replace(weights, values=weights.values | factor)

    def moving_rate(self) -> float:
        """The rate at which the moving terms draw neighbours together or apart."""
        if not self._moving.terms:
            return 0.0
        return stretching_rate(self.swarm, self._motion_at, self.x, self.v)

    def drift_speed(self) -> float:
        """The root mean square of the velocity that does not come from swimming."""
        if not self._moving.terms:
            return 0.0
        return float(root_mean_square(self._motion_at(self.x, self.v).acceleration(0 * self.v)))

    def _swim(self, swarm: FixedSpeedSwarm, v: Tensor, dt: float, factors: Tensor) -> None:
        def ask(x: Tensor, v: Tensor) -> Question:
            return Question(present(self._sums(x), lambda: v), lambda _: self._motion_at(x, v))

        start = self.x, shake(swarm, v, dt / 2, self._chance)(v, factors)
        stages = moved(
            swarm, self._walls, start, dt, ask if self._moving.terms else None, self._chance
        )
        x, v = take_alone(stages, self._vantage)
        if not x.isfinite().all():
            raise SimulationError("A particle's position became NaN or infinite.")
        self.x, self.v = x, shake(swarm, v, dt / 2, self._chance)(v, factors)
        self.t, self._dt = self.t + dt, dt


def show_species(particles: Mapping[str, PilotParticles], shares: Mapping[str, Scalar]) -> None:
    """Let the species of a mixture see each other as they now are."""
    if shares:
        bodies = {name: present(k._sums(k.x), k.v.clone) for name, k in particles.items()}
        scene = Scene(bodies, shares)
        for each in particles.values():
            each._vantage.scene = scene
