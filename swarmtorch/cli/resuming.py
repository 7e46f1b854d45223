"""The command `resume=DIR`, which allows only changes that leave the results alone."""

import shutil
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from swarmtorch.cli.processes import is_leader
from swarmtorch.config.catalogue import GROUPS, Config, is_free, option_name
from swarmtorch.config.checks import by_name, check_config, unknown_key
from swarmtorch.config.nested import flatten, with_changes
from swarmtorch.config.plugins import foreign_targets
from swarmtorch.config.species import without_starts
from swarmtorch.errors import InputError
from swarmtorch.output.folder import require_unused
from swarmtorch.storage.summaries import refuse_folder_of_runs


def _stored_values(checkpoint: dict[str, Any]) -> dict[str, list[Any]]:
    """The values by which each key may be repeated on resuming, since they mean "as it was"."""
    config = checkpoint["config"]
    values = {key: [value] for key, value in flatten(config).items()}
    for key, value in checkpoint["chosen"].items():
        values.setdefault(key, []).insert(0, value)
    values |= {group: [option_name(group, config[group])] for group in GROUPS}
    return values | {"experiment": values["initial"]}


def _continued_config(checkpoint: dict[str, Any], changes: dict[str, Any]) -> Config:
    stored = _stored_values(checkpoint)
    for key, value in changes.items():
        if key not in stored and not is_free(key):
            raise unknown_key(key, value, stored)
        if (not is_free(key) or key == "output.diagnostics_every") and value not in stored[key]:
            raise InputError(
                f"{key}={value} cannot change on resume: the run has {key}={stored[key][0]}. "
                "Leave it out, or start a new run from this one with initial=file "
                "initial.path=RUN/final.nc."
            )
    free = {key: value for key, value in changes.items() if is_free(key)}
    config = with_changes(checkpoint["config"], free)
    config["callbacks"] = by_name("callbacks", config["callbacks"])
    for key, target in foreign_targets(config):
        if changes.get(key) != target and not (is_free(key) and "callbacks" in changes):
            raise InputError(
                f"Resuming would call {target}, which the checkpoint names. If you trust it, add "
                f"{key}={target}."
            )
    # The initial state is not needed again, and its file may be gone.
    check_config(without_starts(config))
    return config


def resume(arguments: list[str]) -> None:
    changes = {}
    for override in OverridesParser.create().parse_overrides(arguments):
        if override.is_sweep_override():
            raise InputError(
                f"{override.input_line} is a sweep, but resume= takes one run. Give one value."
            )
        value = override.value()
        changes[override.key_or_group] = getattr(value, "text", value)
    folder = Path(str(changes.pop("resume"))).expanduser()
    folder = folder.parent if folder.name == "checkpoint.pt" else folder
    copy = Path(str(changes.pop("hydra.run.dir", folder))).expanduser()
    refuse_folder_of_runs(folder)
    if not (folder / "checkpoint.pt").is_file():
        raise InputError(
            f"resume={folder} has no checkpoint.pt. Give the folder of a run that has one."
        )

    from swarmtorch.numerics.slab import Team
    from swarmtorch.runs import runner
    from swarmtorch.runs.configs import load_checkpoint

    checkpoint = load_checkpoint(folder)
    config = _continued_config(checkpoint, changes)
    if copy.resolve() != folder.resolve():
        if is_leader():
            require_unused(copy)
            shutil.copytree(folder, copy, dirs_exist_ok=True)
        Team.current().collect(None)
    runner.resume(config, copy, checkpoint)
