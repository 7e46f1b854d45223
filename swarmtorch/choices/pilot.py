"""A quick run of a few particles, which shows where a swarm goes and how fine it gets.

Its first stage does not know when the real run ends, so that a run in legs or a resumed one makes
the same choices as a whole one. Only a swarm that has not settled by then is followed further.
"""

import logging
import math
from traceback import walk_tb

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.sample import about_centre
from swarmtorch.choices.pilot_particles import PilotParticles
from swarmtorch.choices.scales import Frame, SwarmScales
from swarmtorch.errors import InputError, SimulationError
from swarmtorch.forcing.forecast import ForceForecast
from swarmtorch.forcing.rates import Forcing, typical_speed
from swarmtorch.numerics.lattice import to_absolute
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import own_speed
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.geometry import root_mean_square

log = logging.getLogger(__name__)

_STEPS_PER_FRAME = 3
_FIRST_STEPS, _MOST_STEPS = 400, 3000
_FIRST_STEPS_IN_WALLS = 90  # with no box to find, the slow spreading does not matter
_FIRST_GROWTH = 2.2  # of the radius: a swarm that spreads this far may never stop
_MIXINGS = 8  # times that an individual must have crossed a swarm which counts as settled
_STRAYS, _SPEEDERS = 1e-3, 5e-3  # of the particles: these may at some time leave either box
_EDGE_SHARES, _EDGE_SIGMAS = (0.9, 0.995), 1.3  # which lie that far apart in a Gaussian


