"""The catalogue of the keys and choices that a config has, with their defaults."""

import copy
from collections.abc import Callable, Iterator
from functools import cache
from operator import attrgetter
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import yaml

from swarmtorch.physics.fixed_speed import FixedSpeedSwarm, Swimming
from swarmtorch.physics.mixture import Mixing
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

UNGROUPED: tuple[type[Settings], ...] = (Swarm, Swimming, Mixing, Run, Grid, Output)
TERM_GROUPS = ("potential", "roost", "alignment", "arena")
TERM_LISTS = ("forces", "drift")
FACTORS = ("speed_factor", "noise_factor")
MIXTURE_KEYS = tuple(keys_of(Mixing))
SWARM_CODE = (*TERM_GROUPS, *TERM_LISTS, *FACTORS, *MIXTURE_KEYS)  # the keys that may name code
PLUGGABLE = (*TERM_GROUPS, "initial")  # groups that name a `_target_`
GROUPS = ("model", "scheme", *PLUGGABLE)
FILE_READER = "swarmtorch.read_initial"
RECORDING = "recording"  # stands for the model, in the folder of an observed swarm


def source_name(config: Config) -> str:
    """The name of a run's model, or of the file that it was observed in."""
    model: str = config["model"]["name"]
    return Path(config[RECORDING]["path"]).name if model == RECORDING else model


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


def options(group: str) -> dict[str, Config]:
    """The built-in choices of a config group, by name."""
    if group == "scheme":
        return {name: values_of(scheme) for name, scheme in SCHEMES.items()}
    found = copy.deepcopy(_files(group))
    for name, written in found.items() if group in GROUPS else ():
        usual = {key: each.default for key, each in keys_of(declaration(group, name)).items()}
        found[name] = written | usual | written
    return found


def option_name(group: str, settings: Config) -> str | None:
    """The built-in choice that `settings` are a variation of, if any."""
    if group == "scheme":
        return next((name for name, option in options(group).items() if option == settings), None)
    wanted = settings.get("_target_") or settings.get(identifier(group))
    return next(
        (name for name, each in _files(group).items() if each[identifier(group)] == wanted), None
    )


def defaults(
    value_of: Callable[[Key], Any] = attrgetter("default"), *further: type[Settings]
) -> Config:
    """The keys that belong to no group, and any `further` ones, nested as in a config."""
    found: Config = {}
    for settings in UNGROUPED + further:
        values = {name: value_of(key) for name, key in keys_of(settings).items()}
        found |= {settings.section: values} if settings.section else values
    return found


def default_choices() -> dict[str, str]:
    listed = [each for each in _files("")["config"]["defaults"] if isinstance(each, dict)]
    return {group: choice for each in listed for group, choice in each.items() if group in GROUPS}


def swarm_kind(config: Config) -> type[Swarm]:
    return Swarm if config.get("speed") is None else FixedSpeedSwarm


def foreign_keys(config: Config) -> dict[str, Key]:
    """The keys that belong to another kind of swarm than the config's, or to a mixture."""
    own = keys_of(swarm_kind(config)) if config.get("species") is None else (*MIXTURE_KEYS, "dim")
    return {name: key for name, key in keys_in(Swarm, Swimming, Mixing).items() if name not in own}


def with_defaults(config: Config) -> Config:
    """A copy of a config with the defaults of the keys that it lacks, as an older one may.

    An automatic tolerance becomes the model's own. The other kind of swarm's defaults are dropped.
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
    unused = [name for name, key in foreign_keys(found).items() if found[name] == key.default]
    return {name: value for name, value in found.items() if name not in unused}


def keys_in(*declarations: type[Settings]) -> dict[str, Key]:
    """The keys of these classes of settings, by their dotted names."""
    return {key.name: key for settings in declarations for key in keys_of(settings).values()}


def choices_with_keys() -> Iterator[tuple[str, str, type[Settings]]]:
    """Yield each group but the scheme, with a choice and the class that declares its keys."""
    for group in ("model", *PLUGGABLE):
        for choice in _files(group):
            if keys_of(declared := declaration(group, choice)):
                yield group, choice, declared


@cache
def _free_keys() -> tuple[str, ...]:
    return tuple(f"{name}." for name, key in keys_in(*UNGROUPED).items() if key.free)


def is_free(key: str) -> bool:
    """Whether a key may change on resuming, since no result depends on it."""
    return f"{key}.".startswith(_free_keys())


def as_typed(value: Any) -> str:
    """A value as YAML and the command line write it."""
    return yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]
