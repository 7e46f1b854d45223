"""The ways a run ends early. Each error's message names the cause and the remedy."""


class InputError(ValueError):
    """A setting or a file cannot be used."""


class SimulationError(RuntimeError):
    """The numbers can no longer be trusted, or the model has no solution."""


class RunFailedError(RuntimeError):
    """A run failed, and has said why in its log and its summary."""


class Interrupted(KeyboardInterrupt):
    """A run obeyed the signal whose number is the argument, and has saved."""