def _is_users(error: Exception) -> bool:
    """Whether an exception has passed through code other than ours, torch's and NumPy's."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return any(each.partition(".")[0] not in ("swarmtorch", "torch", "numpy") for each in modules)


class Pilot:
    """A pilot run, which goes on for as long as it is asked to and has more to see."""

    def __init__(self, particles: PilotParticles, time_scale: float) -> None:
        self._particles, self._swarm, self._time_scale = particles, particles.swarm, time_scale
        forecast = ForceForecast.of(particles.swarm, particles.forcing, time_scale)
        self._least_rate, self._own_speed = forecast.rate, own_speed(particles.swarm)
        # A force that reads the time may yet change, even if the forecast shows no sign of it.
        self._timed = bool(forecast.forcings[0].weights.timed)
        changing = bool(forecast.rate) or len(forecast.forcings) > 1
        self._steps, self._mixings, self._ended = 0, 0.0, False
        self._low, self._high, self._reach = particles.x, particles.x, 0 * particles.x[:, 0]
        self._frames: list[Frame] = []
        self._first_places = particles.x
        self._take_frame(forecast.forcings[0])

        start_radius = self._frames[0].radius or math.inf
        steps = _FIRST_STEPS_IN_WALLS if particles.is_held and not changing else _FIRST_STEPS
        while self._steps < steps and not forecast.grows and self._go_on(changing):
            latest = self._frames[-1]
            if latest.radius + np.linalg.norm(latest.centre) > _FIRST_GROWTH * start_radius:
                break
        self._first = self._scales()

    @torch.no_grad()
    def scales_until(self, t_end: float) -> SwarmScales:
        """The swarm's scales over a run that ends at `t_end`."""
        while self._particles.t < t_end and self._steps < _MOST_STEPS and self._go_on(self._timed):
            pass
        whole = self._scales()
        if self._particles.t < t_end and self._steps >= _MOST_STEPS:
            whole = whole.extrapolate(self._frames, t_end)
        return self._first if self._first.covers(whole) else whole

    def positions(self) -> Tensor:
        """The absolute places of the particles, at the start and at the latest time."""
        both = torch.cat([self._first_places, self._particles.x]).double()
        return to_absolute(both, self._particles.centre)

    def _scales(self) -> SwarmScales:
        def outermost(values: Tensor, strays: float = _STRAYS) -> Tensor:
            return values.topk(math.ceil(strays * len(values)), dim=0).values[-1].cpu().double()

        def share(name: str, below: float) -> float:
            return float(np.quantile([getattr(frame, name) for frame in self._frames], below))

        return SwarmScales(
            low=-outermost(-self._low).numpy(),
            high=outermost(self._high).numpy(),
            reach=float(outermost(self._reach)),
            fringe=share("edge", 0.75),
            fastest=float(outermost(self._particles.fastest, _SPEEDERS)),
            spread=min(share("spread", 0.25), self._frames[0].radius or math.inf),
            first_spread=self._frames[0].spread,
            edge=share("edge", 0.4),
            speed=share("speed", 0.5),
            rate=max(share("rate", 0.9), share("rate", 1) / 2),
            turning=share("turning", 0.5),
            contraction=share("contraction", 0.75),
            drift=share("drift", 0.75),
            flight=self._particles.flight,
            widths=np.quantile([frame.widths for frame in self._frames], 0.25, axis=0),
        )

    def _go_on(self, may_change: bool) -> bool:
        """Step to the next frame, and return whether there was more to see."""
        if self._ended or (not may_change and self._has_settled()):
            return False
        rate = max(self._frames[-1].rate, self._forgetting(self._frames[-1]) / 3)
        try:
            for look_ahead in (_STEPS_PER_FRAME, *[0] * (_STEPS_PER_FRAME - 1)):
                forcing = self._particles.step(rate, self._time_scale, look_ahead)
            self._take_frame(forcing)
        # A force may be undefined past the run's end. If it fails before that, so does the run.
        except Exception as error:
            if not (isinstance(error, InputError | SimulationError) or _is_users(error)):
                raise
            log.info("The pilot run ended at t = %g: %r", self._particles.t, error)
            self._ended = True
        self._steps += _STEPS_PER_FRAME
        return not self._ended

    def _has_settled(self) -> bool:
        """Whether the swarm has mixed, and its last two quarters look alike."""
        half, latest = self._frames[len(self._frames) // 2 :], self._frames[-1]
        if self._mixings < _MIXINGS or len(half) < 2:
            return False
        course = [[each.radius, each.speed, *each.centre] for each in half]
        before, after = np.array_split(course, 2)
        growth, speeding, *drift = np.abs(after.mean(0) - before.mean(0))
        travels = not self._particles.is_held and np.linalg.norm(drift) > 0.1 * latest.radius
        return growth < 0.02 * latest.radius and speeding < 0.02 * latest.speed and not travels

    def _forgetting(self, frame: Frame) -> float:
        """The rate at which the noise and its friction make an individual forget its heading."""
        if isinstance(self._swarm, FixedSpeedSwarm):
            return self._swarm.heading_rate
        speed = max(frame.speed, self._own_speed)
        return as_float(self._swarm.diffusivity) / speed**2 + as_float(self._swarm.linear_friction)

    def _take_frame(self, forcing: Forcing) -> None:
        swarm, particles = self._swarm, self._particles
        x, walls = particles.x, particles.box
        offsets = about_centre(x, torch.full_like(x[:, 0], 1 / len(x)), walls)
        radii = offsets.norm(dim=1).cpu().double().numpy()
        radius, spread = float(root_mean_square(offsets)), float(radii.std())
        inner, outer = np.quantile(radii, _EDGE_SHARES)
        edge = spread if walls and outer > walls.wall else float(outer - inner) / _EDGE_SIGMAS

        speed, push = float(root_mean_square(particles.v)), particles.push(forcing)
        rate = max(
            self._least_rate,
            forcing.rate(swarm, push, lambda values: float(values.quantile(0.99))),
            as_float(swarm.beta) * speed**2,
            particles.moving_rate(),
            math.sqrt(push / radius) if radius else 0.0,  # of an oscillation across the swarm
        )
        usual = max(speed, typical_speed(swarm, push)) or self._own_speed
        contraction = float(forcing.contraction(usual).mean()) if swarm.further_terms else 0.0
        turning = push / usual
        if isinstance(swarm, FixedSpeedSwarm):
            turning = float(forcing.turning(swarm).mean())
        centre = x.mean(0).cpu().double().numpy()
        sizes = radius, spread, offsets.std(0, correction=0).cpu().double().numpy(), edge
        frame = Frame(
            particles.t, centre, *sizes, speed, rate, turning, contraction, particles.drift_speed()
        )

        if self._frames and radius and speed:  # a crossing is ballistic, or diffusive
            crossing = radius / speed + (radius / speed) ** 2 * self._forgetting(frame)
            self._mixings += (frame.t - self._frames[-1].t) / crossing
        self._frames.append(frame)
        self._low, self._high = self._low.minimum(x), self._high.maximum(x)
        self._reach = self._reach.maximum(offsets.abs().amax(1))
