"""The errors and the warnings that a run takes over from the one whose end it starts from."""

import math
from dataclasses import dataclass

from swarmtorch.analysis.diagnostics import CENTRE, MEAN_VELOCITY, units_of
from swarmtorch.choices.setup import Setup
from swarmtorch.models.accuracy import Excess, Values, counted_units
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.names import split_species, without_species
from swarmtorch.starts.base import Origin

_CROSSINGS = 4  # of the swarm, in which it forgets an error in its shape by a factor e
_SHARE_OF_LARGEST = 0.4  # an error in one diagnostic spreads to the others
_SLACK = 2  # times the tolerance, so that a start which has met it gives no warning
_FORGOTTEN = 0.05
_HANDED_ON = "The run that gave the start had warned: "
# These warnings say nothing against the state, or no more than its errors do, or the new run tests
# the matter itself.
_HARMLESS = ("callback", "mill_lifetime", "above the tolerance", "is unstable", "chaotic")


def _is_a_doubt(warning: str) -> bool:
    return "do not use" in warning or not any(words in warning for words in _HARMLESS)


@dataclass(frozen=True)
class Inheritance:
    """The start's errors and its run's warnings, which fade as the swarm forgets its start."""

    errors: Values
    warnings: list[str]
    first: Values | None  # a grid's own errors at t = 0; None for particles

    @classmethod
    def of(
        cls, origin: Origin, regridded: Values, first: Values | None, shares: Values
    ) -> "Inheritance":
        """Take over from `origin`, whose state has the diagnostics `regridded` on the new grid."""
        errors = {name: origin.errors.get(name, 0.0) for name in units_of(origin.diagnostics)}
        for name in counted_units(regridded).keys() & errors.keys():
            errors[name] += abs(regridded[name] - origin.diagnostics[name])
        errors |= {name: error for name, error in origin.errors.items() if name not in errors}
        for name, share in shares.items():  # the whole of a mixture takes over its species'
            for key, error in split_species(errors, [name])[name].items():
                errors[key] = errors.get(key, 0.0) + share * error
        warnings = dict.fromkeys(each.rpartition(_HANDED_ON)[2] for each in origin.warnings)
        return cls(errors, list(filter(_is_a_doubt, warnings)), first)

    def joined(self, own: Values, t: float, setup: Setup, diagnostics: Values) -> Values:
        """The run's `own` errors, with what is left of the start's.

        Each run of a chain finds the error of holding the state on a grid, or in a sample, again.
        So only what its own have gained since t = 0 adds to the start's.
        """
        inherited, first, joined = self._errors_at(t, setup, diagnostics), self.first or own, {}
        for name, error in own.items():
            gained_sq = max(error**2 - first.get(name, 0.0) ** 2, 0)
            joined[name] = max(error, math.sqrt(inherited.get(name, 0.0) ** 2 + gained_sq))
        return joined

    def _errors_at(self, t: float, setup: Setup, diagnostics: Values) -> Values:
        """The share of the start's errors in those of the present `diagnostics`."""
        memory, units = _memory(t, setup, diagnostics), units_of(diagnostics)
        errors = {name: error for name, error in self.errors.items() if name in diagnostics}
        spread = _SHARE_OF_LARGEST * Excess.among(errors, diagnostics, 1.0).error * (1 - memory)
        # Nothing brings a swarm back to its place, or a flock back to its heading.
        flocks = any(
            without_species(k) == "polarisation" and v > 0.5 for k, v in diagnostics.items()
        )
        lasting = CENTRE + (MEAN_VELOCITY if flocks else ())
        return {
            name: error
            if without_species(name) in lasting
            else memory * max(error, spread * units.get(name, 0.0))
            for name, error in errors.items()
        }

    def warning_at(
        self, t: float, setup: Setup, diagnostics: Values, tolerance: float
    ) -> str | None:
        """The warning about a start that still spoils the result, if it does."""
        excess = Excess.among(self._errors_at(t, setup, diagnostics), diagnostics, tolerance)
        parts = []
        if excess.factor > _SLACK:
            parts.append(
                f"The start brings an error of {excess} Compute it more finely, on the grid of "
                "this run, or go on until the swarm has forgotten it."
            )
        if self.warnings and _memory(t, setup, diagnostics) > _FORGOTTEN:
            more = f" It has {len(self.warnings)} doubts in all. " * (len(self.warnings) > 1)
            parts += [more.strip(), _HANDED_ON + self.warnings[0]]
        return " ".join(filter(None, parts)) or None


def _memory(t: float, setup: Setup, diagnostics: Values) -> float:
    """The share of an error at the start that is left at `t`. Without noise, all of it is."""
    diffusivity = min(as_float(each.quiet_swarm.diffusivity) for each in setup.parts.values())
    radius = diagnostics.get("mean_radius", 0.0)
    speed_sq = diagnostics.get("mean_speed_sq")
    if not (diffusivity and speed_sq):
        return 1.0
    # An individual must forget its heading, and cross the swarm in flight and by diffusion.
    turning, flight = speed_sq / diffusivity, radius / math.sqrt(speed_sq)
    return math.exp(-t / (turning + _CROSSINGS * (flight + flight**2 / turning)))
