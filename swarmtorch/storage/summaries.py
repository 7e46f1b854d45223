"""Writes and reads a run's `summary.json`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from swarmtorch.errors import InputError
from swarmtorch.storage.files import latest_copy, write_text
from swarmtorch.storage.versions import FORMAT_VERSIONS, require_version


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    content = {"format_version": FORMAT_VERSIONS["summary"], **summary}
    write_text(folder / "summary.json", json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_failure(folder: Path, cause: str) -> None:
    """Write the summary of a run that failed before it had a state."""
    outcome = {"status": "failed", "cause": cause, "t": 0.0, "state": None}
    write_summary(folder, {**outcome, "diagnostics": {}, "errors": {}, "warnings": [], "steps": 0})


def refuse_folder_of_runs(given: Any) -> None:
    """Refuse the folder of a sweep, a study or the like where one run's is wanted, and name one."""
    folder = Path(str(given)).expanduser()
    if any((folder / name).exists() for name in ("summary.json", "checkpoint.pt", "final.nc")):
        return
    is_sweep = any((folder / name).exists() for name in ("multirun.yaml", "sweep.csv"))
    runs = sorted(folder.glob("*/summary.json")) or sorted(folder.glob("runs/*/summary.json"))
    example = f", such as {runs[0].parent}" if runs else ""
    if is_sweep:
        raise InputError(
            f"{given} is a sweep, not one run. Give the folder of one of its jobs{example}."
        )
    if runs:
        raise InputError(f"{given} is not a run, but holds runs. Give the folder of one{example}.")


def read_summary(folder: Path) -> dict[str, Any] | None:
    """Read the summary in a run's folder, or return None if there is none."""
    path = latest_copy(folder / "summary.json")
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
