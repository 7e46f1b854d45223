"""What a new run takes over from a result: its state, its walls and its grid."""

from collections.abc import Mapping
from dataclasses import replace

import torch

from swarmtorch.choices.lattices import box_in_words
from swarmtorch.choices.setup import Setup
from swarmtorch.config.catalogue import RECORDING
from swarmtorch.config.plugins import UNNAMED
from swarmtorch.errors import InputError
from swarmtorch.identity import config_fingerprint, differing_keys, take_fingerprint
from swarmtorch.models.health import space_health, space_warnings
from swarmtorch.physics.fixed_speed import FREE_SPEED_KEYS, FixedSpeedSwarm
from swarmtorch.physics.mixture import Mixture, swarms_in
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.result import Result
from swarmtorch.settings.discretisation import Grid
from swarmtorch.starts.base import Origin, Start
from swarmtorch.starts.given import stored_start
from swarmtorch.starts.several import start_of_species

_UNIFORM = "swarmtorch.Uniform"


def start_from(
    result: Result, swarm: Swarm | Mixture, model: str, name: str = ""
) -> Start | Mapping[str, Start]:
    """The result as the start of a run of `swarm` by this `model`, or of its species `name`."""
    if result._species:
        starts = {each: _start_of_one(result.of(each), swarm, model) for each in result._species}
        return start_of_species(starts, name)
    return _start_of_one(result, swarm, model)


def _start_of_one(result: Result, swarm: Swarm | Mixture, model: str) -> Start:
    config, space, grid = result.config, result.space, result.grid
    if swarm.dim != config["dim"]:
        raise InputError(
            f"The initial Result has dim={config['dim']}, but the swarm has dim={swarm.dim}. "
            "Set dim to match."
        )
    simulated = config["model"]["name"] != RECORDING
    start = stored_start(result.arrays, space, result._velocity, simulated)
    remarks = () if model == config["model"]["name"] else start.remarks
    boxed = walls_matter(result) or grid.torus or Grid(**config["grid"]).has_size
    confinement = box_in_words(space, grid) if boxed and space else None
    origin = Origin.of(result.values, result.errors, result.warnings, config)
    return replace(start, remarks=remarks, confinement=confinement, origin=origin)


def next_grids(result: Result, swarm: Swarm | Mixture, model: str) -> tuple[Grid, Grid | None]:
    """The grid that a run from the result asks for, and the result's if it settles the rest."""
    config, grid, walled = result.config, result.grid, walls_matter(result)
    box = grid if walled else Grid(boundary=grid.boundary)
    asked = Grid(**config["grid"])
    if grid.follows and not (asked.has_size or asked.periodic):  # it has moved on
        asked = replace(asked, centre=None, v_centre=None)
    if asked.has_size or not asked.is_cube:
        box = replace(asked, nx="auto", centre=grid.centre)
        asked = replace(box, nx=asked.nx)
    if model != config["model"]["name"]:
        return replace(box, nv="auto", v_max="auto"), None
    if walled:
        asked = replace(box, nv=asked.nv, v_max=asked.v_max)
    if _is_of(result, swarm) and not any(k.noise_factor for k in swarms_in(swarm).values()):
        return asked, grid
    keys = ("speed",) if isinstance(swarm, FixedSpeedSwarm) else FREE_SPEED_KEYS
    plain = isinstance(swarm, Swarm) and not (swarm.noise_factor or result._species)
    if plain and all(getattr(swarm, key) == config.get(key) for key in keys):
        return asked, None
    return replace(asked, nv="auto", v_max="auto"), None


def walls_matter(result: Result) -> bool:
    """Whether walls were part of the result's problem. A torus's period goes with the start."""
    config, space, grid = result.config, result.space, result.grid
    if space is None or grid.torus or config["model"]["name"] == RECORDING:
        return False
    if result._species:
        return any(walls_matter(result.of(name)) for name in result._species)
    if grid.has_size:  # those are the arena's, or the config has them
        return grid.periodic and "position" in result.arrays
    if grid.periodic or "position" in result.arrays:
        return grid.periodic or config["model"].get("walls", False)
    meant = config["grid"]["x_max"] != "auto" or config["initial"]["_target_"] == _UNIFORM
    health = space_health(space, result.arrays["rho"], grid)
    return meant and "wall" in space_warnings(space, grid, health, slack=1)


def _is_of(result: Result, swarm: Swarm | Mixture) -> bool:
    """Whether the result is known to be a run of this very swarm."""
    if result._only:  # its grid was made for the whole mixture
        return False
    before = result._fingerprint or config_fingerprint(result.config)
    if not result._fingerprint and UNNAMED in before.values():  # there is no telling
        return False
    like = result.diagnostics["mass"].to(getattr(torch, result.config["dtype"]))
    now = take_fingerprint(Setup.of(swarm, result.grid, like), {}, result.t)
    return not differing_keys(before, now, shared_only=True)
