"""How hard and how fast the terms of the drift act. The velocity box and the step follow that."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.models.terms import Weights
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.forces.base import unit_vectors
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
        """At each point, the most that the terms accelerate what already has this speed."""
        at_rest = torch.nn.functional.normalize(self.at_rest(), dim=1)
        outward = [self._along(heading, speed) for heading in (at_rest, *self._headings())]
        return torch.stack(outward).amax(0).clamp_min(0)

    def contraction(self, speed: float) -> Tensor:
        """At each point, the rate at which the terms draw velocities together."""
        outward = [self._along(heading, speed) for heading in self._headings()]
        return -torch.stack(outward).mean(0) / speed

    def rate(self, swarm: Swarm, push: float, largest: Reduce) -> float:
        """The fastest change that a time step must resolve, where `push` acts on the swarm."""
        speed = typical_speed(swarm, push)
        own = [
            torch.stack([force.rate(speed * each, values) for each in self._headings()]).amax(0)
            for force, values in self.weights
        ]
        return max(response_rate(swarm, push), push / speed + sum(map(largest, own)))

    def _headings(self) -> list[Tensor]:
        return [sign * unit for unit in unit_vectors(self.x) for sign in (1, -1)]

    def _along(self, heading: Tensor, speed: float) -> Tensor:
        force = self.weights.acceleration(speed * heading, torch.zeros_like(heading))
        return (force.detach() * heading).sum(1)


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
