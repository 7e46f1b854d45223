"""The ways a run ends early. Each error's message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A setting or a file cannot be used."""


class SimulationError(RuntimeError):
    """The numbers can no longer be trusted, or the model has no solution."""


class RunFailedError(RuntimeError):
    """A run failed, and its log and its summary already give the cause."""


class Interrupted(KeyboardInterrupt):
    """A run saved its state and stopped on a signal. The argument is the signal's number."""


@contextmanager
def naming_species(name: str) -> Iterator[None]:
    """Put any name of a species before the message of a refusal or a failure."""
    try:
        yield
    except (InputError, SimulationError) as error:
        if name and error.args and not str(error).startswith("For "):
            error.args = (f"For {name}: {error}",)
        raise
