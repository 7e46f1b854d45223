"""Notices when a user changes the swarm, the model or an observable under a run."""

import re
from dataclasses import dataclass
from functools import partial

from swarmtorch.analysis.observables import Observables
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError
from swarmtorch.identity import (
    Fingerprint,
    change_in_words,
    differing_keys,
    key_prefix,
    require_resumable,
    take_fingerprint,
)
from swarmtorch.physics.forces.external import External
from swarmtorch.physics.mixture import swarms_in


@dataclass
class SwarmWatch:
    """A run's latest fingerprint, against which the present one is held."""

    setup: Setup
    observables: Observables
    t: float
    fingerprint: Fingerprint  # as it was at the time `t`, before a user could change it

    def at(self, t: float) -> Fingerprint:
        """The fingerprint at the run's present time."""
        if t != self.t:
            self.t, self.fingerprint = t, take_fingerprint(self.setup, self.observables, t)
        return self.fingerprint

    def check(self, resuming: bool = False) -> str | None:
        """Refuse a change that the run would miss. Return a warning of one that it follows."""
        take = partial(take_fingerprint, self.setup, self.observables, self.t)
        before, now = self.fingerprint, take()
        changed = differing_keys(before, now, shared_only=True)
        # What differs again at once is a count of calls, or a random force.
        restless = differing_keys(now, take()) if changed else []
        # Observables and an `External` are called anew each time. All else is prepared once.
        swarms = {} if resuming else swarms_in(self.setup.mixture or self.setup.swarm)
        called = ["observables"] + [
            f"{key_prefix(name)}forces.{k}"
            for name, swarm in swarms.items()
            for k, force in enumerate(swarm.forces)
            if type(force) is External
        ]
        warning = None
        for key in (key for key in changed if key not in restless):
            change = change_in_words(key, before, now)
            if re.match(f"({'|'.join(called)})[.:]", key):
                warning = f"{change}. The run follows that from here on, but its earlier rows, "
                warning += "its error estimate and its config do not."
            elif resuming:
                require_resumable({key: before[key]}, now)
            else:
                raise InputError(
                    f"{change}, but a run cannot follow a change of its swarm or its model. Put it "
                    "back, or start a new run from an earlier result."
                )
        self.fingerprint = now
        return warning
