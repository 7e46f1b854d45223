"""Sums over pairs in O(N) time: deposit on a mesh, convolve by FFT, and interpolate back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import torch
from torch import Tensor

from swarmtorch.numerics.convolution import Convolution, Kernel, band_limited
from swarmtorch.numerics.diffusion import laplacian
from swarmtorch.numerics.lattice import Corners, Lattice, Period, per_axis
from swarmtorch.numerics.rounding import decade

_SIZES_PER_OCTAVE = 4
_FEWEST, _MOST_STRETCH = 8, 12  # nodes along an axis; the factor on those along a long one


def deblurred_kernel(kernel: Kernel, mesh: Lattice) -> Tensor:
    """The band-limited kernel, corrected for the blur of depositing and of interpolating back.

    Each of these two transfers adds a variance of h²/6, where h is the mesh's spacing.
    """
    values = band_limited(kernel, mesh)
    return values - laplacian(values) / 6


def bounding_box(x: Tensor, *others: Tensor) -> tuple[Tensor, Tensor]:
    """The least and the greatest coordinate of the points along each axis.

    Torch reduces slowly across short rows, so many points are first joined into each row.
    """
    x = torch.cat([x, *others]) if others else x
    width = min(len(x), 64)
    rows, rest = x[: len(x) // width * width].unflatten(0, (-1, width)), x[-width:]
    return rows.amin(0).minimum(rest).amin(0), rows.amax(0).maximum(rest).amax(0)


def _rounded_reach(widths: Tensor) -> float:
    """Half of the largest of the `widths`, rounded up to one of a few sizes."""
    reach = float(widths.detach().max()) / 2 or 1.0  # any mesh holds one point
    unit = decade(reach)
    return unit * 2 ** (math.ceil(_SIZES_PER_OCTAVE * math.log2(reach / unit)) / _SIZES_PER_OCTAVE)


@dataclass(frozen=True)
class Cloud:
    """A set of points `x`, together with a `mesh` that is centred at `middle`."""

    mesh: Lattice
    middle: Tensor
    x: Tensor

    @cached_property
    def corners(self) -> Corners:
        """The indices and weights of the nodes around each point, computed once."""
        return self.mesh.corners(self.x - self.middle)


class Transfers(Protocol):
    """The two operators that a backend supplies: from points to the mesh, and back."""

    def deposit(self, cloud: Cloud, amounts: Tensor) -> Tensor: ...

    def read_off(self, cloud: Cloud, field: Tensor) -> Tensor: ...


class ParticleMesh:
    """The map x ↦ (1/N) Σⱼ K(xᵢ − xⱼ)·aⱼ, approximated on a mesh of `n` nodes per axis.

    With a `period` the mesh covers that torus. Otherwise it follows the points. Its width is then
    rounded up to one of a few sizes, so the result depends on the positions alone and the kernel
    is seldom recomputed.
    """

    def __init__(
        self,
        transfers: Transfers,
        kernel: Kernel,
        n: int,
        period: Period = None,
        discretise: Callable[[Kernel, Lattice], Tensor] = deblurred_kernel,
    ) -> None:
        self._kernel, self._n, self._period, self._discretise = kernel, n, period, discretise
        self._transfers = transfers
        self._convolutions: dict[Lattice, Convolution] = {}

    def __call__(
        self, x: Tensor, amounts: Tensor | None = None, targets: Tensor | None = None
    ) -> Tensor:
        """Return the sum at each of the points `x`, or at other `targets`, as [point, channel].

        The aⱼ are the rows of `amounts`, or 1. Either they or the kernel have the channels.
        """
        cloud = self.cloud(x) if targets is None else self.cloud(x, targets)
        field = self.convolution(cloud.mesh, x)(self.deposit(cloud, amounts))
        return self._transfers.read_off(
            cloud if targets is None else replace(cloud, x=targets), field
        )

    def deposit(self, cloud: Cloud, amounts: Tensor | None) -> Tensor:
        """The density of the cloud's `amounts`, in which each of its N points has the mass 1/N."""
        count = len(cloud.x)
        shares = cloud.x.new_ones(()).expand(count, 1) if amounts is None else amounts
        return self._transfers.deposit(cloud, shares) / count

    def cloud(self, x: Tensor, *others: Tensor) -> Cloud:
        """The points `x` on a mesh that covers them, and any `others`."""
        dim = x.shape[1]
        if self._period is None:
            low, high = bounding_box(x, *others)
            return Cloud(Lattice(dim, self._n, _rounded_reach(high - low)), (low + high) / 2, x)
        periods, middle, reach = per_axis(self._period, dim), x.new_zeros(dim), 0.0
        if not all(periods):
            low, high = (each * (x.new_tensor(periods) == 0) for each in bounding_box(x, *others))
            middle, reach = (low + high) / 2, _rounded_reach(high - low)
        # The axes share out the nodes, so that the cells are about square.
        halves = [period / 2 or reach for period in periods]
        usual = math.prod(halves) ** (1 / dim)
        shape = [max(round(self._n * min(half / usual, _MOST_STRETCH)), _FEWEST) for half in halves]
        axes = zip(halves, shape, periods, strict=True)
        halves = [half * (n - 1) / n if period else half for half, n, period in axes]
        return Cloud(Lattice(dim, shape, halves, [*map(bool, periods)]), middle, x)

    def convolution(self, mesh: Lattice, like: Tensor) -> Convolution:
        if mesh in self._convolutions:
            return self._convolutions[mesh]
        kernel = self._discretise(self._kernel, mesh)
        convolution = Convolution(kernel, mesh, like)
        if not kernel.requires_grad:  # a recomputed step must build the same graph again
            self._convolutions[mesh] = convolution
        return convolution
