"""The backend behind `backend=auto`: fused kernels while they work, then plain tensor code."""

import logging
from collections.abc import Callable
from functools import cache
from operator import methodcaller
from typing import Any

from torch import Tensor

from swarmtorch.backends.base import Backend, KernelError, P, T
from swarmtorch.errors import InputError
from swarmtorch.numerics.lattice import Period
from swarmtorch.numerics.pairs import PairSum, Radial

log = logging.getLogger(__name__)


def _delegate(name: str) -> Any:
    """Make a method that calls the current backend's operator `name`, and torch's if that fails."""
    return lambda self, *args, **kwargs: self._attempt(methodcaller(name, *args, **kwargs))


class FallbackBackend(Backend):
    """A backend that delegates to a fused one, and switches to torch for good if that fails.

    Kernels are compiled at their first use, so a failure can show in any operator.
    """

    interpolate = _delegate("interpolate")
    transport = _delegate("transport")
    advect = _delegate("advect")
    reflect = _delegate("reflect")
    count_substeps = _delegate("count_substeps")
    velocity_step = _delegate("velocity_step")
    integrate = _delegate("integrate")
    kick = _delegate("kick")
    deposit = _delegate("deposit")
    read_off = _delegate("read_off")

    def __init__(self, label: str, build: Callable[[], Backend]) -> None:
        self._label = label
        self._memory_checks: list[Callable[[float], None]] = []
        try:
            self._use(build())
        except Exception as error:  # a library can fail to load in any way
            self._give_up(KernelError.from_exception(error))

    def _use(self, backend: Backend) -> None:
        self._backend, self.name, self.copies_of_f = backend, backend.name, backend.copies_of_f

    def _give_up(self, error: KernelError) -> None:
        try:
            for require in self._memory_checks:
                require(Backend.copies_of_f)
        except InputError as refusal:
            raise InputError(
                f"{self._label}: {error.cause} With backend=torch in its place, {refusal}"
            ) from error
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

    def check_memory(self, require: Callable[[float], None]) -> None:
        super().check_memory(require)
        self._memory_checks.append(require)

    def with_all_threads(self, work: Callable[P, T]) -> Callable[P, T]:
        return lambda *args, **kwargs: self._backend.with_all_threads(work)(*args, **kwargs)

    def in_background(self, work: Callable[[], T], size: int) -> Callable[[], T]:
        return self._backend.in_background(work, size)

    def pair_summer(self, function: Radial, like: Tensor, period: Period = None) -> PairSum:
        summer = cache(lambda backend: backend.pair_summer(function, like, period))

        def pair_sum(targets: Tensor, sources: Tensor, amounts: Tensor | None = None) -> Tensor:
            return self._attempt(lambda backend: summer(backend)(targets, sources, amounts))

        return pair_sum
