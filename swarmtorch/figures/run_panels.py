"""The four panels of one swarm's picture. Each takes the form that suits the geometry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from matplotlib.axes import Axes

from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.analysis.profiles import Array, Profile, cubic_values
from swarmtorch.analysis.states import classify, has_centre
from swarmtorch.figures import panels
from swarmtorch.figures.headings import draw_headings
from swarmtorch.figures.lines import draw_along
from swarmtorch.figures.portrait import Portrait, Probe, within_wall
from swarmtorch.numerics.headings import Headings
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import round_like
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import equilibrium
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.swarm import Swarm

History = Sequence[Mapping[str, float]]

DENSITY = r"density $\rho$"
SENSES = "white anticlockwise, orange clockwise"
_CIRCLES = 160  # in the profile of a round arena, and the points on each
_PATTERNS = {"density_contrast": "C4", "band_order": "C5", "polarisation": "C3"}


@dataclass(frozen=True)
class Subject:
    """A swarm to draw: its present state, and its past. A recording has no `swarm`."""

    portrait: Portrait
    history: History
    swarm: Swarm | None
    swims: bool = False  # under a drift or a speed factor, with which v is not dx/dt

    def qualified(self, word: str) -> str:
        """The `word` for v in a title, with "swimming" before it if v is not dx/dt."""
        return f"swimming {word}" if self.swims else word

    @property
    def now(self) -> Mapping[str, float]:
        return self.history[-1]

    @property
    def mills(self) -> bool:
        """Whether the swarm has ever milled, so that an individual's sense of rotation matters."""
        states = [classify(row, self.swarm) for row in self.history]
        return states[-1] != "flock" and any(each.endswith("mill") for each in states)


def describe(label: str, swarm: Swarm | None) -> str:
    """A title's start: the model or the recording, and the noise."""
    if isinstance(swarm, FixedSpeedSwarm):
        speed, noise = as_float(swarm.speed), as_float(swarm.rotational_diffusion)
        return f"{label}, speed {speed:g}, $D_r$ = {noise:g}"
    return f"{label}, A = {as_float(swarm.A):g}" if swarm else label


def third_axis_note(portrait: Portrait) -> str:
    """The end of a title, which says what has become of the third dimension."""
    lattice = portrait.space or portrait.velocity
    if not lattice or lattice.dim < 3:
        return ""
    if portrait.space is None:
        return " (at $v_z = 0$)"
    return " (integrated over $z$)" if portrait.wall is None else " (the middle slice)"


def draw_density(axes: Axes, subject: Subject, streamlines: bool = True) -> None:
    """Draw the density, with the streamlines of the mean velocity or else with arrows.

    The arrows of a mill are those of individuals, since a double mill's mean velocity is zero.
    """
    portrait, space = subject.portrait, subject.portrait.space
    assert space is not None
    assert portrait.density is not None
    if space.dim == 1:
        inside = 1 if space.inside is None else (space.inside > 0).numpy()
        draw_along(axes, portrait.density * inside, space, "x", DENSITY)
        return
    image = panels.draw_plane(axes, portrait.density, space, panels.BACKDROP_COLOURS)
    panels.add_colour_bar(image, axes, DENSITY + third_axis_note(portrait))
    if portrait.wall is not None:
        panels.draw_wall(axes, portrait.wall, space)
    view, shift = view_of(portrait), np.array(space.centre[:2] or (0, 0))
    axes.set(xlabel="$x$", ylabel="$y$", xlim=view[:2], ylim=view[2:])
    if portrait.flow is None:
        return
    speed, name = subject.now["mean_speed_sq"] ** 0.5, subject.qualified("velocity")
    if streamlines:
        fastest = _draw_streamlines(axes, portrait, speed)
        title = f"streamlines of the mean {name}, up to {rounded_speed(fastest, speed)}"
    elif subject.mills and portrait.arrows:
        places, velocities = portrait.arrows
        panels.draw_arrows(axes, places + shift, velocities, panels.SENSE_COLOURS)
        title = f"individuals: {SENSES}"
    else:
        places, velocities = portrait.flow
        fastest = panels.draw_flow(axes, places + shift, velocities, speed)
        title = f"arrows: mean {name}, up to {rounded_speed(fastest, speed)}"
    axes.set(xlim=view[:2], ylim=view[2:])
    axes.set_title(title, fontsize="medium")


def rounded_speed(mean_speed: float, speed: float) -> str:
    """A mean flow's speed, to a percent of the individuals' `speed`."""
    return f"{round_like(mean_speed, speed / 10 or 1):.3g}"


