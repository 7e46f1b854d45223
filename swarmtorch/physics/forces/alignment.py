"""Velocities that relax towards those of the neighbours."""

from dataclasses import dataclass
from typing import ClassVar

from swarmtorch.errors import InputError
from swarmtorch.lazy import Scalar, Tensor, torch
from swarmtorch.physics.calculus import Field, as_float, evaluate
from swarmtorch.physics.forces.base import Crowd, Force, unit_vectors
from swarmtorch.settings.keys import NonNegativeScalar, PositiveScalar, Settings, key

_NO_NEIGHBOURS = 1e-9  # below this share of the largest K∗ρ, the ratio K∗j/K∗ρ is rounding error
_ROUNDINGS = 20  # a smaller |K∗j|/(s·K∗ρ) has no direction


def require_own_strength(strength: Scalar) -> None:
    """Refuse a negative strength within a species."""
    if as_float(strength) < 0:
        raise InputError(
            f"alignment.strength={as_float(strength):g} is not allowed. Set alignment.strength to "
            "a finite number of at least 0. Only between species may it be negative."
        )


@dataclass(frozen=True)
class Alignment(Force, Settings):
    """The base of the alignment forces, which all have the form F = a − b·v.

    The weights are (a, b), and the subclasses differ in how they normalise them.
    """

    section = "alignment"
    least_kernel: ClassVar[float] = -float("inf")

    strength: Scalar = key(1.0, "The rate at which velocities align; below 0 only between species")
    length: PositiveScalar = key(5.0, "The range of K(r) = (1 + r²/length²)^(−exponent)")
    exponent: NonNegativeScalar = key(1.0, "How steeply K falls; 0 makes it 1 everywhere")
    kernel: Field | None = key(None, "A function K(r) of your own, in its place", plugin=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kernel is not None:
            self._try_kernel()

    def influence(self, r: Tensor) -> Tensor:
        """The kernel K(r): how strongly a neighbour at distance `r` counts."""
        if self.kernel is None:
            return (1 + (r / self.length) ** 2) ** -self.exponent
        return evaluate(self.kernel, r).expand_as(r)

    def fields(self, v: Tensor) -> list[Tensor]:
        return [*unit_vectors(v), -v]

    def acceleration_at(self, v: Tensor, weights: Tensor) -> Tensor:
        return weights[:, :-1] - weights[:, -1:] * v

    def _try_kernel(self) -> None:
        """Raise an `InputError` unless the user's kernel is finite and at least `least_kernel`."""
        r = torch.nn.functional.pad(torch.logspace(-4, 4, 161, dtype=torch.float64), (1, 0))
        remedy = "Write K(r) with torch operations, to return one finite number for each r ≥ 0."
        try:
            values = self.influence(r).detach()
        except Exception as error:  # the user's code may raise anything
            raise InputError(f"alignment.kernel failed on a tensor ({error}). {remedy}") from error
        for wrong, advice in (
            (~values.isfinite(), remedy),
            (values < self.least_kernel, f"{type(self).__name__} divides by K∗ρ, so keep K ≥ 0."),
        ):
            if wrong.any():
                raise InputError(
                    f"alignment.kernel is {values[wrong][0]:.3g} at r = {r[wrong][0]:.3g}. {advice}"
                )


@dataclass(frozen=True)
class CuckerSmale(Alignment):
    """Cucker–Smale alignment, as in `Swarm(alignment=CuckerSmale(0.3, length=5))`.

    F = strength·[K∗j − (K∗ρ)v], where ρ is the density and j the momentum density.

    It keeps the total momentum, and is the stronger the more neighbours there are.

    Args:
        strength: The rate at which velocities align where K∗ρ = 1.
        length, exponent: The parameters of the kernel K(r) = (1 + r²/length²)^(−exponent).
        kernel: A function K(r) of your own, which takes its place.
    """

    def weights(self, crowd: Crowd) -> Tensor:
        density, momentum = crowd.convolve(self.influence)
        return self.strength * torch.cat([momentum, density], 1)


@dataclass(frozen=True)
class MotschTadmor(Alignment):
    """Motsch–Tadmor alignment, as in `Swarm(alignment=MotschTadmor(0.3, length=5))`.

    F = strength·[K∗j/K∗ρ − v], where ρ is the density and j the momentum density.

    A velocity relaxes to its neighbours' mean, however many or few they are.

    Args:
        strength: The rate at which velocities align.
        length, exponent: The parameters of the kernel K(r) = (1 + r²/length²)^(−exponent).
        kernel: A function K(r) ≥ 0 of your own, which takes its place.
    """

    least_kernel = 0.0

    def weights(self, crowd: Crowd) -> Tensor:
        density, momentum = crowd.convolve(self.influence)
        # Where there are no neighbours the whole force fades out, and leaves no drag behind.
        least = (_NO_NEIGHBOURS * density.detach().max()).clamp_min(torch.finfo(density.dtype).tiny)
        return self.strength * torch.cat([momentum, density], 1) / density.clamp_min(least)


@dataclass(frozen=True)
class Vicsek(Alignment):
    """Vicsek alignment, as in `FixedSpeedSwarm(alignment=Vicsek(strength=3, length=1))`.

    F = strength·s·K∗j/|K∗j|, where s is the swarm's speed and j the momentum density.

    A heading turns to its neighbours' mean direction, however few or disordered they are.

    Args:
        strength: The rate at which a heading turns if it is at right angles to that direction.
        length, exponent: The parameters of the kernel K(r) = (1 + r²/length²)^(−exponent).
        kernel: A function K(r) ≥ 0 of your own, which takes its place.
    """

    least_kernel = 0.0

    def fields(self, v: Tensor) -> list[Tensor]:
        return unit_vectors(v)

    def acceleration_at(self, v: Tensor, weights: Tensor) -> Tensor:
        return weights

    def weights(self, crowd: Crowd) -> Tensor:
        density, momentum = crowd.convolve(self.influence)
        # K∗j is scaled to about 1, since its square might underflow.
        largest = density.detach().max().clamp_min(torch.finfo(density.dtype).tiny)
        momentum = momentum / (largest * as_float(crowd.speed))
        rounding = _ROUNDINGS * torch.finfo(density.dtype).eps * density.detach() / largest
        size = (momentum.square() @ momentum.new_ones(momentum.shape[1], 1) + 1e-30).sqrt()
        fading = (size / rounding.clamp_min(_NO_NEIGHBOURS) - 1).clamp(0, 1)
        return momentum * (self.strength * crowd.speed * fading / size)
