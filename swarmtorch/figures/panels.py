"""The panels that figures are made of."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.analysis.profiles import Array, Profile
from swarmtorch.figures.portrait import DENSITY_COLOURS, VELOCITY_COLOURS, WALL_COLOUR
from swarmtorch.figures.smoothing import smooth_image
from swarmtorch.numerics.lattice import Lattice, PerAxis, Place, per_axis

_STRIP, _STRETCHED = 3, 8  # a box that is so many times longer than wide
# A density under arrows or streaks stays dark enough for both of their colours.
BACKDROP_COLOURS = LinearSegmentedColormap.from_list("deep", ["#060a1e", "#1d3f8c", "#3394bd"])
SENSE_COLOURS = "white", "#ff9a2e"  # anticlockwise and clockwise
LINE_STYLES = ("-", "--", "-.", ":")
STATE_COLOURS = {"single_mill": "#9ecae1", "double_mill": "#fdbe85", "disordered": "#d9d9d9"}


class _NotebookFigure(Figure):
    """A figure that shows itself in a notebook, even if pyplot has never been used."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float, title: str = "") -> Figure:
    figure = _NotebookFigure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(title)
    return figure


def box_around(centre: Place, half_width: PerAxis[float]) -> tuple[float, float, float, float]:
    """The left, right, bottom and top of a rectangle. An empty `centre` is the origin."""
    (x, y), (wide, high) = centre[:2] or (0.0, 0.0), per_axis(half_width, 2)[:2]
    return x - wide, x + wide, y - high, y + high


def draw_plane(
    axes: Axes, values: Array, box: Lattice, colours: str | Colormap, top: float | None = None
) -> AxesImage:
    """Draw values on the first two axes of a `box`. A long strip is stretched across."""
    return axes.imshow(
        smooth_image(values, box.wraps[:2]).T,
        colours,
        origin="lower",
        extent=box_around(box.centre, box.walls),
        aspect=aspect_of(box),
        vmin=0,
        vmax=top,
        interpolation="bilinear",
        interpolation_stage="data",
    )


def aspect_of(box: Lattice) -> Any:
    return "auto" if max(box.walls[:2]) > _STRETCHED * min(box.walls[:2]) else "equal"


def is_strip(box: Lattice) -> bool:
    return max(box.walls[:2]) > _STRIP * min(box.walls[:2])


def draw_wall(axes: Axes, distance: Array, box: Lattice) -> None:
    """Cover all that lies outside an arena, whose signed `distance` fills the `box`."""
    if distance.max() <= 0:
        return
    left, right, bottom, top = box_around(box.centre, box.walls)
    x, y = (
        np.r_[low, np.linspace(low, high, 2 * n + 1)[1::2], high]
        for low, high, n in zip((left, bottom), (right, top), distance.shape, strict=True)
    )
    grid = x, y, np.pad(distance, 1, "edge").T
    axes.contourf(*grid, [1e-12, np.inf], colors=[WALL_COLOUR], zorder=1)
    axes.contour(*grid, [1e-12], colors="black", linewidths=1.2, zorder=1)


def draw_density(
    axes: Axes, density: Array, x_max: float, top: float | None = None, centre: Place = ()
) -> AxesImage:
    """Draw a density on a square box."""
    axes.set(xlabel="$x$", ylabel="$y$")
    return draw_plane(
        axes, density, Lattice(2, len(density), x_max, centre=centre), DENSITY_COLOURS, top
    )


def draw_velocities(
    axes: Axes, values: Array, v_max: float, cruise_speed: float, centre: Place = ()
) -> AxesImage:
    """Draw a velocity distribution, with a dotted circle at the cruise speed."""
    # Only the arc near the picture, since all of the circle may have millions of dots.
    towards = np.arctan2(centre[1], centre[0]) if centre else 0
    angle = towards + min(np.pi, 5 * v_max / (cruise_speed or v_max)) * np.linspace(-1, 1, 200)
    arc = cruise_speed * np.cos(angle), cruise_speed * np.sin(angle)
    axes.plot(*arc, ":w", linewidth=1, alpha=0.6, scalex=False, scaley=False)
    axes.set(xlabel="$v_x$", ylabel="$v_y$")
    return draw_plane(
        axes, values, Lattice(2, len(values), v_max, centre=centre[:2]), VELOCITY_COLOURS
    )


