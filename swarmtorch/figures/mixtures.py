"""The overview of a mixture: where its species are, and how each has fared."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from swarmtorch.analysis.profiles import Array
from swarmtorch.analysis.states import classify, has_centre
from swarmtorch.figures import panels
from swarmtorch.figures.overview import overview
from swarmtorch.figures.portrait import Portrait
from swarmtorch.figures.run_panels import (
    History,
    Subject,
    rounded_speed,
    union_of_views,
    view_of,
)
from swarmtorch.figures.smoothing import smooth_image
from swarmtorch.physics.names import prefixed

_OPACITY = 0.85  # of a species where it is densest
_RANGES = {"polarisation": (-0.05, 1.05), "angular_momentum": (-1.05, 1.05)}


def species_colours(names: Iterable[str]) -> dict[str, str]:
    return {name: f"C{index % 10}" for index, name in enumerate(names)}


def overview_of_all(subjects: Mapping[str, Subject], label: str) -> Figure:
    """Draw one swarm's overview, or all species together beside the course of a few diagnostics."""
    whole, species = subjects[""], {name: each for name, each in subjects.items() if name}
    if not species:
        return overview(whole, label)
    state = classify(whole.now, whole.swarm).replace("_", " ")
    figure = panels.new_figure(12, 6.6, f"{label}, t = {whole.now['t']:g}: {state} as a whole")
    courses = _shown_diagnostics(whole.now)
    axes = figure.subplot_mosaic([["map", name] for name in courses], width_ratios=[5, 4])
    draw_species(axes["map"], species, whole.history)
    for key in courses:
        draw_course(axes[key], whole.history, species, key)
        axes[key].xaxis.label.set_visible(key == courses[-1])
    labels = {k: f"{k}: {classify(v.now, v.swarm).replace('_', ' ')}" for k, v in species.items()}
    figure.legend(
        handles=legend_entries(labels), loc="outside lower center", ncols=6, frameon=False
    )
    return figure


def legend_entries(labels: Mapping[str, str]) -> list[Artist]:
    """A patch with each species' label, and the dashes of the whole."""
    patches = (Patch(color=c, label=labels[name]) for name, c in species_colours(labels).items())
    return [*patches, Line2D([], [], color="k", linestyle="--", linewidth=1, label="the whole")]


def draw_species(axes: Axes, species: Mapping[str, Subject], history: History) -> None:
    """Draw where the species are, each in its colour; without space, their mean velocities."""
    portraits, colours = {k: each.portrait for k, each in species.items()}, species_colours(species)
    space = next(iter(portraits.values())).space
    if space is None:
        _draw_mean_velocities(axes, history, colours)
    elif space.dim == 1:
        _draw_on_line(axes, portraits, colours)
    else:
        speed = max(each.now.get("mean_speed_sq", 0.0) for each in species.values()) ** 0.5
        fastest = _draw_map(axes, portraits, colours, speed)
        paths = has_centre(history[-1]) and not space.torus
        for name, colour in colours.items():
            rows = species[name].history if paths else []
            path = ([row[f"centre_{k}"] for row in rows] for k in "xy")
            axes.plot(*path, color=colour, linewidth=1.2, scalex=False, scaley=False, label=name)
        name = next(iter(species.values())).qualified("velocity")
        title = f"arrows: mean {name}, up to {rounded_speed(fastest, speed)}"
        title += "; lines: the centres" * paths
        axes.set_title(title, fontsize="medium")


def draw_course(axes: Axes, history: History, species: Iterable[str], key: str = "") -> None:
    """Draw one diagnostic over time, for each species and dashed for the whole."""
    key, times = key or _shown_diagnostics(history[-1])[0], [row["t"] for row in history]
    for name, colour in (species_colours(species) | {"": "k--"}).items():
        course = [row.get(prefixed(name, key), np.nan) for row in history]
        axes.plot(
            times, course, colour, linewidth=1.8 if name else 1, marker="." * (len(times) == 1)
        )
    limits = _RANGES.get(key, (None, None))
    panels.finish_plot(axes, xlabel="time $t$", ylabel=key.replace("_", " "), ylim=limits)


def tinted_glass(shares: Mapping[str, Array]) -> Array:
    """The light that passes layers of these colours, each as dense as its `shares`, from 0 to 1."""
    light = np.ones(3)
    for colour, values in shares.items():
        light = light * (
            1 - _OPACITY * values.clip(0, 1)[..., None] * (1 - np.array(to_rgb(colour)))
        )
    return light


def _shown_diagnostics(whole: Mapping[str, float]) -> list[str]:
    if "mean_radius" not in whole:
        return ["polarisation", "mean_vx", "mean_vy" if "mean_vy" in whole else "mean_speed_sq"]
    size = "mean_radius" if has_centre(whole) else "density_contrast"
    turning = "angular_momentum" if has_centre(whole) and "angular_momentum" in whole else "mean_vx"
    return [size, "polarisation", turning]


def _draw_map(
    axes: Axes, portraits: Mapping[str, Portrait], colours: Mapping[str, str], speed: float
) -> float:
    """Draw each density as tinted glass, scaled to its own peak. Return the fastest flow."""
    first = next(iter(portraits.values()))
    space, shares = first.space, {}
    assert space is not None
    for name, portrait in portraits.items():
        assert portrait.density is not None
        values = smooth_image(portrait.density, space.wraps[:2]).T
        shares[colours[name]] = values / (values.max() or 1)
    extent = panels.box_around(space.centre, space.walls)
    light, aspect = tinted_glass(shares), panels.aspect_of(space)
    axes.imshow(light, origin="lower", extent=extent, aspect=aspect, interpolation="bilinear")
    if first.wall is not None:
        panels.draw_wall(axes, first.wall, space)
    flows = {name: each.flow for name, each in portraits.items() if each.flow}
    fastest = max((float(np.hypot(*v.T).max(initial=0)) for _, v in flows.values()), default=0)
    for name, (places, velocities) in flows.items():
        x, y = (places + (space.centre[:2] or 0)).T
        dark = 0.6 * np.array(to_rgb(colours[name]))
        scale = panels.flow_scale(fastest, speed)
        axes.quiver(x, y, *velocities.T, color=dark, scale=scale, width=0.003, pivot="middle")
    view = union_of_views(np.array([view_of(each) for each in portraits.values()]), 0)
    axes.set(xlabel="$x$", ylabel="$y$", xlim=view[:2], ylim=view[2:])
    return fastest


def _draw_on_line(
    axes: Axes, portraits: Mapping[str, Portrait], colours: Mapping[str, str]
) -> None:
    for name, portrait in portraits.items():
        assert portrait.space is not None
        assert portrait.density is not None
        x = portrait.space.absolute(portrait.space.points())[:, 0]
        axes.plot(x, portrait.density, colours[name], label=name)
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
