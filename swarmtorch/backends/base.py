"""The operators that a backend offers, in their defining form: plain tensor code."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from swarmtorch.errors import SimulationError
from swarmtorch.lazy import Scalar
from swarmtorch.numerics import transport
from swarmtorch.numerics.advection import Advection, advect
from swarmtorch.numerics.diffusion import DiffusionStep, diffuse
from swarmtorch.numerics.drift import MOST_SUBSTEPS, Drift, advance
from swarmtorch.numerics.lattice import Period
from swarmtorch.numerics.mirror import Mirror, reflect
from swarmtorch.numerics.pairs import PairSum, Radial, pair_sum
from swarmtorch.numerics.particle_mesh import Cloud
from swarmtorch.numerics.pcg import Solution
from swarmtorch.numerics.transport import TransportPlan

P = ParamSpec("P")
T = TypeVar("T")
Cubic = tuple[Scalar, Scalar]  # α and β of the field v(α − β|v|²)


def once_per_object(prepare: Callable[..., T]) -> Callable[..., T]:
    """Cache `prepare` for as long as its first argument lives, however many species have one."""
    made: WeakKeyDictionary[Any, T] = WeakKeyDictionary()

    @wraps(prepare)
    def prepared(owner: Any, *details: Any) -> T:
        if owner is None:
            return prepare(owner, *details)
        if owner not in made:
            made[owner] = prepare(owner, *details)
        return made[owner]

    return prepared


class KernelError(SimulationError):
    """A fused kernel cannot be used on this machine. It has left its arguments unchanged."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} Set backend=torch.")
        self.cause = cause

    @classmethod
    def from_exception(cls, error: BaseException) -> "KernelError":
        """Build the error that reports a failure to load or compile the kernels."""
        first_line = str(error).strip().partition("\n")[0]
        return cls(f"The kernels cannot be built ({type(error).__name__}: {first_line}).")


class MovedLines(NamedTuple):
    """The lines after interpolation, and the sums that are needed to restore their mass."""

    lines: Tensor
    # What each line has lost, and its new sum, as [2, outer, inner, velocity]. A conservative plan
    # loses nothing, and has none.
    line_sums: Tensor | None


class ConservedLines(NamedTuple):
    """The lines after a whole transport step, with their mass restored."""

    lines: Tensor
    sums: Tensor  # over velocity, [outer, n, inner]
    restored: Tensor  # the sum of f that the conservation step put back or took away


class Occupancy(NamedTuple):
    """The data that decide which points of space are empty enough to skip.

    A point counts as empty if its `density` is below `empty_share` of the largest.
    """

    density: Tensor  # over all of space
    first_point: int  # the index in `density` of the first point that this process holds
    empty_share: float  # 0 if none may be skipped


@dataclass(frozen=True)
class VelocityStep:
    """A step in velocity over `duration`: diffusion and then drift, or the `reverse` order.

    A point with 0 `substeps` is left as it is.
    """

    drift: Drift
    weights: Tensor
    substeps: Tensor
    diffusion: DiffusionStep | None
    duration: float
    reverse: bool


