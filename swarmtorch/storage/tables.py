"""Reads columns of numbers from a table, however it was saved."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from swarmtorch.errors import InputError
from swarmtorch.storage.text import read_text

_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_UNIT = re.compile(r"\s?[(\[](\([^()]{0,40}\)|[^()\[\]]){0,40}[)\]]")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#+$)")
_SUMMARY = re.compile(
    r"(.* |sub)?totals?( .*|:)?|(sums?|summe|gesamt|mean|average|avg|median|std|stdev):?",
    re.IGNORECASE,
)
_LAMMPS_HEADER, _LAMMPS_FRAME = "ITEM: ATOMS", "ITEM: TIMESTEP"
_MOST_BYTES = 500_000_000
ONE_FRAME = "Each row counts as a particle, so keep the rows of one frame."


class MissingColumnError(InputError):
    """No line of the file names all the columns."""


@dataclass(frozen=True)
class Table:
    rows: list[list[float]]  # of the columns that were asked for
    others: dict[str, list[str]]  # the further columns, by name
    doubts: list[str]  # about rows that were left out, or may not belong


def _name(cell: str) -> str:
    """`V_x (m/s)` is the column vx."""
    return re.sub(r"[\s_#\"']", "", _UNIT.sub("", cell)).casefold()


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
            text = line.lstrip("#").removeprefix(_LAMMPS_HEADER)
            text = _UNIT.sub("", text) if separator == " " else text
            _, cells = next(_rows([text], separator, line_number))
            header = [_name(cell) for cell in cells]
            missing = [name for name in names if name not in header]
            if not missing:
                return line_number, separator, header
            closest = min(closest, (line_number, missing), key=lambda found: len(found[1]))
    raise MissingColumnError(
        f"{path}, line {closest[0]}: the header has no column {', '.join(closest[1])}. "
        f"The table needs a header that names {', '.join(names)}."
    )


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith("#") and not _SPREADSHEET_ERROR.match(cells[0])


def _is_summary(cell: str) -> bool:
    return len(cell) < 40 and bool(_SUMMARY.fullmatch(cell))


def _data_rows(
    path: Path, body: list[tuple[int, list[str]]], doubts: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Without empty rows, comments and totals. What held numbers is named among the `doubts`."""
    filled = [(line_number, cells) for line_number, cells in body if any(cells)]
    numeric = {line_number for line_number, cells in filled if any(map(_NUMBER.fullmatch, cells))}
    # If every row starts with #, those are labels.
    labelled = all(cells[0].startswith("#") for line, cells in filled if line in numeric)
    # A word such as Total marks a row, unless most rows have it.
    words = Counter(cell for _, cells in filled for cell in set(cells) if _is_summary(cell))
    marks, left_out = {word for word, count in words.items() if 2 * count <= len(filled)}, []
    for line_number, cells in filled:
        if " ".join(cells) == _LAMMPS_FRAME:
            raise InputError(f"{path}, line {line_number}: a second frame begins. {ONE_FRAME}")
        if line_number not in numeric:
            if not cells[0].startswith("#"):
                yield line_number, cells
        elif (_is_comment(cells) and not labelled) or marks.intersection(cells):
            left_out.append(line_number)
        else:
            yield line_number, cells
    if left_out:
        lines = ", ".join(map(str, left_out[:5])) + (" and others" if left_out[5:] else "")
        doubts.append(f"{path}: left out line {lines}, as a comment or a total.")


def _ends_in_a_sum(rows: list[list[float]]) -> bool:
    *others, last = rows
    sums = (sum(column) for column in zip(*others, strict=True))
    matches = (math.isclose(*pair, rel_tol=1e-6) for pair in zip(sums, last, strict=True))
    return len(others) > 1 and any(last) and all(matches)


def read_table(path: Path, names: Sequence[str]) -> Table:
    """With the numbers of the named columns."""
    text = unicodedata.normalize("NFKC", read_text(path, _MOST_BYTES))
    lines = [line + "\n" for line in text.split("\n")]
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
    doubts: list[str] = []
    body = list(_data_rows(path, body, doubts))
    for line_number, cells in body:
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
    if _ends_in_a_sum(rows):
        doubts.append(
            f"{path}, line {body[-1][0]} is the sum of the rows above. Delete it if it is a total."
        )
    others = {
        name: [cells[place] for _, cells in body]
        for place, name in enumerate(header)
        if name and name not in names
    }
    return Table(rows, others, doubts)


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
