"""The backend behind `backend=auto`: fused kernels while they work, then plain tensor code."""

import logging
from collections.abc import Callable
from functools import cache

from torch import Tensor

from swarmtorch.backends.base import (
    Backend,
    ConservedLines,
    Cubic,
    KernelError,
    MovedLines,
    Occupancy,
    P,
    T,
    VelocityStep,
)
from swarmtorch.numerics.drift import Drift
from swarmtorch.numerics.pairs import PairSum, Radial
from swarmtorch.numerics.particle_mesh import Cloud
from swarmtorch.numerics.pcg import Solution
from swarmtorch.numerics.transport import TransportPlan

log = logging.getLogger(__name__)


class FallbackBackend(Backend):
    """A backend that delegates to a fused one, and switches to torch for good if that fails.

    Kernels are compiled at their first use, so a failure can show in any operator.
    """

    def __init__(self, label: str, build: Callable[[], Backend]) -> None:
        self._label = label
        try:
            self._use(build())
        except Exception as error:  # a library can fail to load in any way
            self._give_up(KernelError.from_exception(error))

    def _use(self, backend: Backend) -> None:
        self._backend, self.name, self.copies_of_f = backend, backend.name, backend.copies_of_f

    def _give_up(self, error: KernelError) -> None:
        log.warning(
            "%s: %s Using backend=torch, which is slower and needs more memory.",
            self._label,
            error.cause,
        )
        self._use(Backend())

    def _attempt(self, work: Callable[[Backend], T]) -> T:
        try:
            return work(self._backend)
        except KernelError as error:
            self._give_up(error)
        return work(self._backend)

    def with_all_threads(self, work: Callable[P, T]) -> Callable[P, T]:
        return lambda *arguments, **keywords: self._backend.with_all_threads(work)(
            *arguments, **keywords
        )

    def in_background(self, work: Callable[[], T], size: int) -> Callable[[], T]:
        return self._backend.in_background(work, size)

    def interpolate(self, lines: Tensor, plan: TransportPlan, ghosts: Tensor) -> MovedLines:
        return self._attempt(lambda backend: backend.interpolate(lines, plan, ghosts))

    def transport(self, lines: Tensor, plan: TransportPlan) -> ConservedLines:
        return self._attempt(lambda backend: backend.transport(lines, plan))

    def count_substeps(
        self, drift: Drift, weights: Tensor, duration: float, occupancy: Occupancy
    ) -> Tensor:
        return self._attempt(lambda on: on.count_substeps(drift, weights, duration, occupancy))

    def velocity_step(self, f: Tensor, step: VelocityStep) -> Solution:
        return self._attempt(lambda backend: backend.velocity_step(f, step))

    def integrate(self, f: Tensor, integrands: Tensor) -> Tensor:
        return self._attempt(lambda backend: backend.integrate(f, integrands))

    def kick(self, v: Tensor, duration: float, cubic: Cubic, at: Tensor, push: Tensor) -> Tensor:
        return self._attempt(lambda backend: backend.kick(v, duration, cubic, at, push))

    def deposit(self, cloud: Cloud, amounts: Tensor) -> Tensor:
        return self._attempt(lambda backend: backend.deposit(cloud, amounts))

    def read_off(self, cloud: Cloud, field: Tensor) -> Tensor:
        return self._attempt(lambda backend: backend.read_off(cloud, field))

    def pair_summer(self, function: Radial, like: Tensor, period: float | None = None) -> PairSum:
        summer = cache(lambda backend: backend.pair_summer(function, like, period))

        def pair_sum(targets: Tensor, sources: Tensor, amounts: Tensor | None = None) -> Tensor:
            return self._attempt(lambda backend: summer(backend)(targets, sources, amounts))

        return pair_sum
