"""A small, smooth, seeded disturbance, which lets an instability of a symmetric state grow."""

import itertools
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice, PerAxis, Place, as_row, per_axis, to_local
from swarmtorch.physics.equilibrium import own_length
from swarmtorch.physics.swarm import Swarm
from swarmtorch.starts.base import AlteredStart, Start

_SHORT_WAVES, _HIGHEST_HARMONIC = 32, 8
_TAIL = 0.1  # of the mass: what lies beyond the size and the speed that the waves are scaled to


@dataclass(frozen=True)
class Disturbance:
    """The factor exp(size·Σₖ gₖ(x)·hₖ(v)) on f, in which the sum is about 1 in size.

    The g are random waves whose longest fills the box within `wall` of the `centre`. The h are 1,
    the components of u = v/√(|v|² + speed²), and two products of them.
    """

    size: float
    seed: int
    dim: int
    speed: float
    wall: PerAxis[float] = 1.0
    centre: Place = ()

    @cached_property
    def _series(self) -> tuple[Tensor, Tensor, Tensor]:
        """The wave vectors, and the phases and the amplitudes of each g as [wave, k]."""
        # Python's generator, since torch's would repeat the numbers that place the particles.
        chance, dim = random.Random(f"disturbance {self.seed}"), self.dim
        waves = [k for k in itertools.product((-1, 0, 1), repeat=dim) if k >= (0,) * dim]
        for _ in range(_SHORT_WAVES):
            way, harmonic = (
                [chance.gauss() for _ in range(dim)],
                chance.uniform(2, _HIGHEST_HARMONIC),
            )
            waves.append(tuple(round(harmonic * each / math.hypot(*way)) for each in way))
        k = torch.tensor(waves, dtype=torch.float64)
        phases = k.new_tensor([[chance.uniform(0, math.tau) for _ in range(dim + 3)] for _ in k])
        sizes = (0.5 / k.square().sum(1, keepdim=True).clamp_min(1)).repeat(1, dim + 3)
        # The first is the mean. It gives the whole swarm a velocity, which no chance makes small.
        heading = torch.nn.functional.normalize(phases[0, 1 : 1 + dim].cos(), dim=0)
        sizes[0, 0], sizes[0, 1 : 1 + dim], phases[0, : 1 + dim] = 0, heading, 0
        return math.pi / as_row(per_axis(self.wall, dim), k) * k, phases, sizes

    def waves(self, x: Tensor | None) -> Tensor:
        """The g at the places `x`, as [point, k], or else their means over the box."""
        k, phases, sizes = self._series
        if x is None:
            return (sizes * phases.cos())[:1]
        angles = to_local(x.double(), self.centre) @ k.T
        return angles.cos() @ (sizes * phases.cos()) - angles.sin() @ (sizes * phases.sin())

    def factor(self, x: Tensor | None, v: Tensor, like: Tensor) -> Tensor:
        """The factor on f, as [point, velocity]."""
        u = v / (v.square().sum(1, keepdim=True) + self.speed**2).sqrt()
        ux, uy = u[:, :1], u[:, 1:2] if self.dim > 1 else 0 * u
        h = torch.cat([torch.ones_like(ux), u, ux * ux - uy * uy, 2 * ux * uy], 1)
        return ((self.size * self.waves(x)).to(like) @ h.T.to(like)).exp_()

    def kick(self, x: Tensor) -> Tensor:
        """The change of the velocities at `x` that stands for the factor, where there is no f."""
        return self.size * self.speed / 3 * self.waves(x.detach())[:, 1 : 1 + self.dim]


@dataclass(frozen=True)
class Disturbed(AlteredStart):
    """A `start` with a disturbance, whose waves are as long as the swarm, or the box it fills."""

    disturbance: Disturbance

    @classmethod
    def of(cls, start: Start, swarm: Swarm, size: float, seed: int) -> "Disturbed":
        reach, speed = start.extent(swarm, _TAIL, start.centre)
        wall = 2 * reach or own_length(swarm)
        return cls(start, Disturbance(size, seed, swarm.dim, speed or 1.0, wall, start.centre))

    def in_box(self, space: Lattice | None, seed: int) -> "Disturbed":
        waves = self.disturbance
        if space and (space.torus or self.fills_box):
            waves = replace(waves, wall=space.walls, centre=space.centre)
        return Disturbed(self.start.in_box(space, seed), waves)

    def draw(self, swarm: Swarm, n: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        x, v = self.start.draw(swarm, n, generator)
        return x, v + self.disturbance.kick(x)

    def likelihood(self, x: Tensor, v: Tensor) -> Tensor:
        return self.start.likelihood(x, v - self.disturbance.kick(x))

    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        x, fields = space.absolute(space.points()), self.start.fill_space(swarm, space)
        fields = fields.flatten(1) * (self.disturbance.size * self.disturbance.waves(x)[:, 0]).exp()
        return torch.cat([fields[:1], fields[1:] + fields[:1] * self.disturbance.kick(x).T])

    def fill_velocity(self, swarm: Swarm, velocity: Velocities) -> Tensor:
        f = self.start.fill_velocity(swarm, velocity)
        return f * self.disturbance.factor(None, velocity.points(), f).view_as(f)

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Velocities, rows: range
    ) -> Iterator[Tensor]:
        places, v = space.rows(), velocity.points()
        for row, f in zip(rows, self.start.fill_phase(swarm, space, velocity, rows), strict=True):
            yield f * self.disturbance.factor(places[row], v, f).view_as(f)
