"""A whole run in a folder: from its config or its checkpoint, to its closing lines."""

import logging
import shlex
import signal
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import torch
import yaml
from tqdm import tqdm

from swarmtorch.analysis.diagnostics import classify
from swarmtorch.errors import InputError, Interrupted, RunFailedError, SimulationError
from swarmtorch.numerics.slab import Team
from swarmtorch.runs.build import build_initial, build_model, build_swarm
from swarmtorch.runs.config import Config, changed, same_simulation
from swarmtorch.runs.folder import locked, logging_to, require_unused, shown_path
from swarmtorch.runs.loop import Simulation
from swarmtorch.runs.recorder import Recorder
from swarmtorch.runs.signals import StopSignals
from swarmtorch.storage import checkpoints
from swarmtorch.storage.files import read_summary, write_failure, write_text

log = logging.getLogger(__name__)


def start(config: Config, folder: Path, provenance: Mapping[str, str] | None = None) -> None:
    """A new run. `provenance` holds the texts of further files for `.hydra/`, by name."""
    team = Team.current()
    require_unused(folder)

    def begin() -> Simulation:
        model = build_model(config, build_swarm(config), build_initial(config), team)
        simulation = Simulation.begin(model, config["dt"])
        team.collect(None)  # all have seen the folder unused before anything is written
        return simulation

    _run(config, folder, begin, team, provenance or {})


def resume(config: Config, folder: Path, checkpoint: dict[str, Any]) -> None:
    """Go on from `checkpoint`, under a config that describes the same simulation."""
    team = Team.current()
    if config["t_end"] < checkpoint["t"]:
        raise InputError(
            f"t_end={config['t_end']:g} lies before the checkpoint. Set it to at least "
            f"{checkpoint['t']:g}."
        )

    def begin() -> Simulation:
        model = build_model(
            changed(config, {"grid": checkpoint["grid"]}), build_swarm(config), None, team
        )
        state = checkpoints.restore_state(folder, checkpoint, model)
        checkpoint["state"].clear()  # lets go of the mapped file
        records = {name: checkpoint[name] for name in ("dt", "t", "steps", "history", "warnings")}
        return Simulation(model, state, **records, previous_t=checkpoint["t"])

    _run(config, folder, begin, team, {}, checkpoint["wall_seconds"])


def ensure(config: Config, folder: Path, provenance: Mapping[str, str] | None = None) -> None:
    """Bring `folder` to the end of this run, from wherever an earlier attempt at it stopped."""
    summary = read_summary(folder) or {}
    if (
        not same_simulation(config, summary.get("config", config))
        or not (folder / checkpoints.NAME).exists()
    ):
        start(config, folder, provenance)
    elif summary.get("status") != "finished" or summary["config"]["t_end"] != config["t_end"]:
        checkpoint = checkpoints.load(folder)
        if not same_simulation(config, checkpoint["config"]):
            require_unused(folder)
        resume(config, folder, checkpoint)


@torch.no_grad()
def _run(
    config: Config,
    folder: Path,
    begin: Callable[[], Simulation],
    team: Team,
    provenance: Mapping[str, str],
    earlier_seconds: float = 0.0,
) -> None:
    started, recorder = time.monotonic() - earlier_seconds, None
    with StopSignals() as signals, ExitStack() as stack:
        if team.leads:
            stack.enter_context(locked(folder))
            stack.enter_context(logging_to(folder))
        try:
            simulation = begin()
            recorder = Recorder(folder, config, simulation, started)
            texts = {**provenance, "config.yaml": yaml.safe_dump(config, sort_keys=False)}
            for name, text in texts.items() if team.leads else ():
                write_text(folder / ".hydra" / name, text)
            _announce(simulation, folder)
            finished = _drive(simulation, recorder, config["t_end"], signals)
        except Exception as error:
            if isinstance(error, InputError) and recorder is None:
                raise
            raise _record_failure(error, folder, recorder, team) from error
        if finished:
            _conclude(simulation, folder)
        else:
            name = signal.Signals(signals.received).name if signals.received else "a signal"
            recorder.write_summary("interrupted", f"Stopped by {name}.")
            log.info(
                "Interrupted at t = %g and saved. To go on:\n  %s",
                simulation.t,
                _resume_command(folder),
            )
    if not finished or signals.received:  # a sweep or a study must stop either way
        raise Interrupted(signals.received or signal.SIGTERM)


