"""The same run on a coarser grid and with a longer step, whose difference shows the error."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from swarmtorch.analysis.diagnostics import CENTRE, change_in, units_of
from swarmtorch.analysis.observables import Observables
from swarmtorch.choices.lattices import with_space
from swarmtorch.errors import InputError, SimulationError
from swarmtorch.forcing.local import interacts, is_driven
from swarmtorch.models.accuracy import Values, error_order
from swarmtorch.models.base import Model, State
from swarmtorch.monitoring.bars import (
    Turn,
    at_falling_order,
    at_present_size,
    errors_from,
    of_thin_sheets,
)
from swarmtorch.monitoring.guards import mass_drifts
from swarmtorch.monitoring.stability import Seeding, asymmetries_of
from swarmtorch.numerics.headings import Headings
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import tidy, whole_above
from swarmtorch.physics.names import join_species, prefixed, split_species, without_species
from swarmtorch.settings.discretisation import FEWEST_NODES, Grid
from swarmtorch.stepping.following import Following
from swarmtorch.stepping.pace import Pace
from swarmtorch.stepping.trajectory import Trajectory, copied

_YOUNG = 4.5  # of the companion's steps. Until then it stays at t = 0, and copies of it go ahead
_FEWEST_STEPS_APART = 8
_RECORDED = ("period", "factor", "from_steady", "differences", "failure")
_WINDOW = 0.25  # the last part of the run, whose differences all count


class _Comparison(NamedTuple):
    """The differences at one time, and the companion's records with that time added."""

    found: Values  # the companion's diagnostics
    differences: Values
    seeding: Seeding | None
    turns: dict[str, Turn]


def _other(lattice: Lattice, ratio: float, fewest: int) -> Lattice:
    """A lattice that is `ratio` times coarser, or as much finer along an axis with no room."""
    coarser = [math.floor(n / ratio + 0.5) for n in lattice.shape]
    pairs = zip(coarser, lattice.shape, strict=True)
    return lattice.with_nodes([k if k >= fewest else math.ceil(n * ratio) for k, n in pairs])


def _advanced_copy(trajectory: Trajectory, t: float) -> Trajectory:
    copy = replace(trajectory, state=copied(trajectory.state))
    for _ in copy.march(t):
        pass
    return copy


def _with_coarse_velocities(grid: Grid, model: Model) -> Grid:
    assert model.coarsening is not None
    if isinstance(model.velocity, Headings):
        coarser = _other(model.velocity.circle, model.coarsening.velocity, FEWEST_NODES).n
        return replace(grid, nv=coarser - coarser % 2) if model.swarm.dim == 2 else grid
    assert model.velocity is not None
    velocity = _other(model.velocity, model.coarsening.velocity, FEWEST_NODES)
    return replace(grid, nv=velocity.n, v_max=velocity.half_width)


def coarse_model(model: Model) -> Model:
    """The model on the companion's grid."""
    assert model.coarsening is not None
    grid, fewest = model.setup.grid, max(FEWEST_NODES, model.setup.team.size)
    if model.space:
        grid = with_space(grid, _other(model.space, model.coarsening.space, fewest))
    if all(each.velocity for each in model.parts.values()):
        own = {k: _with_coarse_velocities(v.setup.grid, v) for k, v in model.parts.items()}
        grid = grid.with_velocities(own)
    return type(model)(replace(model.setup, grid=grid))


def _drawing_cell(model: Model, polarisation: float) -> float:
    """The width of a cell in velocity, if a flock is drawn to the nearest node, and else 0."""
    velocity = model.velocity
    assert velocity is not None
    # Only a peak of about a cell is drawn to the nearest heading.
    wide = isinstance(velocity, Headings) and polarisation < 1 - velocity.arc**2 / 2
    return 0.0 if wide or is_driven(model.swarm) else velocity.spacing


def _caution_for_a_thin_start(run: Trajectory, coarse: Trajectory) -> float:
    """A factor on the bars, if the start is so thin that each grid gives it a width of its own.

    The forces within it are then about as wrong on both grids, so the two differ too little.
    """
    if not (run.model.space and any(map(interacts, run.model.setup.all_swarms))):
        return 1.0
    own, other = (each.model.diagnostics(each.state, {}) for each in (run, coarse))
    pairs = ((float(own[k]), float(other[k])) for k in own if without_species(k) == "radius_std")
    return max(float(np.interp(wide, [1.1 * thin, 1.6 * thin], [1, 3])) for thin, wide in pairs)


