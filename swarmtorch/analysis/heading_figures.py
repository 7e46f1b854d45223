"""The panels of a swarm of fixed speed, whose velocities are headings."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from swarmtorch.analysis import panels
from swarmtorch.analysis.line_figures import draw_along
from swarmtorch.analysis.portrait import Portrait
from swarmtorch.analysis.profiles import Array
from swarmtorch.numerics.headings import Headings


def draw_headings(axes: Axes, values: Array, headings: Headings) -> None:
    """Draw a distribution of headings: around a circle, or as two bars on a line."""
    if headings.dim == 1:
        axes.bar(["to the left", "to the right"], values[::-1], color=["C1", "C0"])
        axes.set_ylabel("share")
        return
    angles = np.linspace(0, 2 * np.pi, 361)
    closed = np.interp(angles, headings.angles().numpy(), values, period=2 * np.pi)
    x, y = np.cos(angles), np.sin(angles)
    axes.fill(closed * x, closed * y, "C1", alpha=0.7)
    axes.plot(x / (2 * np.pi), y / (2 * np.pi), "k:", linewidth=1)  # uniform headings
    reach = 1.1 * max(float(closed.max()), 1 / (2 * np.pi))
    axes.plot(0, 0, "k+")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel=r"$f \cos\theta$", ylabel=r"$f \sin\theta$")


def draw_streams(in_x: Axes, both: Axes, shares: Axes, portrait: Portrait) -> None:
    """Draw the two streams of a line, their sum, and their shares."""
    space, headings, f = portrait.space, portrait.velocity, portrait.phase
    assert space is not None
    assert isinstance(headings, Headings)
    assert f is not None
    draw_along(both, f.sum(1), space, "x", r"density $\rho$")
    for stream, label in zip(f.T, ("to the right", "to the left"), strict=True):
        in_x.plot(space.absolute(space.points())[:, 0], stream, label=label)
    panels.finish_plot(in_x, xlabel="$x$", ylabel="$f$", xlim=both.get_xlim(), ylim=(0, None))
    draw_headings(shares, f.sum(0) * space.spacing, headings)


def draw_pattern_history(axes: Axes, history: Sequence[Mapping[str, float]]) -> None:
    """Draw the diagnostics that tell a band from a cluster, over time."""
    for name, colour in ("density_contrast", "C4"), ("band_order", "C2"), ("polarisation", "C3"):
        course = [row[name] for row in history]
        axes.plot([row["t"] for row in history], course, colour, label=name.replace("_", " "))
    axes.set(xlabel="time $t$", ylim=(0, None))
    axes.grid(alpha=0.3)
    panels.add_legend(axes, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
