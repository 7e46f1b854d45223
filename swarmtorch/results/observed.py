"""Gives a recording the diagnostics, the picture and the folder of a run."""

import json
import logging
import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch

import swarmtorch
from swarmtorch.analysis.close_up import close_up
from swarmtorch.analysis.diagnostics import diagnose
from swarmtorch.analysis.observables import sampling_errors
from swarmtorch.analysis.profiles import profile_of
from swarmtorch.analysis.sample import PointSample
from swarmtorch.analysis.states import classify
from swarmtorch.config.catalogue import RECORDING, Config, with_defaults
from swarmtorch.config.from_objects import settings_config
from swarmtorch.modes import plain_torch
from swarmtorch.numerics.lattice import Lattice, one_or_each
from swarmtorch.numerics.rounding import round_up
from swarmtorch.output.folder import as_folder, lock_folder, require_unused
from swarmtorch.output.logs import logging_to
from swarmtorch.output.variables import drawn_arrays, variables_of
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.result import Result, arrays_among
from swarmtorch.results.sources import closing_lines
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.keys import keys_of
from swarmtorch.settings.recordings import ObserveOptions
from swarmtorch.settings.run import Run
from swarmtorch.starts.points import Points
from swarmtorch.storage.events import EventFile
from swarmtorch.storage.files import write_figure
from swarmtorch.storage.netcdf import write_netcdf
from swarmtorch.storage.recordings.reading import read_recording
from swarmtorch.storage.recordings.recording import Recording
from swarmtorch.storage.recordings.tracks import lengths
from swarmtorch.storage.rows import write_csv
from swarmtorch.storage.snapshots import snapshot_path
from swarmtorch.storage.summaries import write_summary

log = logging.getLogger(__name__)

_MOST_ROWS, _MOST_SNAPSHOTS = 5000, 100
_NODES = {1: (16, 64), 2: (16, 64), 3: (8, 12)}  # the fewest and the most, in the histograms


def _lattices(recording: Recording, points: Points) -> tuple[Lattice, Lattice]:
    """Lattices in space and velocity that hold this frame, with a few individuals in a cell."""
    dim = points.position.shape[1]
    n = int(np.clip(round(points.count ** (1 / dim)), *_NODES[dim]))
    offsets = points.position - points.position.mean(0)
    x_max, v_max = (
        round_up(1.1 * float(each.abs().max()) or 1) for each in (offsets, points.velocity)
    )
    velocity = Lattice(dim, _NODES[dim][0], v_max)
    if (box := recording.box) is None:
        return Lattice(dim, n, x_max), velocity
    low, high = np.nanmin(recording.position, 0), np.nanmax(recording.position, 0)
    walls = np.where(wraps := box.period > 0, box.period / 2, 0.55 * (high - low) + (high == low))
    centre = tuple(np.where(wraps, box.low + walls, (low + high) / 2).tolist())
    return Lattice.between_walls(dim, n, walls.tolist(), wraps.tolist(), centre), velocity


def _sample(points: Points, space: Lattice) -> PointSample:
    """A frame on its torus, or else in a box about its own centre."""
    space = space if space.torus else space.but(centre=tuple(points.position.mean(0).tolist()))
    x = space.wrap(space.local(points.position))
    return PointSample.of_particles(space, x, points.velocity)


def _stored(sample: PointSample) -> PointSample:
    """A frame on its torus, or else in a box that holds and resolves it."""
    if sample.space and sample.space.torus:
        return sample
    return cast(PointSample, close_up({"": sample.followed()})[""])


def _grid(space: Lattice, velocity: Lattice) -> Grid:
    grid = Grid(space.n, velocity.n, space.half_width, velocity.half_width, centre=space.centre)
    if not space.torus:
        return grid
    boundary: Any = one_or_each(["torus" if each else "reflecting" for each in space.wraps])
    size = one_or_each([2 * wall for wall in space.walls])
    return replace(grid, x_max="auto", size=size, boundary=boundary)


def _warnings(recording: Recording) -> list[str]:
    found = [*recording.remarks, *recording.scatter_remarks, *recording.omissions()]
    if recording.has_unit_velocities and len(recording) == 1:
        found.append(
            f"{recording.name}: every velocity has the length 1. If they are only headings, "
            "mean_speed_sq says nothing."
        )
    return found


def _write_snapshots(
    recording: Recording, numbers: list[int], attributes: Config, folder: Path
) -> None:
    """Write a snapshot of the first frame, and of some evenly spaced ones up to the last."""
    space, velocity = _lattices(recording, recording.at(numbers[-1]))
    for number in {numbers[0], *numbers[:: -math.ceil(len(numbers) / _MOST_SNAPSHOTS)]}:
        points, t = recording.at(number), float(recording.times[number])
        sample = _stored(_sample(points, space))
        arrays = drawn_arrays({"": sample}, 0) | {"time": (("time",), np.array([t]))}
        variables = variables_of(sample, velocity, None, arrays)
        write_netcdf(snapshot_path(folder, t), variables, attributes | {"t": t})


