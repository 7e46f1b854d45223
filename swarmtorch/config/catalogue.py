"""Which keys and choices a config has, and their defaults."""

import copy
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import yaml

from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import SCHEMES, Grid, Scheme
from swarmtorch.settings.keys import Key, Settings, keys_of, values_of
from swarmtorch.settings.options import MODELS, ModelOptions
from swarmtorch.settings.recordings import StateFile
from swarmtorch.settings.run import Output, Run

Config = dict[str, Any]

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the folder inside the package; a checkout has it at the top level.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

UNGROUPED = (Swarm, Run, Grid, Output)
TERM_GROUPS = ("potential", "roost", "alignment")
PLUGGABLE = (*TERM_GROUPS, "initial")  # groups that name a `_target_`
GROUPS = ("model", "scheme", *PLUGGABLE)
FILE_READER = "swarmtorch.read_initial"
RECORDING = "recording"  # stands for the model, in the folder of an observed swarm


@cache
def _files(group: str) -> dict[str, Config]:
    files = sorted((CONF / group).glob("*.yaml"))
    return {path.stem: yaml.safe_load(path.read_text(encoding="utf-8")) for path in files}


def identifier(group: str) -> str:
    """The key that tells a group's choices apart."""
    return "name" if group == "model" else "_target_"


def declaration(group: str, choice: str) -> type[Settings]:
    """The class whose fields are the keys of a built-in choice."""
    if group in ("scheme", "model"):
        return Scheme if group == "scheme" else MODELS[choice][1]
    target = _files(group)[choice]["_target_"]
    if target in (None, FILE_READER):
        return StateFile if target else Settings
    found = resolve_name(target)
    return found if isinstance(found, type) and issubclass(found, Settings) else Settings


def _defaults_of(settings: type[Settings]) -> Config:
    return {name: declared.default for name, declared in keys_of(settings).items()}


def options(group: str) -> dict[str, Config]:
    """The built-in choices of a config group, by name."""
    if group == "scheme":
        return {name: values_of(scheme) for name, scheme in SCHEMES.items()}
    found = copy.deepcopy(_files(group))
    for name, written in found.items() if group in GROUPS else ():
        found[name] = written | _defaults_of(declaration(group, name)) | written
    return found


def option_name(group: str, settings: Config) -> str | None:
    """The built-in choice that `settings` are a variation of, if any."""
    if group == "scheme":
        return next((name for name, option in options(group).items() if option == settings), None)
    wanted = settings.get("_target_") or settings.get(identifier(group))
    return next(
        (name for name, each in _files(group).items() if each[identifier(group)] == wanted), None
    )


def defaults() -> Config:
    """The keys that belong to no group."""
    found: Config = {}
    for settings in UNGROUPED:
        values = _defaults_of(settings)
        found |= {settings.section: values} if settings.section else values
    return found


def default_choices() -> dict[str, str]:
    listed = [each for each in _files("")["config"]["defaults"] if isinstance(each, dict)]
    return {group: choice for each in listed for group, choice in each.items() if group in GROUPS}


def with_defaults(config: Config) -> Config:
    """With the defaults of the keys that it lacks, such as those added since it was stored.

    An automatic tolerance becomes the model's own.
    """
    usual = defaults() | {"study": None}
    for group, choice in default_choices().items():
        given = config.get(group)
        name = (
            option_name(group, given) if isinstance(given, dict) and group != "scheme" else choice
        )
        usual[group] = options(group)[name] if name else {}
    found: Config = config | {key: value for key, value in usual.items() if key not in config}
    for key, values in usual.items():
        if isinstance(values, dict) and isinstance(found[key], dict):
            found[key] = found[key] | values | found[key]
    if found["tolerance"] == "auto" and isinstance(found["model"], dict):
        declared = MODELS.get(str(found["model"].get("name")), ("", ModelOptions))[1]
        found["tolerance"] = declared.usual_tolerance
    return found


def keys_in(*declarations: type[Settings]) -> dict[str, Key]:
    """By their full names."""
    return {key.name: key for settings in declarations for key in keys_of(settings).values()}


def choices_with_keys() -> Iterator[tuple[str, str, type[Settings]]]:
    """Each group but the scheme, with a choice and the declaration of its keys."""
    for group in ("model", *PLUGGABLE):
        for choice in _files(group):
            if keys_of(declared := declaration(group, choice)):
                yield group, choice, declared


@cache
def _free_keys() -> tuple[str, ...]:
    return tuple(f"{name}." for name, key in keys_in(*UNGROUPED).items() if key.free)


def is_free(key: str) -> bool:
    """Whether it may differ between a run and its continuation, since no result depends on it."""
    return f"{key}.".startswith(_free_keys())
