"""Writes a file so that it is either complete or as it was before."""

import io
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


class _DeferredErrorFile(io.FileIO):
    """A file that stores a write error for later, since HDF5 and torch cannot recover from one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return size or 0


def _standby(path: Path) -> Path:
    """The file that is written instead of `path` while another program holds that open."""
    return path.with_name(f"new_{path.name}")


def latest_copy(path: Path) -> Path:
    """The file with the latest content for `path`: its standby if there is one, else itself."""
    return _standby(path) if _standby(path).is_file() else path


def _rename(complete: Path, path: Path) -> None:
    """Move a complete file to `path`, or to its standby if `path` cannot be replaced.

    Windows replaces no file that a program has open.
    """
    standby = _standby(path)
    try:
        os.replace(complete, path)
    except PermissionError:
        if not standby.exists():
            log.warning(
                "%s is open in another program. Until you close it, its newer content goes to %s.",
                *(path, standby.name),
            )
        os.replace(complete, standby)
    else:
        standby.unlink(missing_ok=True)


@contextmanager
def atomic_write(path: Path) -> Iterator[Any]:
    """Yield a binary file that takes the place of `path` only once it is complete and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with _DeferredErrorFile(partial, "w+") as file:
            try:
                yield file
            finally:
                if file.error:
                    raise OSError(file.error.errno, file.error.strerror, str(path))
            os.fsync(file.fileno())
        _rename(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_figure(path: Path, figure: "Figure", dpi: int = 110) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:], dpi=dpi)
