"""Finds a table's header and its rows of data, and reads their numbers."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from swarmtorch.analysis.profiles import Array
from swarmtorch.errors import InputError
from swarmtorch.storage.tables.cells import NUMBER, Cells, Column, split, split_line
from swarmtorch.storage.text import read_text

_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(NUMBER)
_UNIT = re.compile(r"\s?[(\[](\([^()]{0,40}\)|[^()\[\]]){0,40}[)\]]")
_SPREADSHEET_ERROR = r"#(N/A|NV|[A-Z/0]+[!?]|#+)"
_NO_VALUE = rf"|[+-]?(nan|inf|infinity)|n/?a|<na>|null|none|missing|{_SPREADSHEET_ERROR}"
GAP = rf"{_NO_VALUE}|-+"  # under the header, a dash stands for a missing unit
_SUMMARY = (
    r"(.{0,30} |sub)?totals?( .{0,30}|:)?|(sums?|summe|gesamt|mean|average|avg|median|std|stdev):?"
)
_LAMMPS_HEADER, _LAMMPS_FRAME = "ITEM: ATOMS", "\nITEM: TIMESTEP"
_MOST_BYTES, _HEADER_LINES, _LINES_BELOW = 500_000_000, 200, 40
EXPORT = "Export it as a CSV table with the columns frame, id, x, y."


class MissingColumnError(InputError):
    """No line of the file names all the columns."""


class HeaderMatch(NamedTuple):
    """The result of trying a line as the header: the wanted columns that it has and lacks."""

    places: Sequence[int]  # of the columns that it names and that must hold numbers
    missing: Sequence[str]


def plain_name(cell: str) -> str:
    """Normalise a column's name: `V_x (m/s)` becomes vx, and `x/cm` becomes x."""
    return re.sub(r"[\s_#\"'.-]|/([cm]?m|px|m?s)$", "", _UNIT.sub("", cell)).casefold()


@dataclass(frozen=True)
class Table:
    """A table's header and its rows of data. Indexing it gives a column."""

    path: Path
    header: list[str]  # as written
    header_line: int
    cells: Cells
    remarks: list[str]  # about rows that were left out, or may not belong

    def __getitem__(self, place: int) -> Column:
        return self.cells.columns[place]

    def at(self, row: int) -> str:
        """The file and the line of a row, for a message."""
        return f"{self.path}, line {self.cells.lines[row]}"

    def numbers(self, places: Sequence[int], with_gaps: bool = False) -> Array:
        """The numbers in the columns `places`, as [row, column].

        Gaps become NaN if they are allowed. Any other flaw is refused.
        """
        values = np.stack([self[place].numbers for place in places], 1)
        flawed = np.isnan(values)
        if with_gaps:
            flawed &= ~np.stack([self[place].words_like(GAP) for place in places], 1)
        if flawed.any():
            row, k = divmod(int(flawed.argmax()), len(places))
            name, text = self.header[places[k]], self[places[k]][row]
            flaw = f"{name} is {text!r}, which is not a plain number. Correct it"
            flaw = flaw if text else f"the value of {name} is missing. Fill it in"
            raise InputError(f"{self.at(row)}: {flaw}, or delete the row.")
        self._require_whole_rows()
        self._require_one_decimal_mark(places)
        return values

    def times(self, place: int, with_gaps: bool) -> Array:
        """Read a column of times: numbers as they are, ISO 8601 dates as seconds from the first."""
        seconds = self[place].seconds() if np.isnan(self[place].numbers).all() else None
        return self.numbers([place], with_gaps)[:, 0] if seconds is None else seconds

    def _require_whole_rows(self) -> None:
        width = max(place for place, name in enumerate(self.header) if name) + 1
        if (short := self.cells.widths < width).any():
            row = int(short.argmax())
            raise InputError(
                f"{self.at(row)}: only {self.cells.widths[row]} values under {width} column names. "
                "Fill in the rest."
            )

    def _require_one_decimal_mark(self, places: Sequence[int]) -> None:
        firsts = []
        for mark in ",.":
            found = [
                (row, self[k][row]) for k in places if (row := self[k].first_with(mark)) is not None
            ]
            if not found:
                return
            firsts.append(min(found))
        raise InputError(
            f"{self.at(max(firsts)[0])}: the table has both {firsts[1][1]} and {firsts[0][1]}, so "
            "the comma is ambiguous. Use one decimal mark, and no thousands separator."
        )

    def remark_on_a_total(self, values: Array) -> None:
        """Add a remark if the last row of `values` is the sum of the others."""
        with np.errstate(over="ignore", invalid="ignore"):
            is_sum = np.allclose(values[:-1].sum(0), values[-1], rtol=1e-6, atol=0)
        if len(values) > 2 and values[-1].any() and is_sum:
            self.remarks.append(
                f"{self.at(-1)} is the sum of the rows above. Delete it if it is a total."
            )


def _header_cells(line: str, separator: str) -> list[str]:
    text = line.lstrip("#").removeprefix(_LAMMPS_HEADER)
    return split_line(_UNIT.sub("", text) if separator == " " else text, separator)


