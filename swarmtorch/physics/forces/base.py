"""The interface of a term of the drift (`Force`), and its view of the swarm (`Crowd`)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Protocol

from swarmtorch.errors import InputError
from swarmtorch.lazy import Scalar, Tensor, torch
from swarmtorch.physics.calculus import Field

Motion = Callable[[], Tensor]  # called only if a term reads the velocities


def require_species(name: object, names: Collection[str], asker: str) -> None:
    """Refuse a name that is none of a mixture's `names`."""
    if not (isinstance(name, str) and name in names):
        remedy = f"Choose from {', '.join(names)}." if names else "Put the swarm in a Mixture."
        raise InputError(f"{asker} names {name!r}, but there is no such species. {remedy}")


class Sums(Protocol):
    """The sums over the swarm's mass that a model provides. `Crowd` explains the methods."""

    @property
    def x(self) -> Tensor: ...

    def of(self, name: str) -> "tuple[Sums, Motion | None]":
        """The sums over another species, and its motion. A stand-in has no motion of its own."""

    def slope(self, function: Field) -> Tensor: ...

    def total_force(self, sources: Sequence[tuple[str, Field]]) -> Tensor: ...

    def pair_force(self, potential: Field) -> Tensor: ...

    def convolve(self, kernel: Field, motion: Tensor | None) -> Tensor:
        """Return K∗ρ and K∗j side by side, as [point, 1 + dim].

        `motion` is the momentum density j on a grid, and the velocities for particles. Without
        it there is no K∗j.
        """


class SumsOverOne:
    """The base of the sums over one swarm, which knows of no other species."""

    def of(self, name: str) -> tuple[Sums, Motion | None]:
        require_species(name, (), "crowd.of")
        raise AssertionError

    def total_force(self, sources: Sequence[tuple[str, Field]]) -> Tensor:
        first, *rest = (self.of(name)[0].pair_force(potential) for name, potential in sources)
        return sum(rest, first)


class Crowd:
    """The swarm as a `Force` sees it, at the grid's nodes or at the particles.

    A model prepares each function once, so pass the same one on every call: a method, not a new
    lambda. The crowd notes what a force reads, so that the model recomputes no more than it must.

    Attributes:
        x: The points, as [point, axis].
        t: The time.
        speed: The swarm's fixed speed, or its cruise speed √(α/β).
    """

    def __init__(self, sums: Sums, t: float, motion: Motion, speed: Scalar = 1.0) -> None:
        self._sums, self._t, self._motion, self.speed = sums, t, motion, speed
        self.read: set[str] = set()  # among "time" and "velocities"

    @property
    def x(self) -> Tensor:
        return self._sums.x

    @property
    def t(self) -> float:
        self.read.add("time")
        return self._t

    def of(self, name: str) -> "Crowd":
        """The crowd of another species of a mixture, as in `crowd.of("hunter").density(kernel)`.

        Its sums run over that species, whose mass is its share. `x` and `speed` stay your own.
        """
        sums, motion = self._sums.of(name)
        other = Crowd(sums, self._t, motion or self._motion, self.speed)
        other.read = self.read
        return other

    def slope(self, function: Field) -> Tensor:
        """The gradient ∇φ of a function φ(x) at the points, as [point, axis]."""
        return self._sums.slope(function)

    def pair_force(self, potential: Field) -> Tensor:
        """The force −∇U∗ρ of a potential U(r) at the points, as [point, axis]."""
        return self._sums.pair_force(potential)

    def total_force(self, sources: Sequence[tuple[str, Field]]) -> Tensor:
        """The sum of the pair forces from several species, each given with its potential."""
        return self._sums.total_force(sources)

    def density(self, kernel: Field) -> Tensor:
        """The convolution K∗ρ alone, as [point]. It costs less than `convolve`."""
        return self._sums.convolve(kernel, None)[:, 0]

    def convolve(self, kernel: Field) -> tuple[Tensor, Tensor]:
        """The convolutions K∗ρ and K∗j of the density and the momentum density with a kernel.

        They are [point, 1] and [point, axis]. The kernel K(r) must be finite at 0.
        """
        self.read.add("velocities")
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

    Attributes:
        breaks: The times at which the force jumps, if you know them. Steps end there.
    """

    breaks: Sequence[float] = ()

    def fields(self, v: Tensor) -> Sequence[Tensor]:
        """Return the fields Fₖ at the velocities `v` [point, axis], each in the shape of `v`.

        By default they are the unit vectors, so that the weights are the force itself.
        """
        return unit_vectors(v)

    @abstractmethod
    def weights(self, crowd: Crowd) -> Tensor:
        """Return the weights wₖ as [point, k], or as [k] if they are the same everywhere."""

    def acceleration_at(self, v: Tensor, weights: Tensor) -> Tensor:
        """Return F at one velocity for each point. Override it only to compute that faster."""
        parts = [weights[:, k, None] * field for k, field in enumerate(self.fields(v))]
        return sum(parts[1:], parts[0])

    def rate_to_resolve(self, v: Tensor, weights: Tensor) -> Tensor:
        """The rate that a time step must resolve at each point, near the velocities `v`.

        By default it is half the rate at which F changes with v, since a velocity that relaxes
        needs a longer step than one that oscillates.
        """
        change = self.acceleration_at(v, weights) - self.acceleration_at(0 * v, weights)
        return change.norm(dim=1) / v.norm(dim=1) / 2


def unit_vectors(v: Tensor) -> list[Tensor]:
    """The unit vector of each axis, expanded to the shape of `v`."""
    units = torch.eye(v.shape[-1], dtype=v.dtype, device=v.device)
    return [unit.expand_as(v) for unit in units]
