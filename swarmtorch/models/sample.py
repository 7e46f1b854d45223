"""A state as the analysis sees it, whatever its model: mass at points, with velocities."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from swarmtorch.numerics.lattice import Lattice, scatter
from swarmtorch.numerics.slab import Slab

Observable = Callable[[Tensor], Tensor]  # velocities [k, axis] to values [k, channel]

_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class PointSample:
    """One velocity at each point, or none. The points are the nodes of `space` if `on_nodes`.

    A homogeneous state has no `space`, and all its points lie at 0.
    """

    space: Lattice | None
    position: Tensor
    mass: Tensor
    velocity: Tensor | None
    on_nodes: bool

    @property
    def has_velocity(self) -> bool:
        return self.velocity is not None

    def integrate(self, observable: Observable) -> Tensor:
        """The mass times the observable, at each point."""
        assert self.velocity is not None
        return self.mass[:, None] * observable(self.velocity)

    def absolute_projection(self, direction: Tensor) -> Tensor:
        """The sum of mass × |direction·v|, for one direction at each point."""
        return (self.integrate(lambda v: v) * direction).sum(1).abs().sum()

    def velocity_density(self, lattice: Lattice, around: Tensor, radius: float) -> Tensor:
        """The distribution of velocity among the points near `around`, of unit mass if any."""
        assert self.velocity is not None
        mass = self.mass * ((self.position - around).norm(dim=1) <= radius)
        share = mass[:, None] / mass.sum().clamp_min(1e-300)
        return lattice.histogram(self.velocity, share).view(lattice.shape)


@dataclass(frozen=True)
class PhaseSample:
    """f on a phase-space grid, as [point, velocity]. Every process of a team must call alike."""

    space: Lattice
    lattice: Lattice
    f: Tensor
    slab: Slab
    position: Tensor
    mass: Tensor
    has_velocity = True
    on_nodes = True

    @classmethod
    def of(cls, f: Tensor, space: Lattice, lattice: Lattice, slab: Slab) -> "PhaseSample":
        f = f.reshape(-1, lattice.size)
        mass = slab.gather(f.sum(1).double()) * space.cell_volume * lattice.cell_volume
        return cls(space, lattice, f, slab, space.points().to(mass), mass)

    @property
    def _cell_volume(self) -> float:
        return self.space.cell_volume * self.lattice.cell_volume

    def integrate(self, observable: Observable) -> Tensor:
        sums = self.f @ observable(self.lattice.points()).to(self.f)
        return self.slab.gather(sums.double()) * self._cell_volume

    def absolute_projection(self, direction: Tensor) -> Tensor:
        v, rows = self.lattice.points().T.to(self.f), max(1, _CELLS_AT_ONCE // self.lattice.size)
        blocks = zip(self.f.split(rows), self.slab.own(direction).to(v).split(rows), strict=True)
        sums = [(along @ v).abs_().flatten() @ f.flatten() for f, along in blocks]
        return self.slab.team.sum(torch.stack(sums).double().sum()) * self._cell_volume

    def velocity_density(self, lattice: Lattice, around: Tensor, radius: float) -> Tensor:
        """The distribution of velocity at the node nearest to `around`."""
        chosen = scatter(self.space.nearest(around)[None], self.f.new_ones(1, 1), self.space.size)
        f = self.slab.team.sum(self.slab.own(chosen)[:, 0] @ self.f).double()
        return f.view(lattice.shape) / (f.sum() * lattice.cell_volume).clamp_min(1e-300)


Sample = PointSample | PhaseSample


def as_field(sample: Sample, amounts: Tensor) -> Tensor:
    """Amounts at the sample's points, [point, channel], as densities [*space, channel]."""
    space = sample.space
    assert space is not None
    if sample.on_nodes:
        return (amounts / space.cell_volume).unflatten(0, space.shape)
    return space.histogram(sample.position, amounts).unflatten(0, space.shape)
