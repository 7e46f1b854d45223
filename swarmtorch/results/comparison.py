"""Sets finished runs of any models side by side."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from swarmtorch.analysis import panels
from swarmtorch.config.catalogue import RECORDING, Config
from swarmtorch.errors import InputError
from swarmtorch.results.finished import FinishedRun, profiles_of
from swarmtorch.storage.files import write_figure
from swarmtorch.storage.rows import write_csv


def _label(config: Config) -> str:
    if config["model"]["name"] == RECORDING:
        return Path(config[RECORDING]["path"]).name
    return f"{config['model']['name']}, A={config['A']:g}"


def _labels(runs: list[FinishedRun]) -> list[str]:
    labels = [_label(run.summary["config"]) for run in runs]
    if len(set(labels)) == len(labels):
        return labels
    return [
        f"{n}: {label} ({run.folder.resolve().name})"
        for n, (label, run) in enumerate(zip(labels, runs, strict=True), 1)
    ]


def compare(
    runs: Iterable[str | Path] | Mapping[str, str | Path], folder: str | Path | None = None
) -> list[dict[str, Any]]:
    """A row for each run: its diagnostics, and the L² distances between the radial densities.

    Example:
        rows = compare({"kinetic": "outputs/RUN1", "particles": "outputs/RUN2"})

    Args:
        runs: The folders of finished runs, or a mapping from labels to folders.
        folder: Where to write `comparison.csv` and `comparison.png`. By default nowhere.
    """
    finished = [
        FinishedRun.at(Path(run)) for run in (runs.values() if isinstance(runs, Mapping) else runs)
    ]
    if not finished:
        raise InputError("There is nothing to compare. Give the folders of finished runs.")
    labelled = dict(
        zip(runs if isinstance(runs, Mapping) else _labels(finished), finished, strict=True)
    )
    profiles = profiles_of(labelled)
    rows = []
    for label, run in labelled.items():
        others = profiles.items() if label in profiles else ()
        distances = {
            f"L2 to {other}": profiles[label].distance(profile) for other, profile in others
        }
        rows.append(
            {
                "run": label,
                "t": run.summary["t"],
                "state": run.summary["state"],
                **run.diagnostics,
                **distances,
            }
        )
    if folder is not None:
        write_csv(Path(folder, "comparison.csv"), rows)
    if folder is not None and profiles:
        figure = panels.new_figure(11, 4.4)
        density, momentum = figure.subplots(1, 2)
        panels.draw_profiles(density, profiles)
        panels.draw_profiles(momentum, profiles, momentum=True)
        panels.add_legend(density)
        write_figure(Path(folder, "comparison.png"), figure, dpi=150)
    return rows
