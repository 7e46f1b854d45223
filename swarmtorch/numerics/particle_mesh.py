"""Sums over pairs in O(N) time: deposit on a mesh, convolve by FFT, and interpolate back."""

import math
from collections.abc import Callable

from torch import Tensor

from swarmtorch.numerics.convolution import Convolution, Kernel, band_limited
from swarmtorch.numerics.diffusion import laplacian
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import decade

_SIZES_AN_OCTAVE = 4


def sharpened(kernel: Kernel, mesh: Lattice) -> Tensor:
    """Band-limited, and without the blur of variance h²/6 that each of the two transfers adds."""
    values = band_limited(kernel, mesh)
    return values - laplacian(values) / 6


class ParticleMesh:
    """x ↦ (1/N) Σⱼ K(xᵢ − xⱼ)·aⱼ, on a mesh of `n` nodes an axis.

    With a `period` the mesh covers that torus. Otherwise it follows the points. Its width is then
    rounded up to one of a few sizes, so the result depends on the positions alone and the kernel
    is seldom recomputed.
    """

    def __init__(
        self,
        kernel: Kernel,
        n: int,
        period: float | None = None,
        discretise: Callable[[Kernel, Lattice], Tensor] = sharpened,
    ) -> None:
        self._kernel, self._n, self._period, self._discretise = kernel, n, period, discretise
        self._convolutions: dict[Lattice, Convolution] = {}

    def __call__(self, x: Tensor, amounts: Tensor | None = None) -> Tensor:
        """The aⱼ are the rows of `amounts`, or 1. Either they or the kernel have the channels."""
        mesh, placed = self._mesh_around(x)
        shares = x.new_full((len(x), 1), 1 / len(x)) if amounts is None else amounts / len(x)
        corners = mesh.corners(placed)
        density = mesh.share_out(corners, shares).T.unflatten(1, mesh.shape)
        field = self._convolution(mesh, x)(density).flatten(1).T.contiguous()
        parts = (field.index_select(0, at) * w[:, None] for at, w in corners)
        return sum(parts, x.new_zeros(()))

    def _mesh_around(self, x: Tensor) -> tuple[Lattice, Tensor]:
        """The mesh, and the points' places on it."""
        if self._period is not None:
            return Lattice.between_walls(x.shape[1], self._n, self._period / 2, torus=True), x
        low, high = x.amin(0), x.amax(0)
        half_width = float((high - low).detach().max()) / 2 or 1.0  # any mesh holds one point
        unit = decade(half_width)
        octaves = math.ceil(_SIZES_AN_OCTAVE * math.log2(half_width / unit)) / _SIZES_AN_OCTAVE
        return Lattice(x.shape[1], self._n, unit * 2**octaves), x - (low + high) / 2

    def _convolution(self, mesh: Lattice, like: Tensor) -> Convolution:
        if mesh in self._convolutions:
            return self._convolutions[mesh]
        kernel = self._discretise(self._kernel, mesh)
        convolution = Convolution(kernel, mesh, like)
        if not kernel.requires_grad:  # a recomputed step must build the same graph again
            self._convolutions[mesh] = convolution
        return convolution
