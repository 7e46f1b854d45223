"""How hard and how fast the terms of the drift act. The velocity box and the step follow that."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import median

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.models.terms import Weights
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.forces.base import Force, unit_vectors
from swarmtorch.physics.swarm import Swarm, term_label

Reduce = Callable[[Tensor], float]  # values at the points, to one for the whole swarm

_OCCUPIED = 1e-2  # of the largest density: the forces above this set the step and the box
_FORECAST_TIMES = 24
_FORECAST_SPAN = 500.0
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall in step with no periodic force


def largest_where_occupied(density: Tensor) -> Reduce:
    occupied = density.detach().flatten() >= _OCCUPIED * density.detach().max()
    return lambda values: float((values.detach() * occupied).max())


def typical_speed(swarm: Swarm, push: float) -> float:
    """That of the propulsion, of the push, or of the noise that the friction γ does not hold."""
    alpha, beta = as_float(swarm.alpha), as_float(swarm.beta)
    heating = max(as_float(swarm.diffusivity) - as_float(swarm.linear_friction), 0)
    return max(math.sqrt(alpha / beta), (push / beta) ** (1 / 3), (heating / beta) ** (1 / 4), 1e-3)


def response_rate(swarm: Swarm, push: float) -> float:
    """How fast the propulsion and a force of size `push` change a velocity."""
    speed = typical_speed(swarm, push)
    return max(2 * as_float(swarm.beta) * speed**2, push / speed)


def _outward(force: Force, weights: Tensor, speed: float, headings: Tensor) -> Tensor:
    """F(speed·e)·e, for headings e as [heading, point, axis]."""
    along = _for_each(force.acceleration, speed * headings, weights) * headings
    return sum(along.unbind(-1)[1:], along[..., 0])


def _for_each(method: Callable[[Tensor, Tensor], Tensor], v: Tensor, weights: Tensor) -> Tensor:
    """A term's method, at several velocities for each point."""
    return method(v.flatten(0, 1), weights.repeat(len(v), 1)).unflatten(0, v.shape[:2]).detach()


@dataclass(frozen=True)
class Load:
    """The weights of the terms at the points `x` and the time `t`."""

    weights: Weights
    x: Tensor
    t: float

    def at_rest(self) -> Tensor:
        """The force on what does not move, [point, axis]."""
        zero = torch.zeros_like(self.x)
        return self.weights.acceleration(zero, zero).detach()

    def push(self, speed: float) -> Tensor:
        """At each point, the most that the terms accelerate what already has this speed.

        A term that brakes is left out, so that it hides no other.
        """
        total = torch.zeros_like(self.x[:, 0])
        for force, values in self.weights:
            at_rest = torch.nn.functional.normalize(force.acceleration(0 * self.x, values), dim=1)
            headings = torch.cat([at_rest.detach()[None], self._axes])
            total = total + _outward(force, values, speed, headings).amax(0).clamp_min(0)
        return total

    def contraction(self, speed: float) -> Tensor:
        """At each point, the rate at which the terms draw velocities together."""
        parts = (_outward(*term, speed, self._axes).mean(0) for term in self.weights)
        return -sum(parts, torch.zeros_like(self.x[:, 0])) / speed

    def rate(self, swarm: Swarm, push: float, largest: Reduce) -> float:
        """The fastest change that a time step must resolve, where `push` acts on the swarm."""
        speed = typical_speed(swarm, push)
        own = [
            _for_each(force.rate, speed * self._axes, each).amax(0) for force, each in self.weights
        ]
        return max(response_rate(swarm, push), push / speed + sum(map(largest, own)))

    @cached_property
    def _axes(self) -> Tensor:
        """Both ways along each axis, as [heading, point, axis]."""
        units = torch.stack(unit_vectors(self.x))
        return torch.cat([units, -units])


@dataclass(frozen=True)
class Forecast:
    """The loads on the initial state: at t = 0, and at later times if a term reads the time."""

    loads: list[Load]
    rate: float  # at which the weights change in time, as a step must resolve it

    @classmethod
    def of(cls, swarm: Swarm, load_at: Callable[[float], Load]) -> "Forecast":
        first = load_at(0.0)
        for name, values in first.weights.values.items():
            if not values.isfinite().all():
                where = first.x[~values.isfinite().all(1)][0].tolist()
                raise InputError(
                    f"{term_label(name, first.weights.terms[name])} is not finite at x = "
                    f"({', '.join(f'{each:.3g}' for each in where)}) and t = 0. Mend it there."
                )
        if not first.weights.timed:
            return cls([first], 0.0)
        span = min(_FORECAST_SPAN, 20 / response_rate(swarm, 0.0))
        nudge, loads = 1e-5 * span, [first]
        changes: dict[str, list[float]] = {name: [] for name in first.weights.timed}
        for index in range(1, _FORECAST_TIMES + 1):
            t = span * (index * _GOLDEN % 1) ** 2  # crowded towards the start, for short runs
            if (pair := _tried(load_at, t, t + nudge)) is None:
                continue
            loads.append(pair[0])
            for name, each in changes.items():
                before, after = (load.weights.values[name] for load in pair)
                each.append(_size(after - before) / nudge)
        rates = [
            median(each) / size  # the median passes over a switch, which needs no shorter step
            for name, each in changes.items()
            if each and (size := max(_size(load.weights.values[name]) for load in loads))
        ]
        return cls(loads, max(rates, default=0.0) / 2)


def _size(values: Tensor) -> float:
    return float(values.detach().abs().max())


def _tried(load_at: Callable[[float], Load], *times: float) -> list[Load] | None:
    """None if a force is not defined then. The run may end earlier, and fails if it does not."""
    try:
        loads = [load_at(t) for t in times]
    except Exception:  # the user's code may raise anything, such as past the end of its data
        return None
    finite = all(values.isfinite().all() for load in loads for _, values in load.weights)
    return loads if finite else None
