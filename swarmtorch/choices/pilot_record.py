"""The record that a pilot run keeps of one swarm, and the scales that follow from it."""

import math

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.sample import about_centre
from swarmtorch.choices.pilot_particles import PilotParticles
from swarmtorch.choices.scales import Frame, SwarmScales
from swarmtorch.forcing.forecast import ForceForecast
from swarmtorch.forcing.rates import Forcing, typical_speed
from swarmtorch.numerics.lattice import to_absolute
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import own_speed
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.geometry import root_mean_square

_MIXINGS = 8  # times that an individual must have crossed a swarm which counts as settled
_FIRST_GROWTH = 2.2  # of the radius: a swarm that spreads this far may never stop
_SHRUNK, _SLOWED = 2.0, 2.5  # the factors from which one grid suits a course badly
_STRAYS, _SPEEDERS = 1e-3, 5e-3  # of the particles: these may at some time leave either box
EDGE_SHARES, EDGE_SIGMAS = (0.9, 0.995), 1.3  # which lie that far apart in a Gaussian
_QUIET_SHARE = 0.15  # of the particles: so many may have less noise than a grid allows for


class PilotRecord:
    """The frames that a pilot has taken of one swarm's `particles`."""

    def __init__(self, particles: PilotParticles, time_scale: float) -> None:
        self.particles, self._swarm = particles, particles.swarm
        self.forecast = ForceForecast.of(particles.swarm, particles.forcing, time_scale)
        self._least_rate, self._own_speed = self.forecast.rate, own_speed(particles.swarm)
        self._low, self._high, self._reach = particles.x, particles.x, 0 * particles.x[:, 0]
        self._first_places, self._mixings = particles.x, 0.0
        self.frames: list[Frame] = []
        self.take_frame(self.forecast.forcings[0])

    @property
    def rate(self) -> float:
        """The rate that the pilot's own steps must resolve."""
        return max(self.frames[-1].rate, self._forgetting(self.frames[-1]) / 3)

    @property
    def has_spread(self) -> bool:
        latest, at_first = self.frames[-1], self.frames[0].radius or math.inf
        return bool(latest.radius + np.linalg.norm(latest.centre) > _FIRST_GROWTH * at_first)

    @property
    def has_changed(self) -> bool:
        """Whether it has spread, or has mostly been far smaller or slower than at the start."""
        first, (radius, speed) = (
            self.frames[0],
            np.median([(k.radius, k.speed) for k in self.frames], 0),
        )
        return self.has_spread or radius < first.radius / _SHRUNK or speed < first.speed / _SLOWED

    def positions(self) -> Tensor:
        """The absolute places of the particles, at the start and at the latest time."""
        both = torch.cat([self._first_places, self.particles.x]).double()
        return to_absolute(both, self.particles.centre)

    def scales(self) -> SwarmScales:
        def outermost(values: Tensor, strays: float = _STRAYS) -> Tensor:
            return values.topk(math.ceil(strays * len(values)), dim=0).values[-1].cpu().double()

        def share(name: str, below: float) -> float:
            return float(np.quantile([getattr(frame, name) for frame in self.frames], below))

        return SwarmScales(
            low=-outermost(-self._low).numpy(),
            high=outermost(self._high).numpy(),
            reach=float(outermost(self._reach)),
            fringe=share("edge", 0.75),
            fastest=float(outermost(self.particles.fastest, _SPEEDERS)),
            spread=min(share("spread", 0.25), self.frames[0].radius or math.inf),
            first_spread=self.frames[0].spread,
            edge=share("edge", 0.4),
            speed=share("speed", 0.5),
            rate=max(share("rate", 0.9), share("rate", 1) / 2),
            turning=share("turning", 0.5),
            contraction=share("contraction", 0.75),
            drift=share("drift", 0.75),
            flight=self.particles.flight,
            widths=np.quantile([frame.widths for frame in self.frames], 0.25, axis=0),
            noise=(share("quiet", 0), self.particles.loudest),
        )

    def has_settled(self) -> bool:
        """Whether the swarm has mixed, and its last two quarters look alike."""
        half, latest = self.frames[len(self.frames) // 2 :], self.frames[-1]
        if self._mixings < _MIXINGS or len(half) < 2:
            return False
        course = [[each.radius, each.speed, *each.centre] for each in half]
        before, after = np.array_split(course, 2)
        growth, speeding, *drift = np.abs(after.mean(0) - before.mean(0))
        travels = not self.particles.is_held and np.linalg.norm(drift) > 0.1 * latest.radius
        return growth < 0.02 * latest.radius and speeding < 0.02 * latest.speed and not travels

    def _forgetting(self, frame: Frame) -> float:
        """The rate at which the noise and its friction make an individual forget its heading."""
        swarm = self._swarm.at_noise(frame.noise)
        if isinstance(swarm, FixedSpeedSwarm):
            return swarm.heading_rate
        speed = max(frame.speed, self._own_speed)
        return as_float(swarm.diffusivity) / speed**2 + as_float(swarm.linear_friction)

    def take_frame(self, forcing: Forcing) -> None:
        swarm, particles = self._swarm, self.particles
        x, walls = particles.x, particles.box
        offsets = about_centre(x, torch.full_like(x[:, 0], 1 / len(x)), walls)
        radii = offsets.norm(dim=1).cpu().double().numpy()
        radius, spread = float(root_mean_square(offsets)), float(radii.std())
        inner, outer = np.quantile(radii, EDGE_SHARES)
        edge = spread if walls and outer > walls.wall else float(outer - inner) / EDGE_SIGMAS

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
        factors = particles.noise_factors(forcing)
        noise = float(root_mean_square(factors)), float(factors.quantile(_QUIET_SHARE))
        motion = speed, rate, turning, contraction, particles.drift_speed()
        frame = Frame(particles.t, centre, *sizes, *motion, *noise)

        if self.frames and radius and speed:  # a crossing is ballistic, or diffusive
            crossing = radius / speed + (radius / speed) ** 2 * self._forgetting(frame)
            self._mixings += (frame.t - self.frames[-1].t) / crossing
        self.frames.append(frame)
        self._low, self._high = self._low.minimum(x), self._high.maximum(x)
        self._reach = self._reach.maximum(offsets.abs().amax(1))
