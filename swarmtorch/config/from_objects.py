"""The config that says what a Python program's objects do, for its run's folder and its result."""

import inspect
import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from importlib import import_module
from typing import Any

from swarmtorch.config.catalogue import Config
from swarmtorch.config.plugins import UNNAMED
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.keys import values_of


def _import_path(named: Any) -> str | None:
    """The name under which another process would find this function or class."""
    name, module = getattr(named, "__qualname__", ""), getattr(named, "__module__", None) or ""
    if module == "__main__" or getattr(sys.modules.get(module), name, None) is not named:
        return None
    public = module.startswith("swarmtorch.") and name in import_module("swarmtorch").__all__
    return f"{'swarmtorch' if public else module}.{name}"


def plugin_config(given: Any) -> Config:
    """A `_target_` and its keys, if the object is a named function or a dataclass."""
    if given is None:
        return {"_target_": None}
    named, keys = given, {}
    if isinstance(given, partial) and not given.args:
        named, keys = given.func, given.keywords
    elif is_dataclass(given):
        named = type(given)
        keys = {each.name: getattr(given, each.name) for each in fields(given) if each.init}
    target = _import_path(named) if inspect.isfunction(named) or is_dataclass(given) else None
    if target is None:
        return {"_target_": UNNAMED, "was": getattr(named, "__name__", type(named).__name__)}
    return {"_target_": target} | {name: _plain(value) for name, value in keys.items()}


def _plain(value: Any) -> Any:
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(value, tuple | list) and all(type(each) in (int, float) for each in value):
        return list(value)
    return (
        value if value is None or type(value) in (bool, int, float, str) else plugin_config(value)
    )


def plugin_configs(given: Mapping[str, Any]) -> Config | None:
    return {name: plugin_config(each) for name, each in given.items()} or None


def settings_config(settings: Any) -> Config:
    return {name: _plain(value) for name, value in values_of(settings).items()}


def swarm_config(swarm: Swarm) -> Config:
    groups = {
        each: plugin_config(getattr(swarm, each)) for each in ("potential", "roost", "alignment")
    }
    forces = plugin_configs({str(index): force for index, force in enumerate(swarm.forces)})
    return settings_config(swarm) | groups | {"forces": forces}