@dataclass
class Companion:
    """A run's coarse copy, which catches up at each multiple of `period`.

    All processes must call it alike.
    """

    trajectory: Trajectory
    period: float
    factor: float  # from a difference to the run's error
    from_steady: bool
    seeding: Seeding | None  # None where no instability can hide
    turns: dict[str, Turn] = field(default_factory=dict)  # of the whole, and of any species
    differences: list[tuple[float, Values]] = field(default_factory=list)  # by time
    failure: str | None = None
    units: dict[float, Values] = field(default_factory=dict)  # at those times, if the grid follows
    _steps: Iterator[None] | None = None

    @classmethod
    @torch.no_grad()
    def of(cls, run: Trajectory, seeded: bool) -> "Companion":
        """Start the companion of a run at t = 0."""
        model, coarsening = coarse_model(run.model), run.model.coarsening
        assert coarsening is not None
        # Both runs must have a step then. It saves work if the run has a row of diagnostics too.
        both = coarsening.step.numerator
        with_rows = math.lcm(both, max(1, round(run.pace.time_scale / run.dt)))
        seldom = 3 * with_rows > 5 * coarsening.apart
        period = run.dt * whole_above(coarsening.apart, both if seldom else with_rows)
        # Richardson's rule, which overrates the parts that have a higher order.
        pairs: list[tuple[Any, Any]] = [(run.model.space, model.space)]
        pairs += [(each.velocity, model.parts[k].velocity) for k, each in run.model.parts.items()]
        steady = any(each.initial.steady for each in model.parts.values())
        finer = any(own and other and other.n > own.n for own, other in pairs)
        gain = coarsening.effect ** error_order(model.setup)
        if steady:  # it has no jumps, and the transport's error has its final order 3
            gain = min(gain, coarsening.space**3)
        factor = (gain if finer else 1) / (gain - 1)
        trajectory = Trajectory(
            model, {}, run.pace, run.dt * float(coarsening.step), is_companion=True
        )
        trajectory.following = run.following and partial(Following, is_led=True)
        companion = cls(trajectory, period, factor, steady, Seeding() if seeded else None)
        try:
            trajectory.state = model.start_as_companion(coarsening)
            companion.factor *= _caution_for_a_thin_start(run, trajectory)
        except InputError as error:
            companion.failure = str(error)
        return companion

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_steps": None}  # a copy starts a generator of its own

    def records(self) -> dict[str, Any]:
        """The companion's clock and findings, as plain values for a checkpoint."""
        run = self.trajectory
        own = {name: getattr(self, name) for name in _RECORDED}
        turns = {prefixed(k, "turn"): vars(each) for k, each in ({"": Turn()} | self.turns).items()}
        parts = {"seeding": self.seeding and vars(self.seeding), "units": self.units, **turns}
        return own | parts | {"clock": (run.dt, run.t, run.steps), **run.following_records()}

    @classmethod
    def from_records(
        cls, model: Model, state: State, pace: Pace, records: dict[str, Any]
    ) -> "Companion":
        seeding = records.get("seeding", {})  # before format 4, there is no turn either
        dt, t, steps = records["clock"]
        look = records.get("next_look", 0)
        return cls(
            Trajectory(model, state, pace, dt, t, steps, is_companion=True, next_look=look),
            seeding=None if seeding is None else Seeding(**seeding),
            turns={k: Turn(**records.get(prefixed(k, "turn"), {})) for k in ("", *model.parts)},
            units=records.get("units", {}),
            **{name: records[name] for name in _RECORDED},
        )

    def period_at(self, dt: float) -> float:
        """The time between comparisons, which is doubled as long as a grown `dt` calls for it."""
        steps = self.period / dt
        return self.period * 2 ** max(math.ceil(math.log2(_FEWEST_STEPS_APART / steps)), 0)

    def compare(self, run: Trajectory, diagnostics: Values, observables: Observables) -> None:
        """Catch up with the `run`, which has these `diagnostics`, and record the difference."""
        if now := self._comparison(run, diagnostics, observables):
            self.differences = [*self._recent(run.t), (run.t, now.differences)]
            self.seeding, self.turns = now.seeding, now.turns
            units = self.units | ({run.t: units_of(diagnostics)} if run.follows else {})
            self.units = {t: units[t] for t, _ in self.differences if t in units}

    def errors(
        self, run: Trajectory, diagnostics: Values, observables: Observables
    ) -> tuple[Values, str | None]:
        """The errors of the run's `diagnostics`, or none after a failure, and any growing mode."""
        if not (now := self._comparison(run, diagnostics, observables)):
            return {}, None
        earlier = (
            at_present_size(k, self.units.get(t, {}), diagnostics) for t, k in self._recent(run.t)
        )
        window = [*earlier, now.differences]
        if run.t and not self.trajectory.t:
            window.insert(0, self._of_few_steps(run, now.found, observables))
        seeds, suspect = (now.seeding.level, now.seeding.suspect()) if now.seeding else (0.0, None)
        model, found, drifts = run.model, {}, mass_drifts(diagnostics, run.model.setup)
        windows = [split_species(each, model.setup.species) for each in window]
        for name, values in split_species(diagnostics, model.setup.species).items():
            own = [each[name] for each in windows]
            errors = errors_from(own, self.factor, values, seeds, self.from_steady)
            if run.follows:
                errors = of_thin_sheets(errors, values, model.setup.tolerance)
            elif model.setup.wanted_nodes:
                errors = at_falling_order(errors, values)
            parts = [model.parts[name]] if name else model.parts.values()
            cell = max(_drawing_cell(each, values["polarisation"]) for each in parts)
            for key, error in now.turns[name].errors(run.t, values, cell).items():
                errors[key] += error * (key not in observables)
            for key, period in zip(
                CENTRE, model.space.periods if model.space else (), strict=False
            ):
                if period and key not in observables:
                    errors[key] = min(errors[key], period / 2)
            found[name] = errors | {"mass": abs(drifts[name]) * values["mass"]}
        return join_species(found), suspect

    @torch.no_grad()
    def _of_few_steps(self, run: Trajectory, found: Values, observables: Observables) -> Values:
        """The companion's change under shorter steps, in a run too young for its own to differ."""
        finer = replace(self.trajectory, dt=min(run.dt, run.t) / 2, is_companion=False)
        finer = _advanced_copy(finer, run.t)
        again = finer.model.diagnostics(finer.state, observables)
        shared = (name for name in found if name in again)
        return {k: abs(change_in(k, float(again[k]) - found[k], run.model.space)) for k in shared}

    def _recent(self, t: float) -> list[tuple[float, Values]]:
        return [each for each in self.differences if each[0] >= (1 - _WINDOW) * t * (1 - 1e-9)]

    @torch.no_grad()
    def _comparison(
        self, run: Trajectory, diagnostics: Values, observables: Observables
    ) -> _Comparison | None:
        if self.failure:
            return None
        self.failure = "It was broken off within a step."
        try:
            own = self._at(run.t)
            found = {k: float(v) for k, v in own.model.diagnostics(own.state, observables).items()}
        except (SimulationError, InputError) as error:
            if self.trajectory.model.setup.team.size > 1:  # the others would wait for ever
                raise
            self.failure = str(error)
            return None
        space, seeding = run.model.space, self.seeding
        shared = (name for name in diagnostics if name in found)
        differences = {k: abs(change_in(k, found[k] - diagnostics[k], space)) for k in shared}
        self.failure = None if math.isfinite(sum(differences.values())) else "It became NaN."
        if self.failure:
            return None
        if seeding:
            pairs = (run, diagnostics), (own, found)
            sizes = (asymmetries_of(each.model, each.state, values) for each, values in pairs)
            seeding = seeding.after(run.t, *sizes)
        ours, theirs = (
            split_species(each, run.model.setup.species) for each in (diagnostics, found)
        )
        turns = {k: self.turns.get(k, Turn()).after(run.t, ours[k], theirs[k]) for k in ours}
        return _Comparison(found, differences, seeding, turns)

    def _at(self, t: float) -> Trajectory:
        """The coarse run at the time `t`. A copy of it takes any last short step."""
        own = self.trajectory
        self._steps = self._steps or own.march(math.inf)
        while tidy(own.t) < t * (1 - 1e-11):
            if self.seeding:
                self.seeding.disturb_if_due(own, self.period)
            if own.t + own.dt > t * (1 + 1e-11) or t <= _YOUNG * own.dt:
                return _advanced_copy(own, t)
            next(self._steps)
        return own
