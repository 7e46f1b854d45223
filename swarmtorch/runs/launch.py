"""Brings a `RunSpec` to life: at t = 0 with its automatic choices made, or from a checkpoint."""

import logging
import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from swarmtorch.choices.following import may_follow
from swarmtorch.choices.request import Plan, Request
from swarmtorch.errors import InputError
from swarmtorch.forcing.local import interacts, users_terms
from swarmtorch.identity import take_fingerprint
from swarmtorch.models.base import Model
from swarmtorch.models.kinetic.carrying import on_followed_grid
from swarmtorch.models.kinetic.mixtures import MixedHomogeneous, MixedKinetic
from swarmtorch.models.kinetic.phase_space import Kinetic
from swarmtorch.models.mixed_particles import MixedReplicas
from swarmtorch.models.remedies import costly_tolerance_warning
from swarmtorch.models.replicas import Replicated
from swarmtorch.monitoring.chaos import Shadow
from swarmtorch.monitoring.companion import Companion, coarse_model
from swarmtorch.monitoring.inheritance import Inheritance
from swarmtorch.monitoring.monitor import TOLERANCE_TOPIC, Monitor
from swarmtorch.monitoring.watch import SwarmWatch
from swarmtorch.output.cadence import snapshot_interval
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import own_speed
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.mixture import Mixture, swarms_in
from swarmtorch.physics.names import prefixed
from swarmtorch.runs.setting_up import refuse_overflow
from swarmtorch.runs.spec import RunSpec
from swarmtorch.settings.discretisation import VELOCITY_KEYS
from swarmtorch.starts.base import Origin, Start
from swarmtorch.starts.confined import Confined
from swarmtorch.starts.several import origin_of, starts_in
from swarmtorch.stepping.following import Following
from swarmtorch.stepping.pace import Pace
from swarmtorch.stepping.trajectory import Trajectory
from swarmtorch.storage.checkpoints import restore_state

log = logging.getLogger(__name__)

_SETTLED_ANEW = ("x_max", "size", "nx", *VELOCITY_KEYS)  # a plan may change these although given
_WIDEST_NOISE = 30  # the ratio of the greatest noise factor to the least that a grid allows for
_MOST_STEPS_PER_TIME_SCALE = 100_000


_MIXED: dict[str, type[Model]] = {
    k.name: k for k in (MixedKinetic, MixedHomogeneous, MixedReplicas)
}


def _model_for(spec: RunSpec) -> type[Model]:
    return _MIXED[spec.model.name] if isinstance(spec.swarm, Mixture) else spec.model


def _with_noise_ranges(request: Request, model: type[Model], t_end: float) -> Request:
    """The request in which each swarm with a noise factor stands at the loudest that it will be."""
    if not any(each.noise_factor for each in request.all_swarms):
        return request
    # The factor may be far from 1, so the pilot's own scales follow its first value.
    first = request.at_noise(
        {name: (each, each) for name, each in model.first_noise(request).items()}
    )
    if first.leaves_nothing_open:  # no pilot is needed
        return first
    ranges = {
        name: model.noise_range(each, t_end) if each.swarm.noise_factor else (1.0, 1.0)
        for name, each in first.requests.items()
    }
    ranges = {name: (max(low, high / _WIDEST_NOISE), high) for name, (low, high) in ranges.items()}
    return replace(first.at_noise(first.team.collect(ranges)[0]), whole=first)


