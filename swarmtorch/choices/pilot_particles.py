"""The few particles of a pilot run, and their rough but sturdy step."""

import math

import torch
from torch import Tensor

from swarmtorch.backends.base import Backend
from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.encounters import without_core
from swarmtorch.forcing.noise import noise_over
from swarmtorch.forcing.rates import Forcing, response_rate
from swarmtorch.forcing.sums import KernelCache, ParticleSums
from swarmtorch.forcing.walls import apply_walls
from swarmtorch.forcing.weights import Known, WeightEvaluator
from swarmtorch.numerics.lattice import Lattice, Place, to_local
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.geometry import root_mean_square

_COUNT, _MOST_EXACT = 2048, 96
_MESH = {2: 32, 3: 16}
_ABRUPT = 10  # changes of a velocity within a time scale
_STEP = 0.3  # times the inverse of the fastest rate


class PilotParticles:
    """A pilot run's particles, whose positions count from `centre`.

    They sum their forces on a mesh, unless the real run has an `exact_count` of particles.
    """

    def __init__(
        self,
        setup: Setup,
        centre: Place,
        walls: Lattice | None,
        exact_count: int | None,
        time_scale: float,
    ) -> None:
        assert setup.initial is not None
        swarm, start = setup.swarm, setup.initial.in_box(walls, setup.seed)
        # A force of the user's may need the run's own device and precision.
        like = setup.like if swarm.forces else torch.empty(0, dtype=torch.float64)
        self._like, self._periodic = like, setup.grid.periodic
        self.swarm, self.walls, self._centre = swarm, walls, centre
        self._mesh = None if exact_count else _MESH[swarm.dim]
        self._generator = torch.Generator().manual_seed(0)
        # A grid keeps a state's symmetry, which chance would break. Mirrored pairs keep it too.
        self._paired = start.symmetric and not exact_count and not centre
        count = min(exact_count, _MOST_EXACT) if exact_count else _COUNT // (1 + self._paired)
        x, v = start.draw(swarm, count, self._generator)  # a table gives all its rows
        taken = torch.randperm(len(x), generator=self._generator).repeat(count // len(x) + 1)
        self.x = self._with_mirror_images(to_local(x, centre)[taken[:count]])
        self.v = self._with_mirror_images(v[taken[:count]])
        if exact_count:  # a step as rough as theirs would hurl them out of a singular core
            swarm = without_core(swarm, self.x, self.v, _ABRUPT / time_scale)
        self._evaluator = WeightEvaluator(swarm.terms, swarm.dim, like)
        self._cache = KernelCache(gradients=False)
        self.t, self._dt = 0.0, 0.0
        self.fastest = 0 * self.v[:, 0]  # the greatest speed that each has had

    def _with_mirror_images(self, values: Tensor) -> Tensor:
        return (torch.cat([values, -values]) if self._paired else values).to(self._like)

    def forcing(self, t: float, known: Known) -> Forcing:
        period = self.walls.period if self.walls else None
        sums = ParticleSums(Backend(), period, self._cache, self._mesh, self.x, self._centre)
        return Forcing(self._evaluator(sums, t, lambda: self.v, known), sums.x, t)

    def push(self, forcing: Forcing) -> float:
        """The typical size of the terms' acceleration."""
        return float(root_mean_square(forcing.weights.acceleration(self.v)))

    def step(self, least_rate: float, longest: float) -> Forcing:
        """Take a leapfrog step as long as the forces allow. Propulsion and noise are exact."""
        swarm, forcing, v = self.swarm, self.forcing(self.t, {}), self.v
        forcing.require_finite()
        rate = max(least_rate, response_rate(swarm, self.push(forcing)))
        dt = 1 / max(rate / _STEP, 1 / longest)
        kick = (self._dt + dt) / 2

        # |v|² is logistic under the propulsion.
        gain = 2 * as_float(swarm.alpha) * kick
        braking = 2 * as_float(swarm.beta) * kick * (math.expm1(gain) / gain if gain else 1)
        v = v + kick / 2 * forcing.weights.acceleration(v)
        v = v * (math.exp(gain) / (1 + braking * v.square().sum(1, keepdim=True))).sqrt()
        v = v + kick / 2 * forcing.weights.acceleration(v)

        memory, deviation = map(as_float, noise_over(swarm, dt))
        shape = len(v) // (1 + self._paired), swarm.dim
        noise = torch.randn(shape, generator=self._generator, dtype=torch.float64)
        shaken = memory * v + deviation * self._with_mirror_images(noise)
        x = self.x + dt / 2 * (v + shaken)
        if not x.isfinite().all():
            raise FloatingPointError
        if self.walls:
            x, shaken = apply_walls(x, shaken, self.walls.wall, self._periodic)
        self.fastest = self.fastest.maximum(v.norm(dim=1))  # before the noise, which overshoots
        self.x, self.v, self.t, self._dt = x, shaken, self.t + dt, dt
        return forcing
