"""NetCDF files: `final.nc` and the snapshots."""

import io
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import h5py
import numpy as np
from torch import Tensor

from swarmtorch.analysis.sample import HEADING, SPACE_AXES, VELOCITY_AXES, Arrays
from swarmtorch.errors import InputError
from swarmtorch.physics.names import without_species
from swarmtorch.storage.files import atomic_write, latest_copy
from swarmtorch.storage.versions import FORMAT_VERSIONS, require_version

SHARED_VARIABLES = (*SPACE_AXES, "axis", "time", "arena_share")  # by all species of a mixture
_LONG_NAMES = {
    **{name: f"position {name}" for name in SPACE_AXES},
    **{name: f"velocity {name}" for name in VELOCITY_AXES},
    HEADING: "angle of the velocity from the x axis, in radians",
    "time": "time",
    "t": "time",
    "r": "distance from the centre of mass",
    "rho": "density",
    "arena_share": "share of each cell that lies in the arena",
    "momentum": "momentum density",
    "f": "distribution function",
    "radial_density": "density, averaged over circles",
    "tangential_momentum": "tangential momentum density, averaged over circles",
    "position": "position of each particle",
    "velocity": "velocity of each particle",
    "drawn_position": "position of each of a few individuals that were drawn from the state",
    "drawn_velocity": "velocity of each of those individuals",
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
    plain = without_species(variable)
    return {name: values[plain] for name, values in known.items() if plain in values}


def with_cf_attributes(variables: Arrays) -> dict[str, Any]:
    """The variables as xarray takes them: each as its axes, its values and its attributes."""
    return {name: (*each, cf_attributes(name)) for name, each in variables.items()}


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


class _Slot(NamedTuple):
    """A variable without its values."""

    name: str
    axes: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: Any
    compression: str | None


@lru_cache(1)
def _blank_file(slots: tuple[_Slot, ...], attributes: tuple[tuple[str, Any], ...]) -> bytes:
    """A file whose variables are yet to be filled. Snapshots share it, since it is slow to make."""
    file = io.BytesIO()
    with h5netcdf.File(file, "w") as dataset:
        dataset.attrs.update(format="swarmtorch", format_version=FORMAT_VERSIONS["netcdf"])
        dataset.attrs.update(attributes)
        for name, axes, shape, dtype, compression in slots:
            for axis, size in zip(axes, shape, strict=True):
                if axis not in dataset.dimensions:
                    dataset.dimensions[axis] = size
            stored = dataset.create_variable(name, axes, dtype, compression=compression)
            stored.attrs.update(cf_attributes(name))
    return file.getvalue()


def stored_name(stored: Container[str], variable: str) -> str:
    """A variable's name in HDF5, which differs if it has an axis's name but is no coordinate."""
    return renamed if (renamed := f"_nc4_non_coord_{variable}") in stored else variable


def write_netcdf(path: Path, variables: Arrays, attributes: Mapping[str, Any]) -> None:
    """Write the variables, each a pair of axis names and values, and the attributes to a file.

    A variable that has its own name as its one axis is that axis's coordinate.
    """
    slots, arrays = [], {}
    for name, (axes, values) in variables.items():
        data = values.detach().cpu().numpy() if isinstance(values, Tensor) else values
        large = isinstance(data, np.ndarray) and data.size > 1e5
        compression = "gzip" if large and np.count_nonzero(data) < data.size / 10 else None
        slots.append(_Slot(name, tuple(axes), tuple(data.shape), data.dtype, compression))
        arrays[name] = data
    lasting = tuple((k, 0.0 if k == "t" else as_attribute(v)) for k, v in attributes.items())
    with atomic_write(path) as file:
        file.write(_blank_file(tuple(slots), lasting))
        with h5py.File(file, "r+") as dataset:
            if "t" in attributes:
                dataset.attrs.modify("t", [attributes["t"]])
            stored_names = set(dataset)
            for name, data in arrays.items():
                name = stored_name(stored_names, name)
                if isinstance(data, StreamedArray):
                    for index, row in enumerate(data.rows):
                        dataset[name][index] = row.cpu().numpy()
                else:  # h5py's low level, which takes a tenth of the time for a small array
                    stored = h5py.h5d.open(dataset.id, name.encode())
                    stored.write(h5py.h5s.ALL, h5py.h5s.ALL, np.asarray(data, order="C"))


def is_netcdf(source: Any) -> bool:
    """Whether a source is a NetCDF file. Other HDF5 files are trackers' recordings."""
    if not (isinstance(source, Path) and source.is_file()):
        return False
    if source.suffix.lower() == ".nc":
        return True
    with suppress(OSError), h5py.File(source, "r") as file:
        return "_NCProperties" in file.attrs or "format_version" in file.attrs
    with suppress(OSError), source.open("rb") as plain:
        return plain.read(4) in (b"CDF\1", b"CDF\2", b"CDF\5")
    return False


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