def _drive(simulation: Simulation, recorder: Recorder, t_end: float, signals: StopSignals) -> bool:
    """Each output is a schedule and an action. Returns whether the end was reached."""
    output, team = recorder.output, simulation.model.setup.team
    frames_every = output.diagnostics_every if output.gif else output.snapshot_every
    schedule = [
        (output.diagnostics_every, recorder.record_row),
        (min(output.snapshot_every, frames_every), recorder.record_snapshot),
    ]

    def act() -> None:
        for interval, action in schedule:
            if simulation.due(interval):
                action()

    recorder.open()
    act()
    recorder.save_checkpoint()
    saved_at, saved_steps, stopped = time.monotonic(), simulation.steps, False
    with _progress_bar(simulation, t_end, output.progress and team.leads) as bar:
        for _ in simulation.march(t_end):
            act()
            bar.update(simulation.t - bar.n)
            overdue = time.monotonic() - saved_at >= output.checkpoint_seconds
            stopped, overdue = team.agree(
                signals.received is not None, overdue, like=simulation.model.like
            )
            if stopped:
                break
            if overdue:
                recorder.save_checkpoint()
                saved_at, saved_steps = time.monotonic(), simulation.steps
    if simulation.steps > saved_steps:
        recorder.save_checkpoint()
    if stopped and simulation.t < t_end:
        return False
    recorder.finish()
    return True


def _progress_bar(simulation: Simulation, t_end: float, shown: bool) -> "tqdm[Any]":
    return tqdm(
        total=t_end,
        initial=simulation.t,
        disable=not shown or simulation.model.steady,
        bar_format="{percentage:3.0f}%|{bar}| t = {n:.4g} of {total:g} [{elapsed}<{remaining}]",
        mininterval=0.2 if sys.stderr.isatty() else 10,
        leave=None,
    )


def _record_failure(
    error: Exception, folder: Path, recorder: Recorder | None, team: Team
) -> RunFailedError:
    expected = isinstance(error, SimulationError | InputError | OSError)
    cause = str(error) if expected else f"{type(error).__name__}: {error}"
    if isinstance(error, OSError):
        cause = (
            f"A file could not be written ({error}). Make room, or mend the folder's permissions."
        )
    log.error("The run failed. %s", cause, exc_info=not expected)
    resumable = (folder / checkpoints.NAME).exists()
    with suppress(OSError):
        if recorder:
            recorder.write_summary("failed", cause)
        elif team.leads and not resumable:
            write_failure(folder, cause)
    if resumable:
        log.info(
            "The last good checkpoint is intact. To go on from it:\n  %s", _resume_command(folder)
        )
    return RunFailedError(cause)


def _resume_command(folder: Path) -> str:
    return f"python -m swarmtorch {shlex.quote(f'resume={folder.absolute()}')}"


def _announce(simulation: Simulation, folder: Path) -> None:
    model = simulation.model
    boxes = [
        f"{lattice.n}^{lattice.dim} nodes on |{name}| <= {lattice.half_width:g}"
        for name, lattice in (("x", model.space), ("v", model.velocity))
        if lattice
    ]
    stepping = [] if model.steady else [f"dt = {simulation.dt:.4g}"]
    machine = f"{model.setup.backend.name} on {model.like.device}"
    log.info("%s: %s", model.name, ", ".join([*boxes, *stepping, machine]))
    log.info("Writing to %s", shown_path(folder))


def _conclude(simulation: Simulation, folder: Path) -> None:
    diagnostics = simulation.observe().diagnostics
    when = "" if simulation.model.steady else f" at t = {simulation.t:g}"
    lines = [f"State{when}: {classify(diagnostics)}"]
    lines += [
        f"  {name:<21}{value:z10.4f}"
        for name, value in diagnostics.items()
        if name not in ("mass", "mill_distance")
    ]
    if simulation.warnings:
        lines.append(f"Warnings: {len(simulation.warnings)}, listed above and in summary.json")
    overview = folder / "figures" / "overview.png"
    lines.append(
        f"Files: {shown_path(folder)}"
        + (" (open figures/overview.png first)" if overview.exists() else "")
    )
    log.info("\n".join(lines))
