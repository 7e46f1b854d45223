"""The strengths and the rates of the forces, from which the velocity box and the step follow."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.forcing.weights import Weights
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import own_speed, reachable_cruise
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.forces.base import Force, unit_vectors
from swarmtorch.physics.forces.noise_factor import NOISE_FACTOR
from swarmtorch.physics.swarm import Swarm, term_label

Reduce = Callable[[Tensor], float]  # values at the points, to one for the whole swarm

_OCCUPIED = 1e-2  # of the largest density: the forces above this set the step and the box
_NOISE_AS_RATE = 0.15  # a step may be so much longer under a noise than under a force of its rate


def largest_where_occupied(density: Tensor) -> Reduce:
    """A function that takes the maximum of a field over the points that hold mass."""
    occupied = density.detach().flatten() >= _OCCUPIED * density.detach().max()
    return lambda values: float((values.detach() * occupied).max())


def typical_speed(swarm: Swarm, push: float) -> float:
    """The speed that the propulsion, a force `push` or the noise keeps up, whichever is largest.

    It is 0 at β = 0, where the response of a velocity is the same at all speeds.
    """
    if not (beta := as_float(swarm.beta)):
        return 0.0
    heating = max(as_float(swarm.diffusivity) - as_float(swarm.linear_friction), 0)
    return max(reachable_cruise(swarm), (push / beta) ** (1 / 3), (heating / beta) ** (1 / 4))


def response_rate(swarm: Swarm, push: float) -> float:
    """The rate at which the propulsion and a force of size `push` change a velocity."""
    if not as_float(swarm.beta):
        return max(as_float(swarm.alpha) - as_float(swarm.linear_friction), 0.0)
    speed = typical_speed(swarm, push)
    return max(2 * as_float(swarm.beta) * speed**2, push / speed) if speed else 0.0


def drifting_friction(swarm: Swarm) -> float:
    """The friction that a kinetic step splits from the noise: γ − A²/2, or γ if that varies."""
    if swarm.noise_factor:
        return as_float(swarm.linear_friction)
    return max(as_float(swarm.linear_friction) - as_float(swarm.diffusivity), 0.0)


def noise_rate(swarm: Swarm) -> float:
    """The rate at which the noise and its friction turn a velocity. The paper's is A²/2."""
    if isinstance(swarm, FixedSpeedSwarm):
        return swarm.heading_rate
    diffusivity = as_float(swarm.diffusivity)
    return min(
        diffusivity, max(as_float(swarm.linear_friction), diffusivity / own_speed(swarm) ** 2)
    )


def splitting_step(swarm: Swarm, rate: float) -> float:
    """The step at which a kinetic splitting errs by about 1%, if `rate` is the fastest change."""
    noise, rate = noise_rate(swarm), max(rate, drifting_friction(swarm) / 2)
    # It errs in the spatial diffusion by (dt·noise)²/12, and more where friction and noise are
    # both strong.
    pace = max(rate / 0.2, noise / 0.45, math.sqrt(noise * rate) / 0.15)
    return 1 / pace if pace else math.inf


def _outward(force: Force, weights: Tensor, speed: float, headings: Tensor) -> Tensor:
    """The force along each heading e, F(speed·e)·e, for headings as [heading, point, axis]."""
    along = _for_each(force.acceleration_at, speed * headings, weights) * headings
    return sum(along.unbind(-1)[1:], along[..., 0])


def _for_each(method: Callable[[Tensor, Tensor], Tensor], v: Tensor, weights: Tensor) -> Tensor:
    """Call a term's method at several velocities for each point."""
    return method(v.flatten(0, 1), weights.repeat(len(v), 1)).unflatten(0, v.shape[:2]).detach()


@dataclass(frozen=True)
class Forcing:
    """The weights of the terms at the points `x` and the time `t`."""

    weights: Weights
    x: Tensor
    t: float

    def require_finite(self) -> None:
        for name, values in self.weights.values.items():
            if not values.isfinite().all():
                where = self.x[~values.isfinite().all(1)][0].tolist()
                raise InputError(
                    f"{term_label(name, self.weights.terms[name])} is not finite at x = "
                    f"({', '.join(f'{each:.3g}' for each in where)}) and t = {self.t:g}. "
                    "Keep it finite."
                )

    def at_rest(self) -> Tensor:
        """The force on an individual that does not move, as [point, axis]."""
        return self.weights.acceleration(torch.zeros_like(self.x)).detach()

    def push(self, speed: float) -> Tensor:
        """The most that the terms speed up an individual of this speed, at each point.

        A term that brakes is left out, so that it hides no other.
        """
        total = torch.zeros_like(self.x[:, 0])
        for force, values in self.weights:
            at_rest = force.acceleration_at(0 * self.x, values).detach()
            headings = torch.cat([torch.nn.functional.normalize(at_rest, dim=1)[None], self._axes])
            total = total + _outward(force, values, speed, headings).amax(0).clamp_min(0)
        return total

    def contraction(self, speed: float) -> Tensor:
        """The rate at which the terms draw velocities together, at each point."""
        parts = (_outward(*term, speed, self._axes).mean(0) for term in self.weights)
        return -sum(parts, torch.zeros_like(self.x[:, 0])) / speed

    def turning(self, swarm: FixedSpeedSwarm) -> Tensor:
        """The largest rate at which the terms turn a heading, at each point."""
        speed, squares = as_float(swarm.speed), torch.zeros_like(self.x[:, 0])
        for unit in self._axes if self.weights.accelerating else ():
            force = self.weights.acceleration(speed * unit).detach()
            squares = squares + (force * (1 - unit.abs())).square() @ unit.new_ones(swarm.dim)
        # A constant force is seen across the headings 2·(dim − 1) times along each axis.
        return (squares / max(2 * swarm.dim - 2, 1)).sqrt() / speed

    def rate(self, swarm: Swarm, push: float, largest: Reduce) -> float:
        """The fastest change that a time step must resolve, where `push` acts on the swarm."""
        of_noise = self.rate_of_noise(swarm, largest)
        if isinstance(swarm, FixedSpeedSwarm):
            return max(largest(self.turning(swarm)), of_noise)
        speed = typical_speed(swarm, push) or own_speed(swarm)
        own = [
            _for_each(force.rate_to_resolve, speed * self._axes, each).amax(0)
            for force, each in self.weights
        ]
        turning = push / speed if as_float(swarm.beta) else 0.0
        return max(response_rate(swarm, push), turning + sum(map(largest, own)), of_noise)

    def rate_of_noise(self, swarm: Swarm, largest: Reduce) -> float:
        """The rate that a noise factor asks for, should it outgrow what the swarm's noise says."""
        if not (term := swarm.noise_term):
            return 0.0
        square, noise = largest(self.weights.values[NOISE_FACTOR][:, 0]), as_float(term.noise)
        if isinstance(swarm, FixedSpeedSwarm):
            return noise * square
        return _NOISE_AS_RATE * square * noise**2 / 2 / own_speed(swarm) ** 2

    @cached_property
    def _axes(self) -> Tensor:
        """The unit vectors both ways along each axis, as [heading, point, axis]."""
        units = torch.stack(unit_vectors(self.x))
        return torch.cat([units, -units])


@dataclass(frozen=True)
class StepLimits:
    """The longest time step that is accurate, the longest that is allowed, and why no longer."""

    accurate: float
    allowed: float
    reason: str

    def __and__(self, other: "StepLimits") -> "StepLimits":
        stricter = min(self, other, key=lambda limits: limits.allowed)
        return replace(stricter, accurate=min(self.accurate, other.accurate))
