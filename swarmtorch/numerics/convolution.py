"""Convolution on a lattice by FFT: in free space, or on a torus by the nearest image."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from swarmtorch.numerics.lattice import Lattice, apply_along, as_row
from swarmtorch.numerics.sharpening import sharpen

# Maps displacements [point, axis], none of them 0, to values [point, channel].
Kernel = Callable[[Tensor], Tensor]

_NEAR_CELLS = 6
# For each dimension, pairs of (reach from the origin in cells, midpoint nodes along a cell's side).
_FINER_RULES = {
    1: ((_NEAR_CELLS, 64), (0, 4096)),
    2: ((_NEAR_CELLS, 16), (0, 256)),
    3: ((_NEAR_CELLS // 2, 8), (0, 48)),
}
_REFINEMENT = {1: 256, 2: 24, 3: 6}  # of a cell, for the near part of a band-limited kernel


def _fast_length(least: int) -> int:
    """The first length from `least` on that has no prime factor above 5, which suits an FFT."""
    return next(n for n in range(least, 2 * least) if 30**32 % n == 0)


def _offsets(lattice: Lattice) -> Lattice:
    """The lattice of all displacements between two nodes of `lattice`."""
    shape = [2 * n - 1 for n in lattice.shape]
    return Lattice(lattice.dim, shape, [2 * each for each in lattice.half_widths])


def _cut_off_on_torus(kernel: Kernel, lattice: Lattice) -> Kernel:
    """The kernel, set to 0 beyond half a period if the lattice is a torus.

    Only the nearest image of a source then acts. At exactly half a period, two images count half
    each.
    """
    if not lattice.torus:
        return kernel

    def cut(s: Tensor) -> Tensor:
        reach = as_row([each / 2 or math.inf for each in lattice.periods], s)
        margin = (1 - s.abs() / reach).round(decimals=9)
        return kernel(s) * ((1 + margin.sign()) / 2).prod(-1, keepdim=True)

    return cut


def sampled(kernel: Kernel, lattice: Lattice) -> Tensor:
    """The kernel's value at each displacement between nodes, as [channel, *offsets].

    The value at zero displacement is set to 0.
    """
    offsets = _offsets(lattice)
    points = offsets.points()
    apart = points.any(-1, keepdim=True)
    values = _cut_off_on_torus(kernel, lattice)(torch.where(apart, points, lattice.spacing)) * apart
    return values.T.unflatten(1, offsets.shape)


def band_limited(kernel: Kernel, lattice: Lattice) -> Tensor:
    """The kernel without the wavelengths that the lattice cannot hold: [channel, *offsets].

    Convolving with it is exact for a band-limited density, even if the kernel is singular or
    narrower than a cell. The far part is smooth and is simply sampled. The near part is
    integrated against each node's sinc function, on a fine lattice that avoids the origin.
    """

    def nearness(s: Tensor) -> Tensor:
        cells = (s / as_row(lattice.spacings, s)).norm(dim=-1, keepdim=True)
        return torch.exp(-((2 * cells / _NEAR_CELLS) ** 4))

    refinement, reach = _REFINEMENT[lattice.dim], [_NEAR_CELLS * h for h in lattice.spacings]
    fine = Lattice.between_walls(lattice.dim, 2 * _NEAR_CELLS * refinement, reach)
    points, cut = fine.points(), _cut_off_on_torus(kernel, lattice)
    near = (cut(points) * nearness(points)).T.unflatten(1, fine.shape)
    for axis, h in enumerate(lattice.spacings):
        sinc = torch.sinc((_offsets(lattice).axis(axis)[:, None] - fine.axis(axis)) / h)
        near = apply_along(sinc / refinement, near, range(axis + 1, axis + 2))
    return sampled(lambda s: kernel(s) * (1 - nearness(s)), lattice) + near


def cell_averaged(kernel: Kernel, lattice: Lattice, blur: float = 0.0) -> Tensor:
    """The kernel's mean over the cell around each displacement: [channel, *offsets].

    It keeps the kernel's sign, and its integral even if it is narrower than a cell. As far as that
    allows, its variance is lowered by `blur`, in cells².
    """
    offsets, cut = _offsets(lattice), _cut_off_on_torus(kernel, lattice)
    points = offsets.points()
    gauss = lattice.cell_offsets(2) * 2 / math.sqrt(3)
    means = torch.stack([cut(points + shift) for shift in gauss]).mean(0)
    # Nearer to the origin the kernel may vary more within a cell, so the rule gets finer.
    for cells, nodes in _FINER_RULES[lattice.dim]:
        (near,) = torch.where(
            (points.abs() / as_row(lattice.spacings, points)).amax(1) < cells + 0.5
        )
        within = points[near, None] + lattice.cell_offsets(nodes)
        finer = cut(within.flatten(0, 1)).unflatten(0, within.shape[:2]).mean(1)
        means = means.index_copy(0, near, finer)
    values = means.T.unflatten(1, offsets.shape)
    if not blur:
        return values
    above, below = (sharpen(k.relu(), 1, [blur] * lattice.dim, False) for k in (values, -values))
    return above - below


class Convolution:
    """The map ρ ↦ ∫K(x − y)ρ(y)dy on the nodes of a lattice.

    `kernel` holds K at each displacement between nodes, as [channel, *offsets].
    """

    def __init__(self, kernel: Tensor, lattice: Lattice, like: Tensor) -> None:
        axes = list(zip(lattice.shape, lattice.wraps, strict=True))
        self._sizes = [n if wraps else _fast_length(2 * n - 1) for n, wraps in axes]
        self._inside = (..., *(slice(n) if wraps else slice(n - 1, 2 * n - 1) for n, wraps in axes))
        for axis, (n, wraps) in enumerate(axes, 1):
            if wraps:
                images = torch.eye(n, dtype=kernel.dtype)[:, torch.arange(1 - n, n) % n]
                kernel = apply_along(images, kernel, range(axis, axis + 1))
        self._spectrum = torch.fft.rfftn((kernel * lattice.cell_volume).to(like), self._sizes)

    def __call__(self, density: Tensor) -> Tensor:
        """Return K∗ρ as [channel, *lattice]. Either the kernel or the density has the channels."""
        return self.inverse(self.applied(self.transform(density)))

    def transform(self, density: Tensor) -> Tensor:
        return torch.fft.rfftn(density, self._sizes)

    def applied(self, transform: Tensor, total: Tensor | None = None) -> Tensor:
        """The transform of K∗ρ from that of ρ, added to any `total` of others."""
        if total is None:
            return self._spectrum * transform
        add = total.addcmul if torch.is_grad_enabled() and total.requires_grad else total.addcmul_
        return add(self._spectrum, transform)

    def inverse(self, product: Tensor) -> Tensor:
        return torch.fft.irfftn(product, self._sizes)[self._inside]
