"""A callback is a schedule and an action. The run's own outputs are callbacks too."""

import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from swarmtorch.errors import InputError
from swarmtorch.settings.keys import Positive, Settings, key

Action = Callable[[Any], Any]  # of the `Simulation`; a true value stops the run


@dataclass(frozen=True)
class Every(Settings):
    """A callback in the model's time, as in `Every(10, lambda simulation: simulation.t > 300)`.

    It comes at t = 0, and then after the first step that reaches each multiple of `interval`.

    Args:
        interval: The time between calls.
        action: Takes the `Simulation`. If it returns True, the run stops there.
    """

    section = "callbacks"

    interval: Positive = key(None, "The time between calls")
    action: Action = key(None, "A function of the simulation", plugin=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.action):
            raise InputError(
                f"callbacks.action={self.action!r} cannot be called. Give a function of the "
                "simulation."
            )


def scheduled_callbacks(given: Sequence[Every | Action], row_interval: float) -> list[Every]:
    """A user's callbacks, in which a plain function is called with each row of diagnostics."""
    return [each if isinstance(each, Every) else Every(row_interval, each) for each in given]


def accidental_stop(answers: Sequence[Any]) -> str | None:
    """The warning for a callback that stops a run with a value such as `file.write` returns."""
    for answer in filter(None, answers):
        if "bool" not in str(getattr(answer, "dtype", type(answer))):
            return (
                f"A callback returned {reprlib.repr(answer)}, which counts as true, so the run "
                "stops here. Return None to go on, or True to stop without this warning."
            )
    return None
