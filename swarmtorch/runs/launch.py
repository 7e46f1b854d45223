"""Brings a `RunSpec` to life: at t = 0 with its automatic choices made, or from a checkpoint."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from numpy.linalg import LinAlgError

from swarmtorch.backends.base import Backend
from swarmtorch.backends.devices import select_device
from swarmtorch.backends.selection import select_backend
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.setup import Setup
from swarmtorch.enclosure import Enclosure
from swarmtorch.errors import InputError
from swarmtorch.forcing.local import interacts, users_terms
from swarmtorch.forcing.trials import try_terms
from swarmtorch.identity import take_fingerprint
from swarmtorch.models.particles import Particles
from swarmtorch.models.remedies import costly_tolerance_warning
from swarmtorch.monitoring.chaos import Shadow
from swarmtorch.monitoring.companion import Companion, coarse_model
from swarmtorch.monitoring.inheritance import Inheritance
from swarmtorch.monitoring.monitor import TOLERANCE_TOPIC, Monitor
from swarmtorch.monitoring.watch import SwarmWatch
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import tidy
from swarmtorch.numerics.slab import Team
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import own_speed
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.runs.spec import RunSpec
from swarmtorch.settings.keys import scalars_on_cpu
from swarmtorch.starts.base import Start
from swarmtorch.starts.confined import Confined
from swarmtorch.starts.disturbed import Disturbed
from swarmtorch.stepping.pace import Pace
from swarmtorch.stepping.trajectory import Trajectory
from swarmtorch.storage.checkpoints import restore_state

log = logging.getLogger(__name__)

_ROWS_PER_SNAPSHOT = 20
_MOST_STEPS_PER_TIME_SCALE = 100_000


@contextmanager
def refuse_overflow() -> Iterator[None]:
    try:
        yield
    except (OverflowError, LinAlgError) as error:
        raise InputError(
            "The swarm's scales lie beyond the range of floating-point numbers. Check the "
            "exponents in its settings, or choose units in which they are nearer to 1."
        ) from error


@refuse_overflow()
def set_up(spec: RunSpec, team: Team) -> Request:
    """Pick the device and the backend, and refuse what the model cannot do."""
    swarm, start, model, grid = scalars_on_cpu(spec.swarm), spec.initial, spec.model, spec.grid
    like = torch.empty(0, dtype=getattr(torch, spec.dtype), device=select_device(spec.device, team))
    tracked = try_terms(swarm, like, spec.t_end) or bool(start and start.wants_gradients(swarm.dim))
    gradients = tracked and torch.is_grad_enabled()
    if gradients and not model.differentiable:
        raise InputError(
            f"model={model.name} cannot compute gradients. Use model=kinetic, homogeneous or "
            "particles, or run it under torch.no_grad()."
        )
    if grid.centre and len(grid.centre) != swarm.dim:
        raise InputError(
            f"grid.centre={list(grid.centre)} does not suit dim={swarm.dim}. Give a number for "
            "each axis."
        )
    for key in ("nx", "size", "boundary"):
        grid.along_axes(key, swarm.dim)
    enclosure = Enclosure.of(swarm, grid)
    scheme = spec.scheme
    if scheme.stencil == "auto" and (swarm.arena is not None or spec.config_version == 1):
        scheme = replace(scheme, stencil=4 if swarm.arena is None else 6)  # version 1 knew only 4
    asked, fused = spec.inherited_grid or grid, swarm.dim > 1  # few kernels are written for lines
    if isinstance(swarm, FixedSpeedSwarm):
        asked, fused = replace(asked, v_max=as_float(swarm.speed)), fused or model.name == "kinetic"
    fused &= model.uses_backend
    backend = select_backend(spec.backend, like, gradients) if fused else Backend()
    axes = zip(grid.along_axes("size", swarm.dim), grid.torus_axes(swarm.dim), strict=True)
    open_axes = (size == "auto" and not torus for size, torus in axes)
    request = Request(
        *(swarm, start, asked, scheme, backend, like, spec.options),
        *(spec.seed, team, gradients, float(spec.tolerance)),
        free_space=grid.x_max == "auto" and any(open_axes),
        enclosure=enclosure,
        count_is_given=bool(start and start.count),
        fills_box=bool(start and start.fills_box),
        runs_before=spec.initial.runs_before if spec.initial else 0,
        dt=spec.dt,
    )
    model.admit(request)
    return replace(request, initial=_prepared_start(spec, request)) if start else request


def _prepared_start(spec: RunSpec, request: Request) -> Start:
    """The user's start, disturbed if that is asked for, and cut off at the walls."""
    swarm, start, confined = request.swarm, request.start, None
    if spec.model.any_space and request.enclosure.confines:
        reach = request.extent.x or 1.0
        frame = request.box or Lattice(swarm.dim, 64, reach, centre=request.centre)
        confined = Confined(start, request.enclosure, swarm, frame).without_outsiders()
        start = confined.start
    if spec.perturb:
        start = Disturbed.of(start, swarm, spec.perturb, spec.seed)
    return replace(confined, start=start) if confined else start


