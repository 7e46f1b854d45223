"""Pair forces in O(N) time: deposit on a mesh, convolve by FFT, and interpolate back."""

import math

from torch import Tensor

from swarmtorch.numerics.convolution import Convolution, Kernel, band_limited
from swarmtorch.numerics.diffusion import laplacian
from swarmtorch.numerics.lattice import Lattice

_SIZES_AN_OCTAVE = 4


class ParticleMesh:
    """x ↦ (1/N) Σⱼ K(xᵢ − xⱼ) for an odd kernel, on a mesh of `n` nodes an axis.

    The mesh follows the points. Its width is rounded up to one of a few sizes, so the result
    depends on the positions alone and the kernel is seldom recomputed.
    """

    def __init__(self, kernel: Kernel, n: int) -> None:
        self._kernel, self._n = kernel, n
        self._convolutions: dict[Lattice, Convolution] = {}

    def __call__(self, x: Tensor) -> Tensor:
        low, high = x.amin(0), x.amax(0)
        octaves = math.log2(max(float((high - low).detach().max()) / 2, 1e-6))
        size = math.ceil(_SIZES_AN_OCTAVE * octaves) / _SIZES_AN_OCTAVE
        mesh = Lattice(x.shape[1], self._n, 2**size)
        centred = x - (low + high) / 2
        density = mesh.deposit(centred, x.new_full((len(x), 1), 1 / len(x)))
        field = self._convolution(mesh, x)(density.view(mesh.shape)).flatten(1).T.contiguous()
        shares = (field.index_select(0, at) * w[:, None] for at, w in mesh.corners(centred))
        return sum(shares, x.new_zeros(()))

    def _convolution(self, mesh: Lattice, like: Tensor) -> Convolution:
        if mesh in self._convolutions:
            return self._convolutions[mesh]
        kernel = band_limited(self._kernel, mesh)
        # Depositing and interpolating each blur by a variance of h²/6. Undo that.
        convolution = Convolution(kernel - laplacian(kernel) / 6, mesh, like)
        if not kernel.requires_grad:  # a recomputed step must build the same graph again
            self._convolutions[mesh] = convolution
        return convolution
