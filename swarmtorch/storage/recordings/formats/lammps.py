"""Reads the text dumps of LAMMPS, in the styles atom and custom, with any number of frames."""

import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swarmtorch.analysis.profiles import Array
from swarmtorch.errors import InputError
from swarmtorch.settings.recordings import NO_COLUMN, RecordingKeys
from swarmtorch.storage.recordings.formats.arrays import require_axes
from swarmtorch.storage.recordings.formats.simulations import in_cell, mixed_types
from swarmtorch.storage.recordings.rows import Rows, dropped_axis
from swarmtorch.storage.tables.numbers import read_numbers

_STYLES = ("u", "su", "", "s")  # after x, y and z, the best first: unwrapped, and scaled
_NO_BOX = b"BOX BOUNDS\n0 1\n0 1\n0 1\n"


class _Frame(NamedTuple):
    step: float
    time: float
    box: bytes
    names: bytes
    size: int
    atoms: memoryview


def is_text_of_it(data: bytes) -> bool:
    return bool(re.search(rb"(?m)^\s*ITEM: (TIMESTEP|ATOMS)", data[:2000]))


@lru_cache(1)
def _cell(item: bytes) -> tuple[Array, Array]:
    """The three edges and the origin of a box, as [4, axis], and whether each axis wraps."""
    title, *lines = item.strip().split(b"\n")
    wraps = np.array([each == b"pp" for each in [b""] * 3 + title.split()][-3:])
    numbers = np.array([each.split() for each in lines], float)
    if b"abc" in title:
        return np.r_[numbers[:, :3], numbers[:, 3:].T], wraps
    (low, high), (xy, xz, yz) = numbers.T[:2], numbers[:, 2] if b"xy" in title else (0, 0, 0)
    # The bounds of a tilted box are those of the upright one around it.
    low = low - (min(0, xy, xz, xy + xz), min(0, yz), 0)
    x, y, z = high - (max(0, xy, xz, xy + xz), max(0, yz), 0) - low
    return np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z], low]), wraps


def _frames(path: Path, data: bytes) -> tuple[list[_Frame], list[str]]:
    """The whole frames of a dump, and a remark if it ends within one."""
    frames, items, remarks = list[_Frame](), dict[bytes, bytes](), list[str]()
    for item in data.split(b"ITEM: ")[1:]:
        title = item[: max(item.find(b"\n"), 0)]
        if not title.startswith(b"ATOMS"):
            is_box = title.startswith(b"BOX")
            items[b"BOX" if is_box else title] = item if is_box else item[len(title) :]
            continue
        step, count = float(items.get(b"TIMESTEP", 0)), item.count(b"\n") - 1
        if count != int(items.get(b"NUMBER OF ATOMS", count)):
            if not (frames and data.endswith(item)):
                raise InputError(
                    f"{path} has {count:,} atoms at step {step:.12g}, and announces "
                    f"{int(items[b'NUMBER OF ATOMS']):,}. Delete that frame."
                )
            remarks.append(f"{path} ends within step {step:.12g}, which was left out.")
            break
        if frames and (step < frames[-1].step or title != frames[-1].names):
            raise InputError(
                f"{path} begins anew at step {step:.12g}, with earlier steps or other columns. "
                "Keep one run in the file."
            )
        if frames and step == frames[-1].step:  # a run begins where the one before has ended
            frames.pop()
        time, box = float(items.get(b"TIME", "nan")), items.get(b"BOX", _NO_BOX)
        frames.append(_Frame(step, time, box, title, count, memoryview(item)[len(title) + 1 :]))
    return frames, remarks


def _with_single_spaces(data: bytes) -> bytes:
    data = data if data.endswith(b"\n") else data + b"\n"
    for odd, plain in (
        (b"\t", b" "),
        (b"  ", b" "),
        (b" \n", b"\n"),
        (b"\n ", b"\n"),
        (b"\n\n", b"\n"),
    ):
        while odd in data:
            data = data.replace(odd, plain)
    return data


