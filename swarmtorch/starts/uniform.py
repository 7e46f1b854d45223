"""A swarm that fills its box."""

import itertools
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Annotated

from msgspec import Meta

from swarmtorch.lazy import Tensor, torch
from swarmtorch.numerics.headings import Headings, Velocities
from swarmtorch.numerics.lattice import (
    Lattice,
    PerAxis,
    Place,
    as_row,
    per_axis,
    to_absolute,
    to_local,
)
from swarmtorch.physics.calculus import as_float, is_tracked
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.keys import Positive, Settings, key
from swarmtorch.starts.base import Extent, Start, prepend_one

_MARGINAL_NODES = 8  # per axis: ample for a mean over the disturbance's longest waves


@dataclass(frozen=True, kw_only=True)
class Uniform(Start, Settings):
    """A swarm that fills its box, with Gaussian velocities, as in `Uniform(speed_spread=0.3)`.

    f ∝ (1 + ε·g₀(x))·exp(−|v − u(x)|²/2σ²), with u = εσ·(e + g(x)). The unit vector e and the
    waves g, which are as long as the box and at most 1 in size, follow from the run's seed. So
    every model starts from the same state. A fixed speed takes the directions of these velocities.

    Args:
        speed_spread: σ, the standard deviation of each component of the velocity.
        disturbance: ε, from 0 to 1.
    """

    section = "initial"

    speed_spread: Positive = key(0.5, "The standard deviation of each component of v")
    disturbance: Annotated[float, Meta(ge=0, le=1)] = key(
        0.05, "The relative size of the seeded waves in the density and the mean velocity"
    )

    # Not settings: a run gives them, through `in_box`.
    _walls: PerAxis[float] = field(default=1.0, repr=False)
    _centre: Place = field(default=(), repr=False)
    _seed: int = field(default=0, repr=False)

    def in_box(self, space: Lattice | None, seed: int) -> "Uniform":
        wall, centre = (space.walls, space.centre) if space else (1.0, ())
        return replace(self, _walls=wall, _centre=centre, _seed=seed)

    @property
    def fills_box(self) -> bool:
        return True

    def _density_and_flow(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The disturbed density [point, 1] and mean velocity [point, axis] at the places `x`."""
        # Python's generator, since torch's would repeat the numbers that place the particles.
        dim, chance = x.shape[1], random.Random(self._seed)

        def normal(*shape: int) -> Tensor:
            return x.new_tensor([chance.gauss() for _ in range(math.prod(shape))]).view(shape)

        direction = torch.nn.functional.normalize(normal(dim), dim=0)
        # Keep one of each pair of opposite wave vectors.
        waves = [k for k in itertools.product((-1, 0, 1), repeat=dim) if k > (0,) * dim]
        angles = math.pi / as_row(per_axis(self._walls, dim), x) * x @ x.new_tensor(waves).T
        cosines, sines = normal(2, len(waves), 1 + dim)
        g = (angles.cos() @ cosines + angles.sin() @ sines) / cosines.hypot(sines).sum(0)
        flow = self.disturbance * self.speed_spread * (direction + g[:, 1:])
        return 1 + self.disturbance * g[:, :1], flow

    def _cell_values(self, x: Tensor, velocity: Velocities) -> Tensor:
        """The integral of f over each velocity cell at the places `x`, as [point, velocity].

        The outermost cells take the Gaussian's tails.
        """
        f, flow = self._density_and_flow(x)
        if isinstance(velocity, Headings):
            return f * self._heading_density(flow / self.speed_spread, velocity)
        faces = velocity.axis()[:-1] + velocity.spacing / 2
        below = torch.special.ndtr(
            (faces - to_local(flow, velocity.centre)[..., None]) / self.speed_spread
        )
        ends = torch.ones_like(below[..., :1])
        for shares in below.diff(prepend=0 * ends, append=ends).unbind(1):
            f = (f[:, :, None] * shares[:, None]).flatten(1)
        return f

    @staticmethod
    def _heading_density(mean: Tensor, headings: Headings) -> Tensor:
        """The density of the direction of a Gaussian of variance 1, as [point, heading]."""
        along = mean @ (headings.points().detach() / headings.half_width).T
        if headings.dim == 1:
            return torch.special.ndtr(along)
        forward = math.sqrt(math.tau) * along * torch.special.ndtr(along) * (along**2 / 2).exp()
        return (1 + forward) * (-mean.square().sum(1, keepdim=True) / 2).exp()

    def wants_gradients(self, dim: int) -> bool:
        return is_tracked(self.speed_spread, self.disturbance)

    def likelihood(self, x: Tensor, v: Tensor) -> Tensor:
        return self._density_and_flow(to_local(x, self._centre))[0][:, 0]

    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        widths = self.disturbance - NormalDist().inv_cdf(tail / 2)
        return Extent(0.0, as_float(self.speed_spread * widths))

    def draw(self, swarm: Swarm, n: int, generator: "torch.Generator") -> tuple[Tensor, Tensor]:
        x = torch.empty(0, swarm.dim, dtype=torch.float64)
        while len(x) < n:  # by rejection
            unit = torch.rand(n, 1 + swarm.dim, generator=generator, dtype=torch.float64)
            tried = (2 * unit[:, 1:] - 1) * as_row(per_axis(self._walls, swarm.dim), x)
            kept = unit[:, 0] * (1 + self.disturbance) < self._density_and_flow(tried)[0][:, 0]
            x = torch.cat([x, tried[kept]])[:n]
        noise = torch.randn(x.shape, generator=generator, dtype=torch.float64)
        return to_absolute(x, self._centre), self._density_and_flow(x)[
            1
        ] + self.speed_spread * noise

    def fill_space(self, swarm: Swarm, space: Lattice) -> Tensor:
        density, flow = self._density_and_flow(space.points())
        return (density * prepend_one(flow)).T

    def fill_velocity(self, swarm: Swarm, velocity: Velocities) -> Tensor:
        box = Lattice.between_walls(swarm.dim, _MARGINAL_NODES, self._walls)
        rows = self.fill_phase(swarm, box, velocity, range(box.n))
        return torch.stack([row.sum(0) for row in rows]).sum(0)

    def blur(self, space: Lattice, velocity: Velocities) -> list[float]:
        in_velocity = [0.0] if isinstance(velocity, Headings) else [1 / 12] * space.dim
        return [0.0] * space.dim + in_velocity  # places and headings are taken at the nodes

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Velocities, rows: range
    ) -> Iterator[Tensor]:
        nodes = space.points().chunk(space.shape[0])
        return (self._cell_values(nodes[row], velocity) for row in rows)
