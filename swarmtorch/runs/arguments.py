"""Checks a Python program's arguments, and describes them as a config."""

from collections.abc import Mapping
from typing import Any

from swarmtorch.analysis.observables import Observables, as_observables
from swarmtorch.config.catalogue import Config, with_defaults
from swarmtorch.config.from_objects import (
    plugin_config,
    plugin_configs,
    settings_config,
    swarm_config,
)
from swarmtorch.config.plugins import UNNAMED, foreign_targets
from swarmtorch.errors import InputError
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.result import Result
from swarmtorch.runs import build
from swarmtorch.settings.discretisation import SCHEMES, Grid, Scheme
from swarmtorch.settings.keys import Settings, keys_of
from swarmtorch.settings.options import model_options
from swarmtorch.settings.run import Output, Run
from swarmtorch.starts.base import Start
from swarmtorch.starts.given import Initial, as_start


def _checked(declared: type[Settings], given: Mapping[str, Any], owner: str) -> Config:
    known = keys_of(declared)
    if unknown := [name for name in given if name not in known]:
        raise InputError(
            f"{owner} has no option {unknown[0]}. Its options: {', '.join(known) or 'none'}."
        )
    return settings_config(declared(**given))


def described(
    swarm: Swarm,
    initial: Initial | Result | None,
    model: str,
    grid: Grid | None,
    scheme: str | Scheme,
    observables: Observables,
    run: Mapping[str, Any],
    output: Mapping[str, Any],
    options: Mapping[str, Any],
) -> tuple[Config, Start]:
    """The config of a new run, and its initial state."""
    if not isinstance(swarm, Swarm) or not isinstance(grid, Grid | None):
        raise InputError("swarm and grid must be a Swarm(...) and a Grid(...).")
    if not isinstance(scheme, Scheme) and str(scheme) not in SCHEMES:
        raise InputError(f"scheme={scheme} is not allowed. Give fast, paper or a Scheme(...).")
    if isinstance(initial, Result):
        start, grid = initial.as_start(swarm, model, grid)
    else:
        grid = grid or Grid()
        start = as_start(initial, grid, swarm)
    if isinstance(start, Settings):
        initial_config = {"_target_": plugin_config(start)["_target_"]} | settings_config(start)
    else:
        initial_config = plugin_config(initial if callable(initial) else object())
    config = swarm_config(swarm) | _checked(Run, run, "The run")
    config |= {
        "model": {"name": model} | _checked(model_options(model), options, f"model={model}"),
        "initial": initial_config,
        "grid": settings_config(grid),
        "scheme": settings_config(scheme if isinstance(scheme, Scheme) else SCHEMES[scheme]),
        "output": _checked(Output, output, "output"),
        "observables": plugin_configs(observables),
    }
    return with_defaults(config), start


def continued(
    stored: Config, swarm: Swarm | None, observables: Observables | None
) -> tuple[Config, Swarm, Observables]:
    """The config, the swarm and the observables with which a stored run goes on."""
    config, given = stored | {"callbacks": None}, {} if swarm is None else swarm_config(swarm)
    _require_the_same(stored, given)
    if observables is not None:
        observables = as_observables(observables)
        config["observables"], given["observables"] = plugin_configs(observables), None
    if foreign := next(foreign_targets(config | dict.fromkeys(given)), None):
        key, target = foreign
        raise InputError(
            f"Resuming would call {target}, which the checkpoint names as {key}. If you trust "
            "it, build the swarm or the observables yourself, and pass them."
        )
    watched = build.stored_observables(config) if observables is None else observables
    return config, swarm or build.build_swarm(config), watched


def _require_the_same(stored: Config, given: Config) -> None:
    """As far as can be told: code that has no name is taken on trust."""
    for key, now in given.items():
        if difference := _difference(key, stored[key], now):
            raise InputError(
                f"{difference} cannot change on resume. Give the run's own swarm, or start a new "
                "run from load(folder)."
            )


def _difference(key: str, before: Any, now: Any) -> str | None:
    if not (isinstance(before, dict) and isinstance(now, dict)):
        return None if before == now else f"{key}={before}"
    if "_target_" in now:
        if now["_target_"] == UNNAMED and before["_target_"]:
            return None
        # A config may leave out a default, and may give a plain function for `External`.
        now = now["function"] if "function" in now.keys() - before.keys() else now
        pairs = {f"{key}.{name}": (before[name], now[name]) for name in before if name in now}
    elif len(before) != len(now):
        return f"The number of {key}, {len(before)},"
    else:  # the forces, in their order
        pairs = {
            f"{key}.{k}": (old, new)
            for (k, old), new in zip(before.items(), now.values(), strict=True)
        }
    return next(filter(None, (_difference(name, *pair) for name, pair in pairs.items())), None)
