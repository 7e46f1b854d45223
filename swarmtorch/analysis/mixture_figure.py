"""The overview of a mixture: where its species are, and how each has fared."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from swarmtorch.analysis import panels
from swarmtorch.analysis.overview import History, overview
from swarmtorch.analysis.portrait import Portrait
from swarmtorch.analysis.smoothing import smooth_image
from swarmtorch.analysis.states import classify, has_centre
from swarmtorch.physics.names import prefixed, split_species
from swarmtorch.physics.swarm import Swarm

_OPACITY = 0.85  # of a species where it is densest
_RANGES = {"polarisation": (-0.05, 1.05), "angular_momentum": (-1.05, 1.05)}


def overviews(
    portraits: Mapping[str, Portrait], history: History, swarms: Mapping[str, Swarm], model: str
) -> dict[str, Figure]:
    """The overview of a run under an empty name, and then that of each species of a mixture."""
    if "" in swarms:
        return {"": overview(portraits[""], history, swarms[""], model)}
    rows = [split_species(row, swarms) for row in history]
    return {"": mixture_overview(portraits, history, swarms, model)} | {
        name: overview(portraits[name], [k[name] | {"t": k[""]["t"]} for k in rows], swarm, name)
        for name, swarm in swarms.items()
    }


def mixture_overview(
    portraits: Mapping[str, Portrait], history: History, swarms: Mapping[str, Swarm], model: str
) -> Figure:
    """Draw all species together, each in its colour, beside the course of a few diagnostics."""
    now, colours = (
        split_species(history[-1], swarms),
        {k: f"C{i % 10}" for i, k in enumerate(swarms)},
    )
    state = classify(now[""], next(iter(swarms.values()))).replace("_", " ")
    figure = panels.new_figure(12, 6.6, f"{model}, t = {now['']['t']:g}: {state} as a whole")
    courses = _shown_diagnostics(now[""])
    axes = figure.subplot_mosaic([["map", name] for name in courses], width_ratios=[5, 4])
    own = {name: portraits[name] for name in swarms}
    space = next(iter(own.values())).space
    if space is None:
        _draw_mean_velocities(axes["map"], history, colours)
    elif space.dim == 1:
        _draw_on_line(axes["map"], own, colours)
    else:
        _draw_map(axes["map"], own, colours)
        if has_centre(now[""]) and not space.torus:
            for name, colour in colours.items():
                path = ([row[prefixed(name, f"centre_{k}")] for row in history] for k in "xy")
                axes["map"].plot(*path, color=colour, linewidth=1.2, scalex=False, scaley=False)
            axes["map"].set_title(
                "arrows: mean velocity; lines: the path of each centre", fontsize="medium"
            )
    times = [row["t"] for row in history]
    for key in courses:
        for name, colour in (colours | {"": "k--"}).items():
            course = [row.get(prefixed(name, key), np.nan) for row in history]
            axes[key].plot(
                times, course, colour, linewidth=1.8 if name else 1, marker="." * (len(times) == 1)
            )
        panels.finish_plot(
            axes[key], ylabel=key.replace("_", " "), ylim=_RANGES.get(key, (None, None))
        )
    axes[courses[-1]].set_xlabel("time $t$")
    entries = [
        Patch(color=colour, label=f"{k}: {classify(now[k], swarms[k]).replace('_', ' ')}")
        for k, colour in colours.items()
    ]
    whole = axes[courses[0]].lines[-1]
    whole.set_label("the whole")
    figure.legend(handles=[*entries, whole], loc="outside lower center", ncols=6, frameon=False)
    return figure


def _shown_diagnostics(whole: Mapping[str, float]) -> list[str]:
    if "mean_radius" not in whole:
        return ["polarisation", "mean_vx", "mean_vy" if "mean_vy" in whole else "mean_speed_sq"]
    size = "mean_radius" if has_centre(whole) else "density_contrast"
    turning = "angular_momentum" if has_centre(whole) and "angular_momentum" in whole else "mean_vx"
    return [size, "polarisation", turning]


def _draw_map(axes: Axes, portraits: Mapping[str, Portrait], colours: Mapping[str, str]) -> None:
    """Draw each density as a layer of tinted glass, scaled to its own peak."""
    first = next(iter(portraits.values()))
    space, light = first.space, np.ones(3)
    assert space is not None
    for name, portrait in portraits.items():
        assert portrait.density is not None
        values = smooth_image(portrait.density, space.wraps[:2]).T.clip(0)
        cover = _OPACITY * values[..., None] / (values.max() or 1)
        light = light * (1 - cover * (1 - np.array(to_rgb(colours[name]))))
    extent = panels.box_around(space.centre, space.walls)
    aspect: Any = "auto" if panels.is_strip(space) else "equal"
    axes.imshow(light, origin="lower", extent=extent, aspect=aspect, interpolation="bilinear")
    if first.wall is not None:
        panels.draw_wall(axes, first.wall, space)
    flows = {name: each.flow for name, each in portraits.items() if each.flow}
    fastest = max((float(np.hypot(*v.T).max(initial=0)) for _, v in flows.values()), default=0)
    for name, (places, velocities) in flows.items():
        x, y = (places + (space.centre[:2] or 0)).T
        dark = 0.6 * np.array(to_rgb(colours[name]))
        axes.quiver(
            x, y, *velocities.T, color=dark, scale=20 * (fastest or 1), width=0.003, pivot="middle"
        )
    axes.set(xlabel="$x$", ylabel="$y$", xlim=extent[:2], ylim=extent[2:])
    axes.set_title("arrows: mean velocity", fontsize="medium")


def _draw_on_line(
    axes: Axes, portraits: Mapping[str, Portrait], colours: Mapping[str, str]
) -> None:
    for name, portrait in portraits.items():
        assert portrait.space is not None
        assert portrait.density is not None
        x = portrait.space.absolute(portrait.space.points())[:, 0]
        axes.plot(x, portrait.density, colours[name])
    panels.finish_plot(axes, xlabel="$x$", ylabel=r"density $\rho$", ylim=(0, None))


def _draw_mean_velocities(axes: Axes, history: History, colours: Mapping[str, str]) -> None:
    """Draw the path of each mean velocity, with an arrow to where it ends."""
    for name, colour in colours.items():
        vx, vy = (
            [row.get(prefixed(name, k), 0.0) for row in history] for k in ("mean_vx", "mean_vy")
        )
        axes.plot(vx, vy, colour, linewidth=1, alpha=0.6)
        axes.annotate("", (vx[-1], vy[-1]), (0, 0), arrowprops={"color": colour, "width": 1.5})
    reach = 1.1 * float(np.abs(axes.dataLim.extents).max()) or 1
    limits = {"xlim": (-reach, reach), "ylim": (-reach, reach), "aspect": "equal"}
    panels.finish_plot(
        axes, xlabel=r"$\langle v_x \rangle$", ylabel=r"$\langle v_y \rangle$", **limits
    )
    axes.set_title("the mean velocities, and their paths", fontsize="medium")
