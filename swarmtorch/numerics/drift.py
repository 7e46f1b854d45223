"""Finite volumes for ∂ₜf + ∇ᵥ·(F f) = 0, axis by axis, at many points of space at once.

Here f is [point, *velocity lattice]. No flux crosses the lattice's boundary.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.stencils import (
    STEEPEST_FACE,
    fifth_order_flux,
    keep_positive,
    van_leer_flux,
)

COURANT_LIMIT = 0.9
MOST_SUBSTEPS = 100_000


@dataclass(frozen=True, eq=False)
class Drift:
    """The drift F(point, v) = Σₘ weights[point, m]·Fₘ(v), stored as its terms Fₘ alone.

    The weights are passed separately, so F is never stored over all of phase space.

    The terms Fₘ are in cells per unit time, as [term, axis, *lattice]: at the `nodes`, and at
    the `faces` above them along that axis. The last face is the boundary and holds 0.
    """

    nodes: Tensor
    faces: Tensor
    flux: str

    @classmethod
    def sample(
        cls, terms: Callable[[Tensor], Tensor], lattice: Lattice, flux: str, like: Tensor
    ) -> "Drift":
        """Build a drift from `terms`, a function from velocities [v, axis] to [term, v, axis]."""
        v, half_cells = lattice.points(), torch.eye(lattice.dim).double() * lattice.spacing / 2
        faces = [
            terms(v + half_cells[axis])[..., axis] * (v[:, axis] < v[-1, axis])
            for axis in range(lattice.dim)
        ]
        nodes, above = (
            (part / lattice.spacing).unflatten(-1, lattice.shape).to(like).contiguous()
            for part in (terms(v).movedim(-1, 1), torch.stack(faces, 1))
        )
        return cls(nodes, above, flux)

    @property
    def dim(self) -> int:
        return self.nodes.shape[1]

    @cached_property
    def varying_terms(self) -> list[list[int]]:
        """The indices of the terms whose component along an axis depends on v, for each axis."""
        first = self.nodes.flatten(2)[..., :1]
        varies = (self.nodes.flatten(2) != first).any(2)
        for axis in range(self.dim):
            inner = self.faces[:, axis].narrow(axis + 1, 0, self.faces.shape[-1] - 1)
            varies[:, axis] |= (inner.flatten(1) != first[:, axis]).any(1)
        return [[term for term in range(len(row)) if row[term]] for row in varies.T]

    @cached_property
    def uniform_values(self) -> Tensor:
        """The components that do not depend on v, as [axis, term], with 0 for those that do."""
        values = self.nodes.flatten(2)[..., 0].T.clone(memory_format=torch.contiguous_format)
        for axis, terms in enumerate(self.varying_terms):
            for term in terms:
                values[axis, term] = 0
        return values

    @cached_property
    def bounds(self) -> Tensor:
        """The largest speed and divergence of each term along each axis, as [term, 2·dim].

        The speeds come first. The divergences are multiplied by `STEEPEST_FACE`.
        """
        faces = self.faces.detach().double()
        divergences = [
            faces[:, axis].narrow(axis + 1, 0, faces.shape[-1] - 1).diff(dim=axis + 1).abs()
            for axis in range(self.dim)
        ]
        steepest = torch.stack([part.flatten(1).amax(1) for part in divergences], 1)
        return torch.cat([faces.abs().flatten(2).amax(2), STEEPEST_FACE * steepest], 1)

    def substep_rate(self, weights: Tensor) -> Tensor:
        """The substeps per unit time that each point needs to stay stable and positive.

        The speeds in `bounds` give the Courant condition. The divergences protect a cell that
        drains through both of its faces.
        """
        return (weights.detach().double().abs() @ self.bounds).amax(1) / COURANT_LIMIT


def _pad_with_zeros(values: Tensor, axis: int, below: int, above: int) -> Tensor:
    """Add `below` zeros before the start of `axis`, and `above` zeros after its end."""
    return torch.nn.functional.pad(values, [0, 0] * (values.ndim - 1 - axis) + [below, above])


def _step_along(f: Tensor, axis: int, at_nodes: Tensor, at_faces: Tensor, flux: str) -> Tensor:
    """Take one explicit step along `axis` of `f`, given the Courant numbers at nodes and faces."""

    def views(values: Tensor, *starts: int) -> list[Tensor]:
        return [values.narrow(axis, start, f.shape[axis]) for start in starts]

    cells, g = _pad_with_zeros(f, axis, 1, 2), _pad_with_zeros(at_nodes * f, axis, 2, 3)
    if flux == "van_leer":
        crossing = van_leer_flux(at_faces, *views(cells, 0, 1, 2, 3), *views(g, 2, 3))
    else:
        stencil = views(g, 2)
        for starts in (2,), (1,), (1,), (0, 1):  # offsets of the differences of order 1 to 4
            g = g.diff(dim=axis)
            stencil += views(g, *starts)
        crossing = fifth_order_flux(at_faces, *stencil)
    crossing = keep_positive(crossing, at_faces, *views(cells, 1, 2))
    # The boundary face carries nothing, so rolling it to the front closes the other side too.
    return f - (crossing - crossing.roll(1, axis))


def advance(
    f: Tensor, drift: Drift, weights: Tensor, substeps: Tensor, duration: float, reverse: bool
) -> Tensor:
    """Advance each point by `duration`, in its own number of equal substeps.

    The order of the axes flips from one substep to the next, and starts flipped if `reverse`.
    """
    scaled = weights * (duration / substeps.clamp_min(1).to(weights.dtype))[:, None]
    at_nodes, at_faces = (torch.tensordot(scaled, part, 1) for part in (drift.nodes, drift.faces))
    for substep in range(int(substeps.max())):
        moved = f
        for axis in range(drift.dim)[:: -1 if (substep + reverse) % 2 else 1]:
            moved = _step_along(moved, axis + 1, at_nodes[:, axis], at_faces[:, axis], drift.flux)
        f = torch.where((substep < substeps).view(-1, *[1] * drift.dim), moved, f)
    return f
