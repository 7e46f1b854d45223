"""Makes the automatic choices of a new run, and brings it to t = 0."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import torch
from numpy.linalg import LinAlgError

from swarmtorch.analysis.observables import Observables
from swarmtorch.choices.plans import RULES
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.setup import Setup
from swarmtorch.config.catalogue import Config
from swarmtorch.config.from_objects import settings_config
from swarmtorch.config.nested import flatten, still_open
from swarmtorch.errors import InputError
from swarmtorch.models.base import Model
from swarmtorch.monitoring import remedies
from swarmtorch.monitoring.accuracy import TOLERANCE_TOPIC, Accuracy
from swarmtorch.monitoring.companion import Companion
from swarmtorch.monitoring.monitor import Monitor
from swarmtorch.numerics.rounding import tidy
from swarmtorch.settings.options import ModelOptions
from swarmtorch.stepping.trajectory import Trajectory

_ROWS_PER_SNAPSHOT = 20
_MOST_STEPS_PER_TIME_SCALE = 100_000


@contextmanager
def refusing_overflow() -> Iterator[None]:
    try:
        yield
    except (OverflowError, LinAlgError) as error:
        raise InputError(
            "The swarm's scales lie beyond the range of floating-point numbers. Check the "
            "exponents in its settings, or choose units in which they are nearer to 1."
        ) from error


class Launch:
    """Its first plan disregards the end, so that mistakes are refused before the pilot goes far."""

    def __init__(
        self,
        config: Config,
        kind: type[Model],
        setup: Setup,
        options: ModelOptions,
        observables: Observables,
    ) -> None:
        self._config, self._kind, self._observables = config, kind, observables
        self._request = Request(setup, options, config["dt"])
        self._plan = self._planned(0.0)
        self._begun = self._request, self._plan  # a revision that is refused leaves this as it is

    def revise(self, t_end: float) -> bool:
        """Make the choices last until `t_end`. Returns whether the run must begin afresh."""
        if self._kind.steady:
            return False
        request, plan = self._begun
        self._request, self._plan = request.ending_at(t_end), plan
        if self._request is not request or t_end > plan.holds_until:
            self._plan = self._planned(t_end)
        return self._request is not request or self._plan != plan

    @torch.no_grad()
    def _planned(self, t_end: float) -> Plan:
        """The leader's, since rounding might lead another process to a different one."""
        own = RULES[self._kind](self._request, t_end)
        return self._request.setup.team.collect(own)[0]

    @refusing_overflow()
    def begin(self) -> Monitor:
        config, request, plan = self._config, self._request, self._plan
        model = self._kind(
            replace(request.setup, grid=plan.grid, fastest=plan.fastest, guess=plan.guess),
            plan.options,
        )
        state = model.start()
        with torch.no_grad():
            time_scale = request.time_scale
            dt = plan.time_step(config["dt"], model.step_limits(state, time_scale), time_scale)
        run = Trajectory(model, state, model.setup.team.collect(dt)[0])

        estimates = config["estimate_errors"] and not model.setup.gradients
        accuracy = Accuracy(
            Companion.of(run, time_scale) if estimates and model.coarsening else None,
            of_sample=estimates and model.is_sample,
            count_is_given=bool(request.start.count),
            wanted_nodes=plan.wanted_nodes,
        )
        monitor = Monitor(run, accuracy, self._chosen(plan, run.dt), self._observables)
        monitor.pending |= {f"start {k}": each for k, each in enumerate(request.start.remarks)}
        monitor.pending |= model.doubts(state)
        if config["dt"] == "auto" and run.dt * _MOST_STEPS_PER_TIME_SCALE < time_scale:
            monitor.pending["stiff"] = (
                f"The forces are so violent that dt={run.dt:.2g}, and the run may never end. "
                "Check the parameters, and that no particles start within each other's core."
            )
        if plan.wanted_nodes and not accuracy.companion:
            monitor.pending[TOLERANCE_TOPIC] = remedies.too_costly(model, plan.wanted_nodes)
        self._begun = request, plan
        return monitor

    def _chosen(self, plan: Plan, dt: float) -> dict[str, Any]:
        """The keys that the config left open, with their values."""
        rows = self._request.time_scale
        output = {"diagnostics_every": rows, "snapshot_every": tidy(_ROWS_PER_SNAPSHOT * rows)}
        grid, options = settings_config(plan.grid), settings_config(plan.options)
        whole = {"grid": grid, "model": options, "dt": dt, "output": output}
        return still_open(self._config, flatten(whole))
