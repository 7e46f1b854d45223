"""Turns a run's snapshots into a picture at any time between them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from swarmtorch.analysis.diagnostics import CENTRE, MEAN_VELOCITY
from swarmtorch.analysis.profiles import Array
from swarmtorch.analysis.states import has_centre
from swarmtorch.figures.portrait import Portrait
from swarmtorch.figures.run_panels import History, union_of_views, view_of
from swarmtorch.figures.smoothing import smooth_image
from swarmtorch.numerics.lattice import Lattice

_PIXELS = 240  # along each axis of a frame's field
_STEADY_VIEW = 2  # the view stays put, unless that makes it so many times wider than the swarm
_ONE_SCALE = 4  # all frames share their colours, unless one peak is so many times another
_FAR = 2  # mean radii: a swarm that strays so far between two snapshots surely travels
_UNLIKE = 0.5  # the share of the mass that lies elsewhere, in two snapshots that blend badly


def _between(times: Array, t: float) -> tuple[int, int, float]:
    """The snapshots on either side of `t`, and the weight of the later one."""
    place = float(np.interp(t, times, np.arange(len(times))))
    return int(place), min(int(place) + 1, len(times) - 1), place % 1


def _interpolated(t: float | Array, times: Array, rows: Array) -> Array:
    """The `rows` [time, column] at the time or times `t`."""
    return np.stack([np.interp(t, times, column) for column in rows.T], -1)


def _resampled(image: Array, space: Lattice, lines: Sequence[Array]) -> Array:
    """Interpolate an image that fills the box of `space` to the absolute places along `lines`.

    Beyond the walls it is 0.
    """
    for axis, line in enumerate(lines):
        n, wall, middle = image.shape[axis], space.walls[axis], (space.centre or (0, 0))[axis]
        place = (line - middle + wall) * n / (2 * wall) - 0.5
        low, share = np.floor(place).astype(int), (place % 1).reshape(-1, *[1] * (len(lines) - 1))
        below, above = (
            np.moveaxis(image.take(k, axis, mode="wrap" if space.wraps[axis] else "clip"), axis, 0)
            for k in (low, low + 1)
        )
        inside = (space.wraps[axis] | (abs(line - middle) <= wall)).reshape(share.shape)
        image = np.moveaxis(inside * (below + share * (above - below)), 0, axis)
    return image


def pixel_centres(view: Array, dim: int) -> list[Array]:
    """The centres of a frame's pixels along each axis."""
    return [np.linspace(low, high, 2 * _PIXELS + 1)[1::2] for low, high in view.reshape(2, 2)[:dim]]


