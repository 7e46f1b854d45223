"""Puts together what the pictures of a run need."""

from collections.abc import Mapping

from swarmtorch.config.catalogue import RECORDING, Config
from swarmtorch.config.species import species_configs
from swarmtorch.config.to_objects import bare_swarm
from swarmtorch.figures.portrait import Portrait
from swarmtorch.figures.run_panels import History, Subject
from swarmtorch.physics.names import split_species


def subjects_of(
    portraits: Mapping[str, Portrait], history: History, config: Config
) -> dict[str, Subject]:
    """The whole of a run under an empty name, and then each species of a mixture."""
    if config["model"]["name"] == RECORDING:
        return {"": Subject(portraits[""], history, None)}
    configs = species_configs(config)
    swarms = {name: bare_swarm(each) for name, each in configs.items()}
    swims = any(each.get("drift") or each.get("speed_factor") for each in configs.values())
    rows = [split_species(row, swarms) for row in history] if "" not in swarms else []
    return {"": Subject(portraits[""], history, next(iter(swarms.values())), swims)} | {
        name: Subject(portraits[name], [k[name] | {"t": k[""]["t"]} for k in rows], swarm, swims)
        for name, swarm in swarms.items()
        if name
    }
