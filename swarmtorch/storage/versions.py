"""The version of each stored format."""

from typing import Any

from swarmtorch.errors import InputError

FORMAT_VERSIONS = {"summary": 1, "checkpoint": 4, "netcdf": 1, "config": 2, "sweep": 1}


def require_version(kind: str, version: Any, source: object) -> None:
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(
            f"{source} is not a swarmtorch {kind} file: it has no valid format version."
        )
    if version > FORMAT_VERSIONS[kind]:
        raise InputError(
            f"{source} has {kind} format version {version}, newer than the "
            f"{FORMAT_VERSIONS[kind]} that this swarmtorch reads. Upgrade swarmtorch."
        )
