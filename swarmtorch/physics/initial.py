"""Initial states, described without reference to the grid or the model that will use them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.physics.calculus import number
from swarmtorch.physics.swarm import Swarm, tangent
from swarmtorch.validation import check_fields


@dataclass(frozen=True, kw_only=True)
class Ring(ABC):
    """Uniform on a ring about the z axis, and over a set of velocities that turns with it.

    The velocities have a speed within `speeds` and a direction e with e·tangent ≥ `alignment`.
    `half_height` is the ring's extent along z in three dimensions.
    """

    inner_radius: float = 12.0
    outer_radius: float = 29.0
    half_height: float = 8.5

    def __post_init__(self) -> None:
        check_fields(self, "initial.")
        if self.inner_radius >= self.outer_radius:
            raise InputError(
                f"initial.inner_radius={self.inner_radius} leaves no ring. "
                f"Set it below initial.outer_radius={self.outer_radius}."
            )

    @abstractmethod
    def speeds(self, swarm: Swarm) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def alignment(self) -> float: ...

    def covers(self, x: Tensor) -> Tensor:
        radius = x[..., :2].norm(dim=-1)
        level = (x[..., 2:].abs() <= self.half_height).all(-1)
        return (radius >= self.inner_radius) & (radius <= self.outer_radius) & level

    def draw(self, swarm: Swarm, n: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """Positions and velocities of `n` independent particles."""

        def uniform(low: float, high: float) -> Tensor:
            return low + (high - low) * torch.rand(n, 1, generator=generator, dtype=torch.float64)

        angle = uniform(0, 2 * math.pi)
        outward = torch.cat([angle.cos(), angle.sin(), 0 * angle][: swarm.dim], 1)
        x = outward * uniform(self.inner_radius**2, self.outer_radius**2).sqrt()
        slowest, fastest = self.speeds(swarm)
        speed = uniform(slowest**swarm.dim, fastest**swarm.dim) ** (1 / swarm.dim)
        if swarm.dim == 2:
            tilt = uniform(-1, 1) * math.acos(self.alignment)
            return x, speed * (tilt.cos() * tangent(x) + tilt.sin() * outward)
        up = torch.tensor([0.0, 0.0, 1.0], dtype=torch.float64)
        along, roll = uniform(self.alignment, 1), uniform(0, 2 * math.pi)
        across = (1 - along**2).sqrt() * (roll.cos() * outward + roll.sin() * up)
        height = uniform(-self.half_height, self.half_height)
        return x + height * up, speed * (along * tangent(x) + across)


@dataclass(frozen=True, kw_only=True)
class SingleMill(Ring):
    """||v| − s₀| ≤ speed_spread and |v/|v| − x⊥/|x|| ≤ direction_spread."""

    speed_spread: float = 0.5
    direction_spread: float = 0.15

    def speeds(self, swarm: Swarm) -> tuple[float, float]:
        cruise = number(swarm.cruise_speed)
        return max(cruise - self.speed_spread, 0.0), cruise + self.speed_spread

    @property
    def alignment(self) -> float:
        return max(1 - self.direction_spread**2 / 2, -1.0)


@dataclass(frozen=True, kw_only=True)
class DoubleMill(Ring):
    """|v| ≤ max_speed."""

    max_speed: float = 1.6

    def speeds(self, swarm: Swarm) -> tuple[float, float]:
        return 0.0, self.max_speed

    @property
    def alignment(self) -> float:
        return -1.0


@dataclass(frozen=True)
class Points:
    """Particles of equal mass, such as tracking data. Both tensors are [particle, axis]."""

    position: Tensor
    velocity: Tensor


@dataclass(frozen=True)
class Gridded:
    """Cell averages of f(x, v), of ρ(x) if `v_max` is None, or of f(v) if `x_max` is None.

    `values` is a tensor, or an array that is read one row of x at a time.
    """

    values: Any
    x_max: float | None
    v_max: float | None


# A user's own state is a function f₀(x, v) ≥ 0, of any mass, on tensors that end in an axis.
Density = Callable[[Tensor, Tensor], Tensor]
Initial = Ring | Points | Gridded | Density
