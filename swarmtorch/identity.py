"""Tells whether two runs are of the same swarm, with the same settings.

A fingerprint is flat. It has numbers and names by their dotted keys. A user's code may have no
name, and may change under its name, so it also has that code's values across the box.
"""

from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

from swarmtorch.analysis.observables import Observables
from swarmtorch.choices.setup import Setup
from swarmtorch.config.catalogue import (
    FACTORS,
    RECORDING,
    TERM_GROUPS,
    TERM_LISTS,
    Config,
    swarm_kind,
    with_defaults,
)
from swarmtorch.config.from_objects import plugin_config, settings_config, swarm_config
from swarmtorch.config.nested import defining_keys, flatten
from swarmtorch.config.plugins import UNNAMED
from swarmtorch.config.species import COUPLINGS, couplings_in, species_configs
from swarmtorch.errors import InputError
from swarmtorch.forcing.trials import probe_points, probe_term
from swarmtorch.modes import plain_torch
from swarmtorch.physics.calculus import evaluate
from swarmtorch.physics.forces.couplings import Potentials
from swarmtorch.physics.mixture import swarms_in
from swarmtorch.physics.shapes import as_shape
from swarmtorch.settings.keys import keys_of

Fingerprint = dict[str, Any]

_ROUNDING = 1e-5  # of a probed value, which another machine may compute in float32


def _same(before: Any, now: Any) -> bool:
    if not isinstance(before, Tensor):
        return before == (type(before)(now) if {type(before), type(now)} == {list, tuple} else now)
    size = before.double().abs()
    size = size + size.roll(1) + size.roll(-1)  # near a zero, the neighbours give the scale
    comparable = isinstance(now, Tensor) and before.shape == now.shape
    return comparable and bool(((before - now).abs() <= _ROUNDING * size + 1e-30).all())


def differing_keys(before: Fingerprint, now: Fingerprint, shared_only: bool = False) -> list[str]:
    """The keys in which two fingerprints differ; with `shared_only`, among those that both have."""
    keys = [key for key in before | now if not shared_only or (key in before and key in now)]
    return [key for key in keys if not _same(before.get(key), now.get(key))]


def key_prefix(species: str) -> str:
    """The start of a species' keys in a config, and of none for one swarm."""
    return f"species.{species}." if species else ""


def config_fingerprint(config: Config) -> Fingerprint:
    """The numbers and names of a config's swarm, in the same form however it was written."""
    if config.get("species"):
        found = {"species": ", ".join(config["species"]), "dim": config["dim"]}
        for name, own in species_configs(config).items():
            found |= {key_prefix(name) + k: v for k, v in config_fingerprint(own).items()}
        for key in COUPLINGS:
            found[f"The pairs of {key}"] = str(
                sorted(pair for pair, _ in couplings_in(config, key))
            )
        coupled = flatten({key: config.get(key) or {} for key in ("shares", *COUPLINGS)})
        return found | {key: value for key, value in coupled.items() if not key.endswith(".was")}
    kind = swarm_kind(config)
    lists = {k: dict(enumerate((config[k] or {}).values())) for k in TERM_LISTS if k in config}
    swarm = {key: config.get(key) for key in (*keys_of(kind), *TERM_GROUPS)} | lists
    flat = {key: value for key, value in flatten(swarm).items() if not key.endswith(".was")}
    # A config may give a plain function where an object has it within `External`.
    named = {key.replace(".function.", "."): value for key, value in flat.items()}
    counts = {f"The number of {key}": len(terms) for key, terms in lists.items()}
    counts |= {
        f"The number of {key.replace('_', ' ')}s": int(bool(config.get(key))) for key in FACTORS
    }
    return {"speed": None, "species": None} | counts | named


def _is_users(target: str | None) -> bool:
    return target is not None and not target.startswith("swarmtorch.")


def lasting_difference(one: Config, other: Config) -> str | None:
    """A key that proves two configs to be of different runs, and not of one that was resumed.

    Resuming may rename a user's code, and a later version may add keys or settle them.
    """
    first, second = map(_lasting_keys, (one, other))
    shared = differing_keys(first, second, shared_only=True)
    choices = (key for key in differing_keys(first, second) if key.endswith("_target_"))
    return next((key.removesuffix("._target_") for key in (*shared, *choices)), None)


def _lasting_keys(config: Config) -> Fingerprint:
    """A config's numbers and the names of its built-in choices; all of a recording's keys."""
    keys = defining_keys(config)
    if config["model"]["name"] == RECORDING:
        return keys
    numbers = {k: v for k, v in keys.items() if isinstance(v, int | float) or k == "model.name"}
    starts = {k: v for k, v in keys.items() if k.endswith("initial._target_")}
    named = starts | config_fingerprint(with_defaults(config))
    return numbers | {
        key: value
        for key, value in named.items()
        if key.startswith("The ") or (key.endswith("_target_") and not _is_users(value))
    }


def _holds_users_code(term: Any) -> bool:
    if isinstance(term, Potentials):
        return any(_holds_users_code(potential) for _, potential in term.sources)
    return any(_is_users(v) for k, v in flatten(plugin_config(term)).items() if "_target_" in k)


@plain_torch()
@torch.no_grad()
def take_fingerprint(setup: Setup, observables: Observables, t: float) -> Fingerprint:
    """The numbers and names of a run's physics, and the values of the user's code until `t`."""
    swarm, found, given = setup.swarm, dict[str, Tensor](), setup.mixture or setup.swarm
    own = {
        key_prefix(species) + name: term
        for species, each in swarms_in(given).items()
        for name, term in each.all_terms.items()
        if _holds_users_code(term)
    }
    if own or observables:
        x, v = probe_points(setup.grid, swarm.dim)
        v = v.to(setup.like)
        with torch.random.fork_rng(devices=[]):  # the code may draw random numbers
            torch.default_generator.manual_seed(0)
            for name, term in own.items():
                values = enumerate(probe_term(term, x, v, t))
                found |= {f"{name.replace('[', '.').rstrip(']')}: {k}": each for k, each in values}
            for name, function in observables.items():
                with suppress(Exception):  # it need be defined only where the swarm is
                    found[f"observables.{name}:"] = evaluate(function, x.to(v), v)
    if _holds_users_code(swarm.arena):
        with suppress(InputError):  # it need be defined only in the box
            found["arena:"] = as_shape(swarm.arena)(probe_points(setup.grid, swarm.dim)[0])
    options = flatten({"model": settings_config(setup.options)}) if setup.options else {}
    probed = {key: values.flatten().nan_to_num(0, 0, 0).cpu() for key, values in found.items()}
    return config_fingerprint(swarm_config(given)) | options | probed


def change_in_words(key: str, before: Fingerprint, now: Fingerprint) -> str:
    if isinstance(before[key], Tensor):
        return f"{key.partition(':')[0]} gives other values than it did"
    return f"{key}={before[key]} has become {now[key]}"


def require_resumable(stored: Fingerprint, now: Fingerprint) -> None:
    """Refuse to resume a run whose fingerprint differs."""
    for key in differing_keys(stored, now, shared_only=True):
        names = stored[key], now[key]
        # A user's code may move between a module and a script. Its values then tell it apart.
        if not (key.endswith("_target_") and UNNAMED in names and all(map(_is_users, names))):
            raise InputError(
                f"{change_in_words(key, stored, now)}, which cannot change on resume. Give the "
                "run's own, or start a new run from this one's result."
            )
