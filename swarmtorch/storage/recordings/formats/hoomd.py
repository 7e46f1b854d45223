"""Reads GSD files of the schema of HOOMD-blue, through the optional package gsd."""

from pathlib import Path
from typing import Any

import numpy as np

from swarmtorch.analysis.profiles import Array
from swarmtorch.errors import InputError
from swarmtorch.settings.recordings import NO_COLUMN, RecordingKeys
from swarmtorch.storage.compression import readable, require_small
from swarmtorch.storage.recordings.formats.simulations import in_cell, mixed_types
from swarmtorch.storage.recordings.rows import Rows, dropped_axis, with_gaps

MARK = b"\xdf\x65" * 4


def _chunks(file: Any, name: str) -> list[Array | None]:
    """A chunk of every frame, or None where a frame lacks it."""
    frames = range(file.nframes)
    return [file.read_chunk(k, name) if file.chunk_exists(k, name) else None for k in frames]


def _filled(chunks: list[Array | None], default: Any) -> list[Any]:
    """The chunks, where the first frame's or else the `default` stands for any that is missing."""
    first = default if chunks[0] is None else chunks[0]
    return [first if each is None else each for each in chunks]


def _vectors(chunks: list[Array | None], counts: Array) -> Array:
    """The vectors of all particles in all frames. The first frame's serve only as many."""
    pairs = zip(_filled(chunks, np.zeros((0, 3))), counts, strict=True)
    return np.concatenate([k if k.shape == (n, 3) else np.zeros((n, 3), "f4") for k, n in pairs])


def _is_kept_up(chunks: list[Array | None]) -> bool:
    """Whether a quantity is written for each frame. By default HOOMD-blue writes it only once."""
    return any(each is not None for each in chunks[1:] or chunks)


def _rows(path: Path, file: Any, dim: int, keys: RecordingKeys) -> Rows:
    counts = np.concatenate(_filled(_chunks(file, "particles/N"), [0])).astype(int)
    require_small(path, 12 * int(counts.sum()), "unpacks to")
    steps = np.concatenate(_filled(_chunks(file, "configuration/step"), [0])).astype(float)
    lx, ly, lz, xy, xz, yz = np.array(_filled(_chunks(file, "configuration/box"), [0] * 6), float).T
    edges = np.array([[lx, 0 * lx, 0 * lx], [xy * ly, ly, 0 * lx], [xz * lz, yz * lz, lz]])
    cells = np.r_[edges, -edges.sum(0, keepdims=True) / 2].transpose(2, 0, 1)
    number, remarks = np.arange(len(counts)).repeat(counts), list[str]()
    x = with_gaps(_vectors(_chunks(file, "particles/position"), counts))
    if is_unwrapped := _is_kept_up(images := _chunks(file, "particles/image")):
        for edge, image in enumerate(_vectors(images, counts).T):
            x += image[:, None] * cells[number, edge]
    own = _chunks(file, "particles/velocity")
    has_own = _is_kept_up(own) and keys.given_columns.get("vx") != NO_COLUMN
    velocity = with_gaps(_vectors(own, counts)[:, :dim]) if has_own else None
    velocity = None if velocity is None or (len(steps) > 1 and not velocity.any()) else velocity
    if is_unordered := (np.diff(steps) <= 0).any():
        remarks += [f"The steps of {path} do not rise, so its frames count from 0."] * bool(
            steps.any()
        )
        steps = np.arange(len(steps), dtype=float)
    if file.chunk_exists(0, "particles/typeid"):
        remarks += mixed_types(path, file.read_chunk(0, "particles/typeid"))
    # A particle is known only by its row, which says nothing once their number has changed.
    first_tracks = np.r_[0, np.cumsum(counts[:-1] * (np.diff(counts) != 0))]
    rows = Rows(
        steps[number],
        None,
        np.arange(len(x)) + (first_tracks - np.cumsum(counts) + counts)[number],
        x[:, :dim],
        velocity,
        lambda row: f"{path}, frame {number[row]}",
        "a GSD file" + ", with its images" * is_unwrapped,
        remarks + dropped_axis(str(path), x, dim),
        is_unwrapped=is_unwrapped,
        simulated=True,
        counts_steps=not is_unordered,
    )
    return in_cell(path, rows, cells, np.diag(cells[0]) > 0, keys)


def read_gsd(path: Path, dim: int, keys: RecordingKeys) -> Rows:
    try:
        from gsd import fl
    except ImportError as error:
        raise InputError(f"{path} is a GSD file. To read it, run: pip install gsd") from error
    with readable(path), fl.open(str(path), "r") as file:
        if file.schema != "hoomd" or not file.nframes:
            raise InputError(f"{path} has no frames of the schema hoomd. Check the path.")
        return _rows(path, file, dim, keys)
