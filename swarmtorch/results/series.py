"""Finds the snapshots that belong to a result, and gives them as one dataset."""

from pathlib import Path
from typing import TYPE_CHECKING

from swarmtorch.config.catalogue import Config, with_defaults
from swarmtorch.config.nested import defining_keys
from swarmtorch.config.species import species_config
from swarmtorch.errors import InputError
from swarmtorch.identity import differing_keys, lasting_difference
from swarmtorch.output.variables import variables_of_species
from swarmtorch.storage.netcdf import with_cf_attributes
from swarmtorch.storage.snapshots import (
    join_along_time,
    read_snapshots,
    snapshot_configs,
    snapshots_in,
)
from swarmtorch.storage.summaries import read_summary

if TYPE_CHECKING:
    import xarray


def own_folder(folder: Path | None, config: Config, species: str) -> Path:
    """The `folder`, if it still holds the snapshots of the run or the species with this config."""
    if folder is None:
        raise InputError(
            "A run without a folder keeps no snapshots, which a movie needs too. Run it with one, "
            'as in simulate(..., folder="my_run").'
        )
    stored = (read_summary(folder) or {}).get("config")
    if not (stored and snapshots_in(folder)):
        raise InputError(f"{folder} holds no snapshots. Run it again, or load its copy.")
    _refuse_foreign_snapshots(folder, stored)
    if species in (stored.get("species") or ()):
        stored = species_config(with_defaults(stored), species)
    if differing_keys(defining_keys(stored), defining_keys(config)):
        raise InputError(f"{folder} holds another run by now. Load that, or run again.")
    return folder


def _refuse_foreign_snapshots(folder: Path, config: Config) -> None:
    """Refuse those that remain of another run, when a folder has been copied over its folder."""
    for path, each in snapshot_configs(folder).items():
        if key := lasting_difference(each, config):
            raise InputError(
                f"{path} is of another run, which differs in {key}. Copy this run to an empty "
                "folder, or run it again."
            )


def snapshot_series(folder: Path, until: float, species: str) -> "xarray.Dataset":
    """The snapshots up to a time, of the whole run or of one species."""
    import xarray  # slow to import

    found = read_snapshots(folder, until, lambda _: True)
    if species:
        found = {t: variables_of_species(each, species) for t, each in found.items()}
    variables, coordinates = map(with_cf_attributes, join_along_time(found))
    return xarray.Dataset(variables, coordinates)
