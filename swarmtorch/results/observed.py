"""Gives a recording the diagnostics, the picture and the folder of a run."""

import json
import logging
import math
from pathlib import Path

import numpy as np
import torch

import swarmtorch
from swarmtorch.analysis.diagnostics import diagnose
from swarmtorch.analysis.observables import sampling_errors
from swarmtorch.analysis.overview import overview
from swarmtorch.analysis.portrait import portrait_of
from swarmtorch.analysis.sample import PointSample
from swarmtorch.analysis.states import classify
from swarmtorch.config.catalogue import RECORDING, Config
from swarmtorch.config.from_objects import settings_config
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import round_up
from swarmtorch.output.folder import lock_folder, require_unused
from swarmtorch.output.logs import logging_to
from swarmtorch.output.variables import variables_of
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.sources import closing_lines
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.recordings import ObserveOptions
from swarmtorch.settings.run import Run
from swarmtorch.starts.points import Points
from swarmtorch.storage.events import EventFile
from swarmtorch.storage.files import write_figure
from swarmtorch.storage.netcdf import write_netcdf
from swarmtorch.storage.rows import write_csv
from swarmtorch.storage.summaries import write_summary
from swarmtorch.storage.tables.layouts import read_recording
from swarmtorch.storage.tables.recording import Recording

log = logging.getLogger(__name__)

_MOST_ROWS = 5000
_NODES = {2: (16, 64), 3: (8, 12)}  # the fewest and the most, in the histograms


def _about_its_centre(points: Points, space: Lattice) -> PointSample:
    centre = points.position.mean(0)
    space = space.but(centre=tuple(centre.tolist()))
    return PointSample.of_particles(space, points.position - centre, points.velocity)


def _lattices(points: Points) -> tuple[Lattice, Lattice]:
    """Lattices in space and velocity that hold this frame, with a few individuals in a cell."""
    dim = points.position.shape[1]
    n = int(np.clip(round(points.count ** (1 / dim)), *_NODES[dim]))
    offsets = points.position - points.position.mean(0)
    x_max, v_max = (
        round_up(1.1 * float(each.abs().max()) or 1) for each in (offsets, points.velocity)
    )
    return Lattice(dim, n, x_max), Lattice(dim, _NODES[dim][0], v_max)


def _write(recording: Recording, config: Config, folder: Path) -> None:
    numbers = recording.evenly_spaced(_MOST_ROWS)
    last, dim = recording.at(numbers[-1]), config["dim"]
    (space, velocity), speeds = _lattices(last), np.linalg.norm(recording.velocity, axis=1)
    # The mill distance needs a cruise speed, for which the mean speed stands.
    swarm = Swarm(alpha=float(np.nanmean(speeds)) ** 2, beta=1.0, potential=None, dim=dim)
    warnings = [*recording.remarks, *recording.omissions()]
    for warning in warnings:
        log.warning(warning)

    history, events = [], EventFile(folder, 0)
    for number in numbers:
        sample = _about_its_centre(recording.at(number), space)
        diagnostics = {name: float(value) for name, value in diagnose(sample, swarm).items()}
        found = diagnostics | {"individuals": len(sample.mass)}
        history.append({"t": float(recording.times[number]), **found})
        events.scalars(number, {f"diagnostics/{name}": value for name, value in found.items()})
    t, portrait = history[-1]["t"], portrait_of(sample, velocity)
    arrays = sample.particle_arrays(velocity, last.position, last.position, last.velocity)
    attributes = {"model": RECORDING, "dim": dim, "t": t, "config": json.dumps(config)}
    attributes["swarmtorch_version"] = swarmtorch.__version__
    variables = variables_of(sample, velocity, portrait.profile, arrays)
    write_netcdf(folder / "final.nc", variables, attributes)
    write_csv(folder / "diagnostics.csv", history)
    figure = overview(portrait, history, None, Path(recording.name).name)
    write_figure(folder / "figures" / "overview.png", figure)

    assert sample.space is not None
    centre = sample.space.centre
    grid = Grid(space.n, velocity.n, space.half_width, velocity.half_width, centre=centre)
    errors = sampling_errors(sample, swarm, {}, last.position)
    write_summary(
        folder,
        {"status": "finished", "cause": None, "t": t, "state": classify(found)}
        | {"diagnostics": found, "errors": errors, "warnings": warnings, "model": RECORDING}
        | {"steps": len(recording) - 1, "dt": recording.interval, "grid": settings_config(grid)}
        | {"versions": {"swarmtorch": swarmtorch.__version__}, "config": config},
    )
    log.info(closing_lines(folder, f" at t = {t:g}"))


@torch.no_grad()
def observe(path: Path, dim: int, options: ObserveOptions, folder: Path) -> None:
    """Measure the recording at `path`, and write it to `folder` as a finished run."""
    require_unused(folder, "--out")
    recording = read_recording(path, dim, options).between(options.frames, "frames")
    config = {"model": {"name": RECORDING}, "dim": dim, "config_version": Run.config_version}
    config["recording"] = {"path": str(path), **vars(options)}
    with lock_folder(folder), logging_to(folder):
        most = recording.counts.max()
        log.info("Read %s, of up to %s individuals, from %s", recording.span, f"{most:,}", path)
        if (stride := math.ceil(len(recording) / _MOST_ROWS)) > 1:
            log.info(
                "One frame in %d gets a row. A range of frames=[FIRST,LAST] gets more.", stride
            )
        _write(recording, config, folder)
