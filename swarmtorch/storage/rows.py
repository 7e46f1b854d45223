"""Rows of results, written as CSV or as a Markdown table."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from swarmtorch.errors import InputError
from swarmtorch.storage.files import latest_copy, write_text

_NUMBER = re.compile(r"[+-](inf|[\d.]+(e[+-]?\d+)?)", re.IGNORECASE)


def _escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    text = str(cell)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else cell


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    columns = dict.fromkeys(name for row in rows for name in row)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_escape_formula, columns))
    writer.writerows([_escape_formula(row.get(name)) for name in columns] for row in rows)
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


def read_history(path: Path) -> list[dict[str, float]]:
    """The rows of a `diagnostics.csv`, without its empty cells."""
    try:
        with latest_copy(path).open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
        return [{k.removeprefix("'"): float(v) for k, v in row.items() if v != ""} for row in rows]
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} is missing or damaged. Resume the run, which writes it again."
        ) from error
