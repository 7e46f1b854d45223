"""Makes the automatic choices of a new run, and brings it to t = 0."""

from dataclasses import replace
from typing import Any

import torch

from swarmtorch.analysis.observables import Observables
from swarmtorch.choices.plans import RULES
from swarmtorch.choices.request import Plan, Request
from swarmtorch.config.catalogue import Config
from swarmtorch.config.from_objects import settings_config
from swarmtorch.config.nested import flatten
from swarmtorch.models.base import Model
from swarmtorch.models.setup import Setup
from swarmtorch.numerics.rounding import tidy
from swarmtorch.runs import remedies
from swarmtorch.runs.accuracy import TOPIC, Accuracy
from swarmtorch.runs.companion import Companion
from swarmtorch.runs.monitor import Monitor
from swarmtorch.runs.trajectory import Trajectory
from swarmtorch.settings.options import ModelOptions

_ROWS_A_SNAPSHOT = 20
# A swarm with next to no friction and no size has no time of its own, and takes the run's.
_TIMELESS = 1e5  # times the run's length


class Launch:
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

    def begin(self) -> Monitor:
        """Without regard to the end, so that a mistake is refused before the pilot has gone far."""
        self._first = self._plan(0.0)
        return self._begin(self._first)

    def revised(self, t_end: float) -> Monitor | None:
        """A fresh start, if the choices of `begin` will not last until `t_end`."""
        if timeless := 0 < _TIMELESS * t_end < self._request.time_scale:
            self._request = replace(self._request, longest_time_scale=t_end / _ROWS_A_SNAPSHOT)
        plan = self._plan(t_end)
        return self._begin(plan) if timeless or plan != self._first else None

    @torch.no_grad()
    def _plan(self, t_end: float) -> Plan:
        """The leader's, since rounding might lead another process to a different one."""
        own = RULES[self._kind](self._request, t_end)
        return self._request.setup.team.collect(own)[0]

    def _begin(self, plan: Plan) -> Monitor:
        config, request = self._config, self._request
        model = self._kind(
            replace(request.setup, grid=plan.grid, fastest=plan.fastest), plan.options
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
            wanted=plan.shortfall,
        )
        monitor = Monitor(run, accuracy, self._chosen(plan, run.dt), self._observables)
        if plan.shortfall and not accuracy.companion:
            monitor.pending[TOPIC] = remedies.too_costly(model, plan.shortfall)
        return monitor

    def _chosen(self, plan: Plan, dt: float) -> dict[str, Any]:
        """The keys that the config left open, with their values."""
        rows = self._request.time_scale
        output = {"diagnostics_every": rows, "snapshot_every": tidy(_ROWS_A_SNAPSHOT * rows)}
        grid, options = settings_config(plan.grid), settings_config(plan.options)
        given = flatten(self._config)
        return {
            key: value
            for key, value in flatten(
                {"grid": grid, "model": options, "dt": dt, "output": output}
            ).items()
            if given[key] in ("auto", None) and value != given[key]
        }
