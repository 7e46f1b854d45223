"""Sets finished runs of any models side by side."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from swarmtorch.analysis import panels
from swarmtorch.analysis.profiles import Profile
from swarmtorch.config.catalogue import RECORDING
from swarmtorch.errors import InputError
from swarmtorch.output.folder import as_folder
from swarmtorch.physics.calculus import as_float
from swarmtorch.results.finished import FinishedRun
from swarmtorch.results.result import Result
from swarmtorch.storage.files import write_figure
from swarmtorch.storage.rows import write_csv


class _Entry(NamedTuple):
    """A run's part in a comparison. A folder's f, which may be huge, is not read for it."""

    label: str
    source: str
    row: dict[str, Any]
    profile: Profile | None


def _entry(run: Result | str | Path) -> _Entry:
    if isinstance(run, Result):
        values = {name: as_float(value) for name, value in run.diagnostics.items()}
        config, source, row, profile = run.config, "", {"t": run.t, "state": run.state}, run.profile
    else:
        found = FinishedRun.at(run)
        config, values, profile = found.summary["config"], found.diagnostics, found.profile()
        source, row = (
            f" ({found.folder.resolve().name})",
            {k: found.summary[k] for k in ("t", "state")},
        )
    model = config["model"]["name"]
    label = (
        Path(config[model]["path"]).name if model == RECORDING else f"{model}, A={config['A']:g}"
    )
    return _Entry(label, source, row | values, profile)


def compare(
    runs: Iterable[Result | str | Path] | Mapping[str, Result | str | Path],
    folder: str | Path | None = None,
) -> list[dict[str, Any]]:
    """A row for each run: its diagnostics, and the L² distances between the radial densities.

    Example:
        rows = compare({"kinetic": "outputs/RUN1", "particles": "outputs/RUN2"})

    Args:
        runs: Results or the folders of finished runs, in a list or by their labels.
        folder: Where to write `comparison.csv` and `comparison.png`. By default nowhere.
    """
    runs = [runs] if isinstance(runs, str | PathLike | Result) else runs
    entries = list(map(_entry, runs.values() if isinstance(runs, Mapping) else runs))
    if not entries:
        raise InputError("There is nothing to compare. Give results, or finished runs' folders.")
    labels = list(runs) if isinstance(runs, Mapping) else [each.label for each in entries]
    if len(set(labels)) < len(labels):
        labels = [f"{n}: {each.label}{each.source}" for n, each in enumerate(entries, 1)]
    labelled = dict(zip(labels, entries, strict=True))
    profiles = {label: each.profile for label, each in labelled.items() if each.profile}
    rows = [
        {"run": label, **each.row}
        | {f"L2 to {k}": each.profile.distance(v) for k, v in profiles.items() if each.profile}
        for label, each in labelled.items()
    ]
    if folder is not None:
        write_csv(as_folder(folder) / "comparison.csv", rows)
    if folder is not None and profiles:
        figure = panels.new_figure(11, 4.4)
        density, momentum = figure.subplots(1, 2)
        panels.draw_profiles(density, profiles)
        panels.draw_profiles(momentum, profiles, momentum=True)
        panels.add_legend(density)
        write_figure(as_folder(folder) / "comparison.png", figure, dpi=150)
    return rows
