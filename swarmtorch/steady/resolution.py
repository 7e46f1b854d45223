"""Fits a basis to f: the widths at which its coefficients fall fastest, and their counts.

The *depth* is the number of digits by which the coefficients have fallen. An *energy* is the sum of
the squared coefficients that share an index. A *stretch* is a factor on a width.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from swarmtorch.errors import SimulationError
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.steady.basis import POWERS_TESTED, Axis, Basis, Counts
from swarmtorch.steady.expansion import Expansion

ROUGH_DEPTH = 2.5
_FEWEST = Counts(6, 10, 8)
_MOST_STRETCH = 1.25  # of a width, in one change of basis
_BLURRED = 0.5  # digits: the end of a basis's depth, which its truncation distorts
_MOST_GROWTH = 1.35  # of a count, in one change of basis
_SPARE = 3  # an axis with so many more functions than it needs adds nothing to the error


@dataclass(frozen=True)
class Budget:
    """The memory that the elimination may use, in gigabytes, which bounds its time too."""

    allowed: float
    free: float

    @staticmethod
    def needed(counts: Counts) -> float:
        """The gigabytes for a basis: an inverse for each harmonic, and six work matrices."""
        return 8e-9 * (counts.harmonics + 6) * (counts.radial * counts.speed) ** 2

    def allows(self, counts: Counts) -> bool:
        return self.needed(counts) <= min(self.allowed, self.free)

    def remedy(self, unaffordable: Counts | None) -> str:
        """The advice to give when a result misses its tolerance.

        `unaffordable` is the next basis, if the budget is what stopped the refinement.
        """
        if unaffordable is None:
            return (
                "Finer bases have stopped helping, as they do if a force has a kink, or a mode "
                "lives in the far tail. Smooth the force, or accept that error."
            )
        needed = self.needed(unaffordable)
        cost = f"The next basis, of {unaffordable}, needs {needed:.2g} GB"
        if needed > self.free:
            return f"{cost}, and {self.free:.2g} GB are free. Raise A or tolerance."
        return f"{cost}. Raise model.max_gigabytes, now {self.allowed:g}, above that."

    def require(self, counts: Counts) -> None:
        """Raise an error if a basis of this size exceeds the budget."""
        if not self.allows(counts):
            raise SimulationError(
                f"The steady state is too sharp to resolve. {self.remedy(counts)}"
            )


def _depths(energies: Tensor) -> np.ndarray:
    """The depth at each index: −log₁₀ of the relative norm of the coefficients from there on."""
    tails = energies.flip(0).cumsum(0).flip(0)
    return -(tails / tails[0]).clamp_min(1e-60).log10().numpy() / 2


def _trusted_depth(energies: Tensor, depth: float) -> float:
    """The depth, at most `depth`, down to which truncation does not distort the coefficients."""
    return min(depth, max(_BLURRED, _depths(energies)[-POWERS_TESTED] - _BLURRED))


def _extent(energies: Tensor, trusted: float, depth: float, places: Tensor | None = None) -> float:
    """The index, or the point among `places`, at which the energies have fallen to `depth`.

    Their decay is extrapolated linearly beyond the `trusted` depth.
    """
    places = torch.arange(len(energies)) if places is None else places
    near, far = np.interp([0.6 * trusted, trusted], _depths(energies), places)
    return far + (depth - trusted) * (far - near) / (0.4 * trusted)


def _count_and_stretch(axis: Axis, c: Tensor, depth: float) -> tuple[float, float]:
    """The count and the stretch that one axis needs to reach `depth`.

    `c` is laid out [k, function of this axis, function of the other]. The functions are their own
    Hankel transforms, up to sign. So they suit f best if it reaches as far as its transform does.
    """
    (nodes, weights), values = axis.rule, axis.values(torch.arange(len(c)))
    energies, signs = c.square().sum((0, 2)), (-1) ** torch.arange(axis.count)[:, None]
    trusted = _trusted_depth(energies, depth)
    own, transformed = (
        _extent(weights * (values @ each).square().sum((0, 2)), trusted, depth, nodes)
        for each in (c, signs * c)
    )
    stretch = min(max(math.sqrt(own / transformed), 1 / _MOST_STRETCH), _MOST_STRETCH)
    return _extent(energies, trusted, depth) + POWERS_TESTED / 2, stretch


def _counts_and_stretches(expansion: Expansion, depth: float) -> tuple[list[float], list[float]]:
    """The three counts and the two stretches that `depth` asks for, within one change's limits."""
    basis, c, energies = expansion.basis, expansion.c, expansion.c.square().sum((1, 2))
    counts, stretches = zip(
        _count_and_stretch(basis.radius, c, depth),
        _count_and_stretch(basis.speed, c.mT, depth),
        strict=True,
    )
    wanted = _extent(energies, _trusted_depth(energies, depth), depth), *counts
    pairs = zip(wanted, basis.counts, strict=True)
    return [min(n, _MOST_GROWTH * now) for n, now in pairs], list(stretches)


def smallest_basis(expansion: Expansion, depth: float) -> Basis:
    """The smallest basis that resolves `expansion` to this depth."""
    (counts, stretches), (a, b) = _counts_and_stretches(expansion, depth), expansion.basis.widths
    even = (whole_above(max(pair), 2) for pair in zip(counts, _FEWEST, strict=True))
    return Basis(Counts(*even), (a * stretches[0], b * stretches[1]))


def finer_basis(expansion: Expansion, depth: float) -> Basis:
    """The next finer basis, better in every way that matters, so that the change shows the error.

    n functions of the width a reach to a·√n, and resolve details down to a/√n.
    """
    (wanted, stretches), before = _counts_and_stretches(expansion, depth), expansion.basis.counts
    spare = _SPARE, math.inf, _SPARE  # the radii feel a tail that the coefficients hardly show
    counts = Counts(
        *(
            now if n < now - enough else whole_above(max(n, now + 1), 2)
            for n, now, enough in zip(wanted, before, spare, strict=True)
        )
    )
    room = (np.array(counts[1:]) / before[1:]) ** 0.4
    a, b = (np.clip(stretches, 1 / room, room) * expansion.basis.widths).tolist()
    return Basis(counts, (a, b))
