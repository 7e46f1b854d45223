"""The evidence from which a model estimates its errors, and their test by the tolerance."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from swarmtorch.analysis.diagnostics import CENTRE, ORDER_PARAMETERS, units_of
from swarmtorch.analysis.observables import Observables
from swarmtorch.analysis.states import has_centre
from swarmtorch.choices.setup import Setup
from swarmtorch.models.health import Health
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.names import by_species, join_species, split_species
from swarmtorch.settings.run import SIZES

Values = dict[str, float]
History = list[Values]  # rows of t and the diagnostics

_WITHOUT_CENTRE = ("mean_speed_sq", "polarisation", "density_contrast")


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
    given_order: float = 0.0  # the most by which the start of any species favoured a direction
    finest: dict[str, Any] = field(default_factory=dict)  # of a grid that follows, by their keys
    worked_out: dict[str, Any] = field(default_factory=dict, init=False)  # by a model

    @property
    def t(self) -> float:
        return self.history[-1]["t"]

    def by_species(self) -> "dict[str, Evidence]":
        """The evidence about each species of a mixture."""
        if not (names := self.health.species):
            return {}
        state, now = split_species(self.state, names), split_species(self.diagnostics, names)
        of_grid, of_box = split_species(self.of_grid, names), split_species(self.of_box, names)
        rows = [split_species(row, names) for row in self.history]
        orders = (rows[0][name]["polarisation"] for name in names)
        given_order = max(apartness(self.history[0]), *orders)
        return {
            name: Evidence(
                *(state[name], self.dt, now[name], health),
                [row[name] | {"t": row[""]["t"]} for row in rows],
                *(self.observables, of_grid[name], of_box[name], given_order),
            )
            for name, health in names.items()
        }


def apartness(diagnostics: Values) -> float:
    """How far the centre of any species lies from that of the whole, in its radius, up to 1."""
    whole, *species = by_species(diagnostics).values()
    offsets = (math.hypot(*(each.get(k, 0) - whole.get(k, 0) for k in CENTRE)) for each in species)
    return min(max(offsets) / (whole.get("mean_radius") or 1), 1.0)


def counted_units(diagnostics: Values) -> Values:
    """The units of those diagnostics that the tolerance covers: all that have a meaning."""
    return join_species(
        {name: _counted_units(each) for name, each in by_species(diagnostics).items()}
    )


def _counted_units(diagnostics: Values) -> Values:
    names: tuple[str, ...] = (*SIZES, *ORDER_PARAMETERS)
    units = units_of(diagnostics)
    if not has_centre(diagnostics):
        # With this unit, the contrast's error is the relative one of the root mean square of ρ.
        contrast = max(diagnostics["density_contrast"], 0.1)
        names, units = _WITHOUT_CENTRE, units | {"density_contrast": contrast + 1 / contrast}
    return {name: unit for name, unit in units.items() if name in names}


class Excess(NamedTuple):
    """The largest error as the tolerance counts it: relative in a size, absolute in an order."""

    error: float
    name: str
    tolerance: float

    @classmethod
    def among(cls, errors: Values, diagnostics: Values, tolerance: float) -> "Excess":
        units = counted_units(diagnostics)
        relative = [(errors[name] / unit, name) for name, unit in units.items() if name in errors]
        return cls(*max(relative, default=(0.0, "")), tolerance)

    @property
    def factor(self) -> float:
        return self.error / self.tolerance

    @property
    def in_words(self) -> str:
        species, _, name = self.name.rpartition(".")
        if name in ORDER_PARAMETERS:
            return f"{self.error:.2g} in {self.name}"
        density = "the density" + f" of {species}" * bool(species)
        return f"{100 * self.error:.3g}% in {self.name if name in SIZES else density}"

    def __str__(self) -> str:
        return f"{self.in_words}, above the tolerance of {self.tolerance:g}."


def error_order(setup: Setup) -> float:
    """The lowest order among the parts of a grid's error. Without noise, f is not smooth."""
    noisy = all(as_float(each.quiet_swarm.diffusivity) for each in setup.parts.values())
    return 2.0 if noisy else 1.5


def box_errors(space: Lattice | None, diagnostics: Values, health: Health) -> Values:
    """The amounts by which the radii would be larger without the walls, for any species too."""
    healths, parts = {"": health, **health.species}, split_species(diagnostics, health.species)
    return join_species(
        {name: _box_errors(space, parts[name], each) for name, each in healths.items()}
    )


def _box_errors(space: Lattice | None, diagnostics: Values, health: Health) -> Values:
    """The amounts by which the radii of one density would be larger without the walls.

    The density would go on beyond the walls, and keep falling off as it does next to them. Walls
    flatten a tail that is spreading, so it is taken to fall off within `radius_std` at most.
    """
    if not (space and health.wall_mass and (spread := diagnostics["radius_std"])):
        return {}
    tail = 1 / max(1 / spread, -math.log(health.wall_falloff or 1) / space.spacing)
    beyond = min(1.0, health.wall_mass * tail / space.spacing)
    distance = abs(space.wall + tail - diagnostics["mean_radius"])
    wider = math.sqrt(spread**2 + beyond * distance**2)
    return {"mean_radius": beyond * distance, "radius_std": wider - spread}
