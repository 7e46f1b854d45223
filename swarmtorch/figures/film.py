"""Turns a run's snapshots into a picture at any time between them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from swarmtorch.analysis.diagnostics import CENTRE
from swarmtorch.analysis.profiles import Array
from swarmtorch.figures.portrait import Portrait
from swarmtorch.figures.run_panels import History, union_of_views, view_of
from swarmtorch.figures.smoothing import smooth_image
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.names import prefixed

_PIXELS = 240  # along each axis of a frame's field
_STEADY_VIEW = 2  # the view stays put, unless that makes it so many times wider than the swarm
_ONE_SCALE = 4  # all frames share their colours, unless one peak is so many times another
_STREAKS, _STREAK_SECONDS = 520, 0.9  # how many are in view, and how long each lasts
_STREAK_PATH, _STREAK_LENGTH = 0.1, 0.04  # at the usual speed, as shares of the view's width


def _between(times: Array, t: float) -> tuple[int, int, float]:
    """The snapshots on either side of `t`, and the weight of the later one."""
    place = float(np.interp(t, times, np.arange(len(times))))
    return int(place), min(int(place) + 1, len(times) - 1), place % 1


def _resampled(image: Array, space: Lattice, lines: Sequence[Array]) -> Array:
    """Interpolate an image that fills the box of `space` to the absolute places along `lines`."""
    for axis, line in enumerate(lines):
        n, wall, middle = image.shape[axis], space.walls[axis], (space.centre or (0, 0))[axis]
        place = (line - middle + wall) * n / (2 * wall) - 0.5
        low, share = np.floor(place).astype(int), (place % 1).reshape(-1, *[1] * (len(lines) - 1))
        below, above = (
            np.moveaxis(image.take(k, axis, mode="wrap" if space.wraps[axis] else "clip"), axis, 0)
            for k in (low, low + 1)
        )
        image = np.moveaxis(below + share * (above - below), 0, axis)
    return image


def pixel_centres(view: Array, dim: int) -> list[Array]:
    """The centres of a frame's pixels along each axis."""
    return [np.linspace(low, high, 2 * _PIXELS + 1)[1::2] for low, high in view.reshape(2, 2)[:dim]]