class Backend:
    """The reference backend: differentiable, and for any device. Subclasses fuse its methods.

    A subclass may overwrite the tensor it is given, so callers keep only what is returned.
    """

    name = "torch"
    copies_of_f = 32.0  # a step's peak memory in units of f, to refuse too large a grid in advance

    def check_memory(self, require: Callable[[float], None]) -> None:
        """Call `require(copies_of_f)` now, and again whenever another backend takes over."""
        require(self.copies_of_f)

    def with_all_threads(self, work: Callable[P, T]) -> Callable[P, T]:
        """Wrap `work` so that this backend's kernels get every thread, and torch keeps one.

        Use it for work, such as a whole step, in which only the backend's operators are heavy. A
        backend without threads of its own returns `work` unchanged.
        """
        return work

    def in_background(self, work: Callable[[], T], size: int) -> Callable[[], T]:
        """Return a function that gives the result of `work`, and that must be called only once.

        A spare thread may start on the work at once, if its `size` in elements makes that
        worthwhile.
        """
        return work

    def interpolate(self, lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> MovedLines:
        """Interpolate the lines at the feet of their characteristics, given the ghost rows.

        Mass is not yet restored, since a line may continue in other processes.
        """
        moved = transport.interpolate(lines, plan, ghosts)
        if plan.conservative:
            return MovedLines(moved, None)
        return MovedLines(moved, torch.stack([(lines - moved).sum(1), moved.sum(1)]))

    def transport(self, lines: Tensor, plan: TransportPlan) -> ConservedLines:
        """Take a whole transport step, on lines that reach from wall to wall."""
        ghosts = transport.wall_ghosts(lines, plan)
        moved, restored = transport.conserve(*self.interpolate(lines, plan, ghosts), plan)
        return ConservedLines(moved, moved.sum(-1), restored)

    def advect(self, lines: Tensor, step: Advection, ghosts: Tensor | None) -> Tensor:
        """Advect and diffuse lines, whose axes may lie in memory in any order."""
        return advect(lines, step, ghosts)

    def reflect(self, planes: Tensor, mirror: Mirror) -> Tensor:
        """Turn the planes of f at mirror images, [point, velocity], into those beyond a wall."""
        return reflect(planes, mirror)

    def count_substeps(
        self, drift: Drift, weights: Tensor, duration: float, occupancy: Occupancy
    ) -> Tensor:
        """Return how many substeps of the drift each point needs, and 0 for an empty point.

        Raise an `OverflowError` if a point needs more than `MOST_SUBSTEPS`, or its drift is not
        finite.
        """
        substeps = (drift.substep_rate(weights) * duration).ceil().clamp_min(1)
        density, first, empty_share = occupancy
        if empty_share:
            own = density.detach()[first : first + len(weights)]
            substeps *= ~(own < empty_share * density.detach().max())
        if not substeps.max() <= MOST_SUBSTEPS:
            raise OverflowError
        return substeps.long()

    def velocity_step(self, f: Tensor, step: VelocityStep) -> Solution:
        """Apply diffusion and drift to f [point, *velocity]. Also return CG's iterations."""

        def apply_drift(g: Tensor) -> Tensor:
            return advance(g, step.drift, step.weights, step.substeps, step.duration, step.reverse)

        if step.reverse:
            moved, iterations = diffuse(apply_drift(f), step.diffusion)
        else:
            moved, iterations = diffuse(f, step.diffusion)
            moved = apply_drift(moved)
        active = step.substeps > 0
        moved = torch.where(active.view(-1, *[1] * step.drift.dim), moved, f)
        # Subnormal numbers slow a CPU down many times over.
        negligible = (moved != 0) & (moved.abs() < 1e8 * torch.finfo(f.dtype).tiny)
        return Solution(moved.masked_fill(negligible, 0).contiguous(), iterations * active)

    def integrate(self, f: Tensor, integrands: Tensor) -> Tensor:
        """Return Σᵥ f[point, v]·integrands[k, v], as [point, k]. `f` is never overwritten."""
        return f @ integrands.T

    def kick(self, v: Tensor, duration: float, cubic: Cubic, at: Tensor, push: Tensor) -> Tensor:
        """Return the particles' new velocities, v + duration·(at·(α − β|at|²) + push).

        `cubic` is (α, β), `at` are the velocities at which that field is evaluated, and `push` is
        the rest of the acceleration.
        """
        alpha, beta = cubic
        return v + duration * (at * (alpha - beta * at.square().sum(1, keepdim=True)) + push)

    def deposit(self, cloud: Cloud, amounts: Tensor) -> Tensor:
        """Spread the points' `amounts` [point, channel] into a density [channel, *mesh]."""
        return cloud.mesh.share_out(cloud.corners, amounts).T.unflatten(1, cloud.mesh.shape)

    def read_off(self, cloud: Cloud, field: Tensor) -> Tensor:
        """Interpolate a `field` [channel, *mesh] at the points, as [point, channel].

        The field may have at most four channels.
        """
        nodes = field.flatten(1).T.contiguous()
        parts = (nodes.index_select(0, at) * w[:, None] for at, w in cloud.corners)
        return sum(parts, field.new_zeros(()))

    def pair_summer(self, function: Radial, like: Tensor, period: Period = None) -> PairSum:
        """Return a `PairSum` of the radial `function`, for points in the precision of `like`.

        With a `period`, the points must lie within one box of that width.
        """
        return partial(pair_sum, function=function, period=period)
