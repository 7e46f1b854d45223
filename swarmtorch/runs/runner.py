"""The command line's runs: a `Simulation` from a config or a checkpoint, and its log lines."""

import logging
import os
import shlex
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch

from swarmtorch.choices.setup import Setup
from swarmtorch.config.catalogue import Config, as_typed
from swarmtorch.config.nested import defining_keys
from swarmtorch.config.to_objects import build_swarm
from swarmtorch.errors import InputError, RunFailedError
from swarmtorch.identity import differing_keys
from swarmtorch.models.kinetic.base import VelocityGridModel
from swarmtorch.models.remedies import as_overrides
from swarmtorch.monitoring.watch import SwarmWatch
from swarmtorch.numerics.headings import Headings, Velocities
from swarmtorch.numerics.slab import Team
from swarmtorch.output.folder import (
    failure_cause,
    hold_folder,
    is_foreseen,
    require_unused,
    shown_path,
)
from swarmtorch.results.sources import closing_lines
from swarmtorch.runs.configs import (
    load_checkpoint,
    spec_from_checkpoint,
    spec_from_config,
)
from swarmtorch.runs.simulation import Simulation
from swarmtorch.settings.discretisation import SCHEMES, Grid, Scheme
from swarmtorch.settings.keys import values_of
from swarmtorch.storage import checkpoints
from swarmtorch.storage.summaries import read_summary, write_failure

log = logging.getLogger(__name__)

# Torch's own choice, which follows OMP_NUM_THREADS as launchers set it, within our affinity.
_USUAL_THREADS = min(
    torch.get_num_threads(),
    len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 10**6,
)


def start(config: Config, folder: Path, provenance: Mapping[str, str] | None = None) -> None:
    """Make a new run. `provenance` holds the texts of further files for `.hydra/`, by name."""
    require_unused(folder)
    _run(config, folder, None, provenance or {})


def resume(config: Config, folder: Path, checkpoint: dict[str, Any]) -> None:
    """Go on from `checkpoint`, under a config that describes the same simulation."""
    if config["t_end"] < checkpoint["t"]:
        raise InputError(
            f"t_end={config['t_end']:g} lies before the checkpoint. Set it to at least "
            f"{checkpoint['t']:g}."
        )
    rows = config["output"]["diagnostics_every"]
    if rows == "auto" and "output.diagnostics_every" not in checkpoint["chosen"]:
        raise InputError(
            "output.diagnostics_every=auto cannot be chosen on resume, since the run began with a "
            "number. Leave it out."
        )
    _run(config, folder, checkpoint, {})


def ensure(config: Config, folder: Path, provenance: Mapping[str, str] | None = None) -> None:
    """Bring `folder` to the end of this run, from wherever an earlier attempt at it stopped."""
    summary, wanted = read_summary(folder) or {}, defining_keys(config)
    other = differing_keys(defining_keys(summary.get("config", config)), wanted)
    if other or not (folder / checkpoints.NAME).exists():
        start(config, folder, provenance)
        return
    checkpoint = load_checkpoint(folder)
    if differing_keys(defining_keys(checkpoint["config"]), wanted):
        require_unused(folder)
    if summary.get("status") != "finished" or summary["config"]["t_end"] != config["t_end"]:
        resume(config, folder, checkpoint)
    else:  # the user's code may have been edited under its name
        like = torch.empty(0, dtype=getattr(torch, config["dtype"]))
        setup = Setup.of(build_swarm(config), Grid(**checkpoint["grid"]), like)
        SwarmWatch(setup, {}, checkpoint["t"], checkpoint["fingerprint"]).check(resuming=True)


def use_threads(config: Config) -> None:
    torch.set_num_threads(_USUAL_THREADS if config["threads"] == "auto" else config["threads"])


