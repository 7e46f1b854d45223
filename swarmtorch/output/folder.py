"""A run's folder: claiming it, holding it, and saying there why a run failed."""

import errno
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from swarmtorch.errors import InputError, Interrupted, SimulationError
from swarmtorch.output.logs import logging_to
from swarmtorch.stepping.signals import StopSignals

_RESULTS = ("checkpoint.pt", "final.nc", "diagnostics.csv", "sweep.csv", "report.md")


def require_unused(folder: Path, key: str = "hydra.run.dir") -> None:
    """Refuse a folder that holds results. `key` is the setting that named it."""
    if any((folder / name).exists() for name in _RESULTS):
        way_on = f"Simulation.resume({str(folder)!r})" if key == "folder" else f"resume={folder}"
        remedy = f", or go on with {way_on}" if (folder / "checkpoint.pt").exists() else ""
        raise InputError(
            f"{key}={folder} already holds results, which a new run never overwrites. "
            f"Choose another folder{remedy}."
        )


def require_own_checkpoint(folder: Path, found: list[int] | None, own: list[int] | None) -> None:
    """Refuse a folder whose checkpoint has another stamp than the run last wrote or read."""
    if own is None:
        require_unused(folder, "folder")
    elif found not in (None, own):
        raise InputError(
            f"Another run has gone on in {folder}, and this one would overwrite its results. Go on "
            f"from there with Simulation.resume({str(folder)!r})."
        )


def shown_path(path: Path) -> Path:
    """A path as messages give it: relative to the working directory, if it lies there."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def as_folder(folder: Any) -> Path:
    """The absolute path of a folder that a user has named."""
    if not isinstance(folder, str | PathLike):
        raise InputError(f"folder={folder!r} is not allowed. Give a path.")
    return Path(folder).expanduser().absolute()


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Keeps a second process from writing here, where the file system has locks.

    The lock ends with its process. A marker file would not, and would block a requeued job.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("ab") as file:
        try:
            _lock(file.fileno())
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(
                    f"Another run is writing to {folder}. Stop it first, or choose another folder."
                ) from None
        yield


@contextmanager
def hold_folder(folder: Path | None, leads: bool = True) -> Iterator[StopSignals]:
    """Hold the folder, log to it, and put off stop signals until the run has saved."""
    with StopSignals(saves=folder is not None) as signals, ExitStack() as stack:
        if folder is not None and leads:
            stack.enter_context(lock_folder(folder))
            stack.enter_context(logging_to(folder))
        yield signals
    if signals.received:  # even after the last step, since a sweep or a loop must stop too
        raise Interrupted(signals.received)


def is_foreseen(error: Exception) -> bool:
    """Whether an error's message says enough without a traceback."""
    return isinstance(error, SimulationError | InputError | OSError)


def failure_cause(error: Exception, from_callback: bool) -> str:
    """The cause of a failure, as the log and `summary.json` give it."""
    if from_callback or not is_foreseen(error):
        return f"{'A callback raised ' if from_callback else ''}{type(error).__name__}: {error}"
    if isinstance(error, OSError):
        return (
            f"A file could not be written ({error}). Make room, or change the folder's permissions."
        )
    return str(error)
