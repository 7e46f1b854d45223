"""The action of walls on particles: those of a box, and those of an arena."""

import math
from dataclasses import dataclass

from torch import Tensor

from swarmtorch.enclosure import Enclosure
from swarmtorch.numerics.arena import Arena
from swarmtorch.numerics.billiard import fly, overshoot, slide
from swarmtorch.numerics.lattice import Lattice, PerAxis, as_row, per_axis


@dataclass(frozen=True)
class Walls:
    """All that particles may meet: the ends of the `closed` axes of a `box`, and an arena."""

    box: Lattice
    closed: tuple[bool, ...]
    periodic: tuple[bool, ...]
    arena: Arena | None
    thinnest: float  # of the arena's walls

    @classmethod
    def of(cls, enclosure: Enclosure, box: Lattice, closed: PerAxis[bool]) -> "Walls":
        """The walls of a problem. A torus and an axis of a given size are closed in any case."""
        axes = (per_axis(each, box.dim) for each in (closed, enclosure.sized, box.wraps))
        closed, periodic = tuple(map(any, zip(*axes, strict=True))), enclosure.periodic
        arena = enclosure.arena(box, closed) if enclosure.shape else None
        return cls(box, closed, per_axis(periodic, box.dim), arena, enclosure.narrows(box).wall)

    def move(self, x: Tensor, v: Tensor, dt: float) -> tuple[Tensor, Tensor]:
        """The places and velocities after a free flight over `dt`."""
        if self.arena:
            return self.fold(*fly(self.arena, x, v, dt, self.thinnest))
        return self.fold((dt * v).add_(x), v)

    def carry(self, x: Tensor, way: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        """The places after going a `way`, and the velocities `v` as its bounces mirror them."""
        if self.arena:
            return self.fold(*fly(self.arena, x, way, 1.0, self.thinnest, v))
        return self.fold(x + way, v)

    def slide(self, x: Tensor, way: Tensor, bulges: Tensor) -> Tensor:
        """The places after going a `way`, less as much of it as a wall has blocked.

        The `bulges` [point, axis] say how far each Brownian path strays, as in `overshoot`.
        """
        ends = x + way
        if self.arena:
            ends = slide(self.arena, x, ends, bulges[:, 0], self.thinnest)
        elif any(solid := [c and not p for c, p in zip(self.closed, self.periodic, strict=True)]):
            walls, side = as_row(self.box.walls, x), (x + ends).detach().sign()
            blocked = overshoot(side * x - walls, side * ends - walls, bulges)
            ends = ends - side * x.new_tensor(solid) * blocked
        return self.fold(ends, ends)[0]

    def fold(self, x: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        """Reflect the particles that have left the box, or let them in on the other side."""
        if not any(self.closed):
            return x, v
        widths = [2 * wall for wall in self.box.walls]
        reach = [
            each if closed else math.inf for each, closed in zip(widths, self.closed, strict=True)
        ]
        crossings = (x.detach() / as_row(reach, x)).round()
        x = x - as_row(widths, x) * crossings
        if all(self.periodic):
            return x, v
        sign = 1 - as_row([0 if each else 2 for each in self.periodic], x) * (crossings % 2)
        return sign * x, sign * v
