"""A finished run, read back from its folder."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swarmtorch.analysis.diagnostics import diagnostic_lines, printed_diagnostics
from swarmtorch.analysis.profiles import PROFILE_VARIABLES, Array, Profile
from swarmtorch.errors import InputError
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.output.folder import as_folder, shown_path
from swarmtorch.settings.run import USUAL_TOLERANCE
from swarmtorch.steady.spectrum import Spectrum
from swarmtorch.storage.files import newest
from swarmtorch.storage.netcdf import open_netcdf, snapshot_path
from swarmtorch.storage.summaries import read_summary


@dataclass(frozen=True)
class FinishedRun:
    folder: Path
    summary: dict[str, Any]

    @classmethod
    def at(cls, folder: str | Path) -> "FinishedRun":
        folder = as_folder(folder)
        summary = read_summary(folder)
        if summary is None or summary.get("status") != "finished":
            found = (
                f"its status is {summary.get('status')}" if summary else "it has no summary.json"
            )
            raise InputError(
                f"{folder} is not a finished run: {found}. Finish it with resume=, or leave it out."
            )
        return cls(folder, summary)

    @property
    def diagnostics(self) -> dict[str, float]:
        return self.summary["diagnostics"]

    def has(self, name: str) -> bool:
        with open_netcdf(self.folder / "final.nc") as dataset:
            return name in dataset

    def array(self, name: str, *index: slice) -> Array:
        with open_netcdf(self.folder / "final.nc") as dataset:
            return dataset[name][index or ...]

    def space(self) -> Lattice:
        return Lattice.through([self.array("x"), self.array("y")])

    def snapshot_density(self, t: float) -> Array:
        with open_netcdf(snapshot_path(self.folder, t)) as dataset:
            return dataset["rho"][...]

    def profile(self) -> Profile | None:
        """None for a model without space."""
        with open_netcdf(self.folder / "final.nc") as dataset:
            names = [name for name in PROFILE_VARIABLES if name in dataset]
            return Profile(*(dataset[name][...] for name in names)) if names else None

    def spectrum(self) -> Spectrum | None:
        with open_netcdf(self.folder / "final.nc") as dataset:
            return Spectrum.among(dataset.variables)

    def closing_lines(self, when: str) -> str:
        """The last lines of a command's output: the state, the diagnostics and the folder."""
        summary, tolerance = self.summary, self.summary["config"].get("tolerance", USUAL_TOLERANCE)
        lines = [f"State{when}: {summary['state']}"]
        lines += diagnostic_lines(
            printed_diagnostics(self.diagnostics), summary["errors"], tolerance
        )
        if spectrum := self.spectrum():
            lines += ["The least damped eigenvalues:", *spectrum.lines()]
        if count := len(summary["warnings"]):
            lines.append(f"Warnings: {count}, listed above and in summary.json")
        hint = (
            " (open figures/overview.png first)" * (self.folder / "figures/overview.png").exists()
        )
        return "\n".join([*lines, f"Files: {shown_path(self.folder)}{hint}"])

    def rows(self) -> list[dict[str, float]]:
        """Those of `diagnostics.csv`, without its empty cells."""
        path = newest(self.folder / "diagnostics.csv")
        try:
            with path.open(encoding="utf-8", newline="") as file:
                return [
                    {
                        name.removeprefix("'"): float(cell)
                        for name, cell in row.items()
                        if cell != ""
                    }
                    for row in csv.DictReader(file)
                ]
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"{path} is missing or damaged. Resume the run, which writes it again."
            ) from error

    def history(self) -> dict[str, Array]:
        rows = self.rows()
        return {name: np.array([row.get(name, np.nan) for row in rows]) for name in rows[0]}


def profiles_of(runs: Mapping[str, FinishedRun]) -> dict[str, Profile]:
    return {label: profile for label, run in runs.items() if (profile := run.profile())}
