"""Builds a run's typed objects from its checked config. No model ever sees a config."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from swarmtorch.analysis.observables import Observables, as_observables
from swarmtorch.choices.setup import Setup
from swarmtorch.config.catalogue import FILE_READER, Config, with_defaults
from swarmtorch.config.checks import state_file
from swarmtorch.config.nested import flatten, with_choices
from swarmtorch.config.plugins import UNNAMED, build_plugin
from swarmtorch.errors import InputError
from swarmtorch.models.assembly import set_up
from swarmtorch.models.base import Model
from swarmtorch.monitoring.accuracy import Accuracy
from swarmtorch.monitoring.companion import Companion, coarse_model
from swarmtorch.monitoring.monitor import Monitor
from swarmtorch.numerics.seeds import short_seed
from swarmtorch.numerics.slab import Team
from swarmtorch.physics.swarm import Swarm
from swarmtorch.runs.launch import Launch, refusing_overflow
from swarmtorch.settings.discretisation import Grid, Scheme
from swarmtorch.settings.keys import keys_of, scalars_on_cpu
from swarmtorch.settings.options import ModelOptions, model_options
from swarmtorch.settings.run import Run
from swarmtorch.starts.base import Start
from swarmtorch.starts.given import as_start
from swarmtorch.stepping.trajectory import Trajectory
from swarmtorch.storage import checkpoints
from swarmtorch.storage.initial_files import start_in

log = logging.getLogger(__name__)

# Torch's own choice, which follows OMP_NUM_THREADS as launchers set it, within our affinity.
_USUAL_THREADS = min(
    torch.get_num_threads(),
    len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 10**6,
)


def use_threads(config: Config) -> None:
    torch.set_num_threads(_USUAL_THREADS if config["threads"] == "auto" else config["threads"])


def build_each(config: Config, key: str) -> dict[str, Any]:
    """The forces, the observables or the callbacks, by name."""
    return {name: build_plugin(f"{key}.{name}", each) for name, each in (config[key] or {}).items()}


def build_swarm(config: Config) -> Swarm:
    # A module with random weights is then the same in a run and in its continuation.
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(short_seed(config["seed"]))
        terms = {
            each: build_plugin(each, config[each]) for each in ("potential", "roost", "alignment")
        }
        terms["forces"] = list(build_each(config, "forces").values())
    return Swarm(**{name: config[name] for name in keys_of(Swarm)} | terms)


def build_initial(config: Config, swarm: Swarm) -> Start:
    settings = config["initial"]
    if settings.get("_target_") == FILE_READER:
        return start_in(state_file(config), config["dim"])
    return as_start(build_plugin("initial", settings), Grid(**config["grid"]), swarm)


def _options(config: Config) -> ModelOptions:
    keys = dict(config["model"])
    return model_options(keys.pop("name"))(**keys)


def _set_up(
    config: Config, swarm: Swarm, initial: Start | None, team: Team
) -> tuple[type[Model], Setup]:
    run = Run(**{name: config[name] for name in keys_of(Run)})
    grid, scheme = Grid(**config["grid"]), Scheme(**config["scheme"])
    kind, setup = set_up(
        config["model"]["name"], scalars_on_cpu(swarm), initial, grid, scheme, run, team
    )
    kind.admit(setup, _options(config))
    return kind, setup


@refusing_overflow()
def launch(
    config: Config, swarm: Swarm, initial: Start, observables: Observables, team: Team
) -> Launch:
    return Launch(config, *_set_up(config, swarm, initial, team), _options(config), observables)


def begin(config: Config, team: Team) -> Monitor:
    """A new run, at t = 0."""
    swarm, observables = build_swarm(config), as_observables(build_each(config, "observables"))
    new = launch(config, swarm, build_initial(config, swarm), observables, team)
    monitor = new.begin()
    if new.revise(config["t_end"]):
        del monitor  # to make room
        monitor = new.begin()
    return monitor


def load_checkpoint(folder: Path) -> dict[str, Any]:
    checkpoint = checkpoints.load(folder)
    return checkpoint | {"config": with_defaults(checkpoint["config"])}


def stored_observables(config: Config) -> Observables:
    """Those that the config can name. They leave the run alone, so it goes on without the rest."""
    named = dict(config["observables"] or {})
    for name, settings in list(named.items()):
        if UNNAMED in flatten(settings).values():
            log.warning("The observable %s was given in Python, so its column ends here.", name)
            del named[name]
    return as_observables(build_each({"observables": named}, "observables"))


def restore(
    config: Config,
    swarm: Swarm,
    observables: Observables,
    folder: Path,
    checkpoint: dict[str, Any],
    team: Team,
) -> Monitor:
    """The run as `checkpoint` left it."""
    kind, setup = _set_up(config, swarm, None, team)
    if setup.gradients:
        raise InputError("A resumed run cannot compute gradients. Resume it under torch.no_grad().")
    whole = with_choices(config, checkpoint["chosen"])
    model = kind(replace(setup, grid=Grid(**whole["grid"])), _options(whole))
    t, stored, estimates = checkpoint["t"], checkpoint["companion"], config["estimate_errors"]
    state = checkpoints.restore_state(folder, checkpoint, model)
    run = Trajectory(model, state, checkpoint["dt"], t, checkpoint["steps"], previous_t=t)
    accuracy = Accuracy(
        None, estimates and model.is_sample, checkpoint["count_is_given"], checkpoint["wanted"]
    )
    if stored and estimates:
        coarse = coarse_model(model)
        state = checkpoints.restore_state(folder, stored, coarse)
        accuracy.companion = Companion.restored(coarse, state, stored)
    elif estimates and model.coarsening:
        log.info("This run was saved without an estimate of its error, so it ends without one.")
    for part in filter(None, (checkpoint, stored)):
        part["state"].clear()  # lets go of the mapped file
    history, warnings = checkpoint["history"], checkpoint["warnings"]
    return Monitor(run, accuracy, checkpoint["chosen"], observables, history, warnings)
