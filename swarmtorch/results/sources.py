"""The two sources of a `Result`: a run in memory, and a folder."""

from pathlib import Path

import torch

from swarmtorch.analysis.diagnostics import diagnostic_lines, printed_diagnostics
from swarmtorch.analysis.profiles import profile_of
from swarmtorch.analysis.sample import Arrays
from swarmtorch.analysis.states import classify
from swarmtorch.config.catalogue import Config, with_defaults
from swarmtorch.errors import InputError
from swarmtorch.monitoring.monitor import Monitor
from swarmtorch.output.folder import as_folder, shown_path
from swarmtorch.output.variables import variables_by_species
from swarmtorch.physics.mixture import Mixture
from swarmtorch.physics.names import without_species
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.result import Result, arrays_among
from swarmtorch.settings.discretisation import Grid
from swarmtorch.storage.netcdf import open_netcdf
from swarmtorch.storage.rows import read_history
from swarmtorch.storage.summaries import read_summary, refuse_folder_of_runs


def result_of(
    monitor: Monitor, config: Config, swarm: Swarm | Mixture, folder: Path | None
) -> Result:
    """The `Result` of a run at its present time."""
    trajectory, history = monitor.trajectory, monitor.full_history()
    model, samples = trajectory.model, trajectory.model.stored_samples(trajectory.state)
    # Copies, since the next step may overwrite the state.
    arrays = {
        name: (axes, values if name in model.fresh_arrays else values.clone())
        for name, (axes, values) in model.arrays(trajectory.state).items()
    }
    profiles = {name: profile_of(sample) for name, sample in samples.items()}
    variables = variables_by_species(model, samples, profiles, arrays)
    return Result(
        trajectory.t,
        classify(history[-1], model.swarm),
        monitor.diagnostics(),
        [dict(row) for row in history],
        arrays_among(variables),
        model.grid_in(trajectory.state),
        list(monitor.warnings.values()),
        trajectory.dt,
        config,
        dict(monitor.estimate().errors),
        variables,
        monitor.fingerprint(),
        folder,
        swarm,
    )


def load(folder: str | Path) -> Result:
    """The `Result` of a finished run, as in `load("outputs/RUN").plot()`. It runs no stored code.

    Args:
        folder: The folder of a run from the command line, or from `simulate(..., folder=...)`.
    """
    return read_result(folder, with_f=True)


def _why_unfinished(path: Path, summary: Config) -> str:
    if summary:
        return f"its status is {summary.get('status')}. Finish it with resume=, or leave it out."
    if path.is_file():
        return "it is a file. Give a run's folder. For a recording, observe writes one."
    found = "it has no summary.json" if path.exists() else "there is no such folder"
    return f"{found}. Give the folder that a run has written."


def read_result(folder: str | Path, with_f: bool) -> Result:
    """A finished run's `Result`, with its f or without, since that may be too large to hold."""
    path = as_folder(folder)
    refuse_folder_of_runs(folder)
    summary = read_summary(path) or {}
    if summary.get("status") != "finished":
        raise InputError(f"{folder} is not a finished run: {_why_unfinished(path, summary)}")
    with open_netcdf(path / "final.nc") as dataset:
        wanted = (
            each for each in dataset.variables.items() if with_f or without_species(each[0]) != "f"
        )
        variables: Arrays = {name: (each.dimensions, each[...]) for name, each in wanted}
    return Result(
        summary["t"],
        summary["state"],
        {k: torch.tensor(v, dtype=torch.float64) for k, v in summary["diagnostics"].items()},
        read_history(path / "diagnostics.csv"),
        {name: torch.from_numpy(values) for name, values in arrays_among(variables).items()},
        Grid(**summary["grid"]),
        summary["warnings"],
        summary["dt"],
        with_defaults(summary["config"]),
        summary.get("errors", {}),
        variables,
        folder=path,
    )


def closing_lines(folder: Path, when: str) -> str:
    """The last lines of a command's output: the state, the diagnostics and the folder."""
    run = read_result(folder, with_f=False)
    lines = [f"State{when}: {run.state}"]
    lines += diagnostic_lines(printed_diagnostics(run.values), run.errors, run.config["tolerance"])
    if run.spectrum:
        lines += ["The least damped eigenvalues:", *run.spectrum.lines()]
    if run.warnings:
        lines.append(f"Warnings: {len(run.warnings)}, listed above and in summary.json")
    hint = " (open figures/overview.png first)" * (folder / "figures/overview.png").exists()
    return "\n".join([*lines, f"Files: {shown_path(folder)}{hint}"])
