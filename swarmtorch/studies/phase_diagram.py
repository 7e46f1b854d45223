"""The steady state of the user's swarm, its lifetime and its stability, over A and a second key."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import MaxNLocator

from swarmtorch.analysis.profiles import Array
from swarmtorch.analysis.states import THRESHOLDS
from swarmtorch.config.catalogue import Config
from swarmtorch.config.checks import check_config
from swarmtorch.config.nested import swarm_numbers, with_changes
from swarmtorch.errors import InputError, RunFailedError
from swarmtorch.figures import panels
from swarmtorch.studies.study import Study

Row = dict[str, Any]

_FACTORS = (0.75, 1.0, 1.25, 1.5)
_NO_STATE = "none"


def _second_values(config: Config) -> list[float]:
    """The values of the key `study.over`: those given, or multiples of its value in the config."""
    flat, key, given = swarm_numbers(config), config["study"]["over"], config["study"]["values"]
    choices = [name for name in flat if name != "A"]
    if key not in choices:
        raise InputError(f"study.over={key} cannot be mapped. Choose from {', '.join(choices)}.")
    if given == "auto" and flat[key] in (0, "auto"):
        raise InputError(f"{key}={flat[key]} sets no scale. Give study.values, as in [0,0.1,0.2].")
    values = [float(f"{each * flat[key]:.6g}") for each in _FACTORS] if given == "auto" else given
    for value in values:
        check_config(with_changes(config, {key: value}))
    return sorted(set(map(float, values)))


def _solve_point(study: Study, changes: Row) -> Row:
    """Solve for the steady state at one point of the map, and return its row of the table."""
    model = study.config["model"]  # a map without growth rates still names its unstable points
    try:
        run = study.steady(changes | {"model.stability": model["stability"] and not model["modes"]})
    except RunFailedError as failure:
        return {"state": _NO_STATE, "remarks": str(failure)}
    row: Row = {"state": run.state}
    for name in "tangential_order", "mean_radius", "mill_lifetime":
        row |= {name: run.values.get(name), f"{name}_error": run.errors.get(name)}
    if (spectrum := run.spectrum) and (waves := spectrum.leading_waves()):
        wave = max(waves, key=lambda each: each.value.real)
        row |= {"m": wave.m, "growth_rate": wave.value.real, "frequency": wave.value.imag}
        row["eigenvalue_error"] = wave.error
    return row | {"remarks": " ".join(run.warnings)}


def phase_diagram(study: Study) -> None:
    """Map the steady state over the noise A and the key `study.over`."""
    if study.config["model"]["name"] != "steady":
        raise InputError("+study=phase_diagram maps model=steady. Leave out model=.")
    options, modes = study.config["study"], study.config["model"]["modes"]
    key, noises = options["over"], sorted(set(options["noises"]))
    values = _second_values(study.config)
    noises, values = study.sized((noises, values), (noises[-2:], values[-2:]))
    if len(noises) < 2 or len(values) < 2:
        raise InputError("A map needs two different values in study.noises and in study.values.")
    points = [{"A": float(noise), key: value} for value in values for noise in noises]
    rows = [point | _solve_point(study, point) for point in points]
    if all(row["state"] == _NO_STATE for row in rows):
        raise RunFailedError("No point of the map has a steady state.")

    def field(name: str) -> Array:
        found = np.array([row.get(name) for row in rows], float).reshape(len(values), -1)
        return np.ma.masked_invalid(found)

    figure = panels.new_figure(15 if modes else 10, 4.4)
    maps = figure.subplots(1, 3 if modes else 2, sharey=True)
    plane = np.meshgrid(noises, values)
    for axes in maps:
        axes.set(xlabel="noise $A$", xscale="log")
        axes.set_xticks(noises, [f"{noise:g}" for noise in noises])
        axes.minorticks_off()
    _draw_states(maps[0], plane, field("tangential_order"))
    _draw_lifetimes(maps[1], plane, field("mill_lifetime"))
    if modes:
        _draw_growth(maps[2], plane, field("growth_rate"), modes)
    for axes, name in zip(maps, ("tangential_order", "mill_lifetime", "growth_rate"), strict=False):
        missing = np.ma.getmaskarray(field(name))
        axes.plot(
            *(each[~missing] for each in plane), "k.", markersize=4, clip_on=False, in_layout=False
        )
        axes.plot(*(each[missing] for each in plane), "kx", clip_on=False, in_layout=False)
    maps[0].set_ylabel(key)
    study.say(
        "Each dot is a steady state, and the contours interpolate between them. A cross has no "
        "value, and the remarks below say why. The growth rate is that of the least damped change "
        "of shape among the modes, so the state is unstable where it is above 0."
    )
    study.figure("phase_diagram", figure)
    study.table("phase_diagram", [{k: v for k, v in row.items() if k != "remarks"} for row in rows])
    for row in (row for row in rows if row["remarks"]):
        study.say(f"At A = {row['A']:g} and {key} = {row[key]:g}: {row['remarks']}")


def _contours(axes: Axes, plane: Any, field: Array, labels: dict[float, str], width: float) -> None:
    """Draw the contours in `labels` that the field crosses, each labelled midway along its line."""
    if crossed := [level for level in labels if field.min() < level < field.max()]:
        lines = axes.contour(*plane, field, crossed, colors="k", linewidths=width, linestyles="-")
        parts = [max(each, key=len) for each in lines.allsegs if each]
        middles = [(p[(len(p) - 1) // 2] + p[len(p) // 2]) / 2 for p in parts if len(p)]
        lines.clabel(fmt=labels, fontsize="small", manual=middles)


def _levels(field: Array) -> Any:
    return MaxNLocator(7).tick_values(float(field.min()), float(field.max()))


def _draw_states(axes: Axes, plane: Any, order: Array) -> None:
    border, states = THRESHOLDS["double_mill"][1], ("disordered", "double_mill")
    colours = [panels.STATE_COLOURS[name] for name in states]
    regions = axes.contourf(*plane, order, [-1, border, 1], colors=colours)
    _contours(axes, plane, order, {each: f"{each:g}" for each in _levels(order)}, 0.6)
    names = [name.replace("_", " ") for name in states]
    axes.legend(regions.legend_elements()[0], names, fontsize="small", loc="upper right")
    axes.set_title("the state, and its tangential order", fontsize="medium")


def _draw_lifetimes(axes: Axes, plane: Any, lifetimes: Array) -> None:
    axes.set_title("a single mill's lifetime", fontsize="medium")
    if np.ma.count(lifetimes):
        decades = np.ma.log10(lifetimes)
        span = float(decades.max() - decades.min())
        firsts = (1,) if span > 3 else (1, 2, 5) if span > 1 else (1, 1.5, 2, 3, 4, 6, 8)
        powers = range(math.floor(decades.min()), math.floor(decades.max()) + 2)
        times = [first * 10.0**power for power in powers for first in firsts]
        axes.contourf(*plane, decades, np.log10(times), cmap="Blues", alpha=0.7)
        labels = {
            math.log10(t): f"$10^{{{math.log10(t):.0f}}}$" if span > 3 else f"{t:g}" for t in times
        }
        _contours(axes, plane, decades, labels, 0.6)


def _draw_growth(axes: Axes, plane: Any, rates: Array, modes: list[int]) -> None:
    axes.set_title(f"the growth rate, among m = {', '.join(map(str, modes))}", fontsize="medium")
    if np.ma.count(rates):
        levels, largest = _levels(rates), 1.5 * float(np.abs(rates).max())
        axes.contourf(*plane, rates, levels, cmap="RdBu_r", norm=TwoSlopeNorm(0, -largest, largest))
        others = {each: f"{each:g}" for each in levels if abs(each) > 1e-9 * largest}
        _contours(axes, plane, rates, others, 0.6)
        _contours(axes, plane, rates, {0.0: "0"}, 2)
