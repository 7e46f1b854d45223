"""The one time loop, which the command line and Python programs share."""

import signal
import time
from collections.abc import Mapping, Sequence
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, Self

import torch

from swarmtorch.analysis.diagnostics import classify
from swarmtorch.analysis.observables import Observables, as_observables
from swarmtorch.config.catalogue import Config
from swarmtorch.config.nested import with_choices
from swarmtorch.errors import InputError, SimulationError
from swarmtorch.modes import plain_torch
from swarmtorch.monitoring.monitor import History, Monitor
from swarmtorch.numerics.slab import Team
from swarmtorch.output.folder import failure_cause, hold_folder, require_unused
from swarmtorch.output.recorder import Recorder
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.result import Result, result_of
from swarmtorch.runs import arguments, build
from swarmtorch.runs.launch import Launch
from swarmtorch.settings.discretisation import Grid, Scheme
from swarmtorch.settings.keys import Auto
from swarmtorch.settings.run import Output, Run
from swarmtorch.starts.given import Initial
from swarmtorch.stepping.callbacks import Action, Callback, Every, as_callbacks
from swarmtorch.stepping.progress import progress_bar
from swarmtorch.stepping.signals import StopSignals
from swarmtorch.stepping.trajectory import Trajectory

Callbacks = Sequence[Every | Action]


