"""The overview of one swarm's run, whose panels suit its geometry."""

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swarmtorch.analysis.states import classify
from swarmtorch.figures import panels, run_panels
from swarmtorch.figures.headings import draw_streams
from swarmtorch.figures.lines import draw_phase_plane
from swarmtorch.figures.run_panels import DENSITY, Subject, describe, third_axis_note
from swarmtorch.numerics.headings import Headings

_PROBE_NAMES = "abcd"
_FAINTEST = 1e-5  # a logarithmic profile ends at this share of the largest density
# The left, bottom, width and height of each panel of the usual overview, then of its colour bar.
_FRAMES = (
    (0.065, 0.425, 0.372, 0.519),
    *((left, bottom, 0.157, 0.219) for bottom in (0.725, 0.425) for left in (0.602, 0.823)),
    (0.065, 0.057, 0.372, 0.25),
    (0.602, 0.057, 0.378, 0.25),
    (0.472, 0.477, 0.016, 0.415),
)


def overview(subject: Subject, label: str) -> Figure:
    """Draw a run's density, velocities, profile and history. `label` names the model."""
    portrait, t = subject.portrait, subject.now["t"]
    state = classify(subject.now, subject.swarm).replace("_", " ")
    title = f"{describe(label, subject.swarm)}{f', t = {t:g}' if t else ''}: {state}"
    if portrait.space is None:
        return _without_space(subject, title + third_axis_note(portrait))
    return (_on_line if portrait.space.dim == 1 else _in_plane)(subject, title)


def _in_plane(subject: Subject, title: str) -> Figure:
    portrait, space = subject.portrait, subject.portrait.space
    assert space is not None
    lying = panels.is_strip(space) and space.walls[0] > space.walls[1]
    if not portrait.probes:
        height, layout, ratios = 5.4, "DD;PH" if lying else "DP;DH", [1.0, 1.0]
    else:
        height, layout, ratios = 8.6, "DDDD;abcd;PPHH" if lying else "DDab;DDcd;PPHH", [1, 1, 1.15]
    figure = panels.new_figure(12, height, title)
    axes = figure.subplot_mosaic(layout, height_ratios=ratios)
    run_panels.draw_density(axes["D"], subject, streamlines=False)
    badge = {"boxstyle": "circle", "facecolor": "white", "alpha": 0.9}
    for name, probe in zip(_PROBE_NAMES, portrait.probes, strict=False):
        run_panels.draw_velocities(axes[name], subject, probe, f"{name}: ")
        x, y = probe.place[:2] + (space.centre[:2] or 0)
        axes["D"].text(x, y, name, ha="center", va="center", bbox=badge)
    run_panels.draw_profile(axes["P"], subject)
    if len(subject.history) > 1:
        run_panels.draw_history(axes["H"], subject.history)
    else:
        _draw_second_profile(axes["H"], subject)
    # A search for the layout takes as long as the drawing, and only another font needs it.
    if portrait.probes and not lying and rcParams["font.size"] == rcParamsDefault["font.size"]:
        figure.set_layout_engine(None)
        figure.suptitle(title, y=0.996)
        for each, frame in zip(figure.axes, _FRAMES, strict=True):
            each.set_position(frame)
    return figure


def _draw_second_profile(axes: Axes, subject: Subject) -> None:
    """Draw what stands in for the history of a steady state: its rotation, or else its tail."""
    profile = subject.portrait.profile
    assert profile is not None
    if subject.now.get("angular_momentum"):
        panels.draw_profiles(axes, {"": profile}, momentum=True)
        return
    radius, density = profile.radius, profile.density
    axes.semilogy(radius, np.where(density > _FAINTEST * density.max(), density, np.nan))
    panels.finish_plot(axes, xlabel="radius $r$", ylabel=DENSITY)


def _on_line(subject: Subject, title: str) -> Figure:
    figure = panels.new_figure(12, 7.2, title)
    axes = figure.subplot_mosaic("FV;XH", width_ratios=[3, 2], height_ratios=[3, 2])
    run_panels.draw_density(axes["X"], subject)
    draw = draw_streams if isinstance(subject.portrait.velocity, Headings) else draw_phase_plane
    draw(axes["F"], axes["V"], subject.portrait)
    run_panels.draw_history(axes["H"], subject.history)
    return figure


def _without_space(subject: Subject, title: str) -> Figure:
    velocity, figure = subject.portrait.velocity, panels.new_figure(13, 4.2, title)
    assert velocity is not None
    layout = "VHH" if isinstance(velocity, Headings) else "PH" if velocity.dim == 1 else "VPH"
    axes = figure.subplot_mosaic(layout)
    if "V" in axes:
        run_panels.draw_velocities(axes["V"], subject, subject.portrait.probes[0])
        for image in axes["V"].images:
            panels.add_colour_bar(image, axes["V"], "$f$")
    if "P" in axes:
        run_panels.draw_profile(axes["P"], subject)
    run_panels.draw_history(axes["H"], subject.history)
    return figure
