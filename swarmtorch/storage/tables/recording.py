"""A recording: the positions and velocities of individuals over frames, from any kind of file."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from swarmtorch.analysis.profiles import Array
from swarmtorch.errors import InputError
from swarmtorch.settings.recordings import RecordingKeys
from swarmtorch.starts.points import Points
from swarmtorch.storage.tables.tracks import all_finite, differences, lengths

_FULL = 0.25  # a frame shows the swarm if it has this share of the usual number of individuals
_MOST_DISAGREEMENT = 0.25  # between given and differenced velocities, relative to the usual speed


class Rows(NamedTuple):
    """The data as read: a row for each individual in each frame, in the file's units.

    NaN marks what is missing.
    """

    frame: Array  # as `initial.frame` names it
    t: Array | None
    track: Array | None  # the individual, counted from 0, and −1 where it is missing
    position: Array
    velocity: Array | None
    where: Callable[[int], str]  # a row's place in the file
    remarks: list[str]


@dataclass(frozen=True)
class Recording:
    """Positions and velocities of individuals, in rows that are sorted by frame.

    A frame's *number* is its index k, and `frames[k]` is the file's label for it. Its rows are
    those from `starts[k]` to `starts[k + 1]`.
    """

    name: str
    frames: Array  # as `initial.frame` names them, ascending
    times: Array
    starts: Array
    position: Array
    velocity: Array
    differenced: bool  # the velocities come from the tracks
    remarks: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def span(self) -> str:
        """A phrase for messages that gives the count and the range of the frames."""
        return f"{len(self):,} frames, from {self.frames[0]:.12g} to {self.frames[-1]:.12g}"

    def complete_rows(self, rows: slice = slice(None)) -> Array:
        """A mask of the rows that have both a position and a velocity."""
        return all_finite(self.position[rows]) & all_finite(self.velocity[rows])

    @property
    def counts(self) -> Array:
        """The number of rows in each frame that have both a position and a velocity."""
        return np.add.reduceat(self.complete_rows().astype(int), self.starts[:-1])

    @property
    def interval(self) -> float:
        """The usual time between two frames."""
        return float(np.median(np.diff(self.times))) if len(self) > 1 else 0.0

    def evenly_spaced(self, most: int) -> list[int]:
        """The numbers of up to `most` evenly spaced frames, skipping nearly empty ones."""
        counts = self.counts
        if not counts.any():
            raise InputError(f"{self.omissions()[0]} Choose other frames.")
        full = np.flatnonzero(counts >= _FULL * np.median(counts[counts > 0]))
        return full[:: -math.ceil(len(full) / most)][::-1].tolist()

    def number_of(self, frame: float, key: str) -> int:
        """The index of the frame with this label. `key` names the setting in an error message."""
        number = int(np.abs(self.frames - frame).argmin())
        step = np.diff(self.frames).min() if len(self) > 1 else 1
        if abs(self.frames[number] - frame) > 1e-3 * step:
            raise InputError(
                f"{key}={frame:.12g} is not in {self.name}, which has {self.span}. The nearest is "
                f"{self.frames[number]:.12g}."
            )
        return number

    def between(self, bounds: tuple[float, float] | None, key: str) -> "Recording":
        """The frames from the first bound to the second, both included."""
        if bounds is None:
            return self
        first = np.searchsorted(self.frames, bounds[0])
        end = np.searchsorted(self.frames, bounds[1], "right")
        if first >= end:
            raise InputError(f"{key}={list(bounds)} holds no frame. {self.name} has {self.span}.")
        rows = slice(self.starts[first], self.starts[end])
        return replace(
            self,
            frames=self.frames[first:end],
            times=self.times[first:end],
            starts=self.starts[first : end + 1] - rows.start,
            position=self.position[rows],
            velocity=self.velocity[rows],
        )

    def omissions(self, rows: slice = slice(None), what: str = "rows") -> tuple[str, ...]:
        """A remark on the rows that lack a position or a velocity, or () if there are none."""
        whole = self.complete_rows(rows)
        unplaced, lacking = np.isnan(self.position[rows]).any(1).sum(), (~whole).sum()
        cause = "a neighbour on their track" if self.differenced else "a velocity"
        counts = {"a position": unplaced, cause: lacking - unplaced}
        reasons = ", and ".join(f"{n:,} for want of {each}" for each, n in counts.items() if n)
        remark = f"{self.name}: left out {lacking:,} of {len(whole):,} {what}: {reasons}."
        return (remark,) if lacking else ()

    def at(self, number: int) -> Points:
        """The individuals that have a position and a velocity in the frame with this index."""
        rows, frame = slice(*self.starts[number : number + 2]), f"frame {self.frames[number]:.12g}"
        left_out, whole = self.omissions(rows, f"individuals in {frame}"), self.complete_rows(rows)
        if not whole.any():
            raise InputError(f"{left_out[0]} Choose another frame.")
        x, v = (torch.from_numpy(each[rows][whole]) for each in (self.position, self.velocity))
        return Points(x, v, remarks=self.remarks + left_out)


def _disagreement_remarks(name: str, own: Array, tracked: Array, keys: RecordingKeys) -> list[str]:
    """A remark if the file's `own` velocities differ much from those along its tracks."""
    both = all_finite(own) & all_finite(tracked)
    if not both.any():
        return []
    gap, own_speed, speed = (lengths(each)[both] for each in (own - tracked, own, tracked))
    if np.median(gap) <= _MOST_DISAGREEMENT * np.median(speed):
        return []
    headings = np.ptp(np.quantile(own_speed, [0.1, 0.9])) < 0.02 * np.median(own_speed)
    cause = "They may be unit headings" if headings else "They may count another unit of time"
    return [
        f"{name}: its velocities disagree with its tracks, by {np.median(gap):.3g}; their speeds "
        f"are {np.median(own_speed):.3g} and {np.median(speed):.3g}. {cause}. Check "
        f"{keys.named('frame_rate')}, or use the tracks with {keys.named('columns')}.vx=none."
    ]


