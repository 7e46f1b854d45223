"""Reads a `RunSpec` from a config or a checkpoint, and writes one as a config."""

import copy
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any, get_type_hints

import msgspec

from swarmtorch.analysis.observables import as_observables
from swarmtorch.config.catalogue import (
    FILE_READER,
    SWARM_CODE,
    Config,
    with_defaults,
)
from swarmtorch.config.checks import state_file
from swarmtorch.config.from_objects import (
    plugin_config,
    plugin_configs,
    settings_config,
    swarm_config,
    target_config,
)
from swarmtorch.config.nested import flatten
from swarmtorch.config.plugins import UNNAMED, build_plugin, foreign_targets, plugin_keys
from swarmtorch.config.species import species_configs
from swarmtorch.config.to_objects import build_each, build_swarm
from swarmtorch.errors import InputError, naming_species
from swarmtorch.identity import config_fingerprint, require_resumable
from swarmtorch.physics.mixture import Mixture
from swarmtorch.physics.names import without_species
from swarmtorch.physics.swarm import Swarm
from swarmtorch.runs.spec import RunSpec, build_options, find_model
from swarmtorch.settings.discretisation import Grid, Scheme
from swarmtorch.settings.keys import Settings, keys_of
from swarmtorch.settings.run import Output, Run
from swarmtorch.starts.base import Start
from swarmtorch.starts.functions import FunctionStart
from swarmtorch.starts.given import starts_for
from swarmtorch.starts.rings import SingleMill
from swarmtorch.starts.several import Starts, start_of_species
from swarmtorch.storage.checkpoints import read_checkpoint
from swarmtorch.storage.initial_files import start_in
from swarmtorch.storage.summaries import refuse_folder_of_runs

log = logging.getLogger(__name__)

_CODE = (*SWARM_CODE, "initial", "observables", "callbacks", "study")


def _build_initial(config: Config, swarm: Swarm | Mixture) -> Start:
    starts = {}
    for name, own in species_configs(config).items():
        with naming_species(name):
            if own["initial"].get("_target_") == FILE_READER:
                starts[name] = start_of_species(start_in(state_file(own), own["dim"]), name)
            else:
                starts[name] = build_plugin("initial", own["initial"])
    return starts_for(starts.get("", starts), Grid(**config["grid"]), swarm)


def _as_annotated(options: type, name: str, value: Any) -> Any:
    """An option from a config in its field's type, such as a tuple for a list, where that works."""
    with suppress(Exception):  # the annotation may be anything
        return msgspec.convert(value, get_type_hints(options)[name], strict=False)
    return value


def spec_from_config(
    config: Config,
    swarm: Swarm | Mixture | None = None,
    model: Any = None,
    options: Any = (),
    **given: Any,
) -> RunSpec:
    """The spec of a checked config. An object that is given replaces the one that it names."""
    entry, swarm = config["model"], swarm or build_swarm(config)
    own = {"model": entry} if "_target_" in entry else {}
    model = find_model(model or (build_plugin("model", entry) if own else entry["name"]))
    written = {k: v for k, v in entry.items() if k not in ("name", "was", *options)}
    read = {k: _as_annotated(model.Options, k, v) for k, v in plugin_keys("model", written).items()}
    if "initial" not in given:
        given["initial"] = _build_initial(config, swarm)
    if "observables" not in given:
        given["observables"] = build_each(config, "observables")
    if "callbacks" not in given:
        given["callbacks"] = list(build_each(config, "callbacks").values())
    return RunSpec(
        **{name: config[name] for name in keys_of(Run)} | given,
        swarm=swarm,
        model=model,
        options=build_options(model.Options, read | dict(options), f"model={model.name}"),
        grid=Grid(**config["grid"]),
        scheme=Scheme(**config["scheme"]),
        output=Output(**config["output"]),
        sources={key: config[key] for key in _CODE if key in config} | own,
    )


def load_checkpoint(folder: Path) -> dict[str, Any]:
    """A folder's checkpoint, whose config has the defaults of the keys that were added since."""
    refuse_folder_of_runs(folder)
    checkpoint = read_checkpoint(folder)
    return checkpoint | {"config": with_defaults(checkpoint["config"])}


def spec_from_checkpoint(
    checkpoint: Config, config: Config, observables: Any = None, options: Any = (), **given: Any
) -> RunSpec:
    """The spec with which a stored run goes on, less the observables that have no name."""
    named = dict(config["observables"] or {}) if observables is None else {}
    for name, settings in list(named.items()):
        if UNNAMED in flatten(settings).values():
            log.warning("The observable %s was given in Python, so its column ends here.", name)
            del named[name]
    given["observables"] = observables or build_each({"observables": named}, "observables")
    # A config would turn a tuple into a list, and holds no tensor.
    stored = checkpoint["options"] if "_target_" in config["model"] else {}
    config = config | {"config_version": checkpoint["config"]["config_version"]}
    return spec_from_config(config, initial=None, options=stored | dict(options), **given)


def spec_to_resume(
    checkpoint: dict[str, Any],
    swarm: Swarm | Mixture | None,
    model: Any,
    observables: Any,
    options: Config,
) -> RunSpec:
    """The spec of a stored run, with the objects that a program gives again."""
    config, given = checkpoint["config"] | {"callbacks": None}, list[str]()
    if swarm is not None:
        if not isinstance(swarm, Swarm | Mixture):
            raise InputError(f"swarm={swarm!r} is not allowed. Give the run's own Swarm(...).")
        before, now = (
            {
                k: v
                for k, v in config_fingerprint(each).items()
                if without_species(k) in ("speed", "species")
            }
            for each in (config, swarm_config(swarm))
        )
        require_resumable(before, now)
        given += SWARM_CODE
        if not checkpoint["fingerprint"]:  # before format 3, the config was all that it had
            require_resumable(config_fingerprint(config), config_fingerprint(swarm_config(swarm)))
    if model is not None:
        given.append("model")
        require_resumable({"model": config["model"]["name"]}, {"model": find_model(model).name})
    if observables is not None:
        given.append("observables")
        config["observables"] = plugin_configs(as_observables(observables))
    for key, target in foreign_targets(config | dict.fromkeys(given)):
        raise InputError(
            f"Resuming would call {target}, which the checkpoint names as {key}. If you trust "
            "it, build the swarm, the model or the observables yourself, and pass them."
        )
    return spec_from_checkpoint(checkpoint, config, observables, options, swarm=swarm, model=model)


def _start_config(start: Start | None) -> Config:
    describable = start if isinstance(start, Settings) else object()  # data have no name
    return plugin_config(start.density if isinstance(start, FunctionStart) else describable)


def config_of(spec: RunSpec) -> Config:
    """The config that a run's folder and its result record."""
    start, model = spec.initial, {"name": spec.model.name}
    if not spec.model.__module__.startswith("swarmtorch."):
        model |= target_config(spec.model)
    physics, initial = swarm_config(spec.swarm), _start_config(start)
    if isinstance(start, Starts):
        initial = plugin_config(SingleMill())  # which is not read
        for name, own in start.parts.items():
            physics["species"][name]["initial"] = _start_config(own)
    sections = {key: settings_config(getattr(spec, key)) for key in ("grid", "scheme", "output")}
    return (
        physics
        | {name: getattr(spec, name) for name in keys_of(Run)}
        | {"model": model | settings_config(spec.options), **sections, "initial": initial}
        | {"observables": plugin_configs(spec.observables), "callbacks": None, "study": None}
        | copy.deepcopy(spec.sources)
    )
