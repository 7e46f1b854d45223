"""Writing a file safely, checking its version, and the two plain formats: JSON and CSV."""

import csv
import io
import json
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from swarmtorch.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

FORMAT_VERSIONS = {"summary": 1, "checkpoint": 2, "netcdf": 1, "config": 1, "sweep": 1}
_NUMBER = re.compile(r"[+-](inf|[\d.]+(e[+-]?\d+)?)", re.IGNORECASE)


class _DeferredErrorFile(io.FileIO):
    """Holds a write error back until the end: HDF5 and torch cannot clean up after one."""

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
    return path.with_name(f"new_{path.name}")


def newest(path: Path) -> Path:
    """Where the content that was last written for `path` lies."""
    return _standby(path) if _standby(path).is_file() else path


def _rename(complete: Path, path: Path) -> None:
    """Windows replaces no file that a program has open. Until it is closed, another stands by."""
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
def replacing(path: Path) -> Iterator[Any]:
    """A binary file that takes the place of `path` only once it is complete and on disk."""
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
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. After an apostrophe it does not."""
    text = str(cell)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else cell


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    columns = dict.fromkeys(name for row in rows for name in row)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(name)) for name in columns] for row in rows)
    write_text(path, text.getvalue())


def markdown_table(rows: Sequence[Mapping[str, Any]]) -> str:
    def cell(value: Any) -> str:
        return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    names = dict.fromkeys(name for row in rows for name in row)
    columns = [[name, *(cell(row.get(name)) for row in rows)] for name in names]
    widths = [max(3, *map(len, column)) for column in columns]
    lines = [
        [text.ljust(width) for text, width in zip(line, widths, strict=True)]
        for line in zip(*columns, strict=True)
    ]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write_figure(path: Path, figure: "Figure", dpi: int = 110) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:], dpi=dpi)


def require_version(kind: str, version: Any, source: object) -> None:
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(
            f"{source} is not a swarmtorch {kind} file: it has no valid format version."
        )
    if version > FORMAT_VERSIONS[kind]:
        raise InputError(
            f"{source} has {kind} format version {version}, newer than the "
            f"{FORMAT_VERSIONS[kind]} that this swarmtorch reads. Upgrade swarmtorch."
        )


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    content = {"format_version": FORMAT_VERSIONS["summary"], **summary}
    write_text(folder / "summary.json", json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_failure(folder: Path, cause: str) -> None:
    """The summary of a run that failed before it had a state."""
    nothing: dict[str, Any] = {
        "t": 0.0,
        "state": None,
        "diagnostics": {},
        "errors": {},
        "warnings": [],
        "steps": 0,
    }
    write_summary(folder, {"status": "failed", "cause": cause, **nothing})


def read_summary(folder: Path) -> dict[str, Any] | None:
    """None if the folder has none."""
    path = newest(folder / "summary.json")
    if not path.is_file():
        return None
    try:
        summary = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{path} is truncated or damaged. Remove it, and resume the run."
        ) from error
    require_version("summary", summary.get("format_version"), path)
    return summary