@dataclass(frozen=True)
class Launch:
    """A new run whose automatic choices are made to last until `t_end`."""

    spec: RunSpec
    asked: Request
    request: Request  # the same, for a run of this length
    plan: Plan
    t_end: float

    @classmethod
    @refuse_overflow()
    @torch.no_grad()
    def until(cls, t_end: float, spec: RunSpec, asked: Request) -> "Launch":
        asked = asked if spec.model.steady else asked.ending_at(t_end)
        request = _with_noise_ranges(asked, spec.model, t_end)
        # All processes take the leader's plan, since rounding might lead another elsewhere.
        plan = request.team.collect(_model_for(spec).plan(request, t_end))[0]
        return cls(spec, asked, request, plan, math.inf if spec.model.steady else t_end)

    def revised_for(self, t_end: float) -> "Launch | None":
        """The launch that a later end needs, if this one will not do."""
        if t_end <= self.t_end:
            return None
        later = Launch.until(t_end, self.spec, self.asked)
        return None if later.asked is self.asked and later._choices == self._choices else later

    @property
    def _choices(self) -> tuple[Any, ...]:
        return self.plan, *(each.noise_range for each in self.request.parts.values())

    @refuse_overflow()
    def begin(self) -> Monitor:
        """Build the run at t = 0."""
        spec, request, plan = self.spec, self.request, self.plan
        model = _model_for(spec)(plan.setup(request))
        state = model.start()
        with torch.no_grad():
            time_scale = request.time_scale
            limits = model.step_limits(state, time_scale)
            dt = plan.time_step(spec.dt, limits, time_scale)
        pace = Pace(model.setup, time_scale, request.speed, min(limits.accurate, time_scale))
        run = Trajectory(model, state, pace, request.team.collect(dt)[0])
        run.following = _following_for(model)

        estimates = spec.estimate_errors and not request.gradients
        # A linear equation has no instability.
        seeded = any(map(interacts, request.all_swarms)) and not spec.perturb
        companion = Companion.of(run, seeded) if estimates and model.coarsening else None
        setup = model.setup.holding(spec.swarm)  # the user's own tensors, on any device
        watch = SwarmWatch(
            setup, spec.observables, 0.0, take_fingerprint(setup, spec.observables, 0.0)
        )
        chosen, mends = self._chosen(run.dt), _mends_step(spec)
        monitor = Monitor(run, chosen, spec.observables, estimates, companion, watch, mends)
        monitor.pending = self._first_warnings(run, bool(companion))
        if (origin := origin_of(self._start)) and not model.steady:
            monitor.inherit(origin, disturbed=bool(spec.perturb) or self._changes_speed(origin))
        if request.gradients and spec.estimate_errors and isinstance(model, Replicated):
            monitor.shadow = Shadow(run)
        return monitor

    def _changes_speed(self, origin: Origin) -> bool:
        """Whether a fixed speed rescales the velocities that an earlier run has left."""
        for name, each in self.request.requests.items():
            before = origin.diagnostics.get(prefixed(name, "mean_speed_sq"), 0.0)
            fixed = isinstance(each.swarm, FixedSpeedSwarm)
            if fixed and not math.isclose(before, each.speed**2, rel_tol=1e-5):
                return True
        return False

    @property
    def _start(self) -> Start:
        """The start as the user gave it."""
        assert self.spec.initial is not None
        return self.spec.initial

    def _swarm_warnings(self, model: Model, start: Start) -> dict[str, str]:
        spec = self.spec
        found = {f"start {k}": each for k, each in enumerate(start.remarks)}
        box, is_open = start.confinement, not (spec.grid.half_width or spec.grid.periodic)
        if box and model.space and is_open and not model.arena:
            found["start box"] = (
                f"The start had a box with {box}, which the given grid leaves out. To keep it, "
                "set both."
            )
        if isinstance(model.initial, Confined) and (loss := model.initial.loss_warning):
            found["start cut"] = loss
        if (term := model.swarm.noise_term) and not as_float(term.noise):
            noise = "rotational_diffusion" if isinstance(model.swarm, FixedSpeedSwarm) else "A"
            found["no noise"] = f"noise_factor does nothing at {noise}=0. Set {noise} above 0."
        return found

    def _first_warnings(self, run: Trajectory, estimated: bool) -> dict[str, str]:
        spec, model, found = self.spec, run.model, {}
        for name, start in starts_in(self._start).items():
            for topic, text in self._swarm_warnings(model.parts[name], start).items():
                found[prefixed(name, topic)] = f"For {name}: {text}" if name else text
        if spec.dt == "auto" and run.dt * _MOST_STEPS_PER_TIME_SCALE < run.pace.time_scale:
            found["stiff"] = (
                f"The forces are so violent that dt={run.dt:.2g}, and the run may never end. "
                "Check the parameters, and that no particles start within each other's core."
            )
        if spec.grid.follows and model.name == Kinetic.name and not run.following:
            found["follow"] = "A run with gradients keeps a fixed grid. Set grid.follow=false."
        if self.plan.wanted_nodes and not estimated:
            found[TOLERANCE_TOPIC] = costly_tolerance_warning(model)
        return found

    def _chosen(self, dt: float) -> dict[str, Any]:
        """The keys that the spec left open, with the values that they now have."""
        spec, scale = self.spec, self.request.time_scale
        rows = scale if spec.output.diagnostics_every == "auto" else spec.output.diagnostics_every
        snapshots = snapshot_interval(scale, rows, spec.t_end)
        output = {"diagnostics_every": rows, "snapshot_every": snapshots}
        parts = (
            ("grid.", spec.grid, vars(self.plan.grid)),
            ("model.", spec.options, vars(self.plan.options) if self.plan.options else {}),
            ("", spec, {"dt": dt}),
            ("output.", spec.output, output),
        )
        return {
            prefix + key: list(value) if isinstance(value, tuple) else value
            for prefix, asked, values in parts
            for key, value in values.items()
            if (getattr(asked, key) in ("auto", None) or key in _SETTLED_ANEW)
            and value != getattr(asked, key)
        }


