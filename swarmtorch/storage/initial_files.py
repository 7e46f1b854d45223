"""`initial=file`: a state that an earlier run stored, or a table of particles."""

import logging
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
from swarmtorch.storage.tables import ONE_FRAME, read_table

log = logging.getLogger(__name__)

# The names of columns, as `read_table` spells them.
_FRAMES = (
    "frame",
    "frames",
    "frameid",
    "frameidx",
    "frameindex",
    "framenumber",
    "step",
    "timestep",
)
_TIMES = ("t", "time", "timestamp")
_IDENTITIES = ("id", "particle", "track", "trackid", "individual")


class _StoredArray:
    """A variable that is read on demand. It holds on to its file, which h5netcdf's own does not."""

    def __init__(self, dataset: Any, name: str) -> None:
        self._dataset, self._name, self.shape = dataset, name, dataset[name].shape

    def __getitem__(self, rows: Any) -> Any:
        return self._dataset[self._name][rows]


def _particles(file: Path, dim: int) -> Points:
    table = read_table(file, SPACE_AXES[:dim] + VELOCITY_AXES[:dim])
    count, doubts = len(table.rows), list(table.doubts)
    distinct = {name: len(set(cells)) for name, cells in table.others.items()}
    identities = [name for name in _IDENTITIES if name in distinct]
    all_differ = any(distinct[name] == count for name in identities)
    # Individuals that occur once each may have been seen at slightly different times.
    for name in _FRAMES if all_differ else _FRAMES + _TIMES:
        if distinct.get(name, 1) > 1:
            raise InputError(f"{file} has {distinct[name]} values of {name}. {ONE_FRAME}")
    if identities and not all_differ:
        doubts.append(f"{file} repeats values of {identities[0]}. {ONE_FRAME}")
    if dropped := [name for name in ("z", "vz") if distinct.get(name, 1) > 1]:
        doubts.append(f"dim=2 leaves out {' and '.join(dropped)} of {file}. Set dim=3 to use all.")
    log.info("Read %s particles from %s", f"{count:,}", file)
    x, v = torch.tensor(table.rows, dtype=torch.float64).chunk(2, 1)
    return Points(x, v, doubts=tuple(doubts))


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
        return _particles(file, dim)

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
    arrays = {name: _StoredArray(dataset, name) for name in (*names, "momentum") if name in dataset}
    return stored_start(arrays, space, lattice(VELOCITY_AXES[:dim]))
