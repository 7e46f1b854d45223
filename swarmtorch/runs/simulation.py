"""A run and its time loop, which Python programs, the command line and the studies share."""

import copy
import signal
import time
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from itertools import chain
from pathlib import Path
from typing import Any, Self

import torch

from swarmtorch.analysis.observables import Observables
from swarmtorch.analysis.states import classify
from swarmtorch.errors import InputError, SimulationError
from swarmtorch.models.accuracy import History
from swarmtorch.models.base import Model
from swarmtorch.modes import plain_torch
from swarmtorch.numerics.slab import Team
from swarmtorch.output.folder import (
    as_folder,
    failure_cause,
    hold_folder,
    require_own_checkpoint,
    require_unused,
)
from swarmtorch.output.recorder import Recorder
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.mixture import Mixture
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.result import Result
from swarmtorch.results.sources import result_of
from swarmtorch.runs.configs import config_of, load_checkpoint, spec_to_resume
from swarmtorch.runs.launch import Launch, restore
from swarmtorch.runs.setting_up import set_up
from swarmtorch.runs.spec import RUN_KEYWORDS, RunSpec, Starting, spec_from_arguments
from swarmtorch.settings.discretisation import Grid, Scheme
from swarmtorch.settings.keys import Auto
from swarmtorch.settings.run import Output, Run
from swarmtorch.stepping.callbacks import Action, Every, accidental_stop, scheduled_callbacks
from swarmtorch.stepping.progress import progress_bar
from swarmtorch.stepping.signals import StopSignals
from swarmtorch.stepping.trajectory import Trajectory
from swarmtorch.storage.checkpoints import stamp_of

Callbacks = Sequence[Every | Action]

_FIXED = RUN_KEYWORDS - {"folder"} | {k.name for k in (*fields(FixedSpeedSwarm), *fields(Mixture))}