def _following_for(model: Model) -> type[Following] | None:
    return (
        Following if isinstance(model, Kinetic | MixedKinetic) and may_follow(model.setup) else None
    )


def _mends_step(spec: RunSpec) -> bool:
    """Whether dt is ours to choose, in a swarm whose forces may outrun what the pilot saw."""
    swarms = swarms_in(spec.swarm).values()
    return spec.dt == "auto" and any(
        k.further_terms or k.moving_terms or users_terms(k) for k in swarms
    )


def restore(spec: RunSpec, setup: Request, folder: Path, checkpoint: dict[str, Any]) -> Monitor:
    """Rebuild the run as `checkpoint` left it."""
    if setup.gradients:
        raise InputError("A resumed run cannot compute gradients. Resume it under torch.no_grad().")
    chosen = checkpoint["chosen"]

    def with_chosen(asked: Any, prefix: str) -> Any:
        own = {k.removeprefix(prefix): v for k, v in chosen.items() if k.startswith(prefix)}
        return replace(asked, **own)

    grid, options = with_chosen(spec.grid, "grid."), with_chosen(spec.options, "model.")
    setup = replace(setup.with_records(checkpoint), grid=grid, options=options)
    first = _model_for(spec)(setup)
    model = on_followed_grid(first, checkpoint)
    rows = chosen.get("output.diagnostics_every", spec.output.diagnostics_every)
    pace = Pace(
        first.setup, **checkpoint["pace"] or {"time_scale": rows, "speed": own_speed(setup.swarm)}
    )
    t, stored, companion = checkpoint["t"], checkpoint["companion"], None
    state = restore_state(folder, checkpoint, model)
    run = Trajectory(model, state, pace, checkpoint["dt"], t, checkpoint["steps"], previous_t=t)
    run.following, run.next_look = _following_for(model), checkpoint.get("next_look", 0)
    watch = SwarmWatch(setup.holding(spec.swarm), spec.observables, t, checkpoint["fingerprint"])
    change = watch.check(resuming=True)  # first, since another swarm may have another companion
    if stored and spec.estimate_errors:
        coarse = on_followed_grid(coarse_model(first), stored)
        companion = Companion.from_records(
            coarse, restore_state(folder, stored, coarse), pace, stored
        )
        companion.trajectory.following = run.following and partial(Following, is_led=True)
    elif spec.estimate_errors and model.coarsening:
        log.info("This run was saved without an estimate of its error, so it ends without one.")
    for part in filter(None, (checkpoint, stored)):
        part["state"].clear()  # lets go of the mapped file
    monitor = Monitor(
        run, chosen, spec.observables, spec.estimate_errors, companion, watch, _mends_step(spec)
    )
    monitor.inheritance = checkpoint["inheritance"] and Inheritance(**checkpoint["inheritance"])
    monitor.history, monitor.warnings = checkpoint["history"], checkpoint["warnings"]
    monitor.warn("changed code", change)
    return monitor