@dataclass(frozen=True)
class Launch:
    """A new run whose automatic choices are made to last until `t_end`."""

    spec: RunSpec
    request: Request
    plan: Plan
    t_end: float

    @classmethod
    @refuse_overflow()
    @torch.no_grad()
    def until(cls, t_end: float, spec: RunSpec, request: Request) -> "Launch":
        request = request if spec.model.steady else request.ending_at(t_end)
        # All processes take the leader's plan, since rounding might lead another elsewhere.
        plan = request.team.collect(spec.model.plan(request, t_end))[0]
        return cls(spec, request, plan, math.inf if spec.model.steady else t_end)

    def revised_for(self, t_end: float) -> "Launch | None":
        """The launch that a later end needs, if this one will not do."""
        if t_end <= self.t_end:
            return None
        later = Launch.until(t_end, self.spec, self.request)
        return None if later.request is self.request and later.plan == self.plan else later

    @refuse_overflow()
    def begin(self) -> Monitor:
        """Build the run at t = 0."""
        spec, request, plan = self.spec, self.request, self.plan
        findings = {key: getattr(plan, key) for key in ("fastest", "wanted_nodes", "guess")}
        options = plan.options or spec.options
        model = spec.model(replace(request, grid=plan.grid, options=options, **findings))
        state = model.start()
        with torch.no_grad():
            time_scale = request.time_scale
            dt = plan.time_step(spec.dt, model.step_limits(state, time_scale), time_scale)
        pace = Pace(model.setup, time_scale, request.speed)
        run = Trajectory(model, state, pace, request.team.collect(dt)[0])

        estimates = spec.estimate_errors and not request.gradients
        seeded = interacts(spec.swarm) and not spec.perturb  # a linear equation has no instability
        companion = Companion.of(run, seeded) if estimates and model.coarsening else None
        setup = replace(model.setup, swarm=spec.swarm)  # the user's own tensors, on any device
        watch = SwarmWatch(
            setup, spec.observables, 0.0, take_fingerprint(setup, spec.observables, 0.0)
        )
        chosen, mends = self._chosen(run.dt), _mends_step(spec)
        monitor = Monitor(run, chosen, spec.observables, estimates, companion, watch, mends)
        monitor.pending = self._first_warnings(run, bool(companion))
        if (origin := self._start.origin) and not model.steady:
            fixed = isinstance(spec.swarm, FixedSpeedSwarm)
            speed_sq = origin.diagnostics.get("mean_speed_sq", 0.0)
            rescaled = fixed and not math.isclose(speed_sq, request.speed**2, rel_tol=1e-5)
            monitor.inherit(origin, disturbed=bool(spec.perturb) or rescaled)
        if request.gradients and spec.estimate_errors and isinstance(model, Particles):
            monitor.shadow = Shadow(run)
        return monitor

    @property
    def _start(self) -> Start:
        """The start as the user gave it."""
        assert self.spec.initial is not None
        return self.spec.initial

    def _first_warnings(self, run: Trajectory, estimated: bool) -> dict[str, str]:
        spec, model = self.spec, run.model
        found = {f"start {k}": each for k, each in enumerate(self._start.remarks)}
        box, is_open = self._start.confinement, not (spec.grid.half_width or spec.grid.periodic)
        if box and model.space and is_open and not model.arena:
            found["start box"] = (
                f"The start had a box with {box}, which the given grid leaves out. To keep it, "
                "set both."
            )
        if isinstance(model.initial, Confined) and (loss := model.initial.loss_warning):
            found["start cut"] = loss
        if spec.dt == "auto" and run.dt * _MOST_STEPS_PER_TIME_SCALE < run.pace.time_scale:
            found["stiff"] = (
                f"The forces are so violent that dt={run.dt:.2g}, and the run may never end. "
                "Check the parameters, and that no particles start within each other's core."
            )
        if self.plan.wanted_nodes and not estimated:
            found[TOLERANCE_TOPIC] = costly_tolerance_warning(model)
        return found

    def _chosen(self, dt: float) -> dict[str, Any]:
        """The keys that the spec left open, with the values that they now have."""
        spec, rows = self.spec, self.request.time_scale
        output = {"diagnostics_every": rows, "snapshot_every": tidy(_ROWS_PER_SNAPSHOT * rows)}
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
            if (getattr(asked, key) in ("auto", None) or key in ("x_max", "size", "nx"))
            and value != getattr(asked, key)
        }


def _mends_step(spec: RunSpec) -> bool:
    """Whether dt is ours to choose, in a swarm whose forces may outrun what the pilot saw."""
    swarm = spec.swarm
    return spec.dt == "auto" and any((swarm.further_terms, swarm.moving_terms, users_terms(swarm)))


def restore(spec: RunSpec, setup: Setup, folder: Path, checkpoint: dict[str, Any]) -> Monitor:
    """Rebuild the run as `checkpoint` left it."""
    if setup.gradients:
        raise InputError("A resumed run cannot compute gradients. Resume it under torch.no_grad().")
    chosen = checkpoint["chosen"]

    def with_chosen(asked: Any, prefix: str) -> Any:
        own = {k.removeprefix(prefix): v for k, v in chosen.items() if k.startswith(prefix)}
        return replace(asked, **own)

    grid, options = with_chosen(spec.grid, "grid."), with_chosen(spec.options, "model.")
    setup = replace(setup, count_is_given=checkpoint["count_is_given"], grid=grid, options=options)
    of_start = {name: checkpoint[name] for name in ("fills_box", "runs_before")}
    model = spec.model(replace(setup, wanted_nodes=checkpoint["wanted"], **of_start))
    rows = chosen.get("output.diagnostics_every", spec.output.diagnostics_every)
    pace = Pace(
        model.setup, **checkpoint["pace"] or {"time_scale": rows, "speed": own_speed(setup.swarm)}
    )
    t, stored, companion = checkpoint["t"], checkpoint["companion"], None
    state = restore_state(folder, checkpoint, model)
    run = Trajectory(model, state, pace, checkpoint["dt"], t, checkpoint["steps"], previous_t=t)
    watch = SwarmWatch(
        replace(setup, swarm=spec.swarm), spec.observables, t, checkpoint["fingerprint"]
    )
    change = watch.check(resuming=True)  # first, since another swarm may have another companion
    if stored and spec.estimate_errors:
        coarse = coarse_model(model)
        companion = Companion.from_records(
            coarse, restore_state(folder, stored, coarse), pace, stored
        )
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