class Simulation:
    """A run that you advance in legs, each up to a time of your choice.

    Its swarm and its settings are fixed. `copy.copy`, `copy.deepcopy` and `pickle` give a run that
    goes on by itself.

    Example:
        simulation = Simulation(Swarm(A=0.123), SingleMill(), dt=1)
        early, late = simulation.run(100), simulation.run(200)

    Args:
        swarm: The physics: a `Swarm`, a `FixedSpeedSwarm` or a `Mixture`.
        initial: `SingleMill()` (the default), `DoubleMill()`, `Uniform()`, an earlier `Result`,
            what `read_initial` returns, a function f(x, v), a tensor f[*x, *v] on the box of
            `grid`, or particles as a pair of tensors (x, v). NumPy's arrays serve as tensors.
            A mixture takes one start for all, or a dict of them by name. The run starts at t = 0.
        model: `kinetic`, `particles`, `steady`, `homogeneous`, `hydrodynamic`, `mill`,
            `diffusion` or `equilibrium`; or your own subclass of `Model`, or its import path.
        grid: By default it is chosen from the swarm, or is that of the `Result`.
        scheme: `"fast"`, `"paper"` or a `Scheme`.
        dt: The time step.
        tolerance: The error that each `"auto"` aims for: relative in the radii and the speed,
            and absolute in the order parameters. It is 0.01 by default, and 10⁻⁴ for `steady`.
        estimate_errors: Whether results come with `errors`. With gradients they never do.
        backend: `auto`, `torch`, `numba` or `triton`.
        device: `auto`, `cpu`, `cuda` or `cuda:N`.
        dtype: `float32` or `float64`, by name or as torch's or NumPy's type.
        seed: For particles, their noise, `Uniform` and `perturb`.
        perturb: The relative size of a smooth disturbance of the start, such as 1e-3, from which
            an instability can grow.
        diagnostics_every: The time between rows of the history.
        observables: Functions of (x, v) by name, whose means join the diagnostics. Both tensors
            are [..., axis], and the function returns [...].
        callbacks: A list of `Every(interval, action)`. A plain function of the simulation is
            called with each row of the history.
        progress: Whether to show a progress bar.
        folder: Where to write an ordinary run's folder. By default nothing is written.
        output: The other keys under `output.`, for that folder, as in `{"gif": True}`.
        t_end: The time for which the automatic choices must last, if you know it. They always
            last for the first leg.
        **model_options: The keys under `model.`, such as `n` and `replicas` for particles, or
            `modes` for the eigenvalues of `steady`.

    Attributes:
        t, dt: The present time, and the time step.
        state, diagnostics, errors, history, warnings: As in a `Result`, but as plain numbers.
        chosen: What each `"auto"` became, by its key.
    """

    @plain_torch()
    def __init__(
        self,
        swarm: Swarm | Mixture,
        initial: Starting = None,
        *,
        model: str | type[Model] = "kinetic",
        grid: Grid | None = None,
        scheme: str | Scheme = "fast",
        dt: float | Auto = Run.dt,
        tolerance: float | Auto = Run.tolerance,
        estimate_errors: bool = Run.estimate_errors,
        backend: str = Run.backend,
        device: str = Run.device,
        dtype: str | torch.dtype = Run.dtype,
        seed: int = Run.seed,
        perturb: float = Run.perturb,
        diagnostics_every: float | Auto = Output.diagnostics_every,
        observables: Observables | None = None,
        callbacks: Callbacks = (),
        progress: bool = False,
        folder: str | Path | None = None,
        output: Mapping[str, Any] | None = None,
        t_end: float | None = None,
        **model_options: Any,
    ) -> None:
        arguments = {k: v for k, v in locals().items() if k not in ("self", "folder", "t_end")}
        spec = spec_from_arguments(**arguments, t_end=Run.t_end if t_end is None else t_end)
        self._assemble(spec, folder, knows_end=t_end is not None)

    @classmethod
    def from_spec(cls, spec: RunSpec, **where: Any) -> Self:
        """The run of `spec`, for callers within the package. `where` is as in `_assemble`."""
        simulation = cls.__new__(cls)
        simulation._assemble(spec, **where)
        return simulation

    @plain_torch()
    def _assemble(
        self,
        spec: RunSpec,
        folder: str | Path | None = None,
        checkpoint: dict[str, Any] | None = None,
        team: Team | None = None,
        knows_end: bool = True,
    ) -> None:
        """Build the run: from the `checkpoint` in `folder` if one is given, and else at t = 0."""
        started, self._spec = time.monotonic(), spec
        self.folder = None if folder is None else as_folder(folder)
        self._stamp = checkpoint["stamp"] if checkpoint else None
        if self.folder and not checkpoint:
            require_unused(self.folder, "folder")
        scheduled_callbacks(spec.callbacks, 1.0)  # refuses what cannot be called, before any work
        request = set_up(spec, team or Team())
        self._launch: Launch | None = None  # kept until the first leg, which may need another
        if checkpoint and self.folder:
            self.monitor = restore(spec, request, self.folder, checkpoint)
        else:
            self._launch = Launch.until(spec.t_end * knows_end, spec, request)
            self.monitor = self._launch.begin()
        self._seconds = time.monotonic() - started + (checkpoint or {}).get("wall_seconds", 0)
        self._mid_step = False
        self.callback_error: BaseException | None = None

    @classmethod
    @plain_torch()
    def resume(
        cls,
        folder: str | Path,
        swarm: Swarm | Mixture | None = None,
        *,
        observables: Observables | None = None,
        callbacks: Callbacks = (),
        progress: bool = False,
        model: type[Model] | None = None,
        **model_options: Any,
    ) -> Self:
        """The run in `folder`, from its checkpoint, as in `Simulation.resume("my_run").run(800)`.

        Args:
            folder: The folder of any run, finished or not. The run goes on there.
            swarm, observables, model: The run's own again. They are needed where they have code
                that a config cannot name, such as a lambda or a notebook's class.
            callbacks, progress: As for a new simulation.
            **model_options: Those options of your own model that no file can hold, again.
        """
        checkpoint = load_checkpoint(as_folder(folder))
        spec = spec_to_resume(checkpoint, swarm, model, observables, model_options)
        spec = replace(spec, callbacks=callbacks, output=replace(spec.output, progress=progress))
        return cls.from_spec(spec, folder=folder, checkpoint=checkpoint)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED:
            raise InputError(
                f"{name} is fixed for the whole of a run. Start a new one from this one's result, "
                "as in Simulation(new_swarm, simulation.result())."
            )
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        if self.trajectory.model.setup.gradients:
            raise InputError("A run with gradients cannot be copied. Start from its result.")
        return vars(self)

    def __copy__(self) -> Self:
        """A copy of the state and the history, which shares the user's own objects."""
        spec, setup = self._spec, self.trajectory.model.setup
        shared: list[Any] = [spec, spec.initial, spec.observables, spec.swarm, setup.mixture]
        for swarm in (each.swarm for each in setup.parts.values()):
            shared += [swarm, *vars(swarm).values(), *swarm.forces, *swarm.moving_terms.values()]
        return copy.deepcopy(self, {id(each): each for each in shared})

    @property
    def trajectory(self) -> Trajectory:
        return self.monitor.trajectory

    @property
    def t(self) -> float:
        return self.trajectory.t

    @property
    def dt(self) -> float:
        return self.trajectory.dt

    @property
    @plain_torch()
    def diagnostics(self) -> dict[str, float]:
        """The present diagnostics, with the means of the observables."""
        self._require_whole()
        return dict(self.monitor.measurement().diagnostics)

    @property
    @plain_torch()
    def errors(self) -> dict[str, float]:
        """The estimated absolute errors of the present diagnostics."""
        self._require_usable()
        return dict(self.monitor.estimate().errors)

    @property
    def chosen(self) -> dict[str, Any]:
        """The value that each `"auto"` became, by its key."""
        return dict(self.monitor.chosen)

    @property
    def state(self) -> str:
        """The name of the pattern, as in a `Result`."""
        return classify(self.diagnostics, self.trajectory.model.swarm)

    @property
    def history(self) -> History:
        return self.monitor.history

    @property
    def warnings(self) -> list[str]:
        return list(self.monitor.warnings.values())

    @plain_torch()
    def result(self) -> Result:
        """A `Result` with a copy of the present state. A callback may ask for it too."""
        self._require_usable()
        if self.trajectory.model.setup.team.size > 1:
            raise InputError(
                "No process of a split run holds the whole state. Use simulation.diagnostics, or "
                "load the folder afterwards."
            )
        return result_of(self.monitor, config_of(self._spec), self._spec.swarm, self.folder)

    def __repr__(self) -> str:
        return f"Simulation({self.trajectory.model.name}, t={self.t:g}, dt={self.dt:.4g})"

    def run(self, t_end: float) -> Result:
        """Go on to the time `t_end`, or until a callback stops the run, and return the `Result`.

        Two legs equal one run if the first ends on a multiple of `dt`. After Ctrl-C, or an
        exception from a callback, the run is whole and saved, and can go on.
        """
        with hold_folder(self.folder) as signals:
            self.advance(t_end, signals, {})
        return self.result()

    @plain_torch()
    def advance(self, t_end: float, signals: StopSignals, provenance: Mapping[str, str]) -> bool:
        """Take a leg while `hold_folder` is entered. Return False if a signal cut it short."""
        self._require_usable()
        t_end = float(Run(t_end=t_end).t_end)
        if t_end < self.t:
            raise InputError(f"t_end={t_end:g} lies in the past. Set it to at least {self.t:g}.")
        if self.folder:
            require_own_checkpoint(self.folder, stamp_of(self.folder), self._stamp)
            self.trajectory.model.setup.team.collect(None)  # all have looked before one writes
        self._spec, self.callback_error = replace(self._spec, t_end=t_end), None
        self._plan_for(t_end)
        if self.folder is None:
            return self._end_leg(self._loop(t_end, [], signals), t_end, signals)
        recorder = Recorder(self.folder, config_of(self._spec), self.monitor, self._seconds)
        try:
            stopped = self._loop(t_end, recorder.open(provenance, signals), signals)
            recorder.save_checkpoint()
            if finished := self._end_leg(stopped, t_end, signals):
                recorder.finish("A callback stopped it." if stopped and self.t < t_end else None)
            else:
                recorder.write_summary("interrupted", f"Stopped by {signals.name}.")
            return finished
        except Exception as error:
            recorder.record_failure(failure_cause(error, error is self.callback_error))
            raise
        finally:
            self._seconds, self._stamp = recorder.seconds, stamp_of(self.folder)

    def _plan_for(self, t_end: float) -> None:
        """Begin afresh if the choices that were made for an earlier end will not last."""
        if self._launch and (later := self._launch.revised_for(t_end)):
            with torch.set_grad_enabled(self.trajectory.allows_gradients):
                del self.monitor  # so that the two runs are never in memory together
                try:
                    self.monitor = later.begin()
                except BaseException:
                    self.monitor = self._launch.begin()
                    raise
        self._launch = None

    def _end_leg(self, stopped: bool, t_end: float, signals: StopSignals) -> bool:
        if self.callback_error:
            raise self.callback_error
        if finished := stopped or self.t == t_end or not signals.received:
            self.monitor.end_leg()
        return finished

    def _loop(self, t_end: float, writers: list[Every], signals: StopSignals) -> bool:
        """Step to `t_end`, with all callbacks. Return whether one of them asked to stop."""
        run, monitor, output = self.trajectory, self.monitor, self._spec.output
        team, rows = run.model.setup.team, output.diagnostics_every
        rows = monitor.chosen["output.diagnostics_every"] if rows == "auto" else rows
        callbacks = scheduled_callbacks(self._spec.callbacks, rows)
        own = [Every(rows, lambda _: monitor.record_row())]
        if monitor.mends_step or run.pace.probes:
            own.append(Every(run.pace.time_scale, lambda _: monitor.review_pace()))
        if monitor.companion:
            own.append(Every(monitor.companion.period, lambda _: monitor.compare_with_companion()))
        shown = output.progress and team.leads and not run.model.steady
        monitor.warn("callback", None, replacing=True)  # an earlier leg's stop is over
        with progress_bar(self.t, t_end, shown) as show_progress:
            for _ in chain([None], run.march(t_end, [each.interval for each in callbacks])):
                self._mid_step = False
                for each in (*own, *writers):
                    if run.reached(each.interval):
                        each.action(self)
                monitor.warn_of_outgrowth(t_end)
                show_progress(self.t)
                stop = self._fire_users([each for each in callbacks if run.reached(each.interval)])
                run.previous_t = self.t
                stop, failed, signalled = team.agree(
                    stop, bool(self.callback_error), bool(signals.received), like=run.model.like
                )
                if failed and not self.callback_error:
                    self.callback_error = SimulationError("A callback failed in another process.")
                if signalled and not signals.received:
                    signals.received = signal.SIGTERM
                if stop or failed or signalled:
                    return stop
                self._mid_step = True
        self._mid_step = False
        return False

    def _fire_users(self, callbacks: Sequence[Every]) -> bool:
        """Call these callbacks of the user's. Return whether one of them asked to stop."""
        try:
            if not callbacks:
                return False
            self.monitor.fingerprint()  # before they can change anything
            answers = [each.action(self) for each in callbacks]
            self.monitor.require_unchanged()
            self.monitor.warn("callback", accidental_stop(answers))
            return any(answers)
        except BaseException as error:  # it is raised again once all processes have saved
            self.callback_error = error
            return False

    def _require_usable(self) -> None:
        self._require_whole()
        self.monitor.require_unchanged()

    def _require_whole(self) -> None:
        if self._mid_step:
            raise SimulationError(
                f"The step from t = {self.t:g} was broken off, which spoilt the state. Start a new "
                "Simulation, or use Simulation.resume if the run has a folder."
            )
