"""Draws the frames of a movie: the density with streaks, beside the history."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from swarmtorch.analysis.profiles import Array
from swarmtorch.analysis.states import classify
from swarmtorch.figures import panels
from swarmtorch.figures.film import Film, pixel_centres
from swarmtorch.figures.mixtures import draw_course, legend_entries, species_colours, tinted_glass
from swarmtorch.figures.run_panels import (
    DENSITY,
    SENSES,
    Subject,
    describe,
    draw_history,
    third_axis_note,
)
from swarmtorch.figures.streaks import streaks_of
from swarmtorch.numerics.rounding import decade

Painter = Callable[[float], None]  # brings some artists to a time of the run

_INCHES = 9.6, 5.4
_FADES = 8  # the steps in which a streak fades
_LYING = 2.2  # a view that is so many times wider than high goes above the history


def movie_frames(
    film: Film, subject: Subject, label: str, count: int, fps: float, width: int
) -> Iterator[Array]:
    """Yield `count` frames as RGB pixels, evenly spaced in time. `subject` is the whole swarm."""
    times, figure = np.linspace(film.times[0], film.times[-1], count), panels.new_figure(*_INCHES)
    figure.set_dpi(width / _INCHES[0])
    canvas, (scene, cursors) = FigureCanvasAgg(figure), _lay_out(figure, film, subject)
    # A title whose time changes is set from the left, so that it does not shake.
    place = {"x": 0.02, "ha": "left"} if cursors else {}
    title = figure.suptitle(" ", fontsize="x-large", **place)
    painters = [(_line_painter if film.dim == 1 else _plane_painter)(scene, film, subject)]
    if film.dim == 2 and all(k.arrows for layer in film.layers.values() for k in layer.stills):
        painters += [_streak_painter(scene, film, k, subject, times, fps) for k in film.layers]

    # Only what changes is drawn for each frame, over a copy of all else.
    changing = [*_changing_artists(scene, film), *cursors, title]
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for each in changing:
        each.set_visible(False)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for t in times.tolist():
        for paint in painters:
            paint(t)
        for cursor in cursors:
            cursor.set_xdata([t, t])
        title.set_text(_title_at(t, film, subject, label))
        canvas.restore_region(background)
        for each in changing:
            each.set_visible(True)
            figure.draw_artist(each)
        yield np.array(canvas.buffer_rgba())[..., :3]


def _lay_out(figure: Figure, film: Film, subject: Subject) -> tuple[Axes, list[Line2D]]:
    """Draw any history and legend. Return the axes of the density, and the history's cursor."""
    margin, mixed = 0.03 if film.pans else 0.005, "" not in film.layers  # labels may grow longer
    figure.set_layout_engine("constrained", rect=(margin, 0, 0.99 - margin, 1), wspace=0.07)
    if mixed:
        keys = legend_entries({name: name for name in film.layers})
        figure.legend(handles=keys, loc="upper right", ncols=6, frameon=False)
    if len(film.times) == 1:
        return figure.subplots(), []
    wide, high = np.diff(film.view(0))[::2]
    if film.dim == 1 or wide > _LYING * high:
        scene, past = figure.subplots(2, height_ratios=[5, 3])
    else:
        scene, past = figure.subplots(1, 2, width_ratios=[9, 5])
        past.set_box_aspect(1)
    if mixed:
        draw_course(past, subject.history, film.layers)
    else:
        draw_history(past, subject.history)
    past.set_xlim(film.times[0], film.times[-1])
    return scene, [past.axvline(film.times[0], color="black", linewidth=1)]


def _changing_artists(scene: Axes, film: Film) -> list[Artist]:
    """The parts of the density's panel that differ between frames, in the order of drawing."""
    rescaled = any(each.own_scales for each in film.layers.values())
    bars = [each.colorbar.ax for each in scene.images if each.colorbar and rescaled]
    if film.pans or (film.dim == 1 and rescaled):
        return [scene, *bars]
    parts: list[Artist] = [*scene.images, *scene.lines, *scene.collections, *scene.spines.values()]
    return [*sorted(parts, key=Artist.get_zorder), *bars]


