"""Makes a `Recording` of a reader's rows: in order, in the model's units, and with velocities."""

from dataclasses import replace

import numpy as np

from swarmtorch.analysis.profiles import Array
from swarmtorch.errors import InputError
from swarmtorch.settings.recordings import RecordingKeys
from swarmtorch.storage.recordings.clocks import frame_times, on_one_clock
from swarmtorch.storage.recordings.geography import in_metres
from swarmtorch.storage.recordings.placeholders import without_placeholders
from swarmtorch.storage.recordings.recording import Recording
from swarmtorch.storage.recordings.rows import Box, Rows
from swarmtorch.storage.recordings.tracks import Differences, all_finite, differences, lengths

_MOST_DISAGREEMENT = 0.25  # between given and differenced velocities, relative to the usual speed
_MOST_OVERHANG = 1.2  # times a period: positions that span more were not wrapped with it
_SEAMS = 0.3  # the share of the leaps that must span the swarm, for it to look wrapped


def _numbered(rows: Rows) -> tuple[Array, Array]:
    """The labels of the frames, and the number of each row's frame."""
    if (labels := rows.frame) is None:
        labels = rows.t if rows.t is not None and np.ptp(rows.t) else np.zeros(len(rows.position))
    frames = np.unique(labels)
    return frames, frames.searchsorted(labels)


def _in_given_box(name: str, rows: Rows, keys: RecordingKeys) -> Rows:
    """The rows with the user's `period` in place of any box of their own."""
    if keys.period is None:
        return rows
    dim = rows.position.shape[1]
    if np.size(keys.period) not in (1, dim):
        raise InputError(f"{keys.named('period')} needs one number, or one for each of {dim} axes.")
    if not (period := np.broadcast_to(np.array(keys.period, float), dim)).any():
        return replace(rows, box=None)
    if rows.box and np.allclose(rows.box.period, period, 1e-3):
        return rows
    if rows.box:
        own = rows.box.period.tolist()
        rows = rows.remarking(f"{name} has the periods {own}, and is read with {period.tolist()}.")
    least, most = np.nanmin(rows.position, 0), np.nanmax(rows.position, 0)
    # A box mostly begins at 0, or has its middle there.
    fits = [
        (least > low - 0.02 * period) & (most < low + 1.02 * period) for low in (0, -period / 2)
    ]
    low = np.select(fits, [0 * period, -period / 2], least)
    rows = replace(rows, box=Box(low, period))
    if rows.is_unwrapped or not (period * (most - least > _MOST_OVERHANG * period)).any():
        return rows
    return rows.remarking(
        f"{name} spans {np.max(most - least):.4g}, which is more than {keys.named('period')}="
        f"{keys.period}. Unless its positions are unwrapped, give the period in the file's unit."
    )


def _speed_ratio(own: Array, tracked: Array) -> float | None:
    ratios = lengths(own) / lengths(tracked)
    ratios = ratios[np.isfinite(ratios)]
    return float(np.median(ratios)) if ratios.size else None


def _disagreement(
    name: str, rows: Rows, own: Array, tracked: Array, keys: RecordingKeys
) -> list[str]:
    """A remark if the file's `own` velocities differ much from those along its tracks."""
    both = all_finite(own) & all_finite(tracked)
    if not both.any():
        return []
    own_speed, speed = (lengths(each)[both] for each in (own, tracked))
    if rows.counts_steps and not keys.frame_rate:  # whose length is unknown
        factor = _speed_ratio(own, tracked) or 1
        tracked, speed = factor * tracked, factor * speed
    gap = np.median(lengths(own - tracked)[both])
    if gap <= _MOST_DISAGREEMENT * np.median(speed):
        return []
    headings = np.ptp(np.quantile(own_speed, [0.1, 0.9])) < 0.02 * np.median(own_speed)
    cause = "They may be unit headings" if headings else "They may count another unit of time"
    if not headings and np.nanmean(np.sign((own * tracked).sum(1))) < 0.8:
        cause = "The frames may lie too far apart, or the identities may be wrong"
    return [
        f"{name}: its velocities disagree with its tracks, by {gap:.3g}; their speeds "
        f"are {np.median(own_speed):.3g} and {np.median(speed):.3g}. {cause}. Check "
        f"{keys.named('frame_rate')}, or use the tracks with {keys.named('columns')}.vx=none."
    ]


