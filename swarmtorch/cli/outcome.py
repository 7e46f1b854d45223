"""Turns the way a command ended into a line for the user and an exit status."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager

from swarmtorch.errors import InputError, Interrupted, RunFailedError, SimulationError

log = logging.getLogger(__name__)

FAILED, REFUSED, SIGNALLED = 1, 2, 128


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Turn an expected error or an interrupt within the block into an exit status."""
    try:
        yield
    except RunFailedError:
        raise SystemExit(FAILED) from None
    except (InputError, SimulationError, OSError) as error:
        log.error("%s", error)
        raise SystemExit(REFUSED if isinstance(error, InputError) else FAILED) from None
    except KeyboardInterrupt as stop:
        signum = stop.args[0] if isinstance(stop, Interrupted) else signal.SIGINT
        raise SystemExit(SIGNALLED + signum) from None
