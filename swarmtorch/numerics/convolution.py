"""Free-space convolution on a lattice, by zero-padded FFT."""

from collections.abc import Callable

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from swarmtorch.numerics.lattice import Lattice, apply_along

# Maps displacements [point, axis], none of them 0, to values [point, channel].
Kernel = Callable[[Tensor], Tensor]

_NEAR_CELLS = 6


def _offsets(lattice: Lattice) -> Lattice:
    """Every displacement between two nodes."""
    return Lattice(lattice.dim, 2 * lattice.n - 1, 2 * lattice.half_width)


def sampled(kernel: Kernel, lattice: Lattice) -> Tensor:
    """The kernel at each displacement between nodes, and 0 at none: [channel, *offsets]."""
    offsets = _offsets(lattice)
    points = offsets.points()
    apart = points.any(-1, keepdim=True)
    values = kernel(torch.where(apart, points, lattice.spacing)) * apart
    return values.T.unflatten(1, offsets.shape)


def band_limited(kernel: Kernel, lattice: Lattice) -> Tensor:
    """The kernel without the wavelengths that the lattice cannot hold: [channel, *offsets].

    Convolving with it is exact for a band-limited density, even if the kernel is singular or
    narrower than a cell. The far part is smooth and is simply sampled. The near part is
    integrated against each node's sinc function, on a fine lattice that avoids the origin.
    """
    h = lattice.spacing

    def nearness(s: Tensor) -> Tensor:
        return torch.exp(-((2 * s.norm(dim=-1, keepdim=True) / (_NEAR_CELLS * h)) ** 4))

    refinement = 24 if lattice.dim == 2 else 6
    fine = Lattice(lattice.dim, 2 * _NEAR_CELLS * refinement, (_NEAR_CELLS - 0.5 / refinement) * h)
    points = fine.points()
    near = (kernel(points) * nearness(points)).T.unflatten(1, fine.shape)
    sinc = torch.sinc((_offsets(lattice).axis()[:, None] - fine.axis()) / h) / refinement
    far = sampled(lambda s: kernel(s) * (1 - nearness(s)), lattice)
    return far + apply_along(sinc, near, range(1, lattice.dim + 1))


class Convolution:
    """ρ ↦ ∫K(x − y)ρ(y)dy at the nodes, for a kernel from `sampled` or `band_limited`."""

    def __init__(self, kernel: Tensor, lattice: Lattice, like: Tensor) -> None:
        self._padded = [next_fast_len(2 * lattice.n - 1, real=True)] * lattice.dim
        self._inside = (slice(None), *[slice(lattice.n - 1, 2 * lattice.n - 1)] * lattice.dim)
        self._spectrum = torch.fft.rfftn((kernel * lattice.cell_volume).to(like), self._padded)

    def __call__(self, density: Tensor) -> Tensor:
        """[*lattice] to [channel, *lattice]."""
        product = self._spectrum * torch.fft.rfftn(density, self._padded)
        return torch.fft.irfftn(product, self._padded)[self._inside]
