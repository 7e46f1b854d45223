"""A mixture's config, in which each species has the keys that one swarm has at the top."""

from collections.abc import Iterator
from typing import Any

from swarmtorch.config.catalogue import (
    MIXTURE_KEYS,
    Config,
    keys_in,
    options,
    with_defaults,
)
from swarmtorch.errors import InputError
from swarmtorch.physics.fixed_speed import Swimming
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import VELOCITY_KEYS

OWN_GROUPS = ("potential", "roost", "alignment")
# The keys that a species may have. All share `dim` and the arena.
OWN_KEYS = (*(k for k in keys_in(Swarm, Swimming) if k != "dim"), *OWN_GROUPS, "initial")
COUPLINGS = {"potentials": "potential", "alignments": "alignment"}  # each with its entries' group


def as_choice(group: str, given: Any) -> Any:
    """A group's entry, in which a built-in's name stands for its keys, and null for none."""
    name, known = "none" if given is None else given, options(group)
    if isinstance(given, dict) and "_target_" in given:
        return given
    if not (isinstance(name, str) and name in known):
        raise InputError(
            f"{group}={given} does not say which {group} it is. Choose from {', '.join(known)}, "
            "or give its keys with a _target_, such as swarmtorch.Morse."
        )
    return known[name]


def species_config(config: Config, name: str) -> Config:
    """The config in which one species of a mixture is the only swarm."""
    own = config["species"][name] or {}
    own = own | {k: as_choice(k, own[k]) for k in (*OWN_GROUPS, "initial") if k in own}
    # As in Python, a fixed speed has no potential unless it is given one.
    potential = as_choice("potential", "morse" if own.get("speed") is None else None)
    shared = {k: v for k, v in config.items() if k not in MIXTURE_KEYS}
    grid = config.get("grid") or {}
    by_species = {k: v for k, v in grid.items() if k in VELOCITY_KEYS and isinstance(v, dict)}
    grid = grid | {key: each.get(name, "auto") for key, each in by_species.items()}
    return with_defaults(shared | {"potential": potential, "grid": grid} | own)


def species_configs(config: Config) -> dict[str, Config]:
    """The config of each species by its name, or that of one swarm under an empty name."""
    return {k: species_config(config, k) for k in config.get("species") or ()} or {"": config}


def couplings_in(config: Config, key: str) -> Iterator[tuple[tuple[str, str], Any]]:
    """Yield each pair of species under `potentials` or `alignments`, with its entry."""
    for name, sources in (config.get(key) or {}).items():
        for source, entry in (sources or {}).items():
            yield (name, source), entry


def without_starts(config: Config) -> Config:
    """The config without its initial states, which a resumed run does not need again."""
    config = config | {"initial": options("initial")["single_mill"]}
    if isinstance(species := config.get("species"), dict):
        kept = {k: {a: b for a, b in v.items() if a != "initial"} for k, v in species.items()}
        config["species"] = kept
    return config