def _measured(recording: Recording, config: Config) -> tuple[Result, list[int]]:
    """The result of a recording, and the number of the frame of each row of its history."""
    numbers = recording.evenly_spaced(_MOST_ROWS)
    last = recording.at(numbers[-1])
    (space, velocity), speeds = _lattices(recording, last), lengths(recording.velocity)
    # The mill distance needs a cruise speed, for which the mean speed stands.
    swarm = Swarm(alpha=float(np.nanmean(speeds)) ** 2, beta=1.0, potential=None, dim=config["dim"])
    history = []
    for number in numbers:
        sample = _sample(recording.at(number), space)
        found = {name: float(value) for name, value in diagnose(sample, swarm).items()}
        found["individuals"] = len(sample.mass)
        history.append({"t": float(recording.times[number]), **found})
    sample = _stored(sample)
    assert sample.space is not None
    x = sample.space.absolute(sample.position) if space.torus else last.position
    arrays = sample.particle_arrays(velocity, x, x, last.velocity)
    variables = variables_of(sample, velocity, profile_of(sample), arrays)
    return Result(
        history[-1]["t"],
        classify(found),
        {name: torch.tensor(value, dtype=torch.float64) for name, value in found.items()},
        history,
        arrays_among(variables),
        _grid(sample.space, velocity),
        _warnings(recording),
        recording.interval,
        with_defaults(config),
        sampling_errors(sample, swarm, {}, x),
        variables,
    ), numbers


def _write(
    result: Result, recording: Recording, numbers: list[int], config: Config, folder: Path
) -> None:
    events = EventFile(folder, 0)
    for number, row in zip(numbers, result.history, strict=True):
        events.scalars(number, {f"diagnostics/{k}": value for k, value in row.items() if k != "t"})
    attributes = {"model": RECORDING, "dim": config["dim"], "t": result.t}
    attributes |= {"config": json.dumps(config), "swarmtorch_version": swarmtorch.__version__}
    attributes |= {"grid_boundary": result.grid.boundary} if result.grid.torus else {}
    write_netcdf(folder / "final.nc", result._variables, attributes)
    _write_snapshots(recording, numbers, attributes, folder)
    write_csv(folder / "diagnostics.csv", result.history)
    write_figure(folder / "figures" / "overview.png", result.plot())
    write_summary(
        folder,
        {"status": "finished", "cause": None, "t": result.t, "state": result.state}
        | {"diagnostics": {k: v for k, v in result.history[-1].items() if k != "t"}}
        | {"errors": result.errors, "warnings": result.warnings, "model": RECORDING}
        | {"steps": len(recording) - 1, "dt": result.dt, "grid": settings_config(result.grid)}
        | {"versions": {"swarmtorch": swarmtorch.__version__}, "config": config},
    )
    log.info(closing_lines(folder, f" at t = {result.t:g}"))


@plain_torch()
@torch.no_grad()
def observe(
    data: Any,
    dim: int = 2,
    *,
    frames: tuple[float, float] | None = None,
    folder: str | Path | None = None,
    **keys: Any,
) -> Result:
    """Measure a recording as if it were a run, as in `observe("tracks.csv", frame_rate=30)`.

    Args:
        data: A [recording](recordings.md): a file, a list or a folder of files, an array
            [frame, individual, axis], or a DataFrame.
        dim: The number of axes to read.
        frames: The first and the last frame. By default all are read.
        folder: Where to write a run's folder. By default nothing is written.
        **keys: How to read it, as in `read_initial`: `columns`, `frame_rate`, `length_unit`,
            `period`, `keypoint`, `min_likelihood` and `remove_leaps`.

    Returns:
        A `Result` of the last frame, whose `history` has every frame. Printing it says what was
        read.
    """
    options = ObserveOptions.of_keywords(frames=frames, **keys)
    dim, path = keys_of(Swarm)["dim"].checked(dim), None if folder is None else as_folder(folder)
    if path:
        require_unused(path, "folder")
    recording = read_recording(data, dim, options).between(options.frames, "frames")
    config = {"model": {"name": RECORDING}, "dim": dim, "config_version": Run.config_version}
    config[RECORDING] = {"path": recording.name, "read": recording.description}
    config[RECORDING] |= settings_config(options)
    with ExitStack() as stack:
        for context in (lock_folder(path), logging_to(path)) if path else ():
            stack.enter_context(context)
        log.info(recording.description)
        if (stride := math.ceil(len(recording) / _MOST_ROWS)) > 1:
            log.info(
                "One frame in %d gets a row. A range of frames=[FIRST,LAST] gets more.", stride
            )
        result, numbers = _measured(recording, config)
        for warning in result.warnings:
            log.warning(warning)
        if path:
            _write(result, recording, numbers, config, path)
    return replace(result, folder=path)
