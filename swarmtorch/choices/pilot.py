"""A quick run of a few particles, which shows where a swarm goes and how fine it gets.

Its first stage does not know when the real run ends, so that a run in legs or a resumed one makes
the same choices as a whole one. Only a swarm that has not settled by then is followed further.
"""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from swarmtorch.backends.base import Backend
from swarmtorch.choices.survey import Frame, Survey
from swarmtorch.models.forecast import Forecast
from swarmtorch.models.pace import Load, response_rate, typical_speed
from swarmtorch.models.particles import confined, noise_over
from swarmtorch.models.sample import about_centre
from swarmtorch.models.setup import Setup
from swarmtorch.models.sums import ParticleSums, Prepared
from swarmtorch.models.terms import Known, Weigher
from swarmtorch.numerics.lattice import Lattice, Place, seen_from
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import own_speed

_COUNT, _MOST_EXACT = 2048, 256
_MESH = {2: 32, 3: 16}
_STEP = 0.3  # times the fastest rate's inverse
_STEPS_A_FRAME = 3
_FIRST_STEPS, _MOST_STEPS = 400, 3000
_FIRST_GROWTH = 2.2  # of the radius: a swarm that spreads this far may never stop
_MIXINGS = 8  # times that an individual must have crossed a swarm which counts as settled
_STRAYS, _SPEEDERS = 1e-3, 5e-3  # of the particles: these may at some time leave either box
_EDGE_SHARES, _EDGE_SIGMAS = (0.9, 0.995), 1.3  # which lie that far apart in a Gaussian


