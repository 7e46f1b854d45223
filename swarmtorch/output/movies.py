"""Makes a movie of the snapshots in a run's folder."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch

from swarmtorch.analysis.individuals import draw_individuals
from swarmtorch.analysis.sample import HEADING, SPACE_AXES, VELOCITY_AXES, Arrays, PointSample
from swarmtorch.errors import InputError
from swarmtorch.figures.film import Film
from swarmtorch.figures.movie import movie_frames
from swarmtorch.figures.portrait import Portrait, density_portrait
from swarmtorch.figures.run_panels import Subject
from swarmtorch.figures.smoothing import middle_slice
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.output.variables import DRAWN, variables_of_species
from swarmtorch.physics.names import without_species
from swarmtorch.settings.run import Movie
from swarmtorch.storage.movies import write_movie
from swarmtorch.storage.snapshots import read_snapshots, snapshot_label

log = logging.getLogger(__name__)

_ROUGH_SHARE = 0.25  # of the intervals between snapshots
_LARGEST_GIF = 1e9  # frames times the width squared; all frames are in memory at once


def movie_path(path: Any) -> Path:
    """The absolute path of a movie that a user has named."""
    if not (isinstance(path, str | PathLike) and Path(path).suffix.lower() in (".mp4", ".gif")):
        raise InputError(f"{str(path)!r} is no name for a movie. End it in .mp4 or .gif.")
    return Path(path).expanduser().absolute()


def animate(
    folder: Path,
    path: Path,
    subjects: Mapping[str, Subject],
    label: str,
    movie: Movie,
    only: str = "",
) -> None:
    """Write the movie of a run that has ended in `subjects`, by species and with the whole first.

    If the subjects are of `only` one species of a mixture, so is the movie.
    """
    whole = subjects[""]
    unused = {"f", "position", "velocity", "coefficients"} if whole.portrait.space else set()
    t, shown = whole.now["t"], {k: each for k, each in subjects.items() if k or len(subjects) == 1}
    stills = {
        time: {name: _still(variables, name or only, each) for name, each in shown.items()}
        for time, variables in read_snapshots(
            folder, t, lambda name: without_species(name) not in unused
        ).items()
    }
    if snapshot_label(t) not in map(snapshot_label, stills):
        stills[t] = {name: _last_still(each.portrait) for name, each in shown.items()}
    film = Film(stills, {name: each.history for name, each in shown.items()})
    _warn_of_rough_blends(film, is_recording=whole.swarm is None)
    is_gif = path.suffix.lower() == ".gif"
    fps, width = movie.fps or (20 if is_gif else 25), movie.width or (640 if is_gif else 1280)
    count = max(2, round((movie.seconds or film.usual_seconds) * fps))
    if is_gif and count * width**2 > _LARGEST_GIF:
        raise InputError(
            f"A GIF of {count} frames, {width} pixels wide, would take gigabytes to make. Write an "
            ".mp4, or lower seconds, fps or width."
        )
    write_movie(path, movie_frames(film, whole, label, count, fps, width), fps)


def _warn_of_rough_blends(film: Film, is_recording: bool) -> None:
    rough, blends = max(each.rough_blends for each in film.layers.values()), len(film.times) - 1
    if rough > _ROUGH_SHARE * blends:
        log.warning(
            "The swarm changes much in %d of the %d intervals between snapshots, where the movie "
            "shows a blend of two states. %s gives a truer one.",
            rough,
            blends,
            "A shorter range of frames" if is_recording else "A smaller output.snapshot_every",
        )


def _lattice(variables: Arrays, names: Sequence[str], wraps: bool | Sequence[bool]) -> Lattice:
    return Lattice.through([variables[name][1] for name in names if name in variables], wraps)


def _still(variables: Arrays, species: str, subject: Subject) -> Portrait:
    """The portrait of one snapshot. A state without space shows f in place of the density."""
    variables = variables_of_species(variables, species) if species else variables
    if (last := subject.portrait.space) is None:
        lattice = _lattice(variables, (*VELOCITY_AXES, HEADING), HEADING in variables)
        return Portrait(lattice, None, density=middle_slice(variables["f"][1]))
    space = _lattice(variables, SPACE_AXES, last.wraps).but(inside=last.inside)
    arrays = {name: torch.from_numpy(np.asarray(each)) for name, (_, each) in variables.items()}
    drawn = None
    if DRAWN[0] in arrays:
        drawn = space.local(arrays[DRAWN[0]]), arrays[DRAWN[1]]
    elif "momentum" in arrays:  # an earlier version's snapshot has only the mean velocity
        drawn = draw_individuals(PointSample.of_momentum(space, arrays["rho"], arrays["momentum"]))
    return replace(
        density_portrait(variables["rho"][1], space, subject.portrait.wall),
        arrows=drawn and (drawn[0][:, :2].numpy(), drawn[1][:, :2].numpy()),
    )


def _last_still(portrait: Portrait) -> Portrait:
    """The final state in the form of a `_still`."""
    if portrait.space:
        return portrait
    velocity = portrait.velocity
    assert velocity is not None
    lattice = velocity if isinstance(velocity, Lattice) else velocity.circle
    return Portrait(lattice, None, density=portrait.probes[0].values)