class Layer:
    """One species through the snapshots.

    A plain blend of two snapshots would show a swarm that travels twice. So both are first moved
    along the path of its centre, in those intervals where that makes them agree better.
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
        self.share = history[-1][prefixed(name, "mass")] if name else 1.0
        peaks = np.array([each.max() for each in self._images])
        self.own_scales = peaks.max() > _ONE_SCALE * peaks.min()
        self._tops = peaks if self.own_scales else np.full_like(peaks, peaks.max())
        self._clock, self._path = self._path_of_centre(name, history)

    def _path_of_centre(self, name: str, history: History) -> tuple[Array, Array]:
        """The times, and how far the swarm has been carried by each, as [time, axis]."""
        rows = np.array([row["t"] for row in history])
        clock, path = np.union1d(rows, self.times), []
        for key, period in zip(CENTRE, self._periods, strict=False):
            course = np.array([row.get(prefixed(name, key), 0.0) for row in history])
            path.append(np.interp(clock, rows, np.unwrap(course, period=period or 1e300)))
        moves = np.diff(np.stack(path, 1), axis=0)
        for index, (start, end) in enumerate(pairwise(self.times)):
            within = (clock[:-1] >= start) & (clock[:-1] < end)
            moves[within] *= self._travels(index, moves[within].sum(0))
        return clock, np.vstack([np.zeros(self.dim), moves.cumsum(0)])

    def _travels(self, index: int, move: Array) -> bool:
        """Whether a snapshot is much more like the next one once it has made this `move`."""
        lines = pixel_centres(np.array(view_of(self.stills[index + 1])), self.dim)
        later = self._moved(index + 1, lines, 0 * move)
        moved, unmoved = (
            np.abs(self._moved(index, lines, k) - later).sum() for k in (move, 0 * move)
        )
        # After a whole round of a torus both agree, and the move must only keep the pattern.
        return bool(moved < max(0.8 * unmoved, 0.3 * np.abs(later - later.mean()).sum()))

    def _moved(self, index: int, lines: Sequence[Array], move: Array) -> Array:
        shifted = [line - each for line, each in zip(lines, move, strict=True)]
        return _resampled(self._images[index], self.spaces[index], shifted)

    def carried(self, t: float) -> Array:
        """How far the swarm has travelled as a whole by the time `t`."""
        return np.array([np.interp(t, self._clock, each) for each in self._path.T])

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


@dataclass(frozen=True)
class Streaks:
    """The streaks of one species in one frame."""

    ends: Array  # [streak, tail or head, axis]
    opacity: Array
    clockwise: Array


class Film:
    """A run's species between its snapshots, each of which gives a portrait by name."""

    def __init__(self, stills: Mapping[float, Mapping[str, Portrait]], history: History) -> None:
        self.times = np.array(list(stills))
        self.layers = {
            name: Layer(name, self.times, [each[name] for each in stills.values()], history)
            for name in next(iter(stills.values()))
        }
        self.dim = next(iter(self.layers.values())).dim  # 1 or 2
        views = np.array([[view_of(k) for k in each.values()] for each in stills.values()])
        self._views = union_of_views(views, 1)
        whole = union_of_views(self._views, 0)
        self.pans = whole[1] - whole[0] > _STEADY_VIEW * np.median(np.diff(self._views)[:, 0])
        if not self.pans:
            self._views = np.broadcast_to(whole, self._views.shape)

    def view(self, t: float) -> Array:
        """The left, right, bottom and top of the frame at the time `t`."""
        before, after, share = _between(self.times, t)
        return self._views[before] + share * (self._views[after] - self._views[before])

    @property
    def usual_seconds(self) -> float:
        """A duration that gives each snapshot 0.4 s, and a crossing of a steady view 2.5 s."""
        width = float(np.diff(self._views[0])[0])
        ways = (each.carried(self.times[-1]) for each in self.layers.values())
        crossings = 0 if self.pans else max(map(np.linalg.norm, ways)) / width
        return float(np.clip(max(min(0.4 * (len(self.times) - 1), 10), 2.5 * crossings), 2, 20))

    def streaks(self, name: str, times: Array, fps: float) -> Iterator[Streaks]:
        """Yield, for the frame at each of these times, short tracks that fade in and out.

        Each shows the velocity of an individual that was drawn at a snapshot nearby. They move on
        the movie's clock, since on the run's they would often cross the picture within a frame.
        """
        layer, random = self.layers[name], np.random.default_rng(0)
        life = max(2, round(_STREAK_SECONDS * fps))
        drawn = [each.arrows for each in layer.stills if each.arrows]
        count = min(round(_STREAKS * max(layer.share, 0.1)), 2 * len(drawn[0][0]))
        speed = math.sqrt(np.mean([np.square(v).sum(1).mean() for _, v in drawn])) or 1.0
        middles = np.arange(-life / 2, len(times) + life / 2, life / count)  # in frames
        places = np.interp(middles, np.arange(len(times)), times)
        places = np.interp(places, self.times, np.arange(len(self.times)))
        sources = (places + random.random(len(places))).astype(int)
        x, v, clockwise = np.zeros((len(middles), 2)), np.zeros((len(middles), 2)), middles < 0
        for index, (position, velocity) in enumerate(drawn):
            own = sources == index
            chosen = np.resize(random.permutation(len(position)), own.sum())
            (rx, ry), (vx, vy) = (position - position.mean(0))[chosen].T, velocity[chosen].T
            start = (layer.spaces[index].centre[:2] or 0) - layer.carried(self.times[index])
            x[own], v[own] = position[chosen] + start, velocity[chosen] / speed
            clockwise[own] = rx * vy < ry * vx
        for frame, t in enumerate(times):
            age = (frame - middles) / life
            seen, width = abs(age) < 0.5, math.sqrt(np.diff(self.view(t))[::2].prod())
            way, age = width * v[seen], age[seen]
            middle = layer.wrap(x[seen] + layer.carried(t) + _STREAK_PATH * age[:, None] * way)
            ends = np.stack([middle + side * _STREAK_LENGTH * way for side in (-0.5, 0.5)], 1)
            yield Streaks(ends, (1.5 * np.cos(np.pi * age)).clip(0, 1), clockwise[seen])
