"""Tells whether two runs are of the same swarm, with the same settings.

A fingerprint is flat. It has numbers and names by their dotted keys. A user's code may have no
name, and may change under its name, so it also has that code's values at fixed points.
"""

from typing import Any

from torch import Tensor

from swarmtorch.config.catalogue import TERM_GROUPS, Config
from swarmtorch.config.from_objects import plugin_config, swarm_config
from swarmtorch.config.nested import flatten
from swarmtorch.config.plugins import UNNAMED
from swarmtorch.errors import InputError
from swarmtorch.forcing.trials import probe_term
from swarmtorch.modes import plain_torch
from swarmtorch.physics.forces.external import External
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.keys import keys_of

Fingerprint = dict[str, Any]

_ROUNDING = 1e-5  # of a probed value, which another machine may compute in float32


def _same(before: Any, now: Any) -> bool:
    if not isinstance(before, Tensor):
        return before == (type(before)(now) if {type(before), type(now)} == {list, tuple} else now)
    size = before.double().abs()
    size = (
        size + size.roll(1) + size.roll(-1)
    )  # where values pass through 0, neighbours give the scale
    comparable = isinstance(now, Tensor) and before.shape == now.shape
    return comparable and bool(((before - now).abs() <= _ROUNDING * size + 1e-30).all())


def differing_keys(before: Fingerprint, now: Fingerprint, shared_only: bool = False) -> list[str]:
    """The keys in which two fingerprints differ; with `shared_only`, among those that both have."""
    keys = [key for key in before | now if not shared_only or (key in before and key in now)]
    return [key for key in keys if not _same(before.get(key), now.get(key))]


def config_fingerprint(config: Config) -> Fingerprint:
    """The numbers and names of a config's swarm, in the same form however it was written."""
    forces = dict(enumerate((config["forces"] or {}).values()))
    flat = flatten(
        {key: config[key] for key in (*keys_of(Swarm), *TERM_GROUPS)} | {"forces": forces}
    )
    # A config may give a plain function where an object has it within `External`.
    named = {key.replace(".function.", "."): value for key, value in flat.items()}
    return {"The number of forces": len(forces)} | {
        k: v for k, v in named.items() if not k.endswith(".was")
    }


@plain_torch()
def swarm_fingerprint(swarm: Swarm, like: Tensor) -> Fingerprint:
    """The numbers and names of a swarm, and the values of the terms that hold a user's code."""
    found: Fingerprint = {}
    for name, term in swarm.terms.items():
        if any(_is_users(v) for k, v in flatten(plugin_config(term)).items() if "_target_" in k):
            label = name.replace("[", ".").rstrip("]")
            found |= {f"{label}: {k}": v for k, v in probe_term(term, swarm.dim, like).items()}
    return config_fingerprint(swarm_config(swarm)) | found


def require_same_swarm(stored: Fingerprint, now: Fingerprint) -> None:
    """Refuse to resume a run with another swarm."""
    for key in differing_keys(stored, now, shared_only=True):
        names = stored[key], now[key]
        # A user's code may move between a module and a script. Its values then tell it apart.
        if not (key.endswith("_target_") and UNNAMED in names and all(map(_is_users, names))):
            raise InputError(
                f"{_in_words(key, stored, now)}, which cannot change on resume. Give the run's "
                "own, or start a new run from this one's result."
            )


def _is_users(target: str | None) -> bool:
    return target is not None and not target.startswith("swarmtorch.")


def _in_words(key: str, before: Fingerprint, now: Fingerprint) -> str:
    if isinstance(before[key], Tensor):
        return f"{key.partition(':')[0]} gives other values than it did"
    return f"{key}={before[key]} has become {now[key]}"


class SwarmWatch:
    """Notices a swarm that changes under its run, as when a tensor in it is overwritten."""

    def __init__(self, swarm: Swarm, like: Tensor) -> None:
        self._swarm, self._like = swarm, like
        first, second = (swarm_fingerprint(swarm, like) for _ in range(2))
        restless = differing_keys(first, second)  # such as a count of calls, or a random force
        self.fingerprint = {key: value for key, value in second.items() if key not in restless}

    def check(self) -> str | None:
        """Refuse a change that the models would miss. Return a warning of one that they follow."""
        now = swarm_fingerprint(self._swarm, self._like)
        changed = differing_keys(self.fingerprint, now, shared_only=True)
        # An `External` is called anew in every step. All else is prepared once.
        external = [k for k, force in enumerate(self._swarm.forces) if type(force) is External]
        followed = tuple(f"forces.{k}{mark}" for k in external for mark in ".:")
        if missed := [key for key in changed if not key.startswith(followed)]:
            raise InputError(
                f"{_in_words(missed[0], self.fingerprint, now)}, but a run cannot follow a change "
                "of its swarm. Put it back, or start a new run from an earlier result."
            )
        if not changed:
            return None
        change = _in_words(changed[0], self.fingerprint, now)
        self.fingerprint.update({key: now[key] for key in changed})
        return (
            f"{change}. The run follows that from here on, but its error estimate and its config "
            "do not. To avoid this, write the change as a function of t."
        )
