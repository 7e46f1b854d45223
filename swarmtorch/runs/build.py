"""The edge: a checked config becomes typed objects, and goes no further in."""

import os

import torch

from swarmtorch.models.assembly import assemble
from swarmtorch.models.base import Model
from swarmtorch.models.settings import Grid, Scheme
from swarmtorch.numerics.slab import Team
from swarmtorch.physics.initial import Initial
from swarmtorch.physics.swarm import Swarm
from swarmtorch.runs.config import Config, option_name
from swarmtorch.runs.plugins import build_plugin
from swarmtorch.storage.initial_files import read_initial

# Torch's own choice, which follows OMP_NUM_THREADS as launchers set it, within our affinity.
_USUAL_THREADS = min(
    torch.get_num_threads(),
    len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 10**6,
)


def build_swarm(config: Config) -> Swarm:
    # A module with random weights is then the same in a run and in its continuation.
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(config["seed"])
        potential, roost = (build_plugin(group, config[group]) for group in ("potential", "roost"))
    return Swarm(config["A"], config["alpha"], config["beta"], potential, roost, config["dim"])


def build_initial(config: Config) -> Initial:
    settings = config["initial"]
    if option_name("initial", settings) == "file":
        return read_initial(str(settings["path"]), config["dim"])
    return build_plugin("initial", settings)


def build_model(config: Config, swarm: Swarm, initial: Initial | None, team: Team) -> Model:
    torch.set_num_threads(_USUAL_THREADS if config["threads"] == "auto" else config["threads"])
    options = {key: value for key, value in config["model"].items() if key != "name"}
    options |= {key: config[key] for key in ("backend", "device", "dtype", "seed")}
    grid, scheme = Grid(**config["grid"]), Scheme(**config["scheme"])
    return assemble(
        config["model"]["name"], swarm, initial, grid=grid, scheme=scheme, team=team, **options
    )
