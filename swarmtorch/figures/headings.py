"""The panels of a swarm of fixed speed, whose velocities are headings."""

import numpy as np
from matplotlib.axes import Axes

from swarmtorch.analysis.profiles import Array
from swarmtorch.figures.lines import draw_along
from swarmtorch.figures.portrait import Portrait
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


def draw_streams(in_x: Axes, shares: Axes, portrait: Portrait) -> None:
    """Draw the two streams of a line, and their shares."""
    space, headings, f = portrait.space, portrait.velocity, portrait.phase
    assert space is not None
    assert isinstance(headings, Headings)
    assert f is not None
    for stream, label in zip(f.T, ("to the right", "to the left"), strict=True):
        draw_along(in_x, stream, space, "x", "$f$", label)
    draw_headings(shares, f.sum(0) * space.spacing, headings)
