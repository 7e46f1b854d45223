"""A config as plain nested values, and its checks. Free of torch, so that a refusal is quick."""

import copy
import difflib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from swarmtorch.errors import InputError
from swarmtorch.storage.files import require_version
from swarmtorch.validation import RULES, check

Config = dict[str, Any]

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the folder inside the package; a checkout has it at the top level.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
PLUGGABLE = ("potential", "roost", "initial")
# What may differ between a run and its continuation, since the result does not depend on it.
_FREE_KEYS = ("t_end", "device", "backend", "threads", "output", "resume")


@cache
def _options(group: str) -> dict[str, Config]:
    files = sorted((CONF / group).glob("*.yaml"))
    return {path.stem: yaml.safe_load(path.read_text(encoding="utf-8")) for path in files}


def options(group: str) -> dict[str, Config]:
    """The built-in choices of a config group, by name."""
    return copy.deepcopy(_options(group))


def defaults() -> Config:
    """The keys that belong to no group."""
    primary = options("")["config"]
    return {key: value for key, value in primary.items() if key not in ("defaults", "hydra")}


def option_name(group: str, settings: Config) -> str | None:
    """The built-in choice that `settings` are a variation of, if any."""
    if group == "scheme":
        return next((name for name, option in options(group).items() if option == settings), None)
    key = "name" if group == "model" else "_target_"
    return next(
        (name for name, option in options(group).items() if option[key] == settings.get(key)), None
    )


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        flat |= (
            flatten(value, f"{prefix}{key}.")
            if isinstance(value, Mapping)
            else {f"{prefix}{key}": value}
        )
    return flat


def changed(config: Config, changes: Mapping[str, Any]) -> Config:
    """A copy with dotted keys set. A group's name as the key picks one of its built-in choices."""
    config = copy.deepcopy(config)
    for key, value in changes.items():
        if key in (*PLUGGABLE, "model", "scheme") and isinstance(value, str):
            value = options(key).get(value, {"name": value})
        *parents, last = key.split(".")
        node = config
        for parent in parents:
            node = node[parent]
        node[last] = value
    return config


def is_free(key: str) -> bool:
    return key.partition(".")[0] in _FREE_KEYS


def same_simulation(one: Config, other: Config) -> bool:
    mine, theirs = ({k: v for k, v in flatten(c).items() if not is_free(k)} for c in (one, other))
    return mine == theirs


def unknown_key(key: str, value: Any, known: Iterable[str]) -> InputError:
    by_case = {name.lower(): name for name in known}
    similar = [name for name in by_case if name.endswith("." + key.lower())]
    similar += difflib.get_close_matches(key.lower(), by_case, 1)
    remedy = (
        f"Did you mean {by_case[similar[0]]}?" if similar else "Remove it; --help lists the keys."
    )
    return InputError(f"{key}={value} is a key that nothing reads. {remedy}")


def _known_keys(config: Config) -> set[str]:
    known = flatten(defaults())
    known |= flatten({"scheme": options("scheme")["fast"], "study": None})
    for group in ("model", *PLUGGABLE):
        if not isinstance(config[group], dict):
            raise InputError(
                f"{group}={config[group]} does not choose a {group} when written as a value. In a "
                f"file, put '- override /{group}: {config[group]}' under 'defaults:'."
            )
        name = option_name(group, config[group])
        known |= flatten({group: options(group)[name] if name else config[group]})
    if study := config["study"]:
        if not isinstance(study, dict) or study.get("name") not in options("study"):
            raise InputError(
                f"study={study} is not a study. Write +study= and one of "
                f"{', '.join(options('study'))}."
            )
        known |= flatten({"study": options("study")[study["name"]]["study"]})
    return set(known)


def _without_leftovers(group: str, settings: Any) -> Any:
    """Setting `_target_` over a built-in choice leaves that choice's keys behind. Drop them."""
    if not isinstance(settings, dict):
        return settings
    own = options(group).get(option_name(group, settings) or "", {})
    for option in options(group).values():
        keys = option.keys() - own.keys() - {"_target_"}
        if keys and all(settings.get(key, ...) == option[key] for key in keys):
            return {key: value for key, value in settings.items() if key not in keys}
    return settings


def checked(config: Config) -> Config:
    """The config as a run reads it, or an `InputError` for its first mistake."""
    require_version("config", config.get("config_version"), "The config (config_version)")
    config = config | {group: _without_leftovers(group, config[group]) for group in PLUGGABLE}
    known = _known_keys(config)
    own = tuple(f"{group}." for group in PLUGGABLE if option_name(group, config[group]) is None)
    for key, value in flatten(config).items():
        if key not in known:
            raise unknown_key(key, value, known)
        if key in RULES and not key.startswith(own):
            check(key, value)
    if option_name("initial", config["initial"]) == "file":
        path = config["initial"].get("path")
        if path is None or not Path(str(path)).expanduser().exists():
            raise InputError(
                f"initial.path={path} names no file. Give a final.nc, or a table of x, y, vx, vy."
            )
    return config