def _title_at(t: float, film: Film, subject: Subject, label: str) -> str:
    row, span = min(subject.history, key=lambda each: abs(each["t"] - t)), float(np.ptp(film.times))
    when = f", t = {t:.{max(0, -round(np.log10(decade(span) / 3)))}f}" if span else ""
    start = describe(label, subject.swarm) if "" in film.layers else label
    return f"{start}{when}: {classify(row, subject.swarm).replace('_', ' ')}"


def _names_of_axes(film: Film, subject: Subject) -> tuple[str, str, str]:
    """The labels of the two axes and of the values. A state without space shows its velocities."""
    if subject.portrait.space:
        return "$x$", "$y$", DENSITY
    turns = next(iter(film.layers.values())).spaces[0].torus  # as only headings do
    return r"$\theta$" if turns else "$v_x$", "$v_y$", "$f$"


def _line_painter(axes: Axes, film: Film, subject: Subject) -> Painter:
    curves = {k: axes.plot([], color=c)[0] for k, c in species_colours(film.layers).items()}
    across, _, values = _names_of_axes(film, subject)
    panels.finish_plot(axes, xlabel=across, ylabel=values)

    def paint(t: float) -> None:
        view = film.view(t)
        for name, layer in film.layers.items():
            curves[name].set_data(pixel_centres(view, 1)[0], layer.field(t, view))
        axes.set(xlim=view[:2], ylim=(0, 1.05 * max(k.top(t) for k in film.layers.values())))

    paint(film.times[0])
    return paint


def _plane_painter(axes: Axes, film: Film, subject: Subject) -> Painter:
    layers, colours = film.layers, species_colours(film.layers)
    (across, up, values), first = _names_of_axes(film, subject), next(iter(layers.values()))
    space, wall = first.spaces[0], first.stills[0].wall
    image = panels.draw_plane(axes, np.zeros((2, 2)), space, panels.BACKDROP_COLOURS)
    axes.set(xlabel=across, ylabel=up)
    if "" in layers:
        panels.add_colour_bar(image, axes, values + third_axis_note(subject.portrait))
    if wall is not None:
        panels.draw_wall(axes, wall, space)

    def paint(t: float) -> None:
        view = film.view(t)
        fields: Mapping[str, Array] = {name: k.field(t, view).T for name, k in layers.items()}
        if "" in layers:
            image.set(data=fields[""], clim=(0, first.top(t)))
        else:
            image.set_data(tinted_glass({colours[k]: fields[k] / layers[k].top(t) for k in layers}))
        image.set_extent(tuple(view))
        axes.axis(tuple(view))

    paint(film.times[0])
    return paint


def _streak_painter(
    axes: Axes, film: Film, name: str, subject: Subject, times: Array, fps: float
) -> Painter:
    by_sense = not name and subject.mills
    own = 0.55 * np.array(to_rgb(species_colours(film.layers)[name])) if name else to_rgb("white")
    shades = [*map(to_rgb, panels.SENSE_COLOURS)] if by_sense else [own, own]
    # A streak's front half is drawn again, more boldly, so that a still shows the direction.
    styles = list(product((False, True), range(1, _FADES + 1), (False, True)))
    lines = LineCollection(
        [],
        colors=[
            (*shades[sense], fade / _FADES * (0.5 + 0.45 * front)) for sense, fade, front in styles
        ],
        linewidths=[0.8 + 0.6 * front for *_, front in styles],
        zorder=0.9,
    )
    axes.add_collection(lines, autolim=False)
    axes.set_title(
        f"streaks: {subject.qualified('velocities')}" + f"; {SENSES}" * by_sense,
        fontsize="medium",
    )
    frames = streaks_of(film, name, times, fps)

    def paint(_: float) -> None:
        streaks = next(frames)
        (tail, head), fades = streaks.ends.swapaxes(0, 1), np.ceil(streaks.opacity * _FADES)
        # One broken line for each style is far quicker than a line for each streak.
        broken = [np.stack([each, head, head * np.nan], 1) for each in (tail, (tail + head) / 2)]
        lines.set_segments(
            [
                broken[front][(streaks.clockwise == sense) & (fades == fade)].reshape(-1, 2)
                for sense, fade, front in styles
            ]
        )

    return paint