def _flaws(name: str, rows: Rows, found: Differences, keys: RecordingKeys) -> list[str]:
    """The remarks on tracks that are repeated, leap, or look wrapped."""
    if 2 * len(found.repeated) > len(rows.position):
        raise InputError(
            f"{rows.where(found.repeated[1])}: an individual occurs twice in a frame, as most do. "
            f"It is {rows.layout}. Keep one trial, let the frames of several files run on, give "
            f"the times more digits, or name other {keys.named('columns')}."
        )
    remarks, is_used = [], rows.velocity is None
    if count := len(found.repeated):
        remarks.append(
            f"{rows.where(found.repeated.min())} and on: {count:,} rows share their frame and "
            f"their identity{', and get no velocity' * is_used}."
        )
    if not rows.box and found.crossings > _SEAMS * len(found.leaps):
        remarks.append(
            f"{name}: {found.crossings:,} steps cross from one side to the other. If the positions "
            f"are wrapped into a box, give its width as {keys.named('period')}."
        )
    if (count := len(found.leaps)) and is_used:
        remarks.append(
            f"{rows.where(found.leaps.min())} and on: {count:,} steps are leaps, as where "
            f"identities change, and are not differenced. If they are real, set "
            f"{keys.named('remove_leaps')}=false."
        )
    return remarks


def _description(name: str, rows: Rows, recording: Recording, keys: RecordingKeys) -> str:
    """The lines that say what was read."""
    seen = np.bincount(recording.numbers[all_finite(recording.position)]).max()
    named = 0 if rows.track is None else np.count_nonzero(np.bincount(rows.track + 1)[1:])
    individuals = f"{seen:,}" + f" at most in a frame, of {named:,}" * bool(named > seen)
    length = rows.length_unit or "as in the file"
    length += f", times {keys.length_unit:g}" * (keys.length_unit != 1)
    if recording.box:
        length += f", with the periods {', '.join(f'{k:.6g}' for k in recording.box.period)}"
    unit = "" if rows.t is None or keys.frame_rate else rows.time_unit
    unit = "steps" if rows.counts_steps and not keys.frame_rate else unit
    apart = f"; the time between two is {recording.interval:.6g} {unit}" * (len(recording) > 1)
    return (
        f"Read {name}, which is {rows.layout}\n  individuals: {individuals}\n"
        f"  frames: {recording.span}{apart.rstrip()}\n  lengths: {length}\n"
        f"  velocities: from the {'tracks' if recording.differenced else 'file'}"
    )


def recording_of(name: str, rows: Rows, keys: RecordingKeys) -> Recording:
    """Sort the rows by frame and scale them. Without velocities, difference the tracks."""
    if not all_finite(rows.position).any():
        raise InputError(
            " ".join([f"{name} holds no position. It is {rows.layout}.", *rows.remarks])
        )
    if rows.is_dated and rows.t is not None:  # a float64 holds a date to a microsecond
        rows = replace(rows, t=(rows.t - np.nanmin(rows.t)).round(6))
    frames, number = _numbered(rows)
    if not (rows.simulated or rows.box):  # a simulation loses nobody
        rows = without_placeholders(name, rows, number, keys.remove_leaps)
    rows = _in_given_box(name, in_metres(name, rows) if rows.is_geographic else rows, keys)
    if (common := on_one_clock(rows, keys)) is not rows:
        rows, (frames, number) = common, _numbered(common)
    times, t, remarks = frame_times(name, rows, number, frames, keys)
    x, remarks = keys.length_unit * rows.position, rows.remarks + remarks
    own = None if rows.velocity is None else keys.length_unit * rows.velocity
    box = rows.box and Box(*(keys.length_unit * each for each in rows.box))
    found = None
    if rows.track is not None and len(frames) > 1:
        seams = None if rows.is_unwrapped else box
        found = differences(rows.track, number, t, x, seams, keys.remove_leaps)
        remarks += _flaws(name, rows, found, keys)
        remarks += [] if own is None else _disagreement(name, rows, own, found.velocity, keys)
    v = found.velocity if own is None and found else own
    if v is None or not (all_finite(x) & all_finite(v)).any():
        raise InputError(
            f"{name} has no individual with a position and a velocity. It is {rows.layout}. "
            "Give it the columns vx and vy, or a column frame and the same identities in "
            "neighbouring frames."
        )
    if len(x) == len(frames) > 1:
        remarks.append(
            f"{name} was read as a single individual. If a row holds several, call their columns "
            "x1, y1, x2, y2 and so on, or give an array [frame, individual, axis]."
        )
    order = np.argsort(number, kind="stable")
    recording = Recording(
        name,
        frames,
        times,
        np.searchsorted(number[order], np.arange(len(frames) + 1)),
        x.take(order, 0),
        v.take(order, 0),
        found.stretch[order] if found else np.full(len(x), -1),
        box,
        differenced=own is None,
        lacks_clock=rows.t is None and not keys.frame_rate,
        has_unit_velocities=own is not None
        and not rows.simulated  # a simulation may well have the speed 1
        and bool(np.nanmax(np.abs(lengths(own) / keys.length_unit - 1)) < 0.01),
        speed_ratio=_speed_ratio(own, found.velocity) if found and own is not None else None,
        scatter=found.scatter if own is None and found else 0.0,
        remarks=tuple(remarks),
    )
    return replace(recording, description=_description(name, rows, recording, keys))
