"""Turns a `_target_` and its keys into the object that it names, and says whose code that is."""

import importlib.util
import inspect
import logging
import sys
import sysconfig
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from hydra.utils import get_object

from swarmtorch.config.catalogue import Config
from swarmtorch.config.nested import flatten
from swarmtorch.config.species import without_starts
from swarmtorch.errors import InputError
from swarmtorch.physics.forces.base import Force
from swarmtorch.settings.keys import Settings

# The `_target_` of an object that a Python program gave, and that has no name to import it by.
UNNAMED = "<python>"


def plugin_keys(group: str, settings: Config) -> dict[str, Any]:
    """The keys beside a `_target_`, in which any further `_target_` has become its object."""
    return {
        key: build_plugin(f"{group}.{key}", value)
        if isinstance(value, dict) and "_target_" in value
        else value
        for key, value in settings.items()
        if key not in ("_target_", "_partial_")
    }


def build_plugin(group: str, settings: Config) -> Any:
    """Build the object that a `_target_` and its keys name.

    A class or a factory is called with the keys. A function that needs more arguments, such as
    r, gets the keys bound.
    """
    target = settings.get("_target_")
    if target is None:
        if group == "initial" or settings.keys() - {"_target_"}:
            raise InputError(f"{group}._target_ is missing. Set it, or choose a built-in {group}.")
        return None
    if target == UNNAMED:
        again = f"{group.removeprefix('model.')}=..." if group.startswith("model") else "swarm"
        raise InputError(
            f"{group} was given in Python, as {settings.get('was')}, and a config cannot name it. "
            f"Give it again in Python, as in Simulation.resume(folder, {again}), or define it in "
            "a module."
        )
    try:
        keys, function = plugin_keys(group, settings), _locate(target)
        if group == "model":  # its keys are its options, and a run builds it
            return function
        signature = inspect.signature(function)
        if inspect.isclass(function) and not settings.get("_partial_"):
            signature.bind(**keys)
        else:
            signature.bind_partial(**keys)
        return partial(function, **keys) if _open_arguments(signature, keys) else function(**keys)
    except InputError:
        raise
    except Exception as error:  # the user's code may raise anything
        cause = error.__cause__ or error
        raise InputError(
            f"{group}._target_={target} cannot be built ({type(cause).__name__}: {cause}). Check "
            "its keys, and that its module is in the working directory or on PYTHONPATH."
        ) from error


def without_leftovers(settings: Config, chosen: Config, written: Collection[str]) -> Config:
    """Drop the keys that the `chosen` built-in leaves behind under a user's own `_target_`.

    A key stays if the user has `written` it, or if the new target has no default for it.
    """
    leftovers = {
        key
        for key, value in chosen.items()
        if key != "_target_" and key not in written and settings.get(key, ...) == value
    }
    if not leftovers or settings.get("_target_") == chosen["_target_"]:
        return settings
    with suppress(Exception):  # `build_plugin` will say what is wrong with it
        target = _locate(settings["_target_"])
        required = _open_arguments(inspect.signature(target), ())
        leftovers -= set(required if inspect.isclass(target) else required[1:])  # but its r or x
    return {key: value for key, value in settings.items() if key not in leftovers}


def _open_arguments(signature: inspect.Signature, given: Collection[str]) -> list[str]:
    return [
        name
        for name, parameter in signature.parameters.items()
        if name not in given
        and parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    ]


def _locate(target: str) -> Any:
    def silence(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("hydra.utils")  # it would print the error that is reported above
    logger.addFilter(silence)
    try:
        return get_object(target)
    finally:
        logger.removeFilter(silence)


def is_built_in(target: str) -> bool:
    """Whether `target` is one of our classes that only hold settings."""
    if not target.startswith("swarmtorch.") or "__" in target:
        return False
    with suppress(Exception):  # a target that cannot be found is not ours
        found = _locate(target)
        return issubclass(found, Settings | Force) and found.__module__.startswith("swarmtorch.")
    return False


def _is_users_own(target: str) -> bool:
    """Whether `target` is defined in a module outside Python and the installed packages."""
    top = target.partition(".")[0]
    spec = None if top in sys.stdlib_module_names else importlib.util.find_spec(top)
    if spec is None:
        return top not in sys.stdlib_module_names  # it will fail to import, with a clearer error
    places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or [])
    if any(
        "-packages" in place or place.startswith(sysconfig.get_path("stdlib")) for place in places
    ):
        return False
    return (
        top != "swarmtorch" and getattr(_locate(target), "__module__", "").partition(".")[0] == top
    )


def foreign_targets(config: Config) -> Iterator[tuple[str, str]]:
    """The keys of a stored config that would call someone else's code, such as `os.system`."""
    # A continuation needs no initial state, so nothing under `initial` is called.
    for key, value in flatten(without_starts(config)).items():
        if key.endswith("._target_") and value not in (None, UNNAMED):
            target = str(value)
            if not (is_built_in(target) or _is_users_own(target)):
                yield key, target