def _frame_times(rows: Rows, t: Array, number: Array, frames: Array) -> Array:
    """The mean time of each frame, interpolated where it is missing. The times must increase."""
    known = np.isfinite(t)
    sums, counts = (np.bincount(number[known], each, len(frames)) for each in (t[known], None))
    timed = counts > 0
    times = (
        np.interp(frames, frames[timed], sums[timed] / counts[timed]) if timed.any() else 0 * frames
    )
    if (stuck := np.flatnonzero(np.diff(times[timed]) <= 0)).size or not timed.any():
        row = int((number == np.flatnonzero(timed)[stuck[0] + 1]).argmax()) if stuck.size else 0
        raise InputError(
            f"{rows.where(row)}: the time does not increase from the frame before. Correct it, or "
            "give the frame rate instead."
        )
    return times


def recording_of(name: str, rows: Rows, keys: RecordingKeys) -> Recording:
    """Sort the rows by frame and scale them. Without velocities, difference the tracks."""
    frames = np.unique(rows.frame)
    number = frames.searchsorted(rows.frame)
    t = rows.frame / (keys.frame_rate or 1) if rows.t is None else rows.t
    times, remarks = _frame_times(rows, t, number, frames), list(rows.remarks)
    x = keys.length_unit * rows.position
    v = None if rows.velocity is None else keys.length_unit * rows.velocity
    if rows.track is not None and len(frames) > 1:
        tracked, jumps, repeated = differences(rows.track, number, t, x)
        if 2 * len(repeated) > len(x):
            raise InputError(
                f"{rows.where(repeated[1])}: an individual occurs twice in a frame, as most do. "
                f"Keep one trial and one body part, or name another {keys.named('columns')}.id."
            )
        if v is not None:
            remarks += _disagreement_remarks(name, v, tracked, keys)
        else:
            v = tracked
            for found, flaw in (
                (repeated, "rows share their frame and their identity, and get no velocity"),
                (jumps, "steps are leaps, as where identities change, and are not differenced"),
            ):
                if len(found):
                    remarks.append(f"{rows.where(found.min())} and on: {len(found):,} {flaw}.")
    if v is None or not (all_finite(x) & all_finite(v)).any():
        raise InputError(
            f"{name} has no individual with a position and a velocity. Give it the columns vx and "
            "vy, or the same identities in neighbouring frames."
        )
    order = np.argsort(number, kind="stable")
    starts = np.searchsorted(number[order], np.arange(len(frames) + 1))
    x, v, differenced = x.take(order, 0), v.take(order, 0), rows.velocity is None
    return Recording(name, frames, times, starts, x, v, differenced, tuple(remarks))
