"""Semi-Lagrangian transport ∂ₜf + v ∂f/∂x = 0 along one axis, at any Courant number.

The operators see f as lines, [outer, n, inner, velocity]: `n` runs along the axis, `outer` and
`inner` over the other axes of space, and `velocity` over the flattened velocity lattice.

The paper's cubic of four values changes the mass when it is limited, so each line is scaled back.
That of six values is limited through its fluxes, and needs no scaling. This matters in a stiff
swarm, where f is a cell or two wide at each velocity: the limiter then acts in every step, and
scaling a line would move mass over its whole length.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.stencils import (
    LIMITERS,
    UNLIMITED,
    bezier,
    bezier_flux,
    bounded_flux,
    bounds_between,
)


@dataclass(frozen=True, eq=False)
class LineEnds:
    """The sources of the ghost rows beyond both ends of the lines along one axis."""

    mirror: Tensor  # for each velocity, the index of its reflection in a wall
    halo: int  # the ghost rows needed at each end
    ghost_rows: Tensor  # the row that each ghost copies: first those before the line, then after
    ghost_mirrored: Tensor

    @staticmethod
    def of(n: int, mirror: Tensor, halo: int, periodic: bool, like: Tensor) -> "LineEnds":
        rows, mirrored = fold(torch.tensor(ghost_range(0, n, halo)), n, periodic)
        mirror = torch.arange(len(mirror)) if periodic else mirror
        mirror, rows, mirrored = (each.to(like.device) for each in (mirror, rows, mirrored))
        return LineEnds(mirror, halo, rows, mirrored)


@dataclass(frozen=True, eq=False)
class TransportPlan(LineEnds):
    """The precomputed data for one transport step along one axis.

    For each velocity, the foot of the characteristic through node i lies at i + shift + fraction.
    """

    shift: Tensor
    fraction: Tensor
    limiter: int
    conservative: bool  # the cubic of six values, which is limited by its fluxes and keeps the mass

    @classmethod
    def along(
        cls,
        space: Lattice,
        velocity: Velocities,
        axis: int,
        dt: float,
        *,
        periodic: bool,
        limiter: str,
        stencil: int,
        like: Tensor,
    ) -> "TransportPlan":
        """Build the plan for a step of length `dt` along `axis` of space."""
        space = space.line(axis)
        foot = -velocity.points()[:, axis] * dt / space.spacing
        halo = math.floor(velocity.half_width * dt / space.spacing * (1 + 1e-12)) + stencil // 2
        return cls(
            **vars(LineEnds.of(space.n, velocity.mirror(axis), halo, periodic, like)),
            shift=foot.floor().long().to(like.device),
            fraction=(foot - foot.floor()).to(like),
            limiter=LIMITERS[limiter],
            conservative=stencil == 6,
        )


def ghost_range(start: int, stop: int, halo: int) -> list[int]:
    """The indices of the `halo` rows before `start`, and of the `halo` rows from `stop` on."""
    return [*range(start - halo, start), *range(stop, stop + halo)]


def fold(rows: Tensor, n: int, periodic: bool) -> tuple[Tensor, Tensor]:
    """Map row indices from beyond the walls to the rows inside that stand for them.

    Also return whether each is seen in a reflecting wall, so that its velocities are mirrored.
    """
    mirrored = (rows % (2 * n) >= n) & (not periodic)
    return torch.where(mirrored, n - 1 - rows % n, rows % n), mirrored


def as_lines(f: Tensor, axis: int, dim: int) -> Tensor:
    """Reshape f to [outer, n, inner, velocity], where n runs along `axis` of space."""
    return f.reshape(math.prod(f.shape[:axis]), f.shape[axis], -1, math.prod(f.shape[dim:]))


def wall_ghosts(lines: Tensor, plan: LineEnds) -> Tensor:
    """The ghost rows beyond both walls: periodic copies, or reflections of the rows inside."""
    rows = lines.index_select(1, plan.ghost_rows)
    return torch.where(plan.ghost_mirrored[:, None, None], rows[..., plan.mirror], rows)


def interpolate(lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> Tensor:
    """Gather the values around each foot and evaluate their limited Bézier cubic."""
    outer, n, inner, velocities = lines.shape
    reach = 3 if plan.conservative else 2
    padded = torch.cat([ghosts[:, : plan.halo], lines, ghosts[:, plan.halo :]], 1)
    rows = torch.arange(plan.halo + 1 - reach, plan.halo + n + reach, device=lines.device)
    feet = padded.gather(1, (rows[:, None, None] + plan.shift).expand(outer, -1, inner, velocities))
    if plan.conservative:
        return feet[:, 2:-3] + _fluxes(feet, plan).diff(dim=1)
    a, b, c, d = (feet[:, k : k + n] for k in range(4))
    return bezier(a, b, c, d, plan.fraction, plan.limiter)


def _fluxes(feet: Tensor, plan: TransportPlan) -> Tensor:
    """The mass that each of the `feet` passes on to the one before, but for two at each end."""
    a, b, c, d, e = (feet[:, k : k + feet.shape[1] - 4] for k in range(5))
    flux = bezier_flux(a, b, c, d, e, plan.fraction)
    if plan.limiter == UNLIMITED:
        return flux
    low, high = bounds_between(
        feet[:, :-3], feet[:, 1:-2], feet[:, 2:-1], feet[:, 3:], plan.limiter
    )
    ahead, behind = (low[:, :-1], high[:, :-1]), (low[:, 1:], high[:, 1:])
    return bounded_flux(flux, c, plan.fraction, ahead, behind)


def conserve(lines: Tensor, line_sums: Tensor | None, plan: TransportPlan) -> tuple[Tensor, Tensor]:
    """Rescale each line to its mass before the step. Also return the total size of the change.

    `line_sums` are what each line has lost, and what it now holds. The loss is a sum of
    differences: the difference of two sums would round to one side, which a long run adds up.

    A wall exchanges mass between a velocity and its mirror image, so those two grow alike. A line
    gains a fraction of itself and is not multiplied by a factor, since numbers near 1 round more
    coarsely upwards than down.
    """
    if line_sums is None:
        return lines, lines.new_zeros(())
    lost, after = line_sums + line_sums.index_select(-1, plan.mirror)
    filled = after > empty_level(after.dtype)
    fraction = torch.where(filled, lost / torch.where(filled, after, 1), 0)[:, None]
    grow = lines.addcmul if fraction.requires_grad else lines.addcmul_
    return grow(lines, fraction), lost.detach().abs().sum() / 2


def empty_level(dtype: torch.dtype) -> float:
    """The sum below which a line counts as empty, since a quotient's gradient would overflow."""
    return 1e-18 if dtype == torch.float32 else 1e-100
