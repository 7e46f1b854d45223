"""Checks a whole config against the declarations of its keys."""

import difflib
from collections.abc import Iterable
from typing import Any

from swarmtorch.config.catalogue import (
    FILE_READER,
    GROUPS,
    PLUGGABLE,
    UNGROUPED,
    Config,
    declaration,
    foreign_keys,
    identifier,
    keys_in,
    option_name,
    options,
    with_defaults,
)
from swarmtorch.config.nested import flatten
from swarmtorch.errors import InputError
from swarmtorch.physics.fixed_speed import refuse_free_speed_key
from swarmtorch.settings.discretisation import Scheme
from swarmtorch.settings.keys import Key, keys_of
from swarmtorch.settings.options import STUDY_OPTIONS, StudyOptions, built_in_model
from swarmtorch.settings.recordings import StateFile
from swarmtorch.storage.versions import require_version

_COLLECTIONS = ("forces", "drift", "observables", "callbacks")


def unknown_key(key: str, value: Any, known: Iterable[str]) -> InputError:
    """The refusal of a key that nothing reads, which suggests a similar one."""
    by_case = {name.lower(): name for name in known}
    similar = [name for name in by_case if name.endswith("." + key.lower())]
    similar += difflib.get_close_matches(key.lower(), by_case, 1)
    remedy = (
        f"Did you mean {by_case[similar[0]]}?" if similar else "Remove it; --help lists the keys."
    )
    return InputError(f"{key}={value} is a key that nothing reads. {remedy}")


def _declared_keys(config: Config) -> dict[str, Key]:
    declarations = [*UNGROUPED, Scheme]
    if "_target_" not in config["model"]:
        declarations.append(built_in_model(config["model"].get("name"))[1])
    for group in PLUGGABLE:
        if choice := option_name(group, config[group]):
            declarations.append(declaration(group, choice))
    if study := config["study"]:
        if not isinstance(study, dict) or study.get("name") not in options("study"):
            raise InputError(
                f"study={study} is not a study. Write +study= and one of "
                f"{', '.join(options('study'))}."
            )
        declarations.append(STUDY_OPTIONS.get(study["name"], StudyOptions))
    return keys_in(*declarations)


def by_name(key: str, given: Any) -> Config | None:
    """Return the forces, observables or callbacks as a mapping, however they were written.

    A list or a single entry serves too, and null takes an entry away.
    """
    if key != "observables":
        given = [given] if isinstance(given, dict) and "_target_" in given else given
        given = dict(enumerate(given)) if isinstance(given, list) else given
    entries = given if isinstance(given, dict) else {"": given or None}
    entries = {str(name): entry for name, entry in entries.items() if entry is not None}
    if not all(isinstance(entry, dict) and entry.get("_target_") for entry in entries.values()):
        raise InputError(
            f"{key}={given} does not name your code. Write +{key}.NAME._target_=module.function."
        )
    return entries or None


def state_file(config: Config) -> StateFile:
    """The keys of `initial=file`."""
    return StateFile(**{name: config["initial"][name] for name in keys_of(StateFile)})


def _require_one_kind(config: Config) -> None:
    """Refuse the keys of a fixed speed together with those of a free one."""
    fixed = config.get("speed") is not None
    for name in (name for name in foreign_keys(config) if name in config):
        if fixed:
            refuse_free_speed_key(name, config[name])
        raise InputError(f"{name} needs a fixed speed. Set speed too, as in speed=1.")
    if fixed and config["study"]:
        raise InputError("The studies have no form for a fixed speed. Sweep it with -m.")
    if config.get("speed_factor") is not None:
        by_name("speed_factor", [config["speed_factor"]])


def check_config(config: Config) -> Config:
    """The config as a run reads it, or an `InputError` for its first mistake."""
    require_version("config", config.get("config_version"), "The config (config_version)")
    config = with_defaults(config)
    for group in GROUPS:
        if not isinstance(config[group], dict):
            raise InputError(
                f"{group}={config[group]} does not choose a {group} when written as a value. In a "
                f"file, put '- override /{group}: {config[group]}' under 'defaults:'."
            )
    _require_one_kind(config)
    config |= {key: by_name(key, config[key]) for key in _COLLECTIONS if key in config}
    if "_target_" in config["model"]:  # the name is still that of the choice which it replaces
        name = str(config["model"]["_target_"]).rpartition(".")[2]
        config["model"] = config["model"] | {"name": name}
    keys = _declared_keys(config)
    structure = {"study", "study.name", *(f"{group}.{identifier(group)}" for group in GROUPS)}
    users_own = [each for each in ("model", *PLUGGABLE) if not option_name(each, config[each])]
    users_own += [name for name, key in keys.items() if key.plugin]
    unchecked = tuple(f"{name}." for name in users_own)
    for name, value in flatten(config).items():
        if name in keys:
            keys[name].checked(value)
        elif name not in structure and not name.startswith(unchecked):
            raise unknown_key(name, value, [*keys, *structure])
    if config["initial"].get("_target_") == FILE_READER:
        state_file(config).locate()
    return config
