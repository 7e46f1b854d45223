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
    """Prints above the progress bars."""

    def emit(self, record: logging.LogRecord) -> None:
        problem = record.levelno >= logging.WARNING
        prefix = f"{record.levelname.capitalize()}: " if problem else ""
        with suppress(OSError):
            tqdm.write(prefix + self.format(record), file=sys.stderr if problem else sys.stdout)


class _LogFile(logging.Handler):
    """Opens the file for each record, so a full disk costs that record and nothing else."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            print(self.format(record), file=file)


def log_to_console(leads: bool = True, brief_runs: bool = False) -> None:
    """A process that does not lead reports only its own failure. Brief runs only their problems."""

    def shown(record: logging.LogRecord) -> bool:
        from_run = record.name == "swarmtorch.runs.runner"
        if not leads:
            return from_run and record.levelno >= logging.ERROR
        return record.levelno >= logging.WARNING or not (brief_runs and from_run)

    console = _Console()
    console.addFilter(shown)
    _package_log.setLevel(logging.INFO)
    _package_log.propagate, _package_log.handlers = False, [console]


@contextmanager
def logging_to(folder: Path) -> Iterator[None]:
    handler = _LogFile(folder / LOG_NAME)
    _package_log.addHandler(handler)
    try:
        yield
    finally:
        _package_log.removeHandler(handler)
