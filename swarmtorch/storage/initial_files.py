"""`initial=file`: a state that an earlier run stored, or a table of particles."""

from pathlib import Path
from typing import Any

import torch

from swarmtorch.errors import InputError
from swarmtorch.models.base import SPACE_AXES, VELOCITY_AXES
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.settings.options import StateFile
from swarmtorch.starts.given import stored_start
from swarmtorch.starts.gridded import Gridded
from swarmtorch.starts.points import Points
from swarmtorch.storage.netcdf import is_netcdf, open_netcdf
from swarmtorch.storage.tables import read_columns


class _StoredArray:
    """A variable that is read on demand. It holds on to its file, which h5netcdf's own does not."""

    def __init__(self, dataset: Any, name: str) -> None:
        self._dataset, self._name, self.shape = dataset, name, dataset[name].shape

    def __getitem__(self, rows: Any) -> Any:
        return self._dataset[self._name][rows]


def read_initial(path: str | Path, dim: int = 2) -> Points | Gridded:
    """An initial state from a file, as in `simulate(swarm, read_initial("tracks.csv"))`.

    Args:
        path: A run's `final.nc` or its folder, or a table with the columns x, y, vx, vy.
        dim: The swarm's. In three dimensions a table needs z and vz too.

    Returns:
        Particles, which have `position` and `velocity`; or a state on a grid.
    """
    file = StateFile(path).located()
    if not is_netcdf(file):
        columns = SPACE_AXES[:dim] + VELOCITY_AXES[:dim]
        x, v = torch.tensor(read_columns(file, columns), dtype=torch.float64).chunk(2, 1)
        return Points(x, v)

    dataset = open_netcdf(file)
    if dataset.attrs.get("dim") != dim:
        raise InputError(
            f"{file} holds a state with dim={dataset.attrs.get('dim')}, but dim={dim}. Set dim to "
            "match."
        )
    names = [name for name in ("position", "velocity", "f", "rho") if name in dataset]
    if not names:
        raise InputError(f"{file} holds neither f, rho nor particles. Give the final.nc of a run.")
    axes = dataset[names[0]].dimensions
    if "position" in names:
        axes = SPACE_AXES[:dim] if "x" in dataset else ()
    elif axes not in (
        SPACE_AXES[:dim],
        VELOCITY_AXES[:dim],
        SPACE_AXES[:dim] + VELOCITY_AXES[:dim],
    ):
        raise InputError(
            f"{file} has {names[0]} on the axes {axes}. Put x before v, each in its order."
        )

    def lattice(own: tuple[str, ...], torus: bool = False) -> Lattice | None:
        return (
            Lattice.through([dataset[each][...] for each in own], torus) if own[0] in axes else None
        )

    space = lattice(SPACE_AXES[:dim], dataset.attrs.get("grid_boundary") == "torus")
    arrays = {name: _StoredArray(dataset, name) for name in names}
    return stored_start(arrays, space, lattice(VELOCITY_AXES[:dim]))
