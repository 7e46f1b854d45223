"""Velocities from positions, along each individual's track."""

from typing import NamedTuple

import numpy as np

from swarmtorch.analysis.profiles import Array

_LONGEST_LINK = 5  # times the usual time between frames
# A link joins an individual's positions in two successive frames. It is a jump, or a change of
# identity, if it is _JUMP times quicker than most links and _SUDDEN times quicker than a neighbour.
_JUMP, _SUDDEN = 5, 3


class Differences(NamedTuple):
    """The velocity of each row, and the rows at which differencing ran into a flaw."""

    velocity: Array  # NaN for a row that has no neighbour on its track
    jumps: Array  # the rows from which a track leaps
    repeated: Array  # the rows whose individual occurs twice in their frame


def all_finite(vectors: Array) -> Array:
    """A mask of the rows whose components are all finite.

    A matrix product is several times quicker than a reduction along the short axis.
    """
    return np.isfinite(vectors @ np.ones(vectors.shape[1]))


def lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def _adjacent_links(links: Array, fill: float) -> tuple[Array, Array]:
    """The values of the link behind and of the link ahead, for each point of a chain."""
    padded = np.pad(links, 1, constant_values=fill)
    return padded[:-1], padded[1:]


def _jumps(speed: Array) -> Array:
    """A mask of the links too quick to be real motion. `speed` is NaN where there is no link."""
    if not (moving := speed[speed > 0]).size:
        return np.zeros(len(speed), bool)
    before, after = _adjacent_links(speed, np.nan)
    slower = np.fmin(before[:-1], after[1:])
    return (speed > _JUMP * np.quantile(moving, 0.75)) & ~(speed <= _SUDDEN * slower)


def differences(track: Array, frame: Array, t: Array, x: Array) -> Differences:
    """Estimate velocities by finite differences of the positions along each track.

    The differences are central, and one-sided where a track ends, has a gap or jumps.

    `track` and `frame` count from 0, and `track` is −1 for a row without an identity.
    """
    key = track * (frame.max() + 2) + frame
    rows = np.flatnonzero((track >= 0) & all_finite(x) & np.isfinite(t))
    rows = rows[np.argsort(key[rows], kind="stable")]
    twice = np.logical_or(*_adjacent_links(np.diff(key[rows]) == 0, False))[: len(rows)]
    rows, repeated, velocity = rows[~twice], rows[twice], np.full(x.shape, np.nan)

    dt = np.diff(t[rows])
    linked = (np.diff(key[rows]) == 1) & (dt > 0)
    if not linked.any():
        return Differences(velocity, rows[:0], repeated)
    dt[~linked | (dt > _LONGEST_LINK * np.median(dt[linked]))] = np.nan
    slope = np.diff(x.take(rows, 0), axis=0) / dt[:, None]
    jumps = _jumps(lengths(slope))
    slope[jumps] = np.nan

    dt_behind, dt_ahead = _adjacent_links(dt, np.nan)
    share_ahead = dt_behind / (dt_behind + dt_ahead)
    for axis, along in enumerate(slope.T):
        behind, ahead = _adjacent_links(along, np.nan)
        central = behind + share_ahead * (ahead - behind)
        velocity[rows, axis] = np.where(np.isnan(central), np.fmin(behind, ahead), central)
    return Differences(velocity, rows[:-1][jumps], repeated)
