"""The models that can be fitted: the steady state, a kinetic run, and particles like the data's."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from swarmtorch.analysis.profiles import Array
from swarmtorch.analysis.sample import Sample
from swarmtorch.config.catalogue import Config, options
from swarmtorch.config.nested import with_changes, with_choices
from swarmtorch.numerics.rounding import round_up, whole_above
from swarmtorch.output.folder import hold_folder
from swarmtorch.physics.mixture import leading_swarm
from swarmtorch.runs.configs import spec_from_config
from swarmtorch.runs.simulation import Simulation
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.keys import values_of
from swarmtorch.settings.run import Output
from swarmtorch.stepping.callbacks import Every
from swarmtorch.studies.calibration.observations import Course, Observed, as_sample
from swarmtorch.studies.calibration.statistics import Statistics, pool_frames

Values = Mapping[str, float]

REFINEMENT = 1.5
LONGER_STEP = 2.5  # than the automatic one, whose error is far below that of a small sample
_MOST_LENGTHS = 2  # of a stationary recording: a run that is longer gains little
_STEADY_TOLERANCE, _STEADY_GIGABYTES = 3e-3, 0.15  # the second keeps each trial within seconds
_STEADY_ROOM = 1.15  # times the boxes of the first guess
_CFL_MARGIN = 1.5
_ROOM = 2.5  # times the mean radius: the half-width of the box
_MOST_SAMPLES, _UNSETTLED = 600, 0.1  # the second is the share of a stationary run that is left out


class Prediction(NamedTuple):
    runs: Array  # [run, statistic of a window]
    crowd: Sample
    warnings: dict[str, str]
    series: Array | None = None  # [frame, statistic], of the last run of particles

    @property
    def values(self) -> Array:
        return self.runs.mean(0)


@dataclass(frozen=True)
class Predictor(ABC):
    """A model as a function from the fitted parameters to the data's statistics."""

    config: Config
    statistics: Statistics

    @abstractmethod
    def __call__(self, values: Values) -> Prediction: ...


def trial(config: Config, *callbacks: Every, **given: Any) -> Simulation:
    """A run for a fit, which writes nothing and is measured only at its start and its end."""
    spec = spec_from_config(config, callbacks=callbacks, observables=None, **given)
    return Simulation.from_spec(
        replace(spec, output=Output(diagnostics_every=1e99, progress=False))
    )


def run_quietly(simulation: Simulation, t_end: float) -> dict[str, str]:
    """Run a trial, and return its warnings by topic without logging them."""
    simulation.monitor.quiet = True
    with hold_folder(None) as signals:
        simulation.advance(t_end, signals, {})
    return simulation.monitor.warnings


def _ring_like(config: Config, radius: float) -> dict[str, Any]:
    """The changes that give the config's ring this mean radius."""
    ring = options("initial")["single_mill"] | config["initial"]
    factor = 2 * radius / (ring["inner_radius"] + ring["outer_radius"])
    return {f"initial.{key}": factor * ring[key] for key in ("inner_radius", "outer_radius")}


@dataclass(frozen=True)
class OnAGrid(Predictor):
    """A predictor that takes the state at `t_end`, or the steady state."""

    @classmethod
    def steady(cls, config: Config, observed: Observed, guess: Values) -> "OnAGrid":
        """Predict by the steady state, on one grid, since a change would pass for an effect."""
        model = {"model": "steady", "model.max_gigabytes": _STEADY_GIGABYTES}
        model = {} if config["model"]["name"] == "steady" else model
        config = with_changes(config, model | {"initial": "single_mill", "grid": values_of(Grid())})
        changes = {"model.lifetime": False, "model.modes": [], "tolerance": _STEADY_TOLERANCE}
        changes |= {"model.stability": False} | _ring_like(config, observed.statistics.radius)
        config = with_changes(config, changes)
        chosen = trial(with_changes(config, guess)).chosen
        grid = {key: chosen[key] for key in ("grid.nx", "grid.nv")}
        grid |= {key: _STEADY_ROOM * chosen[key] for key in ("grid.x_max", "grid.v_max")}
        grid["grid.x_max"] = max(grid["grid.x_max"], _ROOM * observed.statistics.radius)
        return cls(with_changes(config, grid), observed.statistics)

    @classmethod
    def kinetic(cls, config: Config, observed: Observed, guess: Values) -> "OnAGrid":
        """Predict by a kinetic run, whose grid and step do not move with the parameters."""
        radius, usual = observed.statistics.radius, options("initial")["single_mill"]
        if (
            config["initial"] == usual
            and not usual["inner_radius"] / 2 < radius < 2 * usual["outer_radius"]
        ):
            config = with_changes(config, _ring_like(config, radius))
        if config["grid"]["x_max"] == "auto":  # the data show the size, and the guess does not
            spec = spec_from_config(config)
            assert spec.initial is not None
            reach = spec.initial.extent(leading_swarm(spec.swarm), centre=spec.initial.centre).x
            config = with_changes(
                config, {"grid.x_max": round_up(max(_ROOM * radius, 1.25 * reach))}
            )
        if config["scheme"]["substeps"]:
            chosen = trial(with_changes(config, guess)).chosen
            return cls(with_choices(config, chosen), observed.statistics)
        # Without substeps the step must keep within the CFL bound, which moves with the parameters.
        chosen = trial(with_changes(config, {**guess, "dt": "auto"})).chosen
        dt = min(chosen["dt"] / _CFL_MARGIN, math.inf if config["dt"] == "auto" else config["dt"])
        return cls(with_choices(config, chosen) | {"dt": dt}, observed.statistics)

    def finer(self) -> "OnAGrid":
        nodes = {
            f"grid.{key}": round(REFINEMENT * self.config["grid"][key]) for key in ("nx", "nv")
        }
        return replace(
            self, config=with_changes(self.config, nodes | {"dt": self.config["dt"] / 2})
        )

    def __call__(self, values: Values) -> Prediction:
        simulation = trial(with_changes(self.config, values))
        warnings = run_quietly(simulation, self.config["t_end"])
        sample = simulation.trajectory.model.sample(simulation.trajectory.state)
        return Prediction(self.statistics(sample)[None], sample, warnings)