def _draw_streamlines(axes: Axes, portrait: Portrait, speed: float) -> float:
    """Draw lines whose width is the mean velocity over the usual `speed`. Return the largest."""
    from scipy.ndimage import gaussian_filter  # slow to import

    space = portrait.space
    assert space is not None
    assert portrait.moments is not None
    modes = ["wrap" if each else "nearest" for each in space.wraps[:2]]
    density, *momentum = (gaussian_filter(k, portrait.grain, mode=modes) for k in portrait.moments)
    u, v = (each / np.ma.masked_less(density, 0.03 * density.max()) for each in momentum)
    speeds = np.ma.hypot(u, v)
    shares = (speeds / (speed or 1)).filled(0).clip(0, 1)
    x, y = (space.absolute(space.points())[:, k].unique().numpy() for k in (0, 1))
    # A mean flow that is a small part of the individuals' speed is mostly noise.
    u, v = (np.ma.masked_where(shares < 0.03, each).T for each in (u, v))
    widths = 0.2 + 1.4 * shares.T
    along, across = (1.1 * max(each / max(space.walls[:2]), 0.3) for each in space.walls[:2])
    axes.streamplot(x, y, u, v, (along, across), widths, "white", arrowsize=0.8, zorder=0.9)
    return float(speeds.max())


def view_of(portrait: Portrait) -> tuple[float, float, float, float]:
    """The limits to show: the box, or a square around the swarm if that is much smaller."""
    space, density = portrait.space, portrait.density
    assert space is not None
    assert density is not None
    whole = panels.box_around(space.centre * (2 if space.dim == 1 else 1), space.walls * 2)
    if space.dim == 1 or space.torus:
        return whole
    if (wall := portrait.wall) is not None:  # the arena, with a narrow rim
        shares = np.argwhere(wall < 0) / wall.shape
        corners = np.array([shares.min(0) - 0.02, shares.max(0) + 0.02]).clip(0, 1)
        left, right, bottom, top = (whole[::2] + corners * 2 * space.walls[:2]).T.flatten()
        return left, right, bottom, top
    if not space.is_cube:
        return whole
    occupied = space.axis().numpy()[np.argwhere(density >= 4e-3 * density.max())]
    low, high = occupied.min(0), occupied.max(0)
    half_width = 0.5 * (high - low).max() + space.spacing
    if half_width > 0.95 * space.wall:
        return whole
    middle = ((low + high) / 2).clip(half_width - space.wall, space.wall - half_width)
    return panels.box_around(tuple(middle + (space.centre[:2] or 0)), half_width)


def union_of_views(views: Array, axis: int) -> Array:
    """The smallest views that hold all of those along an `axis`. Squares give squares."""
    low, high = views[..., ::2].min(axis), views[..., 1::2].max(axis)
    halves = (high - low) / 2
    if np.allclose(*np.moveaxis(np.diff(views)[..., ::2], -1, 0)):
        halves = halves.max(-1, keepdims=True)
    middle = (low + high) / 2
    return np.stack([middle - halves, middle + halves], -1).reshape(*middle.shape[:-1], 4)


def draw_velocities(axes: Axes, subject: Subject, probe: Probe, prefix: str = "") -> None:
    """Draw the distribution of velocity, or of headings, that a `probe` has found."""
    space, velocity, swarm = subject.portrait.space, subject.portrait.velocity, subject.swarm
    assert velocity is not None
    if isinstance(velocity, Headings):
        draw_headings(axes, probe.values, velocity)
    elif velocity.dim == 1:
        draw_along(axes, probe.values, velocity, "v", "$f$")
    else:
        speed = as_float(swarm.cruise_speed) if swarm else subject.now["mean_speed_sq"] ** 0.5
        panels.draw_velocities(axes, probe.values, velocity.half_width, speed, velocity.centre)
    if space:
        place = probe.place + (space.centre or 0)
        where = ", ".join(f"{round_like(k, 3 * min(space.spacings)):z.10g}" for k in place)
        shown = "headings" if isinstance(velocity, Headings) else "velocities"
        axes.set_title(f"{prefix}{shown} at ({where})", fontsize="medium")


def draw_profile(axes: Axes, subject: Subject, label: str = "", index: int = 0) -> None:
    """Draw the density along the radius or along an axis; without space, f along the speed."""
    portrait, space = subject.portrait, subject.portrait.space
    if space is None:
        _draw_speeds(axes, subject)
        return
    assert portrait.density is not None
    note = third_axis_note(portrait)
    if portrait.profile and _is_radial(subject):
        if portrait.wall is None:
            filled = "density_contrast" in subject.now  # a box, which wider circles would leave
            reach = min(space.half_widths[:2]) if filled else np.inf
            profile, centre = portrait.profile.within(reach), "the centre of mass"
        else:
            profile = _means_around_arena(portrait.density, portrait.wall, space)
            centre = "the arena's centre"
        panels.draw_profiles(axes, {label: profile}, first=index)
        axes.set(xlabel=f"radius $r$ from {centre}", ylabel=DENSITY + note)
        return
    means = _means_across(portrait.density, space)
    axis = int(np.argmax(space.walls[:2] if panels.is_strip(space) else [k.std() for k in means]))
    across = ", averaged across" * (space.dim > 1) + note
    draw_along(axes, means[axis], space.line(axis), "xy"[axis], DENSITY + across, label)


