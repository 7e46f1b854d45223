"""A run's snapshots: their names, and their contents joined along time."""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from swarmtorch.analysis.sample import Arrays
from swarmtorch.errors import InputError
from swarmtorch.storage.netcdf import open_netcdf, stored_name


def snapshot_path(folder: Path, t: float) -> Path:
    return folder / "snapshots" / f"t_{snapshot_label(t)}.nc"


def snapshot_label(t: float) -> str:
    """The time, rounded as in a snapshot's name."""
    return f"{t:020.13f}" if 0 < t < 1e-3 else f"{t:013.6f}"


def snapshots_in(folder: Path) -> dict[float, Path]:
    """The paths of a run's snapshots, keyed and sorted by time."""
    found = (folder / "snapshots").glob("t_*.nc")
    files = (path for path in found if re.fullmatch(r"t_\d+\.\d+", path.stem))  # and no copies
    return dict(sorted((float(path.stem[2:]), path) for path in files))


def read_snapshots(
    folder: Path, until: float, wanted: Callable[[str], bool]
) -> dict[float, Arrays]:
    """The `wanted` variables of each snapshot up to the time `until`, by time."""
    paths = [path for t, path in snapshots_in(folder).items() if t <= float(snapshot_label(until))]
    axes: dict[str, tuple[str, ...]] = {}
    found, known = {}, set[str]()
    for path in paths:
        # h5netcdf takes ten times as long as h5py, so it only checks and names what is new.
        with _open_plainly(path) as file:
            if set(file) - known:
                with open_netcdf(path) as dataset:
                    axes |= {name: each.dimensions for name, each in dataset.variables.items()}
                known |= set(file)
            names = (name for name in axes if name in file and name != "time" and wanted(name))
            variables = {name: (axes[name], file[stored_name(file, name)][...]) for name in names}
            found[float(np.squeeze(file.attrs["t"]))] = variables
    return found


def snapshot_configs(folder: Path) -> dict[Path, dict[str, Any]]:
    """Each distinct config among a folder's snapshots, under a file that has it."""
    holders = {}
    for path in snapshots_in(folder).values():
        with _open_plainly(path) as file:
            holders[file.attrs["config"]] = path
    return {path: json.loads(text) for text, path in holders.items()}


def _open_plainly(path: Path) -> h5py.File:
    try:
        return h5py.File(path)
    except OSError as error:
        raise InputError(f"{path} is damaged. Delete it, and the other snapshots serve.") from error


def join_along_time(snapshots: Mapping[float, Arrays]) -> tuple[Arrays, Arrays]:
    """The variables with time as their first axis, and their coordinates.

    If the nodes of an axis such as `x` change, the axis becomes `x_node`, and `x` has a row for
    each time. What a snapshot lacks is NaN.
    """
    axes_of = {name: axes for each in snapshots.values() for name, (axes, _) in each.items()}
    series = {
        k: [each[k][1] if k in each else None for each in snapshots.values()] for k in axes_of
    }
    fixed = {}
    for name in (name for name, axes in axes_of.items() if name in (*axes, "arena_share")):
        first, *rest = (each for each in series[name] if each is not None)
        if all(np.array_equal(each, first) for each in rest):
            fixed[name] = first
    joined: Arrays = {"time": (("time",), np.array(list(snapshots)))}
    for name, axes in axes_of.items():
        renamed = (f"{k}_node" if k in axes_of and k not in fixed else k for k in axes)
        joined[name] = (
            (axes, fixed[name]) if name in fixed else (("time", *renamed), _padded(series[name]))
        )
    coordinates = {k: joined.pop(k) for k in ("time", *axes_of) if k in axes_of.get(k, ("time",))}
    return joined, coordinates


def _padded(arrays: list[Any]) -> Any:
    """Stack arrays of any sizes, with NaN where one is smaller than the rest or is None."""
    present = [each for each in arrays if each is not None]
    if len(present) == len(arrays) and len({each.shape for each in present}) == 1:
        return np.stack(arrays)
    shape = np.max([each.shape for each in present], 0).astype(int)
    stack = np.full((len(arrays), *shape), np.nan, np.result_type(present[0], np.float32))
    for index, values in enumerate(arrays):
        if values is not None:
            stack[index][tuple(map(slice, values.shape))] = values
    return stack
