"""Steps a model's state through time, keeping what a backward pass needs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint, set_checkpoint_early_stop

from swarmtorch.errors import SimulationError
from swarmtorch.models.base import Model, State, Step
from swarmtorch.modes import plain_torch

_SLACK = 1e-9  # of a step or an interval: times this close are the same


def ticks(t: float, interval: float) -> int:
    """The number of whole intervals that have passed at time `t`."""
    return math.floor(t / interval * (1 + 1e-11) + _SLACK)


@dataclass
class Trajectory:
    """A model's state and its clock."""

    model: Model
    state: State
    dt: float
    t: float = 0.0
    steps: int = 0
    previous_t: float | None = None  # at the last yield of `march`
    # A model that was built without gradients has kernels that cannot compute them.
    allows_gradients: bool = field(default_factory=torch.is_grad_enabled)

    def reached(self, interval: float) -> bool:
        """Whether this is the start, or the last step reached a multiple of `interval`."""
        return self.previous_t is None or ticks(self.t, interval) > ticks(self.previous_t, interval)

    def march(self, t_end: float, pauses: Sequence[float] = ()) -> Iterator[None]:
        """Step towards `t_end`, and yield after each step. Only a last step may be short.

        With gradients, a yield comes after every √N steps, and at each multiple of the intervals
        in `pauses`. Only those states are kept for the backward pass, which recomputes the rest.
        """
        if self.model.steady:
            return
        stepper = cache(lambda length: self.model.stepper(self.state, length))
        tracked = self.model.setup.gradients
        stride = max(1, math.isqrt(math.ceil((t_end - self.t) / self.dt))) if tracked else 1
        while self.t < t_end:
            t, steps = self.t, list[tuple[Step, float]]()
            with torch.set_grad_enabled(self.allows_gradients and torch.is_grad_enabled()):
                while t < t_end and len(steps) < stride:
                    following, length = self._next_time(t, t_end)
                    steps.append((stepper(length), t))
                    t = following
                    if any(ticks(t, each) > ticks(self.t, each) for each in pauses):
                        break
                step, start = steps[0]  # without gradients, the only one
                self.state = (
                    _recomputable(steps, self.state) if tracked else step(self.state, start)
                )
            self.previous_t, self.t, self.steps = self.t, t, self.steps + len(steps)
            yield

    def _next_time(self, t: float, t_end: float) -> tuple[float, float]:
        following = float(f"{(ticks(t, self.dt) + 1) * self.dt:.13g}")
        if following > t_end - _SLACK * self.dt:
            following = float(t_end)
        whole = abs(following - t - self.dt) <= _SLACK * self.dt + 1e-11 * t
        return following, self.dt if whole else following - t


def _recomputable(steps: Sequence[tuple[Step, float]], state: State, outer: bool = True) -> State:
    """Take the steps, keeping only `state` for the backward pass, and then one step's graph."""
    first_outcome: State = {}

    @plain_torch()  # the backward pass calls this too
    def take(keys: list[str], *values: Any) -> State:
        current = dict(zip(keys, values, strict=True))
        for step, t in steps:
            current = _recomputable([(step, t)], current, False) if steps[1:] else step(current, t)
        for key, value in current.items() if outer else ():
            if isinstance(value, Tensor) and value.is_floating_point():
                _require_repeated(first_outcome.setdefault(key, value.detach()), value.detach())
        return current

    # Only tensors passed one by one are dropped by an enclosing checkpoint. A recomputation would
    # stop before the comparison, as soon as it had what the backward pass needs.
    with set_checkpoint_early_stop(not outer):
        return checkpoint(
            partial(take, list(state)),
            *state.values(),
            use_reentrant=False,
            preserve_rng_state=False,
        )


def _require_repeated(first: Tensor, again: Tensor) -> None:
    roundings = 1000 if first.is_cuda else 10  # a GPU adds in no fixed order
    if (first - again).abs().max() > roundings * torch.finfo(first.dtype).eps * first.abs().max():
        raise SimulationError(
            "The backward pass repeated some steps and reached another state, so the gradient "
            "would be wrong. A force has changed since the run, as one that reads a loop's "
            "variable does, or is random. Call backward() before it changes, or bind the value, "
            "as in lambda x, t, c=c: ..."
        )
