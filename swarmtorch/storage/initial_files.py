"""`initial=file`: a state that an earlier run stored, or a table of particles."""

from pathlib import Path
from typing import Any

import torch

from swarmtorch.errors import InputError
from swarmtorch.models.base import SPACE_AXES, VELOCITY_AXES
from swarmtorch.physics.initial import Gridded, Points
from swarmtorch.storage.netcdf import is_netcdf, open_netcdf
from swarmtorch.storage.tables import read_columns


class _StoredArray:
    """A variable that is read on demand. It holds on to its file, which h5netcdf's own does not."""

    def __init__(self, dataset: Any, name: str) -> None:
        self._dataset, self._name, self.shape = dataset, name, dataset[name].shape

    def __getitem__(self, row: int) -> Any:
        return self._dataset[self._name][row]


def read_initial(path: str | Path, dim: int = 2) -> Points | Gridded:
    """The state in a run's `final.nc` (or its folder), or in a table of x, y, vx, vy."""
    file = Path(path).expanduser()
    file = file / "final.nc" if file.is_dir() else file
    if not file.is_file():
        raise InputError(
            f"initial.path={path} names no file. Give a final.nc, or a table of x, y, vx, vy."
        )
    if not is_netcdf(file):
        columns = SPACE_AXES[:dim] + VELOCITY_AXES[:dim]
        return Points(*torch.tensor(read_columns(file, columns), dtype=torch.float64).chunk(2, 1))

    dataset = open_netcdf(file)
    if dataset.attrs.get("dim") != dim:
        raise InputError(
            f"{file} holds a state with dim={dataset.attrs.get('dim')}, but dim={dim}. Set dim to "
            "match."
        )
    if "position" in dataset:
        x, v = (torch.from_numpy(dataset[name][...]).double() for name in ("position", "velocity"))
        return Points(x, v)
    name = next((name for name in ("f", "rho") if name in dataset), None)
    if name is None:
        raise InputError(f"{file} holds neither f, rho nor particles. Give the final.nc of a run.")
    axes = dataset[name].dimensions
    if axes not in (SPACE_AXES[:dim], VELOCITY_AXES[:dim], SPACE_AXES[:dim] + VELOCITY_AXES[:dim]):
        raise InputError(
            f"{file} has {name} on the axes {axes}. Put x before v, each in its order."
        )
    x_max, v_max = (float(dataset[axis][-1]) if axis in axes else None for axis in ("x", "vx"))
    return Gridded(_StoredArray(dataset, name), x_max, v_max)
