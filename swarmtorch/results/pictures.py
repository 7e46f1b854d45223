"""Draws one panel of a result, and checks what a user asks of it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swarmtorch.analysis.sample import Sample
from swarmtorch.errors import InputError
from swarmtorch.figures import panels, run_panels
from swarmtorch.figures.mixtures import draw_species
from swarmtorch.figures.portrait import Probe, probe_at, usual_probe
from swarmtorch.figures.run_panels import Subject

PANELS = ("density", "velocities", "profile", "history")


def plot_panel(
    panel: str,
    axes: Axes | None,
    subjects: Mapping[str, Subject],
    sample: Callable[[], Sample],
    at: Any,
    names: str | Sequence[str] | None,
) -> Figure:
    """Draw a panel of the `subjects`, which are the whole and then any species."""
    if panel not in PANELS:
        raise InputError(f"There is no panel {panel!r}. Choose among {', '.join(PANELS)}.")
    for key, value, owner in ("at", at, "velocities"), ("names", names, "history"):
        if value is not None and panel != owner:
            raise InputError(f"{key} belongs to the panel {owner!r}. Leave it out of {panel!r}.")
    if not isinstance(axes, Axes | None):
        raise InputError(f"ax is a {type(axes).__name__}. Give one matplotlib Axes.")
    whole, species = subjects[""], {name: each for name, each in subjects.items() if name}
    axes = axes or panels.new_figure(6.4, 4.8).subplots()
    if panel == "history":
        run_panels.draw_history(axes, whole.history, _known(names, whole.now))
    elif panel == "velocities":
        if species:
            raise InputError(
                "Each species has velocities of its own. Choose one, as in "
                f"result.of({next(iter(species))!r}).plot('velocities')."
            )
        run_panels.draw_velocities(axes, whole, _probe(whole, sample(), at))
        for image in axes.images[-1:]:
            panels.add_colour_bar(image, axes, "probability density")
    elif panel == "profile":
        for index, (name, subject) in enumerate((species or subjects).items()):
            run_panels.draw_profile(axes, subject, name, index)
    elif whole.portrait.space is None:
        raise InputError("This model has no space, and so no density. Plot 'velocities'.")
    elif species:
        draw_species(axes, species, whole.history)
        panels.add_legend(axes)
    else:
        run_panels.draw_density(axes, whole)
    figure = axes.figure.figure  # the outermost, if the axes lie in a subfigure
    assert isinstance(figure, Figure)
    return figure


def _known(names: str | Sequence[str] | None, row: Mapping[str, float]) -> list[str]:
    wanted, known = [names] if isinstance(names, str) else [*(names or ())], [*row][1:]
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(f"The history has no {unknown[0]!r}. Choose among {', '.join(known)}.")
    return wanted


def _probe(subject: Subject, sample: Sample, at: Any) -> Probe:
    """The distribution of velocity at the place that a user has named, or else at a usual one."""
    space, velocity = subject.portrait.space, subject.portrait.velocity
    if velocity is None:
        raise InputError(
            "This model has no distribution of velocity. Plot 'density', or run model='kinetic' "
            "or model='particles'."
        )
    if at is None:
        return usual_probe(sample, velocity)
    if space is None:
        raise InputError("This model has no space. Leave out at.")
    try:
        place = torch.from_numpy(np.array(at, float).reshape(space.dim))
    except (TypeError, ValueError):
        raise InputError(f"at={at!r} is not a place. Give {space.dim} coordinates.") from None
    place = space.wrap(space.local(place))
    walled_off = space.inside is not None and not space.inside.flatten()[space.nearest(place[None])]
    probe = probe_at(sample, velocity, place) if space.holds(place[None]) else None
    if walled_off or probe is None or not probe.values.any():
        raise InputError(f"There is no mass at={at!r}. Choose a place within the swarm.")
    return probe
