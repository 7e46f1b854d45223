"""Reads columns of numbers from a table, however it was saved."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from swarmtorch.errors import InputError
from swarmtorch.storage.text import read_text

_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


class MissingColumnError(InputError):
    """No line of the file names all the columns."""


def _name(cell: str) -> str:
    """`V_x (m/s)` is the column vx."""
    return re.sub(r"[(\[].*[)\]]|[\s_#\"']", "", cell).casefold()


def _rows(lines: Sequence[str], separator: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of the line on which it ends."""
    if separator == " ":
        lines = [" ".join(line.split()) + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ((first - 1 + reader.line_num, [cell.strip() for cell in row]) for row in reader)


def _find_header(
    path: Path, lines: Sequence[str], names: Sequence[str]
) -> tuple[int, str, list[str]]:
    closest: tuple[int, Sequence[str]] = 1, names
    for line_number, line in enumerate(lines[:200], 1):
        for separator in _SEPARATORS:
            _, cells = next(_rows([line.lstrip("#")], separator, line_number))
            header = [_name(cell) for cell in cells]
            missing = [name for name in names if name not in header]
            if not missing:
                return line_number, separator, header
            closest = min(closest, (line_number, missing), key=lambda found: len(found[1]))
    raise MissingColumnError(
        f"{path}, line {closest[0]}: the header has no column {', '.join(closest[1])}. "
        f"The table needs a header that names {', '.join(names)}."
    )


def read_columns(path: Path, names: Sequence[str]) -> list[list[float]]:
    """The rows of the named columns. Other columns, empty rows and `#` comments are passed over."""
    lines = [line + "\n" for line in unicodedata.normalize("NFKC", read_text(path)).split("\n")]
    try:
        start, separator, header = _find_header(path, lines, names)
        body = list(_rows(lines[start:], separator, start + 1))
    except csv.Error as error:
        raise InputError(f"{path} is not a readable table ({error}). Save it as CSV.") from error
    for name in names:
        if header.count(name) > 1:
            raise InputError(f"{path}, line {start}: two columns are called {name}. Rename one.")
    width = max(index for index, name in enumerate(header) if name) + 1
    places, rows = [header.index(name) for name in names], []
    marks: dict[str, str] = {}
    for line_number, cells in body:
        if not any(cells) or (cells[0].startswith("#") and not any(map(_NUMBER.fullmatch, cells))):
            continue
        where = f"{path}, line {line_number}"
        if any(cells[len(header) :]):
            raise InputError(
                f"{where}: {len(cells)} values under {len(header)} column names. If these are "
                "decimal commas, separate the columns with semicolons."
            )
        texts = [cells[place] if place < len(cells) else "" for place in places]
        rows.append(
            [
                _parse_value(text, name, where, marks)
                for text, name in zip(texts, names, strict=True)
            ]
        )
        if len(cells) < width:
            raise InputError(
                f"{where}: only {len(cells)} values under {width} column names. Fill in the rest."
            )
    if not rows:
        raise InputError(f"{path} has no rows below its header on line {start}. Add the data.")
    return rows


def _parse_value(text: str, column: str, where: str, marks: dict[str, str]) -> float:
    """`marks` collects the decimal marks seen so far: a table may use only one."""
    if not text:
        raise InputError(
            f"{where}: the value of {column} is missing. Fill it in, or delete the row."
        )
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        raise InputError(
            f"{where}: {column} is {text!r}, which is not a plain number. Mend it, or delete the "
            "row."
        )
    marks.update({mark: text for mark in ".," if mark in text})
    if len(marks) > 1:
        raise InputError(
            f"{where}: the table has both {marks['.']} and {marks[',']}, so the comma is "
            "ambiguous. Use one decimal mark, and no thousands separator."
        )
    return value
