"""The data as a reader finds them: a row for each individual in each frame, in the file's units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from swarmtorch.analysis.profiles import Array


class Box(NamedTuple):
    """A box whose axes may wrap around."""

    low: Array
    period: Array  # 0 along an axis that does not wrap

    def nearest_image(self, offsets: Array) -> Array:
        return offsets - self.period * np.round(offsets / np.where(self.period, self.period, 1))

    def wrapped(self, x: Array) -> Array:
        return x - self.period * np.floor((x - self.low) / np.where(self.period, self.period, 1))


@dataclass(frozen=True)
class Rows:
    """Rows in any order, with NaN for what is missing."""

    frame: Array | None  # None if there is only one, or if only the times tell them apart
    t: Array | None
    track: Array | None  # the individual, counted from 0, and −1 where it is missing
    position: Array
    velocity: Array | None
    where: Callable[[int], str]  # a row's place in the file
    layout: str  # what the file is, and which of its columns were read
    remarks: list[str] = field(default_factory=list)
    identities: Sequence[str] = ()  # of the tracks, if the file names them
    length_unit: str = ""  # as far as the file says
    time_unit: str = ""
    time_scale: float = 1.0  # turns `t` into the unit of time that the velocities have
    box: Box | None = None
    is_unwrapped: bool = False  # a track runs on through the box's seams
    is_geographic: bool = False  # x and y are longitude and latitude
    is_dated: bool = False  # `t` counts seconds from 1970
    simulated: bool = False
    counts_steps: bool = False  # `frame` is a simulation's step, whose length the file lacks
    has_keypoints: bool = False
    has_likelihoods: bool = False

    @classmethod
    def of_frames(
        cls,
        name: str,
        layout: str,
        position: Array,
        frame: Array | None = None,
        t: Array | None = None,
        velocity: Array | None = None,
        **others: Any,
    ) -> "Rows":
        """Flatten arrays [frame, individual, axis]. `frame` and `t` have a value for each frame."""
        frames, count, dim = position.shape
        labels = np.arange(frames) if frame is None else frame
        others.setdefault("where", lambda row: f"{name}, frame {labels[row // count]:.12g}")
        return cls(
            labels.repeat(count),
            None if t is None else t.repeat(count),
            np.tile(np.arange(count), frames),
            with_gaps(position).reshape(-1, dim),
            None if velocity is None else with_gaps(velocity).reshape(-1, dim),
            layout=layout,
            **others,
        )

    def remarking(self, *remarks: str) -> "Rows":
        return replace(self, remarks=[*self.remarks, *remarks])

    def without_positions(self, lost: Array) -> "Rows":
        return replace(self, position=np.where(lost[:, None], np.nan, self.position))


def with_gaps(values: Array) -> Array:
    """A copy in float64, with NaN in place of infinity."""
    values = np.array(values, float, order="C")
    values[np.isinf(values)] = np.nan
    return values


def dropped_axis(name: str, values: Array, dim: int) -> list[str]:
    """A remark if an array [..., axis] varies along an axis beyond `dim`."""
    beyond = values[..., dim:]
    if not np.isfinite(beyond).any() or np.nanmin(beyond) == np.nanmax(beyond):
        return []
    axes = "xyz"[: values.shape[-1]]
    left_out = " and ".join(axes[dim:])
    return [f"dim={dim} leaves out {left_out} of {name}. Set dim={len(axes)} to use all."]