class Layer:
    """One species through the snapshots.

    A plain blend of two snapshots would show a swarm that travels twice. So both are first moved
    along the path of its centre, in those intervals where it is long or makes them agree better.
    """

    def __init__(self, name: str, times: Array, stills: list[Portrait], history: History) -> None:
        self.times, self.stills = times, stills
        self.spaces = [each.space for each in stills if each.space]
        fields = [each.density for each in stills if each.density is not None]
        self.dim, self._periods = fields[0].ndim, np.array(self.spaces[0].periods[:2])
        self._images = [
            smooth_image(values, space.wraps[:2]) if self.dim == 2 else values
            for values, space in zip(fields, self.spaces, strict=True)
        ]
        self.share = history[-1]["mass"] if name else 1.0
        peaks = np.array([each.max() for each in self._images])
        self.own_scales = peaks.max() > _ONE_SCALE * peaks.min()
        self._tops = peaks if self.own_scales else np.full_like(peaks, peaks.max())
        self._history, self._rows = history, np.array([row["t"] for row in history])
        self.clock = np.union1d(self._rows, times)
        self._velocity = np.stack([self._course(key) for key in MEAN_VELOCITY[: self.dim]], 1)
        self._path, self.rough_blends = self._path_of_centre()

    def _course(self, key: str, period: float = 0.0) -> Array:
        """A diagnostic at the times of the `clock`, or 0 if there is none."""
        course = np.array([row.get(key, 0.0) for row in self._history])
        return np.interp(self.clock, self._rows, np.unwrap(course, period=period or 1e300))

    def _path_of_centre(self) -> tuple[Array, int]:
        """How far the swarm has been carried, as [time, axis], and how many blends are rough."""
        centres = [self._course(*each) for each in zip(CENTRE, self._periods, strict=False)]
        moves, rough = np.diff(np.stack(centres, 1), axis=0), 0
        compact = np.interp(self.clock, self._rows, [has_centre(row) for row in self._history]) == 1
        radius = np.where(compact, self._course("mean_radius"), np.inf)
        for index, (start, end) in enumerate(pairwise(self.times)):
            within = (self.clock[:-1] >= start) & (self.clock[:-1] < end)
            path = moves[within].cumsum(0)
            moved, unmoved, contrast = self._differences(index, path[-1])
            strays = np.linalg.norm(path, axis=1).max() > _FAR * radius[1:][within].max()
            # After a whole round of a torus both agree, and the move must only keep the pattern.
            travels = strays or moved < max(0.8 * unmoved, 0.3 * contrast)
            moves[within] *= travels
            rough += (moved if travels else unmoved) > _UNLIKE
        return np.vstack([np.zeros(self.dim), moves.cumsum(0)]), rough

    def _differences(self, index: int, move: Array) -> Array:
        """The share of the next snapshot that this one misses if moved, unmoved, or made flat."""
        lines = pixel_centres(np.array(view_of(self.stills[index + 1])), self.dim)
        later = self._moved(index + 1, lines, 0 * move)
        others = self._moved(index, lines, move), self._moved(index, lines, 0 * move), later.mean()
        return np.array([(later - each).clip(0).sum() for each in others]) / (later.sum() or 1)

    def _moved(self, index: int, lines: Sequence[Array], move: Array) -> Array:
        shifted = [line - each for line, each in zip(lines, move, strict=True)]
        return _resampled(self._images[index], self.spaces[index], shifted)

    def carried(self, t: float | Array) -> Array:
        """How far the swarm has travelled as a whole by the time `t`."""
        return _interpolated(t, self.clock, self._path)

    def mean_velocity(self, t: float) -> Array:
        return _interpolated(t, self.clock, self._velocity)

    def views(self) -> Array:
        """The view that holds the swarm at each time of the `clock`, on its way round any bend."""
        views = np.array([view_of(each) for each in self.stills])
        chords = _interpolated(self.clock, self.times, self.carried(self.times))
        moves = np.ptp(views, axis=0).any()  # unlike the view of a torus or an arena
        bends = np.repeat(self._path - chords, 4 // self.dim, 1)
        found: Array = _interpolated(self.clock, self.times, views) + moves * bends
        return found

    def top(self, t: float) -> float:
        """The value at the top of the colour scale."""
        return float(np.interp(t, self.times, self._tops)) or 1.0

    def field(self, t: float, view: Array) -> Array:
        """The values on the pixels of a `view`."""
        before, after, share = _between(self.times, t)
        lines, here = pixel_centres(view, self.dim), self.carried(t)
        early, late = (
            self._moved(k, lines, here - self.carried(self.times[k])) for k in (before, after)
        )
        return early + share * (late - early)

    def wrap(self, x: Array) -> Array:
        """Positions [..., axis] in the plane, moved into the box if it is a torus."""
        middle, periods = np.array(self.spaces[0].centre[:2] or 0.0), self._periods
        return x - periods * np.round((x - middle) / np.where(periods, periods, 1))


class Film:
    """A run's species between its snapshots, each of which gives a portrait by name."""

    def __init__(
        self, stills: Mapping[float, Mapping[str, Portrait]], histories: Mapping[str, History]
    ) -> None:
        self.times = np.array(list(stills))
        self.layers = {
            name: Layer(name, self.times, [each[name] for each in stills.values()], history)
            for name, history in histories.items()
        }
        first = next(iter(self.layers.values()))
        self.dim, self._clock = first.dim, first.clock  # dim is 1 or 2
        self._views = union_of_views(np.stack([each.views() for each in self.layers.values()]), 0)
        whole = union_of_views(self._views, 0)
        self.pans = whole[1] - whole[0] > _STEADY_VIEW * np.median(np.diff(self._views)[:, 0])
        if not self.pans:
            self._views = np.broadcast_to(whole, self._views.shape)

    def view(self, t: float) -> Array:
        """The left, right, bottom and top of the frame at the time `t`."""
        return _interpolated(t, self._clock, self._views)

    @property
    def usual_seconds(self) -> float:
        """A duration that gives each snapshot 0.4 s, and a crossing of a steady view 2.5 s."""
        width = float(np.diff(self._views[0])[0])
        steps = (np.diff(each.carried(self._clock), axis=0) for each in self.layers.values())
        crossings = 0 if self.pans else max(np.linalg.norm(k, axis=1).sum() for k in steps) / width
        return float(np.clip(max(min(0.4 * (len(self.times) - 1), 10), 2.5 * crossings), 2, 20))
