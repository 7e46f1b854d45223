"""The ways a run ends early. Each error's message names the cause and the remedy."""


class InputError(ValueError):
    """A setting or a file cannot be used."""


class SimulationError(RuntimeError):
    """The numbers can no longer be trusted, or the model has no solution."""


class RunFailedError(RuntimeError):
    """A run failed, and its log and its summary already give the cause."""


class Interrupted(KeyboardInterrupt):
    """A run saved its state and stopped on a signal. The argument is the signal's number."""
