"""The points at which a function is tried, at many scales, in search of its pieces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from swarmtorch.starts.search.bells import Bells
from swarmtorch.starts.search.sampling import UnitPoints

# The powers of ten that the scouts span about the origin, in lengths and in speeds of the guess.
_NEAR, _WIDE = ((-1.5, 1.5), (-1.2, 0.3)), ((-15.0, 7.5), (-6.0, 4.5))
_HORIZON = 6.5, 3.5  # a function that has mass beyond these powers does not decay
_AROUND, _WITHIN = (0.3, 3.3), (-3.0, 0.3)  # the same about a known piece, in its widths
_FAR = 2**12  # the scouts of each batch beyond the horizon
_STRIDE = 0.02  # a walker's first, as a share of the box that its scout was drawn from


@dataclass(frozen=True)
class Region:
    """Where to look for a function. Each tensor has an entry for each axis of x and of v."""

    guess: Tensor  # the half-widths, about the origin, within which a start usually lies
    middle: Tensor  # of the user's box
    box: Tensor  # its half-widths, or NaN where the user gave none

    @property
    def horizon(self) -> Tensor:
        powers = self.guess.new_tensor(_HORIZON).repeat_interleave(len(self.guess) // 2)
        return (10**powers * self.guess).fmax(10 * (self.middle.abs() + self.box))


class Scouts:
    """Yields batches of points (x, v), each with the strides for a walker that starts there."""

    def __init__(self, region: Region) -> None:
        self._region, self._dim = region, len(region.guess) // 2
        self._sequence, self._bases = UnitPoints(2 * self._dim + 2), UnitPoints(2 * self._dim + 1)

    def blind(self, count: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield scouts about the origin at all scales, and throughout the user's box."""
        region = self._region
        for powers in _NEAR, _WIDE:
            offsets, sizes = self._scatter(count, *powers)
            yield offsets * region.guess, _STRIDE * sizes * region.guess
        if not region.box.isnan().all():
            offsets, sizes = self._scatter(count, *_NEAR)
            reach = region.box.where(~region.box.isnan(), sizes * region.guess)
            yield region.middle + offsets / sizes * reach, _STRIDE * reach

    def around(self, known: Bells, count: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield points of the `known` pieces that are moved in x, in v, in both or along an axis.

        Pieces that lie apart often share their velocities or their place, and a search in half as
        many dimensions reaches much further.
        """
        region, axes = self._region, torch.arange(2 * self._dim)
        bells, in_x = known.pick(unit := self._bases.take(count)), axes < self._dim
        bases, centres = known.place(unit), known.centres[bells]
        widths, few = known.shapes.norm(dim=2)[bells], centres[: count // 4]
        for start, moved, powers in (
            *((bases, moved, _AROUND) for moved in (in_x, ~in_x, axes >= 0)),
            (centres, in_x, _AROUND),
            (few, ~in_x, _AROUND),
            (few, axes >= 0, _WITHIN),
        ):
            (offsets, sizes), width = (
                self._scatter(len(start), powers, powers),
                widths[: len(start)],
            )
            yield start + offsets * moved * width, (_STRIDE * sizes).where(moved, 0.5) * width
        for start, moved in (bases, in_x), (centres, in_x), (bases, ~in_x):
            if not region.box[moved].isnan().any():
                inside = region.middle + self._scatter(count, (0, 0), (0, 0))[0] * region.box
                yield inside.where(moved, start), (_STRIDE * region.box).where(moved, widths / 2)
        bases, widths = bases[:_FAR], widths[:_FAR]
        far = 10 * region.horizon * self._scatter(_FAR, (0, 0), (0, 0))[0]
        for moved in in_x, ~in_x, *(axes == axes[:, None]):
            yield far.where(moved, bases), (_STRIDE * far.abs()).where(moved, widths)

    def _scatter(self, count: int, *powers: tuple[float, float]) -> tuple[Tensor, Tensor]:
        """Points in cubes about 0, and the cubes' half-widths, which span `powers` in x and v."""
        unit, (low, high) = self._sequence.take(count), torch.tensor(powers).double().T
        sizes = (math.log(10) * (low + (high - low) * unit[:, -2:])).exp()
        sizes = sizes[:, :, None].expand(-1, -1, self._dim).reshape(count, -1)
        return (2 * unit[:, :-2] - 1) * sizes, sizes