def draw_arrows(axes: Axes, position: Array, velocity: Array, colours: Sequence[str]) -> None:
    """Draw an arrow for each point, in one colour for anticlockwise and one for clockwise."""
    (x, y), (vx, vy) = (position - position.mean(0)).T, velocity.T
    shades = np.where(x * vy - y * vx >= 0, *colours).tolist()
    scale = 28 * (float(np.hypot(vx, vy).mean()) or 1)
    axes.quiver(*position.T, vx, vy, color=shades, scale=scale, width=0.004, pivot="middle")
    axes.set(xlabel="$x$", ylabel="$y$")


def flow_scale(fastest: float, speed: float) -> float:
    """The speed of an arrow as wide as the picture. A flow far below the `speed` stays short."""
    return 20 * (max(fastest, 0.1 * speed) or 1)


def draw_flow(axes: Axes, places: Array, velocity: Array, speed: float) -> float:
    """Draw a velocity field as arrows, and return the largest speed."""
    fastest = float(np.hypot(*velocity.T).max(initial=0))
    scale = flow_scale(fastest, speed)
    axes.quiver(*places.T, *velocity.T, color="white", scale=scale, width=0.004, pivot="middle")
    return fastest


def add_colour_bar(image: AxesImage, axes: Any, label: str) -> None:
    bar = image.figure.colorbar(image, ax=axes, label=label, shrink=0.8)
    bar.ax.ticklabel_format(scilimits=(-2, 3), useMathText=True)


def draw_profiles(
    axes: Axes, profiles: Mapping[str, Profile], momentum: bool = False, first: int = 0
) -> None:
    """Draw each labelled profile's density, or its tangential momentum, against the radius.

    The axes hold so many profiles already as the `first` one's number says.
    """
    for index, (label, profile) in enumerate(profiles.items(), first):
        values = profile.tangential_momentum if momentum else profile.density
        if values is not None:
            axes.plot(profile.radius, values, f"C{index}{LINE_STYLES[index % 4]}", label=label)
    edge = max(p.radius[p.density > 2e-3 * np.nanmax(p.density)][-1] for p in profiles.values())
    edge = max(1.1 * edge, axes.get_xlim()[1] if first else 0)
    quantity = r"tangential momentum $\rho u_\theta$" if momentum else r"density $\rho$"
    finish_plot(axes, xlabel="radius $r$", ylabel=quantity, xlim=(0, edge or None))
    if not momentum:  # from 0, so that a uniform density looks uniform
        axes.set_ylim(0, 1.05 * axes.dataLim.y1)
    axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)


def draw_bars(
    axes: Axes, x: Sequence[Any], rows: Sequence[Mapping[str, Any]], name: str, colour: str
) -> None:
    """Draw the error bars of the diagnostic `name`, for the rows that have them."""
    errors = np.array([row.get(f"{name}_error", np.nan) for row in rows])
    if np.isfinite(errors).any():
        values = [row.get(name, np.nan) for row in rows]
        axes.errorbar(x, values, errors, fmt="none", ecolor=colour, capsize=4)


def draw_order_parameters(
    axes: Axes, x: Sequence[Any], rows: Sequence[Mapping[str, Any]], **style: Any
) -> None:
    """Draw the order parameters in `rows` against `x`, each in the colour it has everywhere."""
    for index, name in enumerate(ORDER_PARAMETERS):
        if any(name in row for row in rows):
            values = [row.get(name, np.nan) for row in rows]
            width = 3.0 - 0.6 * index  # so that curves which coincide stay visible
            label = name.replace("_", " ")
            axes.plot(x, values, color=f"C{index}", linewidth=width, label=label, **style)
            draw_bars(axes, x, rows, name, f"C{index}")
    low, high = axes.dataLim.intervaly if axes.lines else (0, 1)
    axes.set(ylabel="order parameter", ylim=(min(low, 0) - 0.05, max(high, 1) + 0.05))
    axes.grid(alpha=0.3)


def finish_plot(axes: Axes, **settings: Any) -> None:
    """Give a plot of curves its `settings`, a grid, and a legend if it has entries."""
    axes.set(**settings)
    axes.grid(alpha=0.3)
    add_legend(axes)


def add_legend(axes: Axes, **options: Any) -> None:
    """Add a legend with one entry for each label, however many lines carry it."""
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels[::-1], handles[::-1], strict=True))
    if entries:
        order = list(dict.fromkeys(labels))
        axes.legend([entries[label] for label in order], order, fontsize="small", **options)