class Pilot:
    """Its coordinates count from `centre`. With an `exact_count` it has no mesh."""

    @torch.no_grad()
    def __init__(
        self,
        setup: Setup,
        centre: Place,
        walls: Lattice | None,
        time_scale: float,
        exact_count: int | None = None,
    ) -> None:
        assert setup.initial is not None
        swarm, start = setup.swarm, setup.initial.placed(walls, setup.seed)
        # A force of the user's may need the run's own device and precision.
        like = setup.like if swarm.forces else torch.empty(0, dtype=torch.float64)
        self._setup = replace(setup, backend=Backend(), like=like, gradients=False)
        self._swarm, self._centre, self._walls = swarm, centre, walls
        self._mesh = None if exact_count else _MESH[swarm.dim]
        self._weigher, self._prepared = Weigher(swarm.terms, swarm.dim, like), Prepared(False)
        self._generator = torch.Generator().manual_seed(0)
        # A grid keeps a state's symmetry, which chance would break. Mirrored pairs keep it too.
        self._paired = start.symmetric and not exact_count and not centre
        count = min(exact_count, _MOST_EXACT) if exact_count else _COUNT // (1 + self._paired)
        x, v = start.draw(swarm, count, self._generator)
        taken = torch.randperm(len(x), generator=self._generator).repeat(count // len(x) + 1)[
            :count
        ]
        self._x, self._v = (self._with_twins(each[taken]) for each in (seen_from(x, centre), v))

        forecast = Forecast.of(swarm, self._load, time_scale)
        self._least_rate = forecast.rate
        # A force that reads the time may yet change, even if the forecast shows no sign of it.
        self._timed = bool(forecast.loads[0].weights.timed)
        changing = bool(forecast.rate) or len(forecast.loads) > 1
        self._longest_step, self._own_speed = time_scale, own_speed(swarm)
        self._t, self._dt, self._steps, self._mixings, self._ended = 0.0, 0.0, 0, 0.0, False
        self._low, self._high = self._x, self._x
        self._reach, self._fastest = 0 * self._x[:, 0], 0 * self._x[:, 0]
        self._frames: list[Frame] = []
        self._take_frame(forecast.loads[0])

        start_radius = self._frames[0].radius or math.inf
        while self._steps < _FIRST_STEPS and not forecast.grows and self._go_on(changing):
            latest = self._frames[-1]
            if latest.radius + np.linalg.norm(latest.centre) > _FIRST_GROWTH * start_radius:
                break
        self._first = self._survey()

    @torch.no_grad()
    def survey(self, t_end: float) -> Survey:
        while self._t < t_end and self._steps < _MOST_STEPS and self._go_on(self._timed):
            pass
        whole = self._survey()
        if self._t < t_end and self._steps >= _MOST_STEPS:
            whole = whole.extrapolated(self._frames, t_end)
        return self._first if self._first.covers(whole) else whole

    def _survey(self) -> Survey:
        def outermost(values: Tensor, strays: float = _STRAYS) -> Tensor:
            return values.topk(math.ceil(strays * len(values)), dim=0).values[-1].cpu().double()

        low, high = -outermost(-self._low).numpy(), outermost(self._high).numpy()
        reach, fastest = float(outermost(self._reach)), float(outermost(self._fastest, _SPEEDERS))
        return Survey.of(self._frames, low, high, reach, fastest)

    def _with_twins(self, values: Tensor) -> Tensor:
        return (torch.cat([values, -values]) if self._paired else values).to(self._setup.like)

    def _load(self, t: float, known: Known) -> Load:
        period = self._walls.period if self._walls else None
        sums = ParticleSums(self._setup, period, self._prepared, self._mesh, self._x, self._centre)
        return Load(self._weigher(sums, t, lambda: self._v, known), sums.x, t)

    def _go_on(self, may_change: bool) -> bool:
        """To the next frame, if there is more to see."""
        if self._ended or (not may_change and self._settled()):
            return False
        try:
            for _ in range(_STEPS_A_FRAME):
                load = self._step()
            self._take_frame(load)
        # A force may be undefined past the run's end. If it fails before that, so does the run.
        except Exception:
            self._ended = True
        return not self._ended

    def _settled(self) -> bool:
        if self._mixings < _MIXINGS:
            return False
        before, after = np.array_split(
            np.array(
                [[f.radius, f.speed, *f.centre] for f in self._frames[len(self._frames) // 2 :]]
            ),
            2,
        )
        radius, speed, *drift = after.mean(0) - before.mean(0) if len(after) else (math.inf,) * 3
        latest = self._frames[-1]
        travels = not self._walls and np.linalg.norm(drift) > 0.1 * latest.radius
        return (
            abs(radius) < 0.02 * latest.radius and abs(speed) < 0.02 * latest.speed and not travels
        )

    def _step(self) -> Load:
        """Leapfrog, with a step that follows the forces. The propulsion and the noise are exact."""
        swarm, load = self._swarm, self._load(self._t, {})
        load.require_finite()
        latest, v = self._frames[-1], self._v
        push = _root_mean_square(load.weights.acceleration(v, 0 * v))
        rate = max(latest.rate, response_rate(swarm, push), self._forgetting(latest) / 3)
        dt = 1 / max(rate / _STEP, 1 / self._longest_step)
        kick = (self._dt + dt) / 2

        # |v|² is logistic under the propulsion.
        gain = 2 * as_float(swarm.alpha) * kick
        braking = 2 * as_float(swarm.beta) * kick * (math.expm1(gain) / gain if gain else 1)
        v = v + kick / 2 * load.weights.acceleration(v, 0 * v)
        v = v * (math.exp(gain) / (1 + braking * v.square().sum(1, keepdim=True))).sqrt()
        v = v + kick / 2 * load.weights.acceleration(v, 0 * v)

        self._fastest = self._fastest.maximum(v.norm(dim=1))  # before the noise, which overshoots

        memory, spread = map(as_float, noise_over(swarm, dt))
        shape = len(v) // (1 + self._paired), swarm.dim
        noise = torch.randn(shape, generator=self._generator, dtype=torch.float64)
        shaken = memory * v + spread * self._with_twins(noise)
        x, v = self._x + dt / 2 * (v + shaken), shaken
        if self._walls:
            x, v = confined(x, v, self._walls.wall, self._setup.grid.periodic)
        if not x.isfinite().all():
            raise FloatingPointError
        self._x, self._v, self._t, self._dt = x, v, self._t + dt, dt
        self._steps += 1
        return load

    def _forgetting(self, frame: Frame) -> float:
        """The rate at which the noise and its friction make an individual forget its heading."""
        speed = max(frame.speed, self._own_speed)
        return as_float(self._swarm.diffusivity) / speed**2 + as_float(self._swarm.linear_friction)

    def _take_frame(self, load: Load) -> None:
        swarm, x, v = self._swarm, self._x, self._v
        offsets = about_centre(x, torch.full_like(x[:, 0], 1 / len(x)), self._walls)
        radii = offsets.norm(dim=1).cpu().double().numpy()
        radius, spread = _root_mean_square(offsets), float(radii.std())
        inner, outer = np.quantile(radii, _EDGE_SHARES)
        cut_by_walls = self._walls and outer > self._walls.wall
        edge = spread if cut_by_walls else float(outer - inner) / _EDGE_SIGMAS

        speed = _root_mean_square(v)
        push = _root_mean_square(load.weights.acceleration(v, 0 * v))
        rate = max(
            self._least_rate,
            load.rate(swarm, push, lambda values: float(values.quantile(0.99))),
            as_float(swarm.beta) * speed**2,
            math.sqrt(push / radius) if radius else 0.0,
        )
        probe = max(speed, typical_speed(swarm, push)) or self._own_speed
        contraction = float(load.contraction(probe).mean()) if swarm.further_terms else 0.0
        centre = x.mean(0).cpu().double().numpy()
        frame = Frame(self._t, centre, radius, spread, edge, speed, rate, push / probe, contraction)

        if self._frames and radius and speed:  # a crossing is ballistic, or diffusive
            crossing = radius / speed + (radius / speed) ** 2 * self._forgetting(frame)
            self._mixings += (frame.t - self._frames[-1].t) / crossing
        self._frames.append(frame)
        self._low, self._high = self._low.minimum(x), self._high.maximum(x)
        self._reach = self._reach.maximum(offsets.abs().amax(1))


def _root_mean_square(vectors: Tensor) -> float:
    return float(vectors.norm()) / math.sqrt(len(vectors))
