"""NetCDF files: `final.nc` and the snapshots."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
from torch import Tensor

from swarmtorch.analysis.sample import SPACE_AXES, VELOCITY_AXES, Arrays
from swarmtorch.errors import InputError
from swarmtorch.storage.files import atomic_write, latest_copy
from swarmtorch.storage.versions import FORMAT_VERSIONS, require_version

_SIGNATURES = (b"\x89HDF", b"CDF")
_LONG_NAMES = {
    **{name: f"position {name}" for name in SPACE_AXES},
    **{name: f"velocity {name}" for name in VELOCITY_AXES},
    "time": "time",
    "t": "time",
    "r": "distance from the centre of mass",
    "rho": "density",
    "momentum": "momentum density",
    "f": "distribution function",
    "radial_density": "density, averaged over circles",
    "tangential_momentum": "tangential momentum density, averaged over circles",
    "position": "position of each particle",
    "velocity": "velocity of each particle",
    "runs_before": "number of earlier runs that have moved these particles",
    "ring_radius": "radius of each ring",
    "coefficients": "coefficients of the steady state in Laguerre-Gauss functions",
    "basis_width": "widths of the functions of the radius and of the speed",
    "angular_mode": "angular mode m",
    "mode_kind": "0 for a wave, 1 for a symmetry, 2 for a rotation",
    "mode_growth_rate": "real part of the eigenvalue",
    "mode_frequency": "imaginary part of the eigenvalue",
    "eigenvalue_error": "estimated error of the eigenvalue",
    "mode_radius": "distance from the centre",
    "mode_density": "real and imaginary part of the density's amplitude",
}
_CF_AXES = {"x": "X", "y": "Y", "z": "Z", "time": "T", "t": "T"}


def cf_attributes(variable: str) -> dict[str, str]:
    """The attributes that describe a variable by the CF conventions: `long_name` and `axis`."""
    known = {"long_name": _LONG_NAMES, "axis": _CF_AXES}
    return {name: values[variable] for name, values in known.items() if variable in values}


@dataclass(frozen=True)
class StreamedArray:
    """An array too large to hold, which arrives one row of its first axis at a time."""

    shape: tuple[int, ...]
    dtype: Any
    rows: Iterator[Tensor]


def as_attribute(value: Any) -> int | float | str:
    """Convert a value for a NetCDF attribute: a number stays one, and all else becomes text."""
    plain = isinstance(value, int | float) and not isinstance(value, bool)
    return value if plain else str(value)


def write_netcdf(path: Path, variables: Arrays, attributes: Mapping[str, Any]) -> None:
    """Write the variables, each a pair of axis names and values, and the attributes to a file.

    A variable that has its own name as its one axis is that axis's coordinate.
    """
    with atomic_write(path) as file, h5netcdf.File(file, "w") as dataset:
        dataset.attrs.update(format="swarmtorch", format_version=FORMAT_VERSIONS["netcdf"])
        for name, value in attributes.items():
            dataset.attrs[name] = as_attribute(value)
        for name, (axes, values) in variables.items():
            for axis, size in zip(axes, values.shape, strict=True):
                if axis not in dataset.dimensions:
                    dataset.dimensions[axis] = size
            if isinstance(values, StreamedArray):
                stored = dataset.create_variable(name, axes, values.dtype)
                for index, row in enumerate(values.rows):
                    stored[index] = row.cpu().numpy()
            else:
                data = values.detach().cpu().numpy() if isinstance(values, Tensor) else values
                sparse = data.size > 1e5 and np.count_nonzero(data) < data.size / 10
                stored = dataset.create_variable(
                    name, axes, data=data, compression="gzip" if sparse else None
                )
            stored.attrs.update(cf_attributes(name))


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() == ".nc" or file.read(4).startswith(_SIGNATURES)


def open_netcdf(path: Path) -> Any:
    """Open a NetCDF file that swarmtorch wrote. Its variables are read on demand."""
    try:
        dataset = h5netcdf.File(latest_copy(path), "r", phony_dims="sort")
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} is missing, truncated or not a swarmtorch NetCDF file. "
            "Give the final.nc of a finished run."
        ) from error
    if str(dataset.attrs.get("format")) != "swarmtorch":
        dataset.close()
        raise InputError(
            f"{path} is an HDF5 or NetCDF file, but not a swarmtorch one. Give the final.nc of a "
            "run, or export a CSV table with the columns frame, id, x, y."
        )
    require_version("netcdf", np.asarray(dataset.attrs.get("format_version")).tolist(), path)
    return dataset


def snapshot_path(folder: Path, t: float) -> Path:
    return folder / "snapshots" / f"t_{snapshot_label(t)}.nc"


def snapshot_label(t: float) -> str:
    """The time, rounded as in a snapshot's name."""
    return f"{t:020.13f}" if 0 < t < 1e-3 else f"{t:013.6f}"


def snapshots_in(folder: Path) -> dict[float, Path]:
    """The paths of a run's snapshots, keyed and sorted by time."""
    files = (folder / "snapshots").glob("t_*.nc")
    return dict(sorted((float(path.stem[2:]), path) for path in files))
