"""The command line's runs: a `Simulation` from a config or a checkpoint, and its log lines."""

import logging
import shlex
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch

from swarmtorch.analysis.diagnostics import diagnostic_lines, printed_diagnostics
from swarmtorch.config.catalogue import Config
from swarmtorch.config.nested import same_simulation
from swarmtorch.errors import InputError, RunFailedError
from swarmtorch.monitoring.monitor import Monitor
from swarmtorch.monitoring.remedies import as_overrides
from swarmtorch.numerics.slab import Team
from swarmtorch.output.folder import (
    failure_cause,
    files_line,
    hold_folder,
    is_foreseen,
    require_unused,
    shown_path,
)
from swarmtorch.runs import build
from swarmtorch.runs.simulation import Simulation
from swarmtorch.storage import checkpoints
from swarmtorch.storage.summaries import read_summary, write_failure

log = logging.getLogger(__name__)


def start(config: Config, folder: Path, provenance: Mapping[str, str] | None = None) -> None:
    """A new run. `provenance` holds the texts of further files for `.hydra/`, by name."""
    require_unused(folder)

    def begin(team: Team) -> Monitor:
        monitor = build.begin(config, team)
        team.collect(None)  # all have seen the folder unused before anything is written
        return monitor

    _run(config, folder, begin, provenance or {})


def resume(config: Config, folder: Path, checkpoint: dict[str, Any]) -> None:
    """Go on from `checkpoint`, under a config that describes the same simulation."""
    if config["t_end"] < checkpoint["t"]:
        raise InputError(
            f"t_end={config['t_end']:g} lies before the checkpoint. Set it to at least "
            f"{checkpoint['t']:g}."
        )

    def begin(team: Team) -> Monitor:
        swarm, observables = build.build_swarm(config), build.stored_observables(config)
        return build.restore(config, swarm, observables, folder, checkpoint, team)

    _run(config, folder, begin, {}, checkpoint["wall_seconds"])


def ensure(config: Config, folder: Path, provenance: Mapping[str, str] | None = None) -> None:
    """Bring `folder` to the end of this run, from wherever an earlier attempt at it stopped."""
    summary = read_summary(folder) or {}
    if (
        not same_simulation(config, summary.get("config", config))
        or not (folder / checkpoints.NAME).exists()
    ):
        start(config, folder, provenance)
    elif summary.get("status") != "finished" or summary["config"]["t_end"] != config["t_end"]:
        checkpoint = build.load_checkpoint(folder)
        if not same_simulation(config, checkpoint["config"]):
            require_unused(folder)
        resume(config, folder, checkpoint)


@torch.no_grad()
def _run(
    config: Config,
    folder: Path,
    begin: Callable[[Team], Monitor],
    provenance: Mapping[str, str],
    earlier_seconds: float = 0.0,
) -> None:
    started, team, simulation = time.monotonic() - earlier_seconds, Team.current(), None
    build.use_threads(config)
    with hold_folder(folder, team.leads) as signals:
        try:
            callbacks = list(build.build_each(config, "callbacks").values())
            monitor = begin(team)
            simulation = Simulation.of(
                monitor, config, callbacks, folder, time.monotonic() - started
            )
            _announce(simulation, folder)
            finished = simulation.advance(config["t_end"], signals, provenance)
        except Exception as error:
            if isinstance(error, InputError) and simulation is None:
                raise
            raise _reported_failure(error, folder, simulation, team) from error
        if finished:
            _conclude(simulation, config["t_end"], folder)
        else:
            message = "Interrupted at t = %g and saved. To go on:\n  %s"
            log.info(message, simulation.t, _resume_command(folder))


def _reported_failure(
    error: Exception, folder: Path, simulation: Simulation | None, team: Team
) -> RunFailedError:
    from_callback = simulation is not None and error is simulation.callback_error
    cause = failure_cause(error, from_callback)
    log.error("The run failed. %s", cause, exc_info=from_callback or not is_foreseen(error))
    if (folder / checkpoints.NAME).exists():
        log.info(
            "The last good checkpoint is intact. To go on from it:\n  %s", _resume_command(folder)
        )
    elif simulation is None and team.leads:
        with suppress(OSError):
            write_failure(folder, cause)
    return RunFailedError(cause)


def _resume_command(folder: Path) -> str:
    argument = f"resume={folder.absolute()}"
    # cmd.exe knows only double quotes.
    quoted = f'"{argument}"' if sys.platform == "win32" else shlex.quote(argument)
    return f"python -m swarmtorch {quoted}"


def _announce(simulation: Simulation, folder: Path) -> None:
    model = simulation.trajectory.model
    boxes = [
        f"{lattice.n}^{lattice.dim} nodes on |{name}| <= {lattice.half_width:g}"
        + (f" about ({', '.join(f'{at:.10g}' for at in lattice.centre)})" if lattice.centre else "")
        + (f" (a torus of period {lattice.period:g})" if lattice.torus else "")
        for name, lattice in (("x", model.space), ("v", model.velocity))
        if lattice
    ]
    stepping = [] if model.steady else [f"dt = {simulation.dt:.4g}"]
    machine = f"{model.setup.backend.name} on {model.like.device}"
    log.info("%s: %s", model.name, ", ".join([*boxes, *stepping, machine]))
    if simulation.chosen:
        log.info("Chosen: %s", as_overrides(simulation.chosen))
    log.info("Writing to %s", shown_path(folder))


def _conclude(simulation: Simulation, t_end: float, folder: Path) -> None:
    when, model = "", simulation.trajectory.model
    if not model.steady:
        early = ", where a callback stopped the run" if simulation.t < t_end else ""
        when = f" at t = {simulation.t:g}{early}"
    lines = [f"State{when}: {simulation.state}"]
    lines += diagnostic_lines(
        printed_diagnostics(simulation.diagnostics), simulation.errors, model.setup.tolerance
    )
    if spectrum := model.spectrum(simulation.trajectory.state):
        lines += ["The least damped eigenvalues:", *spectrum.lines()]
    if simulation.warnings:
        lines.append(f"Warnings: {len(simulation.warnings)}, listed above and in summary.json")
    log.info("\n".join([*lines, files_line(folder)]))
