"""Describes a Python program's objects as a config, for a run's folder and its result."""

import inspect
import math
import sys
from collections.abc import Mapping
from dataclasses import is_dataclass
from functools import partial
from importlib import import_module
from typing import Any

from swarmtorch.config.catalogue import TERM_GROUPS, TERM_LISTS, Config
from swarmtorch.config.plugins import UNNAMED
from swarmtorch.config.species import COUPLINGS, OWN_GROUPS, OWN_KEYS
from swarmtorch.physics.mixture import Mixture
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.keys import Settings, init_fields, values_of


def _import_path(named: Any) -> str | None:
    """The name under which another process would find this function or class."""
    name, module = getattr(named, "__qualname__", ""), getattr(named, "__module__", None) or ""
    if module == "__main__" or getattr(sys.modules.get(module), name, None) is not named:
        return None
    public = module.startswith("swarmtorch.") and name in import_module("swarmtorch").__all__
    return f"{'swarmtorch' if public else module}.{name}"


def target_config(named: Any, importable: bool = True) -> Config:
    """The `_target_` of a function or a class, or else a note of what it was."""
    if importable and (target := _import_path(named)):
        return {"_target_": target}
    return {"_target_": UNNAMED, "was": getattr(named, "__name__", type(named).__name__)}


def plugin_config(given: Any) -> Config:
    """The `_target_` of an object, with the keys of a dataclass or of a `partial`."""
    if given is None:
        return {"_target_": None}
    if is_dataclass(given) and not isinstance(given, type):
        return target_config(type(given)) | settings_config(given)
    bound = isinstance(given, partial) and not given.args
    named, keys = (given.func, given.keywords) if bound else (given, {})
    plain = {name: _plain(value) for name, value in keys.items()}
    return target_config(named, inspect.isfunction(named)) | plain


def _plain(value: Any) -> Any:
    """A value as JSON can hold it. Anything else is described as code is."""
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if not _is_plain(value):
        return plugin_config(value)
    return [*map(_plain, value)] if isinstance(value, tuple | list) else value


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(map(_is_plain, value))
    is_number = type(value) is int or (type(value) is float and math.isfinite(value))
    return is_number or value is None or type(value) in (bool, str)


def plugin_configs(given: Mapping[str, Any]) -> Config | None:
    return {name: plugin_config(each) for name, each in given.items()} or None


def settings_config(settings: Any) -> Config:
    """The keys of our own settings, or the fields of a user's dataclass, as plain values."""
    ours = isinstance(settings, Settings) and type(settings).__module__.startswith("swarmtorch.")
    values = (values_of if ours else init_fields)(settings).items()
    return {k: dict(v) if ours and isinstance(v, dict) else _plain(v) for k, v in values}


def _mixture_config(mixture: Mixture) -> Config:
    species = {
        name: {key: value for key, value in swarm_config(swarm).items() if key in OWN_KEYS}
        for name, swarm in mixture.species.items()
    }
    found: Config = {"dim": mixture.dim, "arena": plugin_config(mixture.arena), "species": species}
    found["shares"] = {name: _plain(share) for name, share in mixture.shares.items()}
    for key in COUPLINGS:
        entries: Config = {}
        for (name, source), each in getattr(mixture, key).items():
            entries.setdefault(name, {})[source] = plugin_config(each)
        found[key] = entries or None
    return found | {group: plugin_config(None) for group in OWN_GROUPS}


def swarm_config(swarm: Swarm | Mixture) -> Config:
    if isinstance(swarm, Mixture):
        return _mixture_config(swarm)
    groups = {each: plugin_config(getattr(swarm, each)) for each in TERM_GROUPS}
    values = values_of(swarm)
    lists = {
        name: plugin_configs({str(index): force for index, force in enumerate(values.pop(name))})
        for name in TERM_LISTS
        if name in values
    }
    return {name: _plain(value) for name, value in values.items()} | groups | lists
