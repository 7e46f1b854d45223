"""Sets finished runs of any models side by side."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from swarmtorch.analysis.profiles import Profile
from swarmtorch.config.catalogue import RECORDING, source_name
from swarmtorch.errors import InputError
from swarmtorch.figures import panels
from swarmtorch.output.folder import as_folder
from swarmtorch.results.result import Result
from swarmtorch.results.sources import read_result
from swarmtorch.storage.files import write_figure
from swarmtorch.storage.rows import write_csv


def _label(run: Result) -> str:
    name, simulated = source_name(run.config), run.config["model"]["name"] != RECORDING
    return f"{name}, A={run.config['A']:g}" if simulated and "A" in run.config else name


def profiles_of(runs: Mapping[str, Result]) -> dict[str, Profile]:
    """The radial profiles of those runs that have space, by their labels."""
    return {label: run.profile for label, run in runs.items() if run.profile}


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
    given = runs.values() if isinstance(runs, Mapping) else runs
    results = [run if isinstance(run, Result) else read_result(run, with_f=False) for run in given]
    if not results:
        raise InputError("There is nothing to compare. Give results, or finished runs' folders.")
    labels = list(runs if isinstance(runs, Mapping) else map(_label, results))
    if len(set(labels)) < len(labels):
        sources = (f" ({run.folder.resolve().name})" if run.folder else "" for run in results)
        labels = [f"{k + 1}: {labels[k]}{source}" for k, source in enumerate(sources)]
    labelled = dict(zip(labels, results, strict=True))
    profiles = profiles_of(labelled)
    rows = [
        {"run": label, "t": run.t, "state": run.state, **run.values}
        | {f"L2 to {k}": run.profile.distance(each) for k, each in profiles.items() if run.profile}
        for label, run in labelled.items()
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
