"""Takes steps whose states a backward pass recomputes, and checks that it gets the same ones."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint, set_checkpoint_early_stop

from swarmtorch.choices.setup import Setup
from swarmtorch.errors import SimulationError
from swarmtorch.forcing.trials import backward_checksums
from swarmtorch.models.base import State, Step
from swarmtorch.modes import plain_torch
from swarmtorch.physics.names import join_species


def take_recomputable(
    steps: Sequence[tuple[Step, float]], state: State, setup: Setup | None
) -> State:
    """Take the steps, keeping only `state` for the backward pass, and then one step's graph.

    With a `setup`, a recomputation is held against the first outcome.
    """
    first: State = {}

    @plain_torch()  # the backward pass calls this too
    def take(keys: list[str], *values: Any) -> State:
        now = dict(zip(keys, values, strict=True))
        for step, t in steps:
            now = take_recomputable([(step, t)], now, None) if steps[1:] else step(now, t)
        if setup:
            # A force whose coefficient is 0 can change its slope and leave the state alone.
            slopes = {
                name: backward_checksums(each.swarm, setup.grid, setup.like, t)
                for name, each in setup.parts.items()
            }
            for key, value in (now | join_species({"slopes of": slopes})).items():
                if isinstance(value, Tensor) and value.is_floating_point():
                    _require_repeated(first.setdefault(key, value.detach()), value.detach())
        return now

    # Only tensors passed one by one are dropped by an enclosing checkpoint. A recomputation would
    # stop before the comparison, as soon as it had what the backward pass needs.
    with set_checkpoint_early_stop(not setup):
        run = partial(take, list(state))
        return checkpoint(run, *state.values(), use_reentrant=False, preserve_rng_state=False)


def _require_repeated(first: Tensor, again: Tensor) -> None:
    roundings = 1000 if first.is_cuda else 10  # a GPU adds in no fixed order
    slack = roundings * torch.finfo(first.dtype).eps * first.abs().max()
    if first.shape != again.shape or (first - again).abs().max() > slack:
        raise SimulationError(
            "The backward pass could not repeat the run's steps, so the gradient would be wrong. A "
            "force is random, or has changed since, as one that reads a loop's variable does. Call "
            "backward() before it changes, or bind the value, as in lambda x, t, c=c: ..."
        )
