"""Sends the log to the console, and into a run's folder."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tqdm import tqdm

LOG_NAME = "swarmtorch.log"
_ESCAPE = "backslashreplace"  # for what an encoding lacks, as Python's stderr does it

_package_log = logging.getLogger("swarmtorch")


class _Console(logging.Handler):
    """A log handler that prints above the progress bars."""

    def emit(self, record: logging.LogRecord) -> None:
        problem = record.levelno >= logging.WARNING
        prefix = f"{record.levelname.capitalize()}: " if problem else ""
        with suppress(OSError):
            tqdm.write(prefix + self.format(record), file=sys.stderr if problem else sys.stdout)


class _LogFile(logging.Handler):
    """A log handler that opens its file for each record, so a full disk costs only that record."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError), self._path.open("a", encoding="utf-8", errors=_ESCAPE) as file:
            print(self.format(record), file=file)


def log_to_console(leads: bool = True, news_from: str = "") -> None:
    """Print all problems, and the news of the loggers whose names start with `news_from`.

    A process that does not lead prints only the failure of its own run.
    """

    def shown(record: logging.LogRecord) -> bool:
        if not leads:
            return hasattr(record, "run_failed")
        return record.levelno >= logging.WARNING or record.name.startswith(news_from)

    if isinstance(sys.stdout, io.TextIOWrapper):  # for all output, Hydra's and the user's too
        sys.stdout.reconfigure(errors=_ESCAPE)
    console = _Console()
    console.addFilter(shown)
    _package_log.setLevel(logging.INFO)
    _package_log.propagate, _package_log.handlers = False, [console]


@contextmanager
def logging_to(folder: Path) -> Iterator[None]:
    handlers: list[logging.Handler] = [_LogFile(folder / LOG_NAME)]
    # Python prints warnings only while there is no handler at all, and a program should see them.
    if logging.lastResort and not _package_log.hasHandlers():
        handlers.append(logging.lastResort)
    with ExitStack() as stack:
        for handler in handlers:
            _package_log.addHandler(handler)
            stack.callback(_package_log.removeHandler, handler)
        yield
