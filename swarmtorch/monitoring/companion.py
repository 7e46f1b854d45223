"""The same run on a coarser grid and with a longer step, whose difference shows the error."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.analysis.observables import Observables
from swarmtorch.errors import InputError, SimulationError
from swarmtorch.models.accuracy import Values, error_order
from swarmtorch.models.base import Model, State
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import tidy, whole_above
from swarmtorch.settings.discretisation import FEWEST_NODES
from swarmtorch.settings.run import SIZES
from swarmtorch.stepping.trajectory import Trajectory

# Errors in space, velocity and time may cancel by chance, at one time or in one diagnostic. So
# the largest difference in this last part of the run counts, and at least this share of the
# diagnostics' typical one. A steady start has no course that would break such a chance, so there
# the largest among the diagnostics counts for all.
_WINDOW, _SHARE_OF_TYPICAL = 0.25, 0.4
_RECORDED = ("period", "factor", "from_steady", "differences", "failure")
_SYMMETRIC = 1e-5  # a diagnostic that differs by less is fixed by a symmetry


def _other(lattice: Lattice, ratio: float, fewest: int) -> Lattice:
    """A lattice that is `ratio` times coarser, or as much finer if there is no room for that."""
    coarser = math.floor(lattice.n / ratio + 0.5)
    return lattice.with_nodes(coarser if coarser >= fewest else math.ceil(lattice.n * ratio))


def coarse_model(model: Model) -> Model:
    """The model on the companion's grid."""
    assert model.coarsening is not None
    grid, ratio = model.setup.grid, model.coarsening.nodes
    if model.space:
        space = _other(model.space, ratio, max(FEWEST_NODES, model.setup.team.size))
        grid = replace(grid, nx=space.n, x_max=space.half_width)
    if model.velocity:
        velocity = _other(model.velocity, ratio, FEWEST_NODES)
        grid = replace(grid, nv=velocity.n, v_max=velocity.half_width)
    return type(model)(replace(model.setup, grid=grid))


@dataclass
class Companion:
    """A run's coarse copy, which catches up at each multiple of `period`.

    All processes must call it alike.
    """

    trajectory: Trajectory
    period: float
    factor: float  # from a difference to the run's error
    from_steady: bool
    differences: list[tuple[float, Values]] = field(default_factory=list)  # by time
    failure: str | None = None
    _steps: Iterator[None] | None = None

    @classmethod
    @torch.no_grad()
    def of(cls, run: Trajectory, time_scale: float) -> "Companion":
        """Start the companion of a run at t = 0."""
        model, coarsening = coarse_model(run.model), run.model.coarsening
        assert coarsening is not None
        # Both runs must have a step then. It saves work if the run has a row of diagnostics too.
        both = coarsening.step.numerator
        with_rows = math.lcm(both, max(1, round(time_scale / run.dt)))
        seldom = 3 * with_rows > 5 * coarsening.apart
        period = run.dt * whole_above(coarsening.apart, both if seldom else with_rows)
        # Richardson's rule, which overrates the parts that have a higher order.
        pairs = (run.model.space, model.space), (run.model.velocity, model.velocity)
        finer = any(own and other and other.n > own.n for own, other in pairs)
        gain = coarsening.nodes ** error_order(model.swarm)
        factor = (gain if finer else 1) / (gain - 1)
        trajectory = Trajectory(model, {}, run.dt * float(coarsening.step))
        companion = cls(trajectory, period, factor, model.initial.steady)
        try:
            companion.trajectory.state = model.start()
        except InputError as error:
            companion.failure = str(error)
        return companion

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_steps": None}  # a copy starts a generator of its own

    def records(self) -> dict[str, Any]:
        """The companion's clock and findings, as plain values for a checkpoint."""
        run = self.trajectory
        own = {name: getattr(self, name) for name in _RECORDED}
        return own | {"clock": (run.dt, run.t, run.steps)}

    @classmethod
    def from_records(cls, model: Model, state: State, records: dict[str, Any]) -> "Companion":
        own = (records[name] for name in _RECORDED)
        return cls(Trajectory(model, state, *records["clock"]), *own)

    def compare(self, t: float, diagnostics: Values, observables: Observables) -> None:
        if difference := self._difference(t, diagnostics, observables):
            self.differences = [*self._recent(t), (t, difference)]

    def errors(self, t: float, diagnostics: Values, observables: Observables) -> Values:
        """The errors of the run's `diagnostics` at the time `t`, or none after a failure."""
        if not (now := self._difference(t, diagnostics, observables)):
            return {}
        earlier = [each for _, each in self._recent(t)]
        errors = {
            name: self.factor * max([size, *(each.get(name, 0.0) for each in earlier)])
            for name, size in now.items()
        }
        units = {name: abs(diagnostics[name]) for name in SIZES if diagnostics.get(name)}
        units |= {name: 1.0 for name in ORDER_PARAMETERS if errors.get(name, 0) > _SYMMETRIC}
        relative = [errors[name] / unit for name, unit in units.items()] or [0.0]
        typical = math.hypot(*relative) / math.sqrt(len(relative))
        least = max(relative) if self.from_steady else _SHARE_OF_TYPICAL * typical
        errors |= {name: max(errors[name], least * unit) for name, unit in units.items()}
        return errors | {"mass": abs(diagnostics["mass"] - 1)}

    def _recent(self, t: float) -> list[tuple[float, Values]]:
        return [each for each in self.differences if each[0] >= (1 - _WINDOW) * t * (1 - 1e-9)]

    @torch.no_grad()
    def _difference(self, t: float, diagnostics: Values, observables: Observables) -> Values | None:
        if self.failure:
            return None
        self.failure = "It was broken off within a step."
        try:
            own = self._at(t)
            found = own.model.diagnostics(own.state, observables)
        except (SimulationError, InputError) as error:
            if self.trajectory.model.setup.team.size > 1:  # the others would wait for ever
                raise
            self.failure = str(error)
            return None
        differences = {name: abs(float(found[name]) - value) for name, value in diagnostics.items()}
        self.failure = None if math.isfinite(sum(differences.values())) else "It became NaN."
        return None if self.failure else differences

    def _at(self, t: float) -> Trajectory:
        """The coarse run at the time `t`. Any last short step is taken by a copy of it."""
        own = self.trajectory
        self._steps = self._steps or own.march(math.inf)
        while own.t + own.dt <= t * (1 + 1e-11):
            next(self._steps)
        if tidy(own.t) >= t * (1 - 1e-11):
            return own
        state = {k: v.clone() if isinstance(v, Tensor) else v for k, v in own.state.items()}
        copy = replace(own, state=state)
        for _ in copy.march(t):
            pass
        return copy
