"""What a term of the drift provides, and what it may ask of the swarm."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol

from swarmtorch.lazy import Tensor, torch
from swarmtorch.physics.calculus import Field


class Sums(Protocol):
    """One arrangement of the mass, in a model's own terms. `Crowd` explains the methods."""

    @property
    def x(self) -> Tensor: ...

    def slope(self, function: Field) -> Tensor: ...

    def pair_force(self, potential: Field) -> Tensor: ...

    def convolve(self, kernel: Field, motion: Tensor) -> Tensor:
        """(K∗ρ, K∗j) in one row. `motion` is j on a grid, and the velocities of particles."""


class Crowd:
    """The swarm as a `Force` sees it, at the grid's nodes or at the particles.

    A model prepares each function once, so pass the same one on every call: a method, not a new
    lambda. The crowd notes what a force reads, so that the model recomputes no more than it must.

    Attributes:
        x: The points, as [point, axis].
        t: The time.
    """

    def __init__(self, sums: Sums, t: float, motion: Callable[[], Tensor]) -> None:
        self._sums, self._t, self._motion = sums, t, motion
        self.read_time = self.read_velocities = False

    @property
    def x(self) -> Tensor:
        return self._sums.x

    @property
    def t(self) -> float:
        self.read_time = True
        return self._t

    def slope(self, function: Field) -> Tensor:
        """∇φ at the points, as [point, axis], for a function φ(x)."""
        return self._sums.slope(function)

    def pair_force(self, potential: Field) -> Tensor:
        """−∇U∗ρ at the points, as [point, axis], for a potential U(r)."""
        return self._sums.pair_force(potential)

    def convolve(self, kernel: Field) -> tuple[Tensor, Tensor]:
        """K∗ρ and K∗j, as [point, 1] and [point, axis], for a kernel K(r) that is finite at 0."""
        self.read_velocities = True
        sums = self._sums.convolve(kernel, self._motion())
        return sums[:, :1], sums[:, 1:]


class Force(ABC):
    """A term of the drift, F(x, v, t) = Σₖ wₖ(x, t)·Fₖ(v). Subclass it for a force of your own.

    The fields Fₖ are fixed. Their weights wₖ may depend on the place, the time, and the swarm's
    density and momentum. That is all a model needs, whether it has a grid or particles.

    Example:
        class Crowding(Force):  # a drag that grows with the crowding, F = −(K∗ρ)v
            def kernel(self, r):
                return torch.exp(-r)

            def fields(self, v):
                return [-v]

            def weights(self, crowd):
                return crowd.convolve(self.kernel)[0]
    """

    def fields(self, v: Tensor) -> Sequence[Tensor]:
        """The Fₖ at velocities [point, axis], each in that shape.

        By default they are the unit vectors, so that the weights are the force itself.
        """
        return unit_vectors(v)

    @abstractmethod
    def weights(self, crowd: Crowd) -> Tensor:
        """The wₖ as [point, k], or as [k] if they are the same everywhere."""

    def acceleration_at(self, v: Tensor, weights: Tensor) -> Tensor:
        """F at one velocity for each point. Override it only to compute the same more quickly."""
        parts = [weights[:, k, None] * field for k, field in enumerate(self.fields(v))]
        return sum(parts[1:], parts[0])

    def rate_to_resolve(self, v: Tensor, weights: Tensor) -> Tensor:
        """At each point, the rate that a time step must resolve near the velocities `v`.

        By default it is half the rate at which F changes with v, since a velocity that relaxes
        needs a longer step than one that oscillates.
        """
        change = self.acceleration_at(v, weights) - self.acceleration_at(0 * v, weights)
        return change.norm(dim=1) / v.norm(dim=1) / 2


def unit_vectors(v: Tensor) -> list[Tensor]:
    """One field for each axis, in the shape of `v`."""
    units = torch.eye(v.shape[-1], dtype=v.dtype, device=v.device)
    return [unit.expand_as(v) for unit in units]
