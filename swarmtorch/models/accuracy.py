"""The evidence from which a model estimates its errors, and their test by the tolerance."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.analysis.observables import Observables
from swarmtorch.models.health import Health
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.run import SIZES

Values = dict[str, float]
History = list[Values]  # rows of t and the diagnostics


@dataclass(frozen=True)
class Evidence:
    """The present of a run, from which its model estimates the errors."""

    state: dict[str, Any]
    dt: float
    diagnostics: Values
    health: Health
    history: History
    observables: Observables
    of_grid: Values  # the errors that the companion shows, if there is one
    of_box: Values  # the errors from the walls of an automatic box


class Excess(NamedTuple):
    """The largest error as the tolerance counts it: relative in a size, absolute in an order."""

    error: float
    name: str
    tolerance: float

    @classmethod
    def among(cls, errors: Values, diagnostics: Values, tolerance: float) -> "Excess":
        sizes = [(errors[k] / diagnostics[k], k) for k in SIZES if k in errors and diagnostics[k]]
        orders = [(errors[name], name) for name in ORDER_PARAMETERS if name in errors]
        return cls(*max(sizes + orders, default=(0.0, "")), tolerance)

    @property
    def factor(self) -> float:
        return self.error / self.tolerance

    @property
    def in_words(self) -> str:
        amount = f"{100 * self.error:.3g}%" if self.name in SIZES else f"{self.error:.2g}"
        return f"{amount} in {self.name}"

    def __str__(self) -> str:
        return f"{self.in_words}, above the tolerance of {self.tolerance:g}."


def error_order(swarm: Swarm) -> float:
    """The lowest order among the parts of a grid's error. Without noise, f is not smooth."""
    return 2.0 if as_float(swarm.A) else 1.5


def box_errors(space: Lattice | None, diagnostics: Values, health: Health) -> Values:
    """The amounts by which the radii would be larger without the walls.

    The density at the walls would go on beyond them, and fall off over about `radius_std`.
    """
    if not (space and health.wall_mass and (spread := diagnostics["radius_std"])):
        return {}
    beyond = min(1.0, health.wall_mass * spread / space.spacing)
    distance = abs(space.wall + spread - diagnostics["mean_radius"])
    wider = math.sqrt(spread**2 + beyond * distance**2)
    return {"mean_radius": beyond * distance, "radius_std": wider - spread}
