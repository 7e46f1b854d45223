"""Reads and changes configs by their dotted keys."""

import copy
from collections.abc import Mapping
from typing import Any

from swarmtorch.config.catalogue import (
    GROUPS,
    TERM_GROUPS,
    Config,
    is_free,
    option_name,
    options,
    with_defaults,
)

_PHYSICS = {"A", "alpha", "beta", "noise_friction", *TERM_GROUPS} - {"arena"}


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def swarm_numbers(config: Config) -> dict[str, Any]:
    """The real parameters of the physics, by their dotted keys. One may be `auto`."""
    return {
        key: value
        for key, value in flatten(config).items()
        if key.partition(".")[0] in _PHYSICS and (type(value) in (int, float) or value == "auto")
    }


def with_changes(config: Config, changes: Mapping[str, Any]) -> Config:
    """A copy with dotted keys set. A group's name as the key picks one of its built-in choices."""
    config = copy.deepcopy(config)
    for key, value in changes.items():
        if key in GROUPS and isinstance(value, str):
            value = options(key).get(value, {"name": value})
        *parents, last = key.split(".")
        node = config
        for parent in parents:
            if not isinstance(node.get(parent), dict):
                node[parent] = {}
            node = node[parent]
        node[last] = value
    return config


def defining_keys(config: Config) -> dict[str, Any]:
    """The values that define a run, by their dotted keys, in whichever version it was stored."""
    flat = flatten(with_defaults(config)).items()
    return {key: value for key, value in flat if not is_free(key) and key != "config_version"}


def flat_settings(config: Config) -> dict[str, Any]:
    """The settings that define a result, flat, with each group under the name of its choice."""
    names = {
        group: option_name(group, config[group]) or config[group].get("_target_", "custom")
        for group in GROUPS
    }
    named = {f"{group}.{key}" for group in GROUPS for key in ("_target_", "name")}
    kept = {
        key: value
        for key, value in defining_keys(config | {"study": None}).items()
        if value is not None and key not in named
    }
    return names | kept | {key: config[key] for key in ("config_version", "t_end")}


def with_choices(config: Config, chosen: Mapping[str, Any]) -> Config:
    """A copy in which the automatic choices take the place of `auto` and of null."""
    given = flatten(config) | {"grid.x_max": None}  # a chosen grid.nx moves it, to keep a period
    given |= {k: None for k, v in given.items() if isinstance(v, list) and "auto" in v}
    return with_changes(config, {k: v for k, v in chosen.items() if given.get(k) in ("auto", None)})
