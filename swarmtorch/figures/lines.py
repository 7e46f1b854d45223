"""The panels of a swarm on a line, whose whole phase space is a plane."""

import numpy as np
from matplotlib.axes import Axes

from swarmtorch.analysis.profiles import Array
from swarmtorch.figures import panels
from swarmtorch.figures.portrait import VELOCITY_COLOURS, Portrait
from swarmtorch.numerics.lattice import Lattice


def draw_along(
    axes: Axes, values: Array, line: Lattice, name: str, quantity: str, label: str = ""
) -> None:
    """Draw values at the nodes of a `line`, whose coordinate has this `name`."""
    axes.plot(line.absolute(line.points())[:, 0], values, label=label)
    ends = (line.centre or (0.0,))[0] + np.array([-line.wall, line.wall])
    axes.set_ylim(0, 1.08 * axes.dataLim.y1 or None)
    panels.finish_plot(axes, xlabel=f"${name}$", ylabel=quantity, xlim=ends)
    axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)


def draw_phase_plane(plane: Axes, in_v: Axes, portrait: Portrait) -> None:
    """Draw f(x, v), and its marginal in v."""
    space, velocity, f = portrait.space, portrait.velocity, portrait.phase
    assert space is not None
    if not isinstance(velocity, Lattice) or f is None:
        return
    halves = space.half_width, velocity.half_width
    centre = (*(space.centre or (0.0,)), *(velocity.centre or (0.0,)))
    box = Lattice(2, f.shape, halves, (space.torus, False), centre)
    panels.add_colour_bar(panels.draw_plane(plane, f, box, VELOCITY_COLOURS), plane, "$f$")
    plane.set(xlabel="$x$", ylabel="$v$", aspect="auto")
    if portrait.wall is not None:
        panels.draw_wall(plane, np.stack([portrait.wall] * 2, 1), box)
    draw_along(in_v, f.sum(0) * space.spacing, velocity, "v", r"$\int f\,dx$")