class Simulation:
    """A run that you advance in legs, each up to a time of your choice.

    Example:
        simulation = Simulation(Swarm(A=0.123), SingleMill(), dt=1)
        early, late = simulation.run(100), simulation.run(200)

    Args:
        swarm: The physics.
        initial: `SingleMill()` (the default), `DoubleMill()`, `Uniform()`, an earlier `Result`,
            what `read_initial` returns, a function f(x, v), a tensor f[*x, *v] on the box of
            `grid`, or particles as a pair of tensors (x, v). NumPy's arrays serve as tensors.
            The run starts at t = 0.
        model: `kinetic`, `particles`, `steady`, `homogeneous`, `hydrodynamic`, `mill`,
            `diffusion` or `equilibrium`.
        grid: By default it is chosen from the swarm, or is that of the `Result`.
        scheme: `"fast"`, `"paper"` or a `Scheme`.
        dt: The time step.
        tolerance: The error that each `"auto"` aims for: relative in the radii and the speed,
            and absolute in the order parameters. It is 0.01 by default, and 10⁻⁴ for `steady`.
        estimate_errors: Whether results come with `errors`. With gradients they never do.
        backend: `auto`, `torch`, `numba` or `triton`.
        device: `auto`, `cpu`, `cuda` or `cuda:N`.
        dtype: `float32` or `float64`.
        seed: For particles, their noise, and `Uniform`.
        diagnostics_every: The time between rows of the history.
        observables: Functions of (x, v) by name, whose means join the diagnostics. Both tensors
            are [..., axis], and the function returns [...].
        callbacks: A list of `Every(interval, action)`. A plain function of the simulation is
            called with each row of the history.
        progress: Whether to show a progress bar.
        folder: Where to write an ordinary run's folder. By default nothing is written.
        output: The other keys under `output.`, for that folder, as in `{"gif": True}`.
        **model_options: The keys under `model.`, such as `n` for particles, or `modes` for
            the eigenvalues of `steady`.

    Attributes:
        t, dt: The present time, and the time step.
        state, diagnostics, errors, history, warnings: As in a `Result`, but as plain numbers.
        chosen: What each `"auto"` became, by its key.
    """

    _launch: Launch | None = None  # until the first leg's end is known

    @plain_torch()
    def __init__(
        self,
        swarm: Swarm,
        initial: Initial | Result | None = None,
        *,
        model: str = "kinetic",
        grid: Grid | None = None,
        scheme: str | Scheme = "fast",
        dt: float | Auto = Run.dt,
        tolerance: float | Auto = Run.tolerance,
        estimate_errors: bool = Run.estimate_errors,
        backend: str = Run.backend,
        device: str = Run.device,
        dtype: str = Run.dtype,
        seed: int = Run.seed,
        diagnostics_every: float | Auto = Output.diagnostics_every,
        observables: Observables | None = None,
        callbacks: Callbacks = (),
        progress: bool = False,
        folder: str | Path | None = None,
        output: Mapping[str, Any] | None = None,
        **model_options: Any,
    ) -> None:
        started, watched = time.monotonic(), as_observables(observables)
        if not isinstance(folder, str | PathLike | None):
            raise InputError(f"folder={folder!r} is not allowed. Give a path, or None.")
        path = None if folder is None else Path(folder).expanduser().absolute()
        if path:
            require_unused(path, "folder")
        keys = {"dt": dt, "backend": backend, "device": str(device), "dtype": dtype, "seed": seed}
        keys |= {"tolerance": tolerance, "estimate_errors": estimate_errors}
        if not isinstance(output, Mapping | None):
            raise InputError(f'output={output!r} is not allowed. Give keys, as in {{"gif": True}}.')
        outputs = {"diagnostics_every": diagnostics_every, "progress": progress, **(output or {})}
        config, start = arguments.described(
            swarm, initial, model, grid, scheme, watched, keys, outputs, model_options
        )
        self._launch = build.launch(config, swarm, start, watched, Team())
        self._adopt(self._launch.begin(), config, callbacks, path, time.monotonic() - started)

    @classmethod
    @plain_torch()
    def resume(
        cls,
        folder: str | Path,
        swarm: Swarm | None = None,
        *,
        observables: Observables | None = None,
        callbacks: Callbacks = (),
        progress: bool = False,
    ) -> Self:
        """The run in `folder`, from its checkpoint, as in `Simulation.resume("my_run").run(800)`.

        Args:
            folder: That of any run, finished or not. It goes on there.
            swarm, observables: The run's own again. They are needed where they have code that a
                config cannot name, such as a lambda.
            callbacks, progress: As for a new simulation.
        """
        path = Path(folder).expanduser().absolute()
        checkpoint = build.load_checkpoint(path)
        config, swarm, watched = arguments.continued(checkpoint["config"], swarm, observables)
        config["output"] = config["output"] | {"progress": progress}
        monitor = build.restore(config, swarm, watched, path, checkpoint, Team())
        return cls.of(monitor, config, callbacks, path, checkpoint["wall_seconds"])

    @classmethod
    def of(
        cls, monitor: Monitor, config: Config, callbacks: Callbacks, folder: Path, seconds: float
    ) -> Self:
        """Around a trajectory that is built already."""
        simulation = cls.__new__(cls)
        simulation._adopt(monitor, config, callbacks, folder, seconds)
        return simulation

    def _adopt(
        self,
        monitor: Monitor,
        config: Config,
        callbacks: Callbacks,
        folder: Path | None,
        seconds: float,
    ) -> None:
        self._config, self.folder, self._seconds = config, folder, seconds
        self._given_callbacks, self._mid_step = callbacks, False
        self.callback_error: BaseException | None = None
        self._watch(monitor)

    def _watch(self, monitor: Monitor) -> None:
        output = with_choices(self._config, monitor.chosen)["output"]
        self._monitor, self._rows_every = monitor, float(output["diagnostics_every"])
        self._callbacks = as_callbacks(self._given_callbacks, self._rows_every)

    @property
    def trajectory(self) -> Trajectory:
        return self._monitor.trajectory

    @property
    def t(self) -> float:
        return self.trajectory.t

    @property
    def dt(self) -> float:
        return self.trajectory.dt

    @property
    @plain_torch()
    def diagnostics(self) -> dict[str, float]:
        """At the present time, with the means of the observables."""
        self._require_whole()
        return dict(self._monitor.measurement().diagnostics)

    @property
    @plain_torch()
    def errors(self) -> dict[str, float]:
        """The estimated absolute errors of the present diagnostics."""
        self._require_whole()
        return dict(self._monitor.verdict().errors)

    @property
    def chosen(self) -> dict[str, Any]:
        """What each `"auto"` became, by its key."""
        return dict(self._monitor.chosen)

    @property
    def state(self) -> str:
        """`flock`, `single_mill`, `double_mill` or `disordered`."""
        return classify(self.diagnostics)

    @property
    def history(self) -> History:
        return self._monitor.history

    @property
    def warnings(self) -> list[str]:
        return list(self._monitor.warnings.values())

    @plain_torch()
    def result(self) -> Result:
        """A `Result` with a copy of the present state. A callback may ask for it too."""
        self._require_whole()
        if self.trajectory.model.setup.team.size > 1:
            raise InputError(
                "No process of a split run holds the whole state. Use simulation.diagnostics, or "
                "load the folder afterwards."
            )
        return result_of(self._monitor, self._config)

    def __repr__(self) -> str:
        return f"Simulation({self.trajectory.model.name}, t={self.t:g}, dt={self.dt:.4g})"

    def run(self, t_end: float) -> Result:
        """Go on to the time `t_end`, or until a callback stops the run, and return the `Result`.

        Two legs equal one run if the first ends on a multiple of `dt`. After Ctrl-C, or an
        exception from a callback, the run is whole and saved, and can go on.

        An automatic box for a swarm that keeps spreading is made to last for the first leg.
        """
        with hold_folder(self.folder) as signals:
            if self.folder and self.trajectory.previous_t is None:
                require_unused(self.folder, "folder")  # now that no other run can take it
            self.advance(t_end, signals, {})
        return self.result()

    @plain_torch()
    def advance(self, t_end: float, signals: StopSignals, provenance: Mapping[str, str]) -> bool:
        """`run` without a result. Returns False if a signal cut it short."""
        self._require_whole()
        t_end = float(Run(t_end=t_end).t_end)
        if t_end < self.t:
            raise InputError(f"t_end={t_end:g} lies in the past. Set it to at least {self.t:g}.")
        self._config, self.callback_error = self._config | {"t_end": t_end}, None
        self._plan_for(t_end)
        if self.folder is None:
            return self._finished(self._march(t_end, [], signals), t_end, signals)
        recorder = Recorder(self.folder, self._config, self._monitor, self._seconds)
        try:
            stopped = self._march(t_end, recorder.open(provenance, signals), signals)
            recorder.save_checkpoint()
            if finished := self._finished(stopped, t_end, signals):
                recorder.finish("A callback stopped it." if stopped and self.t < t_end else None)
            else:
                recorder.write_summary("interrupted", f"Stopped by {signals.name}.")
            return finished
        except Exception as error:
            recorder.record_failure(failure_cause(error, error is self.callback_error))
            raise
        finally:
            self._seconds = recorder.seconds

    def _plan_for(self, t_end: float) -> None:
        """Start afresh if the choices that were made without knowing `t_end` will not do."""
        if self._launch:
            with torch.set_grad_enabled(self.trajectory.allows_gradients):
                if self._launch.revise(t_end):
                    self._watch(self._launch.begin())
            self._launch = None

    def _finished(self, stopped: bool, t_end: float, signals: StopSignals) -> bool:
        if self.callback_error:
            raise self.callback_error
        if finished := stopped or self.t == t_end or not signals.received:
            self._monitor.conclude()
        return finished

    def _march(self, t_end: float, writers: list[Callback], signals: StopSignals) -> bool:
        """Returns whether a callback asked to stop."""
        trajectory, monitor = self.trajectory, self._monitor
        model, team = trajectory.model, trajectory.model.setup.team
        shown = self._config["output"]["progress"] and team.leads and not model.steady
        steps = trajectory.march(t_end, [callback.interval for callback in self._callbacks])
        with progress_bar(self.t, t_end, shown) as bar:
            measures = [Every(self._rows_every, lambda _: monitor.record_row())]
            if companion := monitor.accuracy.companion:
                measures.append(Every(companion.period, lambda _: monitor.compare()))
            for _ in chain([None], steps):
                self._mid_step = False
                self._fire([*measures, *writers, *bar])
                try:
                    stop = self._fire(self._callbacks)
                except BaseException as error:  # it is raised again once all have saved
                    stop, self.callback_error = False, error
                trajectory.previous_t = self.t
                stop, failed, signalled = team.agree(
                    stop, bool(self.callback_error), bool(signals.received), like=model.like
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

    def _fire(self, callbacks: Sequence[Callback]) -> bool:
        answers = [bool(each.action(self)) for each in callbacks if each.due(self)]
        return any(answers)

    def _require_whole(self) -> None:
        if self._mid_step:
            raise SimulationError(
                f"The step from t = {self.t:g} was broken off, which spoilt the state. Start a new "
                "Simulation, or use Simulation.resume if the run has a folder."
            )