def _is_radial(subject: Subject) -> bool:
    """Whether averages over circles mean anything: about a lone group, or in a round tank."""
    space, wall = subject.portrait.space, subject.portrait.wall
    assert space is not None
    if panels.is_strip(space):
        return False
    if wall is not None:
        places, middle = _arena_pixels(wall, space)
        radii = np.linalg.norm(places - middle, axis=1)
        return bool(radii.max() < 0.53 * np.ptp(places, axis=0).min())
    if space.torus:
        state = classify(subject.now, subject.swarm)
        return state == "cluster" or (has_centre(subject.now) and state != "band")
    return subject.now.get("density_contrast", np.inf) > 1


def _arena_pixels(wall: Array, space: Lattice) -> tuple[Array, Array]:
    """The places of the pixels within a `wall`, and the middle of their range."""
    places = space.along(slice(2)).with_nodes(wall.shape).points().numpy()[wall.flatten() < 0]
    return places, (places.min(0) + places.max(0)) / 2


def _means_around_arena(density: Array, wall: Array, space: Lattice) -> Profile:
    """The density's means over what the arena holds of circles about its middle, or else NaN."""
    plane, (places, middle) = space.along(slice(2)), _arena_pixels(wall, space)
    reach = (np.ptp(places, axis=0).max() + plane.with_nodes(wall.shape).spacing) / 2
    radius, turn = np.linspace(0, reach, _CIRCLES), np.linspace(0, 2 * np.pi, _CIRCLES)[1:]
    points = middle + radius[:, None, None] * np.stack([np.cos(turn), np.sin(turn)], 1)
    outside = ~within_wall(wall, space, torch.from_numpy(points)).numpy()
    values = np.ma.masked_where(outside, cubic_values(density, plane, points).clip(0))
    return Profile(radius, values.mean(1).filled(np.nan))


def _means_across(density: Array, space: Lattice) -> list[np.ma.MaskedArray]:
    """The density along x and along y, each averaged over what lies in the arena across it."""
    inside = np.ones(space.shape) if space.inside is None else space.inside.cpu().numpy()
    inside = inside[..., space.shape[2] // 2] if space.dim == 3 else inside
    others = [()] if space.dim == 1 else [1, 0]
    return [(density * inside).sum(k) / np.ma.masked_less(inside.sum(k), 1e-3) for k in others]


def _draw_speeds(axes: Axes, subject: Subject) -> None:
    """Draw a state without space along the speed, beside any exact equilibrium."""
    share = subject.now["mass"]  # of a species, whose probe shows a probability
    lattice, values = subject.portrait.velocity, share * subject.portrait.probes[0].values
    assert lattice is not None
    assert subject.swarm is not None
    if isinstance(lattice, Headings):
        draw_along(axes, values, lattice.circle, r"\theta", "$f$")
        return
    if lattice.dim == 1:
        draw_along(axes, values, lattice, "v", "$f$", "computed")
    else:
        axis = lattice.axis().numpy()
        axes.plot(np.hypot(axis, axis[:, None]).flatten(), values.flatten(), ".", label="computed")
        axes.set(xlabel="speed $|v|$", ylabel="$f$", xlim=(0, lattice.half_width))
    if "equilibrium_error" in subject.now:
        speed = torch.linspace(*axes.get_xlim(), 400, dtype=torch.float64)
        exact = share * equilibrium(subject.swarm, speed).detach()
        axes.plot(speed, exact, "k", linewidth=1, label="equilibrium")
    panels.add_legend(axes)


def draw_history(axes: Axes, history: History, names: Sequence[str] = ()) -> None:
    """Draw these diagnostics over time, or else those that tell this geometry's states apart."""
    times, now = [row["t"] for row in history], history[-1]
    marker = "." * (len(times) < 10)
    axes.set_xlabel("time $t$")
    colours = {name: f"C{index}" for index, name in enumerate(names)} or _usual_colours(history)
    for name, colour in colours.items():
        course = [row.get(name, np.nan) for row in history]
        axes.plot(times, course, colour, label=name.replace("_", " "), marker=marker)
    if not colours:
        panels.draw_order_parameters(axes, times, history, marker=marker)
    elif not names and "localisation" in now:
        axes.set_ylim(0, None)
    elif not names and "equilibrium_error" in colours and now["equilibrium_error"] > 0:
        axes.set_yscale("log")
    axes.grid(alpha=0.3)
    if len(colours) == 1:
        axes.set_ylabel(next(iter(colours)).replace("_", " "))
    else:
        columns = 3 if len(colours) == 3 and axes.get_position().width > 0.35 else 2
        panels.add_legend(
            axes, ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False
        )


def _usual_colours(history: History) -> dict[str, str]:
    """The diagnostics to show, with their colours. None are listed if the order parameters do."""
    now = history[-1]
    for name in "free_energy", "equilibrium_error":
        if name in now:
            return {name: "C0"}
    if "localisation" in now and not all(map(has_centre, history)):  # rotation means nothing
        uneven = now["density_contrast"] > 0.05  # or else band_order is that of noise
        return {k: c for k, c in _PATTERNS.items() if k in now and (uneven or k != "band_order")}
    return {} if any(name in now for name in ORDER_PARAMETERS) else {"mean_radius": "C0"}
