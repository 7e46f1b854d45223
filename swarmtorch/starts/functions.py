"""An initial state that a user gives as a function f(x, v)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.swarm import Swarm
from swarmtorch.starts.base import Extent, Start, one_and, weighted_extent

# f₀(x, v) ≥ 0, of any mass, on tensors that end in an axis.
Density = Callable[[Tensor, Tensor], Tensor]

# Where the support is searched for, in x and in v, and with how many points.
_SEARCH_BOX, _SEARCH_POINTS = Extent(100.0, 6.0), 2**20


@dataclass(frozen=True)
class FunctionStart(Start):
    """On a torus the function counts only within the walls, so it need not decay."""

    density: Density
    dim: int
    torus_wall: float | None = None

    def placed(self, space: Lattice | None, seed: int) -> "FunctionStart":
        return replace(self, torus_wall=space.wall) if space and space.torus else self

    def wants_gradients(self, dim: int) -> bool:
        probe = torch.ones(1, dim, dtype=torch.float64)
        return self._evaluate(probe, probe).requires_grad

    def extent(self, swarm: Swarm, tail: float = 1e-5) -> Extent:
        x, v, mass = self._support
        return Extent(weighted_extent(x, mass, tail), weighted_extent(v, mass, tail))

    def draw(self, swarm: Swarm, n: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        x, v, mass = self._support
        chosen = torch.multinomial(mass, n, replacement=20 * n > len(mass), generator=generator)
        return x[chosen], v[chosen]

    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        x, v, mass = self._support
        return space.deposit(x, mass[:, None] * one_and(v)).T

    def fill_velocity(self, swarm: Swarm, velocity: Lattice) -> Tensor:
        _, v, mass = self._support
        return velocity.histogram(v, mass[:, None])

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Lattice, rows: range
    ) -> Iterator[Tensor]:
        sobol = torch.quasirandom.SobolEngine(2 * space.dim)
        offsets = sobol.draw(32, dtype=torch.float64) - 31 / 64
        offsets = torch.cat([offsets, -offsets])  # exact for a linear function, and symmetric
        nodes, v = space.points().view(space.n, -1, 1, space.dim), velocity.points()
        for row in rows:
            total = torch.zeros((), dtype=torch.float64)
            for in_x, in_v in zip(*offsets.chunk(2, 1), strict=True):
                x_and_v = nodes[row] + in_x * space.spacing, v + in_v * velocity.spacing
                total = total + self._evaluate(*torch.broadcast_tensors(*x_and_v))
            yield total

    def _evaluate(self, x: Tensor, v: Tensor) -> Tensor:
        name = f"initial={self.density!r}"
        remedy = "Write f(x, v) with torch operations, to return a finite number ≥ 0 at each point."
        try:
            values = torch.as_tensor(self.density(x, v)).double().expand(x.shape[:-1])
        except Exception as error:
            raise InputError(f"{name} failed on tensors ({error}). {remedy}") from error
        if not (values.isfinite() & (values >= 0)).all():
            raise InputError(f"{name} is negative or not finite somewhere. {remedy}")
        return values

    @cached_property
    def _support(self) -> tuple[Tensor, Tensor, Tensor]:
        """Quasi-random x and v, with the values there, in a box that closes in on the support."""
        dim, box = self.dim, _SEARCH_BOX._replace(x=self.torus_wall or _SEARCH_BOX.x)
        sobol = torch.quasirandom.SobolEngine(2 * dim, scramble=True, seed=0)
        unit = sobol.draw(_SEARCH_POINTS).double()
        high = torch.tensor(box).repeat_interleave(dim)
        low = -high
        for _ in range(3):
            points = low + (high - low) * unit
            mass = self._evaluate(*points.chunk(2, 1)).detach()
            if not mass.any():
                raise InputError(
                    f"initial={self.density!r} is 0 wherever it was tried, within |x| ≤ {box.x:g} "
                    f"and |v| ≤ {box.v:g}. Widen it, or give a table of particles (initial=file)."
                )
            kept = mass > 1e-9 * mass.max()
            margin = (high - low) * _SEARCH_POINTS ** (-0.5 / dim)
            low, high = points[kept].amin(0) - margin, points[kept].amax(0) + margin
            if self.torus_wall:
                low[:dim], high[:dim] = low[:dim].clamp_min(-box.x), high[:dim].clamp_max(box.x)
        return points[kept, :dim], points[kept, dim:], mass[kept]
