"""Reads and writes `checkpoint.pt`, which holds only tensors and plain values, and no code.

A run over many processes keeps each slab of f in a file of its own, which `checkpoint.pt`
lists. It is replaced last, so it always points to a complete set.
"""

import shutil
import uuid
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.forcing.weights import STORED
from swarmtorch.models.base import Model, State
from swarmtorch.storage.files import atomic_write, latest_copy
from swarmtorch.storage.versions import FORMAT_VERSIONS, require_version

NAME, _SLABS = "checkpoint.pt", "checkpoint_slabs"
_RECORDS = {  # by the version of the format that added them
    1: "config grid dt t steps history warnings wall_seconds state slabs",
    2: "chosen companion count_is_given wanted",
    3: "fingerprint options",
    4: "fills_box runs_before pace inheritance",
}


def _write(path: Path, content: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        header = {"format": "swarmtorch", "format_version": FORMAT_VERSIONS["checkpoint"]}
        torch.save(header | content, file)


def _read(path: Path) -> dict[str, Any]:
    """Open one file. Its tensors are mapped, so a process pays only for the rows that it copies."""
    if not path.is_file():
        raise InputError(
            f"{path} does not exist. Set resume= to the folder of a run that has a checkpoint."
        )
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                raise zipfile.BadZipFile("a checksum is wrong")
        content = torch.load(path, map_location="cpu", weights_only=True, mmap=True)
    except Exception as error:  # an unpickler fails in many ways
        raise InputError(
            f"{path} is truncated, damaged or not a swarmtorch checkpoint. Restore it from a "
            "backup, or start from the run's final.nc with initial=file."
        ) from error
    ours = isinstance(content, dict) and content.get("format") == "swarmtorch"
    require_version("checkpoint", content.get("format_version") if ours else None, path)
    return content


def _is_storable(value: Any) -> bool:
    if type(value) in (dict, list, tuple):
        return all(map(_is_storable, value.items() if isinstance(value, dict) else value))
    return isinstance(value, Tensor | None) or type(value) in (bool, int, float, str)


def storable_among(values: dict[str, Any]) -> dict[str, Any]:
    """The entries of `values` that a checkpoint can hold."""
    return {name: value for name, value in values.items() if _is_storable(value)}


def save(
    folder: Path,
    records: dict[str, Any],
    run: tuple[Model, State],
    companion: tuple[Model, State, dict[str, Any]] | None = None,
) -> None:
    """Write the `records`, the state of the run, and that of any companion."""
    for key in run[1].keys() - storable_among(run[1]):
        raise InputError(
            f"state[{key!r}] has something that a checkpoint cannot hold. Keep only tensors and "
            "Python's own numbers in a model's state."
        )
    team = run[0].setup.team
    generation = team.collect(uuid.uuid4().hex[:8])[0]

    def shared_out(model: Model, state: State, label: str) -> dict[str, Any]:
        if model.slab is None or team.size == 1 or not state:
            return {"state": state, "slabs": []}
        name = f"{_SLABS}/{generation}/{label}{team.rank}.pt"
        _write(folder / name, {key: state[key] for key in model.split_keys})
        return {
            "state": {key: value for key, value in state.items() if key not in model.split_keys},
            "slabs": team.collect([name, model.slab.rows.start, model.slab.rows.stop]),
        }

    content = records | shared_out(*run, "")
    content["companion"] = companion and companion[2] | shared_out(*companion[:2], "companion_")
    if team.leads:
        _write(folder / NAME, content)
        stale = (folder / _SLABS).glob("*") if content["slabs"] else [folder / _SLABS]
        for old in stale:
            if old.name != generation:
                shutil.rmtree(old, ignore_errors=True)
    team.collect(None)  # nobody starts the next set while old ones are being removed


def _from_version_1(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """Migrate format 1, which had one term's weights, no companion, and fewer choices."""
    state, config = checkpoint["state"], checkpoint["config"]
    if "force" in state:
        state[STORED + "potential"] = state.pop("force")
    chosen = {f"grid.{key}": value for key, value in checkpoint["grid"].items()}
    if "position" in state:
        chosen |= {"model.n": len(state["position"]), "model.mesh": {2: 160, 3: 40}[config["dim"]]}
    from_file = "path" in config["initial"]
    return checkpoint | {
        "chosen": chosen | {"dt": checkpoint["dt"]},
        "companion": None,
        "wanted": {},
        "count_is_given": from_file,
    }


def stamp_of(folder: Path) -> list[int] | None:
    """The checksums of a folder's checkpoint, which change whenever a run saves there."""
    with (
        suppress(OSError, zipfile.BadZipFile),
        zipfile.ZipFile(latest_copy(folder / NAME)) as archive,
    ):
        return [each.CRC for each in archive.infolist()]
    return None


def read_checkpoint(folder: Path) -> dict[str, Any]:
    """A folder's checkpoint in the present format, with its `stamp`."""
    stamp, checkpoint = stamp_of(folder), _read(latest_copy(folder / NAME))
    version = checkpoint["format_version"]
    needed = {name for k in range(1, version + 1) for name in _RECORDS[k].split()}
    if missing := needed - checkpoint.keys():
        raise InputError(
            f"{folder / NAME} is damaged: it lacks {', '.join(sorted(missing))}. Restore it from "
            "a backup."
        )
    checkpoint = _from_version_1(checkpoint) if version == 1 else checkpoint
    added = {
        "fingerprint": {},
        "options": {},
        "fills_box": False,
        "runs_before": 0,
        "pace": None,
        "inheritance": None,
    }
    return added | checkpoint | {"stamp": stamp}


def restore_state(folder: Path, checkpoint: dict[str, Any], model: Model) -> State:
    """Return this process's part of the state on the model's device, however many saved it."""

    def placed(value: Any) -> Any:
        if not isinstance(value, Tensor):
            return value
        return value.to(model.like.device if value.is_floating_point() else "cpu", copy=True)

    stored = checkpoint["state"]
    state = {key: placed(value) for key, value in stored.items() if key not in model.split_keys}
    if model.slab is None or not (stored or checkpoint["slabs"]):
        return state
    rows = model.slab.rows
    for name, start, stop in checkpoint["slabs"] or [(None, 0, model.slab.n)]:
        first, last = max(start, rows.start), min(stop, rows.stop)
        if first < last:
            part = _read(folder / name) if name else stored
            for key in model.split_keys:
                if key not in state:
                    state[key] = model.like.new_empty(len(rows), *part[key].shape[1:])
                overlap = part[key][first - start : last - start]
                state[key][first - rows.start : last - rows.start] = overlap
    return state