@dataclass(frozen=True)
class MatchedParticles(Predictor):
    """A predictor of as many particles as were recorded, measured as the data were.

    They start from the first frame, and have what the mean field lacks: close encounters, a
    noisy centre, and differenced velocities. One long run stands for a stationary recording, and
    several of its length for any other.
    """

    course: Course
    steps: int  # in all
    fewest_runs: int = 2
    seed: int = field(default=0, kw_only=True)

    @classmethod
    def of(
        cls, config: Config, observed: Observed, values: Values, effort: int
    ) -> "MatchedParticles":
        """Build it with one time step, for `values`. `effort` counts steps of a small crowd."""
        assert observed.course is not None
        course, statistics = observed.course, observed.statistics
        grid = Grid(6, 6, _ROOM * statistics.radius, _ROOM * statistics.speed)  # nothing reads it
        config = with_changes(config, {"model": "particles", "grid": values_of(grid)})
        steps = round(effort / (1 + min(course.start.count, 1500) ** 2 / 2e5))
        matched = cls(config, statistics, course, steps, seed=config["seed"])
        dt = matched._trial(values, 0).dt * (LONGER_STEP if config["dt"] == "auto" else 1)
        if course.interval > dt / 2:
            dt = course.interval / whole_above(course.interval / dt)
        if course.stationary:
            steps = min(steps, max(steps // 2, round(_MOST_LENGTHS * course.times[-1] / dt)))
        return replace(matched, config=config | {"dt": dt}, steps=steps)

    @property
    def duration(self) -> float:
        """The length in time of one run."""
        return self.steps * self.config["dt"] if self.course.stationary else self.course.times[-1]

    @property
    def runs(self) -> int:
        if self.course.stationary:
            return 1
        return max(self.fewest_runs, min(30, round(self.steps * self.config["dt"] / self.duration)))

    def _trial(self, values: Values, run: int, *callbacks: Every) -> Simulation:
        config = with_changes(self.config, {**values, "seed": self.seed + run})
        return trial(config, *callbacks, initial=self.course.start)

    def _frames(
        self, values: Values, run: int, times: Array
    ) -> tuple[list[Sample], dict[str, str]]:
        """Run once, and return the samples at the steps nearest to `times`, and the warnings.

        Frames that are closer than a step need no differencing.
        """
        states, dt = {}, self.config["dt"]
        apart = round(self.course.interval / dt) if self.course.differenced else 0
        wanted = np.round(times / dt).astype(int)
        needed = {max(0, step + shift) for step in wanted for shift in (-apart, 0, apart)}

        def keep(simulation: Simulation) -> None:
            if simulation.trajectory.steps in needed:
                states[simulation.trajectory.steps] = simulation.trajectory.state

        warnings = run_quietly(self._trial(values, run, Every(dt, keep)), max(needed) * dt)

        def frame(step: int) -> Sample:
            x, v = states[step]["position"], states[step]["velocity"]
            if 0 < apart <= step:
                behind, ahead = (states[step + shift]["position"] for shift in (-apart, apart))
                v = (ahead - behind) / (2 * apart * dt)
            return as_sample(x.cpu(), v.cpu())

        return list(map(frame, wanted)), warnings

    def _windows(self) -> list[Array]:
        """The times at which to look. Each window has the mean time of the data's."""
        course = self.course
        if course.stationary:
            count = max(2, min(_MOST_SAMPLES, self.steps // 20))
            return np.array_split(self.duration * np.linspace(_UNSETTLED, 1, count), 2)
        parts = (np.array_split(course.times[each], min(len(each), 8)) for each in course.windows)
        return [np.array([part.mean() for part in each]) for each in parts]

    def __call__(self, values: Values) -> Prediction:
        """Predict the statistics. The two halves of a stationary run count as two runs."""
        windows, rows, warnings = self._windows(), list[Array](), dict[str, str]()
        ends = np.cumsum(list(map(len, windows)))[:-1]
        for run in range(self.runs):
            frames, found = self._frames(values, run, np.concatenate(windows))
            series = np.array(list(map(self.statistics, frames)))
            means = [each.mean(0) for each in np.split(series, ends)]
            rows += means if self.course.stationary else [np.concatenate(means)]
            warnings |= found
        return Prediction(np.array(rows), pool_frames(frames), warnings, series)
