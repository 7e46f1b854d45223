"""Reads recordings in the layouts that trackers write: long tables, wide tables and arrays.

A long table has a row for each individual in each frame. A wide table has a row for each frame, and
columns for each individual.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swarmtorch.analysis.profiles import Array
from swarmtorch.analysis.sample import SPACE_AXES, VELOCITY_AXES
from swarmtorch.errors import InputError
from swarmtorch.settings.recordings import NO_COLUMN, RecordingKeys
from swarmtorch.storage.tables.recording import Recording, Rows, recording_of
from swarmtorch.storage.tables.roles import Places, Roles, roles_in
from swarmtorch.storage.tables.table import EXPORT, GAP, HeaderMatch, Table, plain_name, read_table

_NPY = b"\x93NUMPY"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a ZIP archive, such as .xlsx or .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
    b"PAR1": "a Parquet file",
    b"ARROW1": "a Feather file",
    b"<?xml": "an XML file",
    **dict.fromkeys((b'{"', b"{\n", b"[{", b"[\n"), "a JSON file"),
    **{bytes([0x80, protocol]): "a pickle, which could run code" for protocol in range(2, 6)},
}


def _flatten_frames(position: Array, velocity: Array | None, frame: Array, t: Array | None) -> Rows:
    """Flatten arrays [frame, individual, axis] to rows. `frame` and `t` have a value per frame."""
    count, dim = position.shape[1:]
    return Rows(
        frame.repeat(count),
        None if t is None else t.repeat(count),
        np.tile(np.arange(count), len(frame)),
        position.reshape(-1, dim),
        None if velocity is None else velocity.reshape(-1, dim),
        lambda row: f"frame {row // count}",
        [],
    )


def _read_array(path: Path, dim: int) -> Rows:
    """Read the rows of a .npy file of positions [frame, individual, axis]."""
    wanted = f"Save an array of numbers as [frame, individual, axis], with {dim} axes. Or: {EXPORT}"
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"{path} is truncated, or holds pickled objects. {wanted}") from error
    if (
        array.dtype.kind not in "iuf"
        or array.ndim != 3
        or array.shape[2] not in (dim, 3)
        or not array.size
    ):
        raise InputError(f"{path} holds {array.dtype} in the shape {list(array.shape)}. {wanted}")
    position = np.array(array[..., :dim], float)
    rows = _flatten_frames(
        np.where(np.isinf(position), np.nan, position), None, np.arange(len(array)), None
    )
    if array.shape[2] > dim and np.nanmax(array[..., 2]) > np.nanmin(array[..., 2]):
        rows.remarks.append(f"dim=2 leaves out z of {path}. Set dim=3 to use all.")
    return rows._replace(where=lambda row: f"{path}, {rows.where(row)}")


@dataclass(frozen=True)
class _LayoutReader:
    """Turns a table into `Rows`, given the columns that could play each role."""

    table: Table
    places: Places
    keys: RecordingKeys
    dim: int

    def column_for(self, role: str, plainest: bool = False) -> int | None:
        """The index of the column for `role`, or None. Several different candidates are refused.

        If `plainest`, a column with the role's own name wins over the others.
        """
        header, found = self.table.header, self.places[role]
        found = (plainest and [k for k in found if plain_name(header[k]) == role]) or found
        called = {plain_name(header[k]) for k in found}
        # pandas writes a column twice if it is the index too.
        copies = len(called) == 1 and all(self.table[k] == self.table[found[0]] for k in found[1:])
        if len(found) < 2 or (copies and role not in SPACE_AXES + VELOCITY_AXES):
            return found[0] if found else None
        where = f"{self.table.path}, line {self.table.header_line}"
        names = [header[k] for k in found]
        if len({name.casefold() for name in names}) == 1:
            raise InputError(f"{where}: two columns are called {names[0]}. Rename one. {EXPORT}")
        raise InputError(
            f"{where}: each of {', '.join(names)} could be {role}. Name one, as in "
            f"'{self.keys.named('columns')}.{role}={names[0]}'."
        )

    def varies(self, role: str) -> bool:
        """Return whether a column for `role` holds more than one value."""
        return any(self.table[k].codes.any() for k in self.places[role])

    @property
    def roles(self) -> tuple[str, ...]:
        """The coordinates to read."""
        return SPACE_AXES[: self.dim] + (VELOCITY_AXES[: self.dim] if self.places["vx"] else ())

    def clock(self) -> tuple[Array | None, Array | None]:
        """The frame and the time of each row, where the table has them."""
        frame, rate = self.column_for("frame"), self.keys.frame_rate
        t = None if rate and frame is not None else self.column_for("t")
        return (
            None if frame is None else self.table.numbers([frame])[:, 0],
            None if t is None else self.table.times(t, with_gaps=frame is not None),
        )

    def read_one_frame(self) -> Rows:
        """Read the table as a single frame, with a row for each individual.

        Gaps are refused: here one is more likely a mistake than an individual that was lost.
        """
        table, dim = self.table, self.dim
        values = table.numbers([self.column_for(role, plainest=True) or 0 for role in self.roles])
        table.remark_on_a_total(values)
        if self.places["id"] and not self.ids_are_unique:
            table.remarks.append(
                f"{table.path} repeats values of {table.header[self.places['id'][0]]}, but has no "
                f"column of frames. If it holds several, name {self.keys.named('columns')}.frame."
            )
        label = [table[k].numbers[0] for k in self.places["frame"] if table[k].numbers[0] >= 0]
        frame, own = np.full(len(values), (*label, 0.0)[0]), values[:, dim:]
        return Rows(frame, None, None, values[:, :dim], own if own.size else None, table.at, [])

    @property
    def ids_are_unique(self) -> bool:
        """Return whether a column of identities has a different value in every row."""
        return any(
            self.table[k].codes.max() == len(self.table[k].codes) - 1 for k in self.places["id"]
        )

    def read_long(self) -> Rows:
        """Read a table that has a row for each individual in each frame."""
        table, dim = self.table, self.dim
        values = table.numbers([self.column_for(role) or 0 for role in self.roles], with_gaps=True)
        (frame, t), identity, own = self.clock(), self.column_for("id"), values[:, dim:]
        if frame is None and self.keys.frame_rate:
            raise InputError(
                f"{table.path} has times and no frames. Leave out {self.keys.named('frame_rate')}."
            )
        frame = t if frame is None else frame
        assert frame is not None
        track = None
        if identity is not None:
            track = np.where(table[identity].words_like(GAP), -1, table[identity].codes)
        elif len(np.unique(frame)) == len(frame):
            track = np.zeros(len(frame), int)
        elif not own.size:
            raise InputError(
                f"{table.path} has neither velocities nor a column of identities that is known by "
                f"its name. Name it, as in {self.keys.named('columns')}.id=NAME."
            )
        return Rows(frame, t, track, values[:, :dim], own if own.size else None, table.at, [])

    def read_wide(self) -> Rows:
        """Read a table that has a row for each frame, and columns for each individual."""
        table, dim, lines = self.table, self.dim, self.table.cells.lines
        places = [k for own in zip(*map(self.places.get, self.roles), strict=True) for k in own]
        values = table.numbers(places, with_gaps=True).reshape(len(lines), -1, len(self.roles))
        frame, t = self.clock()
        others = (name for k, name in enumerate(table.header) if k not in places)
        if single := [name for name in others if re.fullmatch(r"[xy]\d+", plain_name(name))]:
            table.remarks.append(f"{table.path}: left out {', '.join(single)}, with no partner.")
        if frame is None and t is None and len(set(np.diff(lines))) > 1:
            table.remarks.append(
                f"{table.path} has empty lines, which do not count as frames. If they are, fill "
                "them with nan, or add a column frame."
            )
        frame = np.arange(len(lines)) if frame is None else frame
        own = values[..., dim:]
        rows = _flatten_frames(
            values[..., :dim], own if own.size else None, frame, None if self.keys.frame_rate else t
        )
        return rows._replace(where=lambda row: table.at(row // values.shape[1]))


def _read_table_rows(path: Path, dim: int, keys: RecordingKeys) -> Rows:
    """Read the rows of a text table, in the layout that its header and its values suggest."""

    def find_roles(header: list[str]) -> Roles:
        found = roles_in(header, keys.given_columns)
        if keys.given_columns.get("vx") == NO_COLUMN:
            found.places.update({role: [] for role in VELOCITY_AXES})
        return found

    def match_header(header: list[str]) -> HeaderMatch:
        places, _, not_found = find_roles(header)
        moves = any(places[role] for role in VELOCITY_AXES[:dim])
        wanted = SPACE_AXES[:dim] + (VELOCITY_AXES[:dim] if moves else ())
        numeric = [k for role in (*wanted, "frame") for k in places[role]]
        return HeaderMatch(numeric, not_found or [role for role in wanted if not places[role]])

    needs = (
        f"A table needs {', '.join(SPACE_AXES[:dim])} with velocities or with frame and id; or "
        f"x1, y1, x2, y2 and so on. Give other names as in {keys.named('columns')}.x=NAME."
    )
    table = read_table(path, match_header, needs)
    roles = find_roles(table.header)
    reader = _LayoutReader(table, roles.places, keys, dim)
    if roles.wide:
        rows = reader.read_wide()
    # Individuals that occur once each may have been seen at slightly different times.
    elif reader.varies("frame") or (reader.varies("t") and not reader.ids_are_unique):
        rows = reader.read_long()
    else:
        rows = reader.read_one_frame()
    if dropped := [role for role in SPACE_AXES[dim:] + VELOCITY_AXES[dim:] if reader.varies(role)]:
        table.remarks.append(
            f"dim=2 leaves out {' and '.join(dropped)} of {path}. Set dim=3 to use all."
        )
    return rows._replace(remarks=table.remarks)


def read_recording(path: Path, dim: int, keys: RecordingKeys) -> Recording:
    """Read a text table or a .npy file as a recording. Other formats are refused by name."""
    try:
        with path.open("rb") as file:
            start = file.read(8).replace(b"\r\n", b"\n")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if kinds := [kind for mark, kind in _OTHER_FORMATS.items() if start.startswith(mark)]:
        raise InputError(
            f"{path} is {kinds[0]}. {EXPORT} A .npy of [frame, individual, axis] serves too."
        )
    rows = _read_array(path, dim) if start.startswith(_NPY) else _read_table_rows(path, dim, keys)
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows counts as missing
        return recording_of(str(path), rows, keys)