def _columns(
    path: Path, names: list[str], dim: int, keys: RecordingKeys
) -> tuple[dict[str, str], str]:
    """The name of the column for each role, and the style of the positions."""
    style = next((each for each in _STYLES if f"x{each}" in names), "")
    usual = {axis: axis + style for axis in "xyz"} | {
        k: k for k in ("id", "type", "vx", "vy", "vz")
    }
    usual |= {} if "u" in style else {f"i{axis}": f"i{axis}" for axis in "xyz"}
    given = {
        role: names[int(name)] if name.isdigit() and int(name) < len(names) else name
        for role, name in keys.given_columns.items()
    }
    for name in (each for each in given.values() if each not in (*names, NO_COLUMN)):
        raise InputError(f"{path} has no column {name}. Choose from {', '.join(names)}.")
    found = {role: name for role, name in (usual | given).items() if name in names}
    if "x" not in found:
        raise InputError(f"{path} has no positions. Dump x and y, or xu and yu.")
    require_axes(path, sum(axis in found for axis in "xyz"), dim)
    return found, found["x"][1:] if found["x"][1:] in _STYLES else ""


def read_text(path: Path, data: bytes, dim: int, keys: RecordingKeys) -> Rows:
    try:
        frames, remarks = _frames(path, _with_single_spaces(data))
        cells, wraps = np.array([_cell(each.box)[0] for each in frames]), _cell(frames[0].box)[1]
    except (KeyError, IndexError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{path} has no whole frame of atoms, or a damaged header. Write it with dump custom."
        ) from error
    names = frames[0].names.decode(errors="replace").split()[1:]
    columns, style = _columns(path, names, dim, keys)
    if "type" in columns and not re.match(rb"(\S+ ){%d}\d" % names.index("type"), frames[0].atoms):
        del columns["type"]  # it has labels
    steps, times, counts = (
        np.array([getattr(k, each) for k in frames]) for each in ("step", "time", "size")
    )
    body, places = b"".join(each.atoms for each in frames), list(map(names.index, columns.values()))
    del frames
    values = dict(zip(columns, read_numbers(path, body, 0, " ", len(names), places).T, strict=True))
    number = np.arange(len(steps)).repeat(counts)

    def vectors(prefix: str) -> Array | None:
        found = [values[prefix + axis] for axis in "xyz" if prefix + axis in values]
        return np.stack(found, 1) if len(found) >= dim else None

    def along_edges(shares: Array) -> Array:
        axes = shares.shape[1]
        if (cells == cells[0]).all():
            return shares @ cells[0, :axes, :axes]
        return np.einsum("ik,ikj->ij", shares, cells[:, :axes, :axes][number])

    x, images, velocity = vectors(""), vectors("i"), vectors("v")
    assert x is not None
    x = along_edges(x) + cells[number, 3, : x.shape[1]] if "s" in style else x
    x = x if images is None else x + along_edges(images)
    identities, track = (
        np.unique(values["id"], return_inverse=True) if "id" in values else ((), None)
    )
    if velocity is not None and not velocity.any() and track is not None and len(steps) > 1:
        velocity = None  # an overdamped integrator leaves them at 0
    used = [
        name for role, name in columns.items() if role[-1] not in "xyz"[dim:] and role != "type"
    ]
    rows = Rows(
        steps[number],
        times[number] if np.isfinite(times).all() else None,
        track,
        x[:, :dim],
        None if velocity is None else velocity[:, :dim],
        lambda row: f"{path}, step {steps[number[row]]:.12g}",
        f"a LAMMPS dump, with the columns {', '.join(used)}",
        remarks
        + dropped_axis(str(path), x, dim)
        + mixed_types(path, values.get("type", steps[:0])),
        [f"{each:.0f}" for each in identities],
        is_unwrapped="u" in style or images is not None,
        simulated=True,
        counts_steps=not np.isfinite(times).all(),
    )
    return in_cell(path, rows, cells, wraps, keys)