@torch.no_grad()
def _run(
    config: Config, folder: Path, checkpoint: dict[str, Any] | None, provenance: Mapping[str, str]
) -> None:
    team, simulation, t_end = Team.current(), None, config["t_end"]
    use_threads(config)
    with hold_folder(folder, team.leads) as signals:
        try:
            spec = (
                spec_from_checkpoint(checkpoint, config) if checkpoint else spec_from_config(config)
            )
            simulation = Simulation.from_spec(spec, folder=folder, checkpoint=checkpoint, team=team)
            _announce(simulation, folder)
            finished = simulation.advance(t_end, signals, provenance)
        except Exception as error:
            if isinstance(error, InputError) and simulation is None:
                raise
            raise _report_failure(error, folder, simulation, team) from error
        if not finished:
            message = "Interrupted at t = %g and saved. To go on:\n  %s"
            log.info(message, simulation.t, _resume_command(folder))
        elif team.leads:
            early = ", where a callback stopped the run" if simulation.t < t_end else ""
            when = "" if spec.model.steady else f" at t = {simulation.t:g}{early}"
            log.info(closing_lines(folder, when))


def _report_failure(
    error: Exception, folder: Path, simulation: Simulation | None, team: Team
) -> RunFailedError:
    from_callback = simulation is not None and error is simulation.callback_error
    cause = failure_cause(error, from_callback)
    traced = from_callback or not is_foreseen(error)
    log.error("The run failed. %s", cause, exc_info=traced, extra={"run_failed": True})
    if (folder / checkpoints.NAME).exists():
        message = "The last good checkpoint is intact. To go on from it:\n  %s"
        # Every process says so, since the leader may be the one that died.
        log.info(message, _resume_command(folder), extra={"run_failed": True})
    elif simulation is None and team.leads:
        with suppress(OSError):
            write_failure(folder, cause)
    return RunFailedError(cause)


def _resume_command(folder: Path) -> str:
    argument = f"resume={folder.absolute()}"
    # cmd.exe knows only double quotes.
    quoted = f'"{argument}"' if sys.platform == "win32" else shlex.quote(argument)
    return f"python -m swarmtorch {quoted}"


def _scheme_in_words(scheme: Scheme) -> str:
    """The overrides that give a scheme: the nearest named one, and the keys that differ from it."""
    given = values_of(scheme)
    changes = {
        name: {f"scheme.{k}": as_typed(v) for k, v in given.items() if v != getattr(named, k)}
        for name, named in SCHEMES.items()
    }
    nearest = min(changes, key=lambda name: len(changes[name]))
    return as_overrides({"scheme": nearest, **changes[nearest]})


def _lattice_in_words(lattice: Velocities, name: str) -> str:
    if isinstance(lattice, Headings):
        return f"{lattice.n} headings"
    words = f"{lattice.n}^{lattice.dim} nodes on |{name}| <= {lattice.half_width:g}"
    if not lattice.is_cube:
        sizes = (f"{2 * wall:g}" for wall in lattice.walls)
        words = f"{' x '.join(map(str, lattice.shape))} nodes in a box of {' x '.join(sizes)}"
    if lattice.centre:
        words += f" about ({', '.join(f'{at:.10g}' for at in lattice.centre)})"
    periods = " x ".join(dict.fromkeys(f"{each:g}" for each in lattice.periods if each))
    return words + (f" (a torus of period {periods})" if periods else "")


def _announce(simulation: Simulation, folder: Path) -> None:
    model = simulation.trajectory.model
    boxes = [_lattice_in_words(model.space, "x")] if model.space else []
    boxes += [
        _lattice_in_words(each.velocity, "v") + f" for {name}" * bool(name)
        for name, each in model.parts.items()
        if each.velocity
    ]
    boxes += ["following the swarm"] * simulation.trajectory.follows
    stepping = [] if model.steady else [f"dt = {simulation.dt:.4g}"]
    machine = f"{model.setup.backend.name} on {model.like.device}"
    has_scheme = all(isinstance(each, VelocityGridModel) for each in model.parts.values())
    scheme = f", {_scheme_in_words(model.setup.scheme)}" if has_scheme else ""
    log.info("%s%s: %s", model.name, scheme, ", ".join([*boxes, *stepping, machine]))
    if simulation.chosen:
        when = " for the start" * simulation.trajectory.follows
        log.info("Chosen%s: %s", when, as_overrides(simulation.chosen))
    log.info("Writing to %s", shown_path(folder))
