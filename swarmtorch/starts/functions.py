"""An initial state that a user gives as a function f(x, v)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.numerics.lattice import Lattice, Place, to_local
from swarmtorch.physics.calculus import call_on_device
from swarmtorch.physics.equilibrium import own_length, own_speed
from swarmtorch.physics.swarm import Swarm
from swarmtorch.starts.base import Extent, Start, prepend_one, weighted_extent
from swarmtorch.starts.support import Support, find_support

# f₀(x, v) ≥ 0, of any mass, on tensors that end in an axis.
Density = Callable[[Tensor, Tensor], Tensor]

_FIRST_SEARCH = 6.0  # the first box that is searched, in units of the swarm's own length and speed
_METROPOLIS_STEPS = 30


@dataclass(frozen=True)
class FunctionStart(Start):
    """An initial state given by a function `density`, f(x, v).

    On a torus, or if it does not decay in x, the function counts only within the `walls`.
    """

    density: Density
    swarm: Swarm
    walls: Lattice | None = None

    def in_box(self, space: Lattice | None, seed: int) -> "FunctionStart":
        if not (space and space.torus) and not self.fills_box:
            return self
        return replace(self, walls=space or Lattice(self.swarm.dim, 2, own_length(self.swarm)))

    @property
    def fills_box(self) -> bool:
        return self.walls is not None or bool(self._support.unbounded[: self.swarm.dim].any())

    @property
    def centre(self) -> Place:
        x, _, mass = self._samples
        return () if self.fills_box else tuple((mass @ x / mass.sum()).tolist())

    def wants_gradients(self, dim: int) -> bool:
        probe = torch.ones(1, dim, dtype=torch.float64)
        return self._evaluate(probe, probe).requires_grad

    def likelihood(self, x: Tensor, v: Tensor) -> Tensor:
        return self._evaluate(x, v)

    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        x, v, mass = self._samples
        reach = 0.0 if self.fills_box else weighted_extent(to_local(x, centre), mass, tail)
        return Extent(reach, weighted_extent(v, mass, tail))

    def draw(self, swarm: Swarm, n: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """Draw particles from the support's points, each with a probability proportional to f.

        Metropolis steps then separate the particles that were drawn at the same point.
        """
        points, mass = self._support.points, self._support.values
        chosen = torch.multinomial(mass, n, replacement=True, generator=generator)
        stride = torch.cov(points.T, aweights=mass, correction=0).diag().sqrt()
        points, mass = points[chosen], mass[chosen]
        for step in range(_METROPOLIS_STEPS):
            moves = torch.randn(points.shape, generator=generator, dtype=torch.float64)
            tried = points + stride / 4 ** (step % 3) * moves
            values = self._values_at(tried)
            if self.walls:
                x = self.walls.local(tried[:, : swarm.dim])
                values = values * (x.abs() <= self.walls.wall).all(1)
            taken = mass * torch.rand(n, generator=generator, dtype=torch.float64) < values
            points, mass = tried.where(taken[:, None], points), values.where(taken, mass)
        return points[:, : swarm.dim], points[:, swarm.dim :]

    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        x, v, mass = self._samples
        return space.deposit(space.local(x), mass[:, None] * prepend_one(v)).T

    def fill_velocity(self, swarm: Swarm, velocity: Lattice) -> Tensor:
        x, v, mass = self._samples
        mass = self._evaluate(x, v) if self.wants_gradients(swarm.dim) else mass
        return velocity.histogram(v, mass[:, None])

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Lattice, rows: range
    ) -> Iterator[Tensor]:
        sobol = torch.quasirandom.SobolEngine(2 * space.dim)
        offsets = sobol.draw(32, dtype=torch.float64) - 31 / 64
        offsets = torch.cat([offsets, -offsets])  # exact for a linear function, and symmetric
        nodes, v = space.absolute(space.points()).view(space.n, -1, 1, space.dim), velocity.points()
        for row in rows:
            total = torch.zeros((), dtype=torch.float64)
            for in_x, in_v in zip(*offsets.chunk(2, 1), strict=True):
                x_and_v = nodes[row] + in_x * space.spacing, v + in_v * velocity.spacing
                total = total + self._evaluate(*torch.broadcast_tensors(*x_and_v))
            yield total

    def _evaluate(self, x: Tensor, v: Tensor) -> Tensor:
        """Call the user's function, and raise an `InputError` unless it is finite and ≥ 0."""
        name = f"initial={self.density!r}"
        remedy = "Write f(x, v) with torch operations, to return a finite number ≥ 0 at each point."
        try:
            values = torch.as_tensor(call_on_device(self.density, x, v)).to(x).expand(x.shape[:-1])
        except Exception as error:
            raise InputError(f"{name} failed on tensors ({error}). {remedy}") from error
        if not (values.isfinite() & (values >= 0)).all():
            raise InputError(f"{name} is negative or not finite somewhere. {remedy}")
        return values

    @torch.no_grad()
    def _values_at(self, points: Tensor) -> Tensor:
        """The values of f at rows (x, v), without a gradient."""
        return self._evaluate(*points.chunk(2, 1))

    @property
    def _samples(self) -> tuple[Tensor, Tensor, Tensor]:
        """The positions and velocities of the support's points, and the values of f there."""
        x, v = self._support.points.chunk(2, 1)
        return x, v, self._support.values

    @cached_property
    def _support(self) -> Support:
        """The points that cover the function's mass, which are searched for once."""
        scales = torch.tensor([own_length(self.swarm), own_speed(self.swarm)], dtype=torch.float64)
        guess = _FIRST_SEARCH * scales.repeat_interleave(self.swarm.dim)
        found = find_support(self._values_at, guess, self.walls)
        if found is None:
            raise InputError(
                f"initial={self.density!r} is 0 wherever it was tried, at many scales about the "
                "origin. Widen it, or give a table of particles (initial=file)."
            )
        if found.unbounded[self.swarm.dim :].any():
            raise InputError(
                f"initial={self.density!r} does not decay in v, so it has no finite mass. Give it "
                "a factor that does."
            )
        return found
