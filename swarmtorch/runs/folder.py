"""A run's folder: claiming it, and its log."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from tqdm import tqdm

from swarmtorch.errors import InputError

LOG_NAME = "swarmtorch.log"
_RESULTS = ("checkpoint.pt", "final.nc", "diagnostics.csv", "sweep.csv", "report.md")

_package_log = logging.getLogger("swarmtorch")


def require_unused(folder: Path, key: str = "hydra.run.dir") -> None:
    if any((folder / name).exists() for name in _RESULTS):
        remedy = f", or go on with resume={folder}" if (folder / "checkpoint.pt").exists() else ""
        raise InputError(
            f"{key}={folder} already holds results, which a new run never overwrites. "
            f"Choose another folder{remedy}."
        )


def shown_path(path: Path) -> Path:
    """Relative to the working directory, if it lies there."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps a second process from writing here. The lock ends with its process."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        with suppress(NotImplementedError):  # some cluster file systems have no locks
            lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Stop it first, or choose another folder."
        ) from None
    try:
        yield
    finally:
        lock.release()


class _Console(logging.Handler):
    """Prints above the progress bars. Of the `muted` loggers, it prints only the problems."""

    def __init__(self, muted: tuple[str, ...]) -> None:
        super().__init__()
        self.muted = muted

    def emit(self, record: logging.LogRecord) -> None:
        problem = record.levelno >= logging.WARNING
        if not problem and record.name in self.muted:
            return
        prefix = f"{record.levelname.capitalize()}: " if problem else ""
        with suppress(OSError):
            tqdm.write(prefix + record.getMessage(), file=sys.stderr if problem else sys.stdout)


class _LogFile(logging.Handler):
    """Opens the file for each record, so a full disk costs that record and nothing else."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            print(self.format(record), file=file)


def log_to_console(enabled: bool = True, muted: tuple[str, ...] = ()) -> None:
    _package_log.setLevel(logging.INFO)
    _package_log.propagate = False
    _package_log.handlers = [_Console(muted) if enabled else logging.NullHandler()]


@contextmanager
def logging_to(folder: Path) -> Iterator[None]:
    handler = _LogFile(folder / LOG_NAME)
    _package_log.addHandler(handler)
    try:
        yield
    finally:
        _package_log.removeHandler(handler)
