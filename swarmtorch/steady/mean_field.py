"""The force of a density ρ(r)·exp(imθ), by Hankel transforms.

The potential is V(r) = ∫ Û(κ) ρ̂(κ) Jₘ(κr) κ dκ. Only distances within the basis matter, so U may
be cut off beyond them, which gives any U a transform: κÛ(κ) = −2π ∫ U'(d) J₁(κd) d dd.
"""

import math

import torch
from torch import Tensor

from swarmtorch.numerics import laguerre
from swarmtorch.numerics.quadrature import Rule, gauss, radial_rule
from swarmtorch.physics.calculus import Field, gradient
from swarmtorch.steady.basis import Axis

_PANEL_NODES = 8
_HALVINGS = 36  # of the first panel of distances, for a core that is narrow or singular


def _bessel(order: int, x: Tensor) -> Tensor:
    from scipy import special  # slow to import

    quick = {0: special.j0, 1: special.j1}.get(abs(order))
    found = torch.from_numpy(quick(x.numpy()) if quick else special.jv(abs(order), x.numpy()))
    return -found if order < 0 and order % 2 else found


def _distances(longest: float, panels: int) -> Rule:
    """A quadrature rule for ∫ g(d) d dd: equal Gauss panels, with the first halved towards 0."""
    halved = 0.5 ** torch.arange(_HALVINGS, 0, -1, dtype=torch.float64)
    ends = longest / panels * torch.cat([halved, torch.arange(1, panels + 1)])
    nodes, weights = gauss(_PANEL_NODES)
    d = ends[:-1, None] + ends.diff()[:, None] * nodes
    return Rule(d.flatten(), (ends.diff()[:, None] * weights * d).flatten())


class MeanField:
    """The interaction force as a linear map of the density, for the angular mode `m`.

    The density is given by its coefficients in the functions of `axis`.
    """

    def __init__(self, potential: Field | None, axis: Axis, m: int = 0) -> None:
        self._nodes, self._m = axis.rule.nodes, m
        support, width = laguerre.support(axis.count, m), axis.width
        longest = axis.end + support * width
        phase = longest * support / width  # the largest κd
        self._kappa, weights = radial_rule(support / width, math.ceil(phase / 2))
        transform = torch.zeros_like(self._kappa)  # κÛ
        if potential is not None:
            d, shares = _distances(longest, math.ceil(phase / 4))
            slopes = gradient(potential, d).detach() * shares
            transform = -2 * math.pi * _bessel(1, self._kappa[:, None] * d) @ slopes
        densities = laguerre.values(axis.count, torch.tensor([m]), self._kappa * width)[0]
        self._densities = width * (-1) ** torch.arange(axis.count) * densities  # their ρ̂
        self._waves = (weights * transform)[:, None] * self._densities

    def force(self, step: int = 1) -> Tensor:
        """The matrix from the coefficients of ρ to −(d/dr ± m/r)V at the nodes.

        That is the part of the force which changes k by `step` = ±1. At m = 0 it is the whole.
        """
        return -step * _bessel(self._m - step, self._nodes[:, None] * self._kappa) @ self._waves

    @property
    def stiffness(self) -> float:
        """The largest mean of κ²Û over one basis function.

        Times ρ, it is the squared frequency of a density wave.
        """
        return max(0.0, float((self._kappa @ (self._densities * self._waves)).max()))
