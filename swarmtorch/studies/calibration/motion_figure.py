"""A recording's statistics, drawn beside those of the fitted simulations."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from swarmtorch.analysis.profiles import Array
from swarmtorch.figures import panels
from swarmtorch.studies.calibration.clips import Clip
from swarmtorch.studies.calibration.motion import SPEED, Motion
from swarmtorch.studies.calibration.yardstick import Yardstick, finite_mean

_STYLES: dict[str, dict[str, Any]] = {
    "observed": {"color": "black", "ls": "-"},
    "fitted": {"color": "C1", "ls": "--"},
}
_MOST_DOTS = 1500

Sides = dict[str, list[Motion]]  # by the keys of `_STYLES`


def _draw_distribution(axes: Axes, sides: Sides, name: str) -> None:
    pooled = {
        label: np.concatenate([each.distributions[name].ravel() for each in motions])
        for label, motions in sides.items()
    }
    ends = np.array([np.nanquantile(each, (0.001, 0.995)) for each in pooled.values()])
    edges = np.linspace(min(ends.min(), 0), 1.1 * ends.max(), 41)
    for label, values in pooled.items():
        density = np.histogram(values, edges)[0] / np.isfinite(values).sum() / np.diff(edges)
        axes.plot((edges[1:] + edges[:-1]) / 2, density, **_STYLES[label])
    panels.finish_plot(axes, xlabel=name, ylabel="density", ylim=(0, None))


def _draw_decay(axes: Axes, sides: Sides, longest: int) -> None:
    clip = sides["observed"][0].clip
    lags = np.unique(np.linspace(1, min(longest, len(clip.z) // 2), 16).astype(int))
    for label, motions in sides.items():
        turns = ([each.turns(lag).real.ravel() for each in motions] for lag in lags)
        found = [finite_mean(np.concatenate(each)) for each in turns]
        axes.plot(lags * clip.interval, found, **_STYLES[label])
    panels.finish_plot(axes, xlabel="time", ylabel="correlation of a heading", xlim=(0, None))


def _draw_alignment(axes: Axes, sides: Sides, yardstick: Yardstick) -> None:
    for label, motions in sides.items():
        found = np.mean([yardstick.aligned(each) for each in motions], 0)
        axes.plot(yardstick.ranges, found, marker="o", markersize=4, **_STYLES[label])
    panels.finish_plot(axes, xlabel="range", ylabel="alignment with neighbours", xlim=(0, None))


def _draw_order(axes: Axes, sides: Sides) -> None:
    for label in "fitted", "observed":
        order = np.concatenate([each.order for each in sides[label]], 1)
        dots = order[:, :: order.shape[1] // _MOST_DOTS + 1]
        axes.scatter(dots[0], dots[1], s=5, linewidths=0, alpha=0.5, color=_STYLES[label]["color"])
    limits = (-0.02, 1.02)
    panels.finish_plot(
        axes, xlabel="polar order", ylabel="rotation order", xlim=limits, ylim=limits
    )


def _draw_misfit(axes: Axes, misfit: Array, groups: Array) -> None:
    names = list(dict.fromkeys(groups.tolist()))
    axes.axvspan(-2, 2, color="0.9")
    axes.plot(misfit, list(map(names.index, groups)), "o", color="C0", markersize=4, alpha=0.7)
    axes.set_yticks(range(len(names)), names, fontsize="small")
    reach = 1.1 * max(np.abs(misfit).max(), 4)
    axes.set(xlabel="fit less data, in standard errors", xlim=(-reach, reach))
    axes.invert_yaxis()


def motion_figure(
    yardstick: Yardstick, observed: list[Clip], fitted: list[Clip], misfit: Array, groups: Array
) -> Figure:
    """Draw the places, speeds, headings and order of the data and of the fit, and its residuals."""
    clips = {"observed": observed, "fitted": fitted}
    sides = {label: [Motion(k, yardstick.reach) for k in own] for label, own in clips.items()}
    figure = panels.new_figure(12, 7.2)
    place, speed, decay, alignment, order, residuals = figure.subplots(2, 3).flat
    with np.errstate(all="ignore"):
        if (name := next(iter(yardstick.levels))) != SPEED:
            _draw_distribution(place, sides, name)
        else:  # a torus has neither a wall nor a centre
            for label, motions in sides.items():
                found = np.mean([yardstick.of_neighbours(k)["neighbours"] for k in motions], 0)
                place.plot(yardstick.ranges, np.exp(found), marker="o", **_STYLES[label])
            place.set(xlabel="range", ylabel="share of the others in range")
        _draw_distribution(speed, sides, SPEED)
        _draw_decay(decay, sides, yardstick.lags[-1])
        _draw_alignment(alignment, sides, yardstick)
        _draw_order(order, sides)
    _draw_misfit(residuals, misfit, groups)
    lines = [Line2D([], [], label=label, **style) for label, style in _STYLES.items()]
    figure.legend(handles=lines, loc="outside upper center", ncols=2, frameon=False)
    return figure
