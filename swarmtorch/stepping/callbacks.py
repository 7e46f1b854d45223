"""A callback is a schedule and an action. The run's own outputs are callbacks too."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from swarmtorch.errors import InputError
from swarmtorch.settings.keys import Positive, Settings, key

if TYPE_CHECKING:
    from swarmtorch.runs.simulation import Simulation

Action = Callable[["Simulation"], Any]  # a true value stops the run


class Callback(Protocol):
    @property
    def action(self) -> Action: ...

    def due(self, simulation: "Simulation") -> bool: ...


@dataclass(frozen=True)
class Every(Settings):
    """A callback in the model's time, as in `Every(10, lambda simulation: simulation.t > 300)`.

    It comes at t = 0, and then after the first step that reaches each multiple of `interval`.

    Args:
        interval: The time between calls.
        action: Takes the `Simulation`. If it returns a true value, the run stops there.
    """

    section = "callbacks"

    interval: Positive = key(None, "The time between calls")
    action: Callable[[Any], Any] = key(None, "A function of the simulation", plugin=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.action):
            raise InputError(
                f"callbacks.action={self.action!r} cannot be called. Give a function of the "
                "simulation."
            )

    def due(self, simulation: "Simulation") -> bool:
        return simulation.trajectory.reached(self.interval)


@dataclass(frozen=True)
class EveryStep:
    action: Action

    def due(self, simulation: "Simulation") -> bool:
        return True


class EverySeconds:
    """At once, then by the wall clock, and whenever it is `urged`. All processes agree on it."""

    def __init__(self, seconds: float, action: Action, urged: Callable[[], bool]) -> None:
        self._urged = urged
        self._seconds, self._action, self._last = seconds, action, -float("inf")

    def due(self, simulation: "Simulation") -> bool:
        model = simulation.trajectory.model
        overdue = self._urged() or time.monotonic() - self._last >= self._seconds
        return model.setup.team.agree(overdue, like=model.like)[0]

    def action(self, simulation: "Simulation") -> Any:
        outcome = self._action(simulation)
        self._last = time.monotonic()
        return outcome


def as_callbacks(given: Any, usual_interval: float) -> list[Every]:
    """A plain function is called with each row of diagnostics."""
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return [each if isinstance(each, Every) else Every(usual_interval, each) for each in listed]
