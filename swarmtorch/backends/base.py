"""The operators that a backend offers, in their defining form: plain tensor code."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, ParamSpec, TypeVar

import torch
from torch import Tensor

from swarmtorch.errors import SimulationError
from swarmtorch.lazy import Scalar
from swarmtorch.numerics import transport
from swarmtorch.numerics.diffusion import DiffusionStep, diffuse
from swarmtorch.numerics.drift import MOST_SUBSTEPS, Drift, advance
from swarmtorch.numerics.pairs import PairSum, Radial, pair_sum
from swarmtorch.numerics.particle_mesh import Cloud
from swarmtorch.numerics.pcg import Solution
from swarmtorch.numerics.transport import TransportPlan

P = ParamSpec("P")
T = TypeVar("T")
Cubic = tuple[Scalar, Scalar]  # α and β of the field v(α − β|v|²)


class KernelError(SimulationError):
    """A fused kernel cannot be used here. It has left its arguments as they were."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} Set backend=torch.")
        self.cause = cause

    @classmethod
    def from_exception(cls, error: BaseException) -> "KernelError":
        first_line = str(error).strip().partition("\n")[0]
        return cls(f"The kernels cannot be built ({type(error).__name__}: {first_line}).")


class MovedLines(NamedTuple):
    lines: Tensor
    line_sums: Tensor  # what each line has lost, and its new sum: [2, outer, inner, velocity]


class ConservedLines(NamedTuple):
    lines: Tensor
    sums: Tensor  # over velocity, [outer, n, inner]
    restored: Tensor  # the sum of f that the conservation step put back or took away


class Occupancy(NamedTuple):
    """A point counts as empty if its `density` is below `empty_share` of the largest."""

    density: Tensor  # over all of space
    first_point: int  # of those that this process holds
    empty_share: float  # 0 if none may be skipped


@dataclass(frozen=True)
class VelocityStep:
    """Diffusion and then drift over `duration`; the mirror image of that if `reverse`.

    A point with 0 `substeps` is left as it is.
    """

    drift: Drift
    weights: Tensor
    substeps: Tensor
    diffusion: DiffusionStep | None
    duration: float
    reverse: bool


class Backend:
    """Runs on any device and is differentiable. Subclasses fuse these methods.

    A subclass may overwrite the tensor it is given, so callers keep only what is returned.
    """

    name = "torch"
    copies_of_f = 32.0  # the peak memory of a step, for refusing a grid in advance

    def with_all_threads(self, work: Callable[P, T]) -> Callable[P, T]:
        """For `work`, such as a whole step, in which only this backend's operators are heavy."""
        return work

    def in_background(self, work: Callable[[], T], size: int) -> Callable[[], T]:
        """Call the result, once, for that of `work`. A spare thread may start on it at once."""
        return work

    def interpolate(self, lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> MovedLines:
        moved = transport.interpolate(lines, plan, ghosts)
        return MovedLines(moved, torch.stack([(lines - moved).sum(1), moved.sum(1)]))

    def transport(self, lines: Tensor, plan: TransportPlan) -> ConservedLines:
        ghosts = transport.wall_ghosts(lines, plan)
        moved, restored = transport.conserve(*self.interpolate(lines, plan, ghosts), plan)
        return ConservedLines(moved, moved.sum(-1), restored)

    def count_substeps(
        self, drift: Drift, weights: Tensor, duration: float, occupancy: Occupancy
    ) -> Tensor:
        """For each point, and 0 for an empty one. An `OverflowError` if no number would do."""
        substeps = (drift.substep_rate(weights) * duration).ceil().clamp_min(1)
        density, first, empty_share = occupancy
        if empty_share:
            own = density.detach()[first : first + len(weights)]
            substeps *= ~(own < empty_share * density.detach().max())
        if not substeps.max() <= MOST_SUBSTEPS:
            raise OverflowError
        return substeps.long()

    def velocity_step(self, f: Tensor, step: VelocityStep) -> Solution:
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
        """Σᵥ f[point, v]·integrands[k, v], as [point, k]. It leaves `f` as it is."""
        return f @ integrands.T

    def kick(self, v: Tensor, duration: float, cubic: Cubic, at: Tensor, push: Tensor) -> Tensor:
        """A new `v`, after a `push` and a `cubic` field, which is taken `at` other velocities."""
        alpha, beta = cubic
        return v + duration * (at * (alpha - beta * at.square().sum(1, keepdim=True)) + push)

    def deposit(self, cloud: Cloud, amounts: Tensor) -> Tensor:
        """The density [channel, *mesh] of the points' `amounts` [point, channel]."""
        return cloud.mesh.share_out(cloud.corners, amounts).T.unflatten(1, cloud.mesh.shape)

    def read_off(self, cloud: Cloud, field: Tensor) -> Tensor:
        """A `field` [channel, *mesh] at the points, as [point, channel]. Four channels at most."""
        nodes = field.flatten(1).T.contiguous()
        parts = (nodes.index_select(0, at) * w[:, None] for at, w in cloud.corners)
        return sum(parts, field.new_zeros(()))

    def pair_summer(self, function: Radial, like: Tensor, period: float | None = None) -> PairSum:
        """With a `period`, the points must lie within one box of that width."""
        return partial(pair_sum, function=function, period=period)
