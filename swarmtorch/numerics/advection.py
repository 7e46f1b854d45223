"""Finite volumes for ∂ₜf + ∂ₓ(a·f − D·∂ₓf) = 0 along one axis, where the velocity a varies.

That axis is one of space, or the circle of headings. The operator sees f as lines,
[outer, n, inner, lane]. A step has fluxes of order 5, and the three stages of Wicker and
Skamarock's Runge–Kutta method. No cell gives away more than it holds, so f keeps its sign and its
mass.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from swarmtorch.numerics.drift import MOST_SUBSTEPS
from swarmtorch.numerics.stencils import affordable_share, face_weights, near_wall, paid_flux

HALO = 10  # ghost rows at each end: three for each stage, and one for the limiter
CUT_CELL_GAIN = 1.5  # the most by which a cut cell's face may be more open than the cell
_MOST_COURANT = 0.95
# The shortest wave decays at the rate 16|a|/15 + 272D/45, and three stages are stable up to 2.51.
_BY_UPWINDING, _BY_DIFFUSION, _MOST_DECAY = 16 / 15, 272 / 45, 2.3


@dataclass(frozen=True, eq=False)
class Advection:
    """One step, whose Courant number is a = Σₘ along[..., m]·across[m, lane].

    `along` and `faces` cover the ghost rows too. For the face above each row, `faces` has 1 if the
    wide stencil lies clear of all walls, and the face's open share over that of either cell.
    """

    along: Tensor  # [outer, row, inner, term]
    across: Tensor  # [term, lane]
    diffusion: Tensor  # [lane]: D·δ/h², for a step δ and a spacing h
    faces: Tensor | None = None  # [outer, row, inner, 3]
    repeats: int = 1  # more are only for a periodic line, which needs no ghosts


def count_advection_steps(courant: float, diffusion: float) -> int:
    """The number of stable steps that share this Courant number and this diffusion number.

    Raise an `OverflowError` if they are too many, or if the numbers are not finite.
    """
    decay = _BY_UPWINDING * courant + _BY_DIFFUSION * diffusion
    if not (needed := max(decay / _MOST_DECAY, courant / _MOST_COURANT)) <= MOST_SUBSTEPS:
        raise OverflowError
    return max(math.ceil(needed), 1)


def periodic_rows(n: int, device: torch.device) -> Tensor:
    """The row of a periodic line that stands at each place, from its first ghost to its last."""
    return torch.arange(-HALO, n + HALO, device=device) % n


def _windows(values: Tensor, width: int) -> list[Tensor]:
    return [values[:, k : values.shape[1] - width + 1 + k] for k in range(width)]


def _trimmed(values: Tensor, rows: int) -> Tensor:
    return values[:, rows : values.shape[1] - rows]


def advect(lines: Tensor, step: Advection, ghosts: Tensor | None) -> Tensor:
    """Take the `step`. Without `ghosts` the lines are periodic, and its ghost rows must be too."""
    a = _windows(step.along @ step.across, 6)
    weights = face_weights(a[0], a[1], a[2], a[3], a[4], a[5], step.diffusion)
    if step.faces is not None:
        wide, lower, upper = step.faces[:, 2:-3].split(1, -1)
        weights = near_wall(weights, a[2], a[3], step.diffusion, wide, lower, upper)

    def fluxes(values: Tensor, depth: int) -> Tensor:
        pairs = zip(weights, _windows(values, 6), strict=True)
        first, *rest = (_trimmed(weight, depth) * each for weight, each in pairs)
        return sum(rest, first)

    for _ in range(step.repeats):
        if ghosts is None:
            f = lines.index_select(1, periodic_rows(lines.shape[1], lines.device))
        else:
            f = torch.cat([ghosts[:, :HALO], lines, ghosts[:, HALO:]], 1)
        stage = _trimmed(f, 3) - fluxes(f, 0).diff(dim=1) / 3
        stage = _trimmed(f, 6) - fluxes(stage, 3).diff(dim=1) / 2
        below, above = _windows(flux := fluxes(stage, 6), 2)
        lower, upper = _windows(affordable_share(_trimmed(f, 9), below, above), 2)
        both = (f[:, 9:-10] + f[:, 10:-9]).detach()
        lines = lines - paid_flux(_trimmed(flux, 1), lower, upper, both).diff(dim=1)
        # Rounding may go below 0, and subnormal numbers slow a CPU down many times over.
        lines = lines.masked_fill((lines != 0) & (lines < 1e8 * torch.finfo(f.dtype).tiny), 0)
    return lines
