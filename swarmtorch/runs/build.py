"""The edge: a checked config becomes typed objects, and goes no further in."""

import logging
import os
from pathlib import Path
from typing import Any

import torch

from swarmtorch.analysis.observables import Observables, as_observables
from swarmtorch.config.catalogue import FILE_READER, Config, completed
from swarmtorch.config.nested import changed, flatten
from swarmtorch.config.plugins import UNNAMED, build_plugin
from swarmtorch.errors import InputError
from swarmtorch.models.assembly import assemble
from swarmtorch.models.base import Model
from swarmtorch.numerics.slab import Team
from swarmtorch.physics.swarm import Swarm
from swarmtorch.runs.monitor import Monitor
from swarmtorch.runs.trajectory import Trajectory
from swarmtorch.settings.discretisation import Grid, Scheme
from swarmtorch.settings.keys import keys_of
from swarmtorch.settings.run import Run
from swarmtorch.starts.base import Start
from swarmtorch.starts.given import as_start
from swarmtorch.storage import checkpoints
from swarmtorch.storage.initial_files import read_initial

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
        torch.manual_seed(config["seed"])
        terms = {
            each: build_plugin(each, config[each]) for each in ("potential", "roost", "alignment")
        }
        terms["forces"] = list(build_each(config, "forces").values())
    return Swarm(**{name: config[name] for name in keys_of(Swarm)} | terms)


def build_initial(config: Config) -> Start:
    settings = config["initial"]
    if settings.get("_target_") == FILE_READER:
        return read_initial(str(settings["path"]), config["dim"])
    return as_start(build_plugin("initial", settings), Grid(**config["grid"]), config["dim"])


def build_model(config: Config, swarm: Swarm, initial: Start | None, team: Team) -> Model:
    options = {key: value for key, value in config["model"].items() if key != "name"}
    run = Run(**{name: config[name] for name in keys_of(Run)})
    grid, scheme = Grid(**config["grid"]), Scheme(**config["scheme"])
    return assemble(config["model"]["name"], swarm, initial, grid, scheme, run, options, team)


def begin(config: Config, team: Team) -> Monitor:
    """A new run, at t = 0."""
    observables = as_observables(build_each(config, "observables"))
    model = build_model(config, build_swarm(config), build_initial(config), team)
    return Monitor(Trajectory.begin(model, config["dt"]), observables)


def load_checkpoint(folder: Path) -> dict[str, Any]:
    checkpoint = checkpoints.load(folder)
    return checkpoint | {"config": completed(checkpoint["config"])}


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
    model = build_model(changed(config, {"grid": checkpoint["grid"]}), swarm, None, team)
    if model.setup.gradients:
        raise InputError("A resumed run cannot compute gradients. Resume it under torch.no_grad().")
    state = checkpoints.restore_state(folder, checkpoint, model)
    checkpoint["state"].clear()  # lets go of the mapped file
    t = checkpoint["t"]
    trajectory = Trajectory(model, state, checkpoint["dt"], t, checkpoint["steps"], previous_t=t)
    return Monitor(trajectory, observables, checkpoint["history"], checkpoint["warnings"])
