"""The short tracks by which a movie shows velocities."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swarmtorch.analysis.profiles import Array
from swarmtorch.figures.film import Film, Layer

_IN_VIEW, _SECONDS = 520, 0.9  # how many streaks are in view, and how long each lasts
_PATH, _LENGTH = 0.1, 0.04  # at the usual speed, as shares of the view's width
_NEAR_IN_SPACE, _NEAR_IN_VELOCITY = 0.12, 0.5  # shares of the view's width and the usual speed
_CROWDED = 0.15  # below this share of the view, a swarm gets fewer streaks, so that it shows
_WAVES = 64  # by which two snapshots are compared
_ALIKE = 0.3  # the squared relative distance of two snapshots that may stand for each other


@dataclass(frozen=True)
class Streaks:
    """The streaks of one species in one frame."""

    ends: Array  # [streak, tail or head, axis]
    opacity: Array
    clockwise: Array


class _Individuals:
    """The individuals that a species' snapshots have drawn, as seen from the moving swarm.

    Its arrays are [snapshot, individual, ...].
    """

    def __init__(self, layer: Layer) -> None:
        drawn = [each.arrows for each in layer.stills if each.arrows]
        self.count = max(len(x) for x, _ in drawn)
        self.speed = math.sqrt(np.mean([np.square(v).sum(1).mean() for _, v in drawn])) or 1.0
        places, velocities, senses = [], [], []
        for t, space, (x, v) in zip(layer.times, layer.spaces, drawn, strict=True):
            order = np.resize(np.random.default_rng(0).permutation(len(x)), self.count)
            (rx, ry), (vx, vy) = (x - x.mean(0)).T, v.T
            places.append(layer.wrap(x + (space.centre[:2] or 0) - layer.carried(t))[order])
            velocities.append((v - layer.mean_velocity(t))[order])
            senses.append((rx * vy < ry * vx)[order])
        self.x, self.v, self.clockwise = map(np.stack, (places, velocities, senses))
        self._transforms: dict[float, Array] = {}

    def are_alike(self, first: Array, second: Array, width: float) -> Array:
        """Whether the snapshots of each pair of numbers look alike in a view of this `width`."""
        scale = _NEAR_IN_SPACE * 2 ** (round(2 * math.log2(width)) / 2)
        if scale not in self._transforms:
            self._transforms[scale] = self._transform(scale)
        one, other = (self._transforms[scale][each] for each in (first, second))
        distance, *sizes = (np.square(abs(each)).sum(1) for each in (one - other, one, other))
        alike: Array = distance < _ALIKE * sum(sizes) / 2
        return alike

    def _transform(self, scale: float) -> Array:
        """Each snapshot's Fourier transform in phase space, at some long waves."""
        waves = np.random.default_rng(0).normal(size=(4, _WAVES))
        points = np.concatenate([self.x / scale, self.v / (_NEAR_IN_VELOCITY * self.speed)], -1)
        return np.stack([np.exp(1j * (each @ waves)).mean(0) for each in points])


def _filled_share(film: Film, layer: Layer) -> float:
    """The share of the view that a species usually fills."""
    fields = (layer.field(t, film.view(t)) for t in np.quantile(film.times, [0.25, 0.5, 0.75, 1]))
    return float(np.median([k.mean() ** 2 / (np.square(k).mean() or 1) for k in fields]))


def streaks_of(film: Film, name: str, times: Array, fps: float) -> Iterator[Streaks]:
    """Yield a species' streaks, which fade in and out, for the frame at each of these times.

    Each shows an individual of a snapshot nearby, and moves on the movie's clock, since on the
    run's it would often cross the picture within a frame. It may so outlast many snapshots, but
    gives way to an individual of the present one once the swarm looks different.
    """
    layer, life = film.layers[name], max(2, round(_SECONDS * fps))
    drawn = _Individuals(layer)
    room = layer.share * min(1, _filled_share(film, layer) / _CROWDED)
    count = min(round(_IN_VIEW * max(room, 0.1)), 2 * drawn.count)
    middles = np.arange(-life / 2, len(times) + life / 2, life / count)  # in frames
    places = np.interp(times, film.times, np.arange(len(film.times)))  # among the snapshots
    chance = np.random.default_rng(0).random(len(middles))  # rounds to a snapshot, as ρ is blended
    sources = (np.interp(middles, np.arange(len(times)), places) + chance).astype(int)
    for frame, t in enumerate(times):
        (seen,) = np.nonzero(abs(frame - middles) < life / 2)
        age, width = (frame - middles[seen]) / life, math.sqrt(np.diff(film.view(t))[::2].prod())
        own, present = sources[seen], (places[frame] + chance[seen]).astype(int)
        who = np.where(drawn.are_alike(own, present, width), own, present), seen % drawn.count
        way = width * (drawn.v[who] + layer.mean_velocity(t)) / drawn.speed
        middle = layer.wrap(drawn.x[who] + layer.carried(t) + _PATH * age[:, None] * way)
        ends = np.stack([middle + side * _LENGTH * way for side in (-0.5, 0.5)], 1)
        yield Streaks(ends, (1.5 * np.cos(np.pi * age)).clip(0, 1), drawn.clockwise[who])
