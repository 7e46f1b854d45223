"""Compares each GPU kernel, before its first use, with plain tensor code on the CPU."""

from collections.abc import Callable, Hashable
from dataclasses import is_dataclass, replace
from typing import Any

import torch
from torch import Tensor

from swarmtorch.backends.base import (
    Backend,
    ConservedLines,
    KernelError,
    MovedLines,
    Occupancy,
    VelocityStep,
)
from swarmtorch.numerics.advection import HALO, Advection
from swarmtorch.numerics.drift import Drift
from swarmtorch.numerics.lattice import Period
from swarmtorch.numerics.pairs import PairSum, Radial
from swarmtorch.numerics.pcg import Solution
from swarmtorch.numerics.transport import TransportPlan
from swarmtorch.settings.keys import init_fields

_PLANES, _POINTS = 4, 70
_MOST_SUBSTEPS = 3
_ROUNDINGS = 1000


def _move_to_cpu(given: Any) -> Any:
    """Return a tensor, or a dataclass of tensors, on the CPU. Anything else passes unchanged."""
    if not is_dataclass(given) or isinstance(given, type):
        return given.cpu() if isinstance(given, Tensor) else given
    return replace(given, **{k: _move_to_cpu(each) for k, each in init_fields(given).items()})


def _random(like: Tensor, *shape: int) -> Tensor:
    return torch.rand(shape, generator=torch.Generator().manual_seed(0)).to(like)


class SelfCheckingBackend(Backend):
    """A backend that tests each kernel of a `fused` one against torch before first using it.

    A test has random values at a few points of space. It uses the run's own lattices and scheme, so
    it compiles the very kernel that the run needs. A failure raises a `KernelError`.
    """

    def __init__(self, fused: Backend) -> None:
        self._fused, self.name, self.copies_of_f = fused, fused.name, fused.copies_of_f
        self._passed: set[Hashable] = set()

    def _check(self, kernel: Hashable, work: Callable[..., Tensor], *arguments: Any) -> None:
        """Run work(backend, *arguments) on both backends, and note that `kernel` has passed.

        Raise a `KernelError` if the results differ by more than rounding explains.
        """
        expected = work(Backend(), *map(_move_to_cpu, arguments))
        try:
            found = work(self._fused, *arguments).cpu()
        except Exception as error:  # a driver or a compiler can fail in any way
            raise KernelError.from_exception(error) from error
        difference = float((found - expected).abs().max() / expected.abs().max())
        if not difference <= _ROUNDINGS * torch.finfo(expected.dtype).eps:
            raise KernelError(f"The kernels differ from the torch backend by {difference:.1e}.")
        self._passed.add(kernel)

    def interpolate(self, lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> MovedLines:
        if (kernel := ("slab", lines.shape, plan.limiter, plan.conservative)) not in self._passed:
            few, beyond = (
                _random(lines, 1, each.shape[1], min(each.shape[2], 2), each.shape[3])
                for each in (lines, ghosts)
            )
            self._check(kernel, lambda on, *given: on.interpolate(*given).lines, few, plan, beyond)
        return self._fused.interpolate(lines, plan, ghosts)

    def transport(self, lines: Tensor, plan: TransportPlan) -> ConservedLines:
        def all_results(on: Backend, few: Tensor, plan: TransportPlan) -> Tensor:
            moved, sums, restored = on.transport(few.clone(), plan)
            means = sums.flatten() / few.shape[-1], restored[None] / few.numel()
            return torch.cat([moved.flatten(), *means])

        if (
            kernel := ("transport", lines.shape, plan.limiter, plan.conservative)
        ) not in self._passed:
            _, n, inner, velocities = lines.shape
            self._check(kernel, all_results, _random(lines, 1, n, min(inner, 2), velocities), plan)
        return self._fused.transport(lines, plan)

    def advect(self, lines: Tensor, step: Advection, ghosts: Tensor | None) -> Tensor:
        def trial(on: Backend, few: Tensor, step: Advection, beyond: Tensor | None) -> Tensor:
            return on.advect(few.clone(), step, beyond)

        kernel = "advect", lines.shape, len(step.across), step.faces is None, ghosts is None
        if kernel not in self._passed:
            size = min(lines.shape[3], _POINTS)
            line = Advection(
                step.along[:1, :, :1],
                step.across[:, :size],
                step.diffusion[:size],
                None if step.faces is None else step.faces[:1, :, :1],
            )
            few, beyond = (_random(lines, 1, n, 1, size) for n in (lines.shape[1], 2 * HALO))
            self._check(kernel, trial, few, line, None if ghosts is None else beyond)
        return self._fused.advect(lines, step, ghosts)

    def count_substeps(
        self, drift: Drift, weights: Tensor, duration: float, occupancy: Occupancy
    ) -> Tensor:
        def trial_counts(on: Backend, drift: Drift, few: Tensor, density: Tensor) -> Tensor:
            return on.count_substeps(drift, few, duration, Occupancy(density, 1, 0.5)).double()

        if (kernel := ("substeps", drift.nodes.shape)) not in self._passed:
            few = _random(weights, _POINTS, weights.shape[1])
            few *= (_MOST_SUBSTEPS - 0.5) / max(duration * float(drift.substep_rate(few).max()), 1)
            self._check(kernel, trial_counts, drift, few, _random(weights, _POINTS + 1))
        return self._fused.count_substeps(drift, weights, duration, occupancy)

    def velocity_step(self, f: Tensor, step: VelocityStep) -> Solution:
        method = type(step.diffusion).__name__
        kernel = step.drift.nodes.shape, step.drift.flux, method, step.reverse
        if kernel not in self._passed:
            busiest = step.substeps.topk(min(_PLANES, len(f))).indices
            substeps = step.substeps[busiest]
            share = min(1.0, _MOST_SUBSTEPS / max(1, int(substeps.max())))
            few = replace(
                step,
                weights=step.weights[busiest],
                diffusion=step.diffusion and step.diffusion.at(busiest),
                substeps=substeps.clamp_max(_MOST_SUBSTEPS),
                duration=share * step.duration,
            )
            planes = _random(f, len(busiest), *f.shape[1:])
            self._check(kernel, lambda on, *given: on.velocity_step(*given).x, planes, few)
        return self._fused.velocity_step(f, step)

    def pair_summer(self, function: Radial, like: Tensor, period: Period = None) -> PairSum:
        summer = self._fused.pair_summer(function, like, period)

        def trial_sums(on: Backend, x: Tensor, amounts: Tensor | None) -> Tensor:
            return on.pair_summer(lambda r: torch.exp(-r), x, period and 1.0)(x, x, amounts)

        def pair_sum(targets: Tensor, sources: Tensor, amounts: Tensor | None = None) -> Tensor:
            channels = None if amounts is None else amounts.shape[1]
            if (kernel := ("pairs", targets.shape[1], channels, not period)) not in self._passed:
                few = _random(like, _POINTS, channels) if channels else None
                self._check(kernel, trial_sums, _random(like, _POINTS, targets.shape[1]), few)
            return summer(targets, sources, amounts)

        return pair_sum