def _find_header(
    path: Path, lines: Sequence[str], match_header: Callable[[list[str]], HeaderMatch], needs: str
) -> tuple[int, str]:
    """Find the header, and return the index of its line and its separator.

    A title may name the columns too, so a line with numbers below those names is preferred.
    """
    candidates: list[tuple[bool, int, int, int]] = []
    closest: list[tuple[int, int, Sequence[str]]] = []
    for index, line in enumerate(lines[:_HEADER_LINES]):
        words = re.split(r"[\s;,|]+", line.strip())
        if 2 * sum(bool(_NUMBER.fullmatch(word)) for word in words) > len(words) and candidates:
            break
        for order, separator in enumerate(_SEPARATORS):
            places, missing = match_header(_header_cells(line, separator))
            if missing:
                closest.append((-len(places), index, missing))
                continue
            below = (split_line(each, separator) for each in lines[index + 1 :][:_LINES_BELOW])
            has_numbers = any(
                len(cells) > max(places) and any(_NUMBER.fullmatch(cells[k]) for k in places)
                for cells in below
            )
            candidates.append((not has_numbers, -len(places), index, order))
    if candidates:
        return min(candidates)[2], _SEPARATORS[min(candidates)[3]]
    _, index, missing = min(closest)
    raise MissingColumnError(
        f"{path}, line {index + 1}: the header has no column {', '.join(missing)}. {needs}"
    )


def _data_rows(path: Path, cells: Cells, remarks: list[str]) -> Array:
    """A mask of the rows that hold data, and are not empty, units, comments or totals.

    If a row with numbers is left out, a remark is added to `remarks`.
    """
    columns = cells.columns
    filled = np.any([column.filled for column in columns], 0)
    numeric = np.any([~np.isnan(column.numbers) for column in columns], 0)
    comment = columns[0].words_like("#.*") & ~columns[0].words_like(_SPREADSHEET_ERROR)
    left_out = numeric & comment
    if (left_out == numeric).all():  # if every row starts with #, those are labels
        left_out[:] = False
    # A word such as Total marks a row, unless most rows have it.
    words = {
        (row, c[row]) for c in columns for row in np.flatnonzero(c.words_like(_SUMMARY)).tolist()
    }
    counts, most = Counter(word for _, word in words), filled.sum() / 2
    left_out[[row for row, word in words if counts[word] <= most and numeric[row]]] = True
    if left_out.any():
        first = cells.lines[left_out][:6]
        lines = ", ".join(map(str, first[:5])) + (" and others" if len(first) > 5 else "")
        remarks.append(f"{path}: left out line {lines}, as a comment or a total.")
    kept = filled & ~left_out & (numeric | ~comment)
    # Further names and units stand under the header. A row of nothing but gaps is data.
    if leading := int(numeric.argmax()):
        top = np.arange(len(kept)) < leading
        kept[top] &= np.all([column.rows(top).words_like(_NO_VALUE) for column in columns], 0)
    return kept


def _with_row_names(header: list[str], cells: Cells) -> list[str]:
    """Add an empty name to the header for R's unnamed column of row numbers, if there is one."""
    counted = (np.diff(cells.columns[0].numbers) == 1).all() and len(cells.widths) > 2
    one_more = (cells.widths == len(header) + 1).all() and cells.columns[len(header)].filled.any()
    return ["", *header] if counted and one_more else header


def read_table(path: Path, match_header: Callable[[list[str]], HeaderMatch], needs: str) -> Table:
    """Read a text table, whose header is the line that suits `match_header` best.

    `needs` is the sentence that tells the user which columns the header must name.
    """
    text = unicodedata.normalize("NFKC", read_text(path, _MOST_BYTES))
    lines = text.split("\n", _HEADER_LINES + _LINES_BELOW)[: _HEADER_LINES + _LINES_BELOW]
    try:
        index, separator = _find_header(path, lines, match_header, needs)
        header = _header_cells(lines[index], separator)
        text = text[sum(len(line) + 1 for line in lines[: index + 1]) :]
        if (second := f"\n{text}".find(_LAMMPS_FRAME)) >= 0:
            line = index + 2 + text.count("\n", 0, second)
            raise InputError(f"{path}, line {line}: a second frame of a dump begins. {EXPORT}")
        cells = split(
            text if text.endswith("\n") else text + "\n", separator, len(header), lines[index + 1 :]
        )
    except (csv.Error, pa.ArrowInvalid) as error:
        raise InputError(f"{path} is not a readable table ({error}). Save it as CSV.") from error
    cells, remarks = cells._replace(lines=cells.lines + index + 1), list[str]()
    if not (kept := _data_rows(path, cells, remarks)).any():
        raise InputError(f"{path} has no rows below its header on line {index + 1}. Add the data.")
    cells = Cells(
        [each.rows(kept) for each in cells.columns], cells.widths[kept], cells.lines[kept]
    )
    table = Table(path, _with_row_names(header, cells), index + 1, cells, remarks)
    if beyond := [each.filled for each in cells.columns[len(table.header) :] if each.filled.any()]:
        row = int(beyond[0].argmax())
        raise InputError(
            f"{table.at(row)}: {cells.widths[row]} values under {len(header)} column names. If "
            "these are decimal commas, separate the columns with semicolons."
        )
    return table


def read_columns(path: Path, names: Sequence[str]) -> tuple[Array, list[str]]:
    """The numbers under these names, as [row, name], and the remarks about them."""

    def match_header(header: list[str]) -> HeaderMatch:
        plain = list(map(plain_name, header))
        places = [plain.index(name) for name in names if name in plain]
        return HeaderMatch(places, [name for name in names if name not in plain])

    table = read_table(
        path, match_header, f"The table needs a header that names {', '.join(names)}."
    )
    if twice := [name for name in names if list(map(plain_name, table.header)).count(name) > 1]:
        raise InputError(
            f"{path}, line {table.header_line}: two columns are called {twice[0]}. Rename one."
        )
    values = table.numbers(match_header(table.header).places)
    table.remark_on_a_total(values)
    return values, table.remarks
