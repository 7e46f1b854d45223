"""The sums that forces ask for, over mass on a grid, over particles, and over a uniform swarm."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import torch
from torch import Tensor

from swarmtorch.models.setup import Setup
from swarmtorch.numerics.convolution import (
    Convolution,
    Kernel,
    band_limited,
    cell_averaged,
    sampled,
)
from swarmtorch.numerics.lattice import Lattice, Place, shifted
from swarmtorch.numerics.particle_mesh import ParticleMesh
from swarmtorch.physics.calculus import Field, evaluate, gradient, pair_force, pair_pull
from swarmtorch.starts.base import one_and

T = TypeVar("T")

_MOST_PREPARED = 32  # bounds the memory, should a force pass a new function on every call


class Prepared:
    """What is computed once for each function: its spectrum, its table, its slope on the grid."""

    def __init__(self, gradients: bool) -> None:
        self._gradients = gradients
        self._made: dict[tuple[Any, ...], tuple[Field, Any]] = {}

    def __call__(self, kind: str, function: Field, make: Callable[[], T]) -> T:
        # By identity, since a function need not be hashable. Each `a.method` is a new object.
        owner, method = getattr(function, "__self__", None), getattr(function, "__func__", function)
        # What is made under no_grad must not serve a step whose gradient is wanted.
        identity = kind, id(owner), id(method), self._gradients and torch.is_grad_enabled()
        if identity not in self._made:
            if len(self._made) >= _MOST_PREPARED:
                self._made.popitem()
            self._made[identity] = function, make()
        return self._made[identity][1]


def _of_displacements(kernel: Field) -> Kernel:
    return lambda s: evaluate(kernel, s.norm(dim=1))[:, None]


@dataclass(frozen=True)
class GridSums:
    """Over a `density` at the nodes `x` of `space`."""

    setup: Setup
    space: Lattice
    prepared: Prepared
    x: Tensor
    density: Tensor

    def slope(self, function: Field) -> Tensor:
        return self.prepared(
            "slope",
            function,
            lambda: gradient(function, self.space.absolute(self.space.points())).to(self.x),
        )

    def pair_force(self, potential: Field) -> Tensor:
        def prepare() -> Convolution:
            discretise = band_limited if self.setup.scheme.force == "band_limited" else sampled
            kernel = discretise(partial(pair_force, potential), self.space)
            return Convolution(kernel, self.space, self.x)

        convolution = self.prepared("force", potential, prepare)
        return convolution(self.density.view(self.space.shape)).flatten(1).T

    def convolve(self, kernel: Field, motion: Tensor) -> Tensor:
        """In float64, so that the ratio K∗j/K∗ρ holds where there is little mass."""
        amounts = torch.cat([self.density[None], motion.T]).double()

        def prepare() -> Convolution:
            averaged = cell_averaged(_of_displacements(kernel), self.space)
            return Convolution(averaged, self.space, amounts)

        convolution = self.prepared("mean", kernel, prepare)
        return convolution(amounts.unflatten(1, self.space.shape)).flatten(1).T.to(self.x)


@dataclass(frozen=True)
class ParticleSums:
    """Over particles at the `offsets` from `centre`: exactly, or on a mesh of `nodes` an axis."""

    setup: Setup
    period: float | None
    prepared: Prepared
    nodes: int | None
    offsets: Tensor
    centre: Place = ()

    @property
    def x(self) -> Tensor:
        return shifted(self.offsets, self.centre)

    def slope(self, function: Field) -> Tensor:
        exact = shifted(self.offsets.double(), self.centre) if self.centre else self.offsets
        return gradient(function, exact).to(self.offsets)

    def pair_force(self, potential: Field) -> Tensor:
        if self.nodes is None:
            return self.exact_force(potential, self.offsets)
        mesh = partial(ParticleMesh, partial(pair_force, potential), self.nodes, self.period)
        return self.prepared("mesh force", potential, mesh)(self.offsets)

    def exact_force(self, potential: Field, targets: Tensor) -> Tensor:
        summer = self._summer("force", potential, partial(pair_pull, potential))
        return summer(targets, self.offsets) / len(self.offsets)

    def convolve(self, kernel: Field, motion: Tensor) -> Tensor:
        x, amounts = self.offsets, one_and(motion)
        if self.nodes is None:
            return self._summer("mean", kernel, partial(evaluate, kernel))(x, x, amounts) / len(x)
        mesh = partial(
            ParticleMesh, _of_displacements(kernel), self.nodes, self.period, cell_averaged
        )
        return self.prepared("mesh mean", kernel, mesh)(x.double(), amounts.double()).to(x)

    def _summer(self, kind: str, function: Field, summand: Field) -> Callable[..., Tensor]:
        summer = partial(self.setup.backend.pair_summer, summand, self.offsets, self.period)
        return self.prepared(kind, function, summer)


@dataclass(frozen=True)
class UniformSums:
    """Over a swarm that is the same everywhere, seen from the points `x`. Every kernel is 1."""

    x: Tensor

    def slope(self, function: Field) -> Tensor:
        return gradient(function, self.x)

    def pair_force(self, potential: Field) -> Tensor:
        return torch.zeros_like(self.x)

    def convolve(self, kernel: Field, motion: Tensor) -> Tensor:
        return one_and(motion).expand(len(self.x), -1)
