"""A finished run, read back from its folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swarmtorch.analysis.profiles import Array, Profile
from swarmtorch.errors import InputError
from swarmtorch.storage.files import read_summary
from swarmtorch.storage.netcdf import open_netcdf, snapshot_path


@dataclass(frozen=True)
class FinishedRun:
    folder: Path
    summary: dict[str, Any]

    @classmethod
    def at(cls, folder: Path) -> "FinishedRun":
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

    def array(self, name: str, *index: slice) -> Array:
        with open_netcdf(self.folder / "final.nc") as dataset:
            return dataset[name][index or ...]

    def snapshot_density(self, t: float) -> Array:
        with open_netcdf(snapshot_path(self.folder, t)) as dataset:
            return dataset["rho"][...]

    def profile(self) -> Profile | None:
        """None for a model without space."""
        with open_netcdf(self.folder / "final.nc") as dataset:
            names = [
                name for name in ("r", "radial_density", "tangential_momentum") if name in dataset
            ]
            return Profile(*(dataset[name][...] for name in names)) if names else None

    def history(self) -> dict[str, Array]:
        table = np.atleast_1d(
            np.genfromtxt(self.folder / "diagnostics.csv", delimiter=",", names=True)
        )
        return {name: table[name] for name in table.dtype.names or ()}


def profiles_of(runs: Mapping[str, FinishedRun]) -> dict[str, Profile]:
    return {label: profile for label, run in runs.items() if (profile := run.profile())}
