"""The time in which noise stops a single mill's rotation: ⟨r×v⟩/⟨|r||v|⟩ ∝ exp(−t/lifetime)."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from swarmtorch.analysis.profiles import Array
from swarmtorch.analysis.states import THRESHOLDS
from swarmtorch.figures import panels
from swarmtorch.results.result import Result
from swarmtorch.studies.study import Study

Row = dict[str, Any]

_NOISES = (0.06, 0.065, 0.07, 0.08, 0.09, 0.1, 0.123, 0.15, 0.2)
_CHECKS = {0.1: 400.0, 0.15: 250.0}  # how long each of these noises is followed in time
_SETTLED = 150.0  # the ring's radial oscillation has died down by then
_FAINT = 0.05  # below this, the particles' rotation is sampling noise


def _rotation(run: Result) -> dict[str, Array]:
    return {k: np.array([row[k] for row in run.history]) for k in ("t", "angular_momentum")}


@dataclass(frozen=True)
class Decay:
    """An exponential that is fitted to a run's angular momentum.

    Its error leaves out the quicker odd modes, which have not quite died away.
    """

    rate: float
    initial_rotation: float  # of the fitted exponential

    @classmethod
    def fit(cls, history: dict[str, Array]) -> "Decay":
        """Fit from when the ring has settled, or the rotation has halved, until that is faint."""
        t, rotation = history["t"], history["angular_momentum"]
        start = min(_SETTLED, t[-1] / 2, *t[rotation < 0.5][:1])
        window = (t >= start) & (np.minimum.accumulate(rotation) > _FAINT)
        slope, intercept = np.polyfit(t[window], np.log(rotation[window]), 1)
        return cls(-slope, math.exp(intercept))


def _measure_lifetimes(study: Study, noise: float, duration: float) -> tuple[Row, list[Result]]:
    """The lifetimes that the kinetic model and the particles show, and a run of each."""
    common = {"A": noise, "t_end": duration, "output.snapshot_every": duration}
    small = {"grid.nx": 16, "grid.nv": 16, "grid.x_max": 48.0}
    grid = study.run(common | {"estimate_errors": True} | study.sized({}, small))
    crowd = common | {"model": "particles", "model.n": study.sized(20_000, 400), "model.mesh": 96}
    crowds = [study.run(crowd | {"seed": study.config["seed"] + k}) for k in range(3)]
    rate, *sampled = (Decay.fit(_rotation(run)).rate for run in (grid, *crowds))
    rotation, bar = grid.values["angular_momentum"], grid.errors["angular_momentum"]
    mean = float(np.mean(sampled))
    return {
        "kinetic": 1 / rate,
        "kinetic_error": abs(bar / rotation) / duration / rate**2,
        "particles": 1 / mean,
        "particles_error": float(np.std(sampled, ddof=1)) / math.sqrt(len(sampled)) / mean**2,
    }, [grid, crowds[0]]


def mill_lifetime(study: Study) -> None:
    """Report the lifetime against the noise, from eigenvalues, and check it by runs in time."""
    rows: list[Row] = []
    for noise in study.sized(_NOISES, (0.1, 0.123, 0.2)):
        run = study.steady({"A": noise})
        rows.append(
            {
                "A": noise,
                "lifetime": run.values["mill_lifetime"],
                "lifetime_error": run.errors["mill_lifetime"],
                "tangential_order": run.values["tangential_order"],
            }
        )
    for quieter, louder in pairwise(rows):
        rise = math.log(quieter["lifetime"] / louder["lifetime"])
        quieter["barrier"] = rise / (quieter["A"] ** -2 - louder["A"] ** -2)
    study.say(
        "The lifetime is −1/λ, for the slowest odd eigenvalue λ of the steady state. `barrier` is "
        "the slope of its logarithm against 1/A², from each row to the next. Between the two "
        f"smallest noises the lifetime grows as exp({rows[0]['barrier']:.3g}/A²)."
    )
    study.table("lifetimes", rows)

    checks, courses = [], {}
    for row in rows:
        if duration := study.sized(_CHECKS, {0.123: 60.0, 0.2: 60.0}).get(row["A"]):
            found, courses[row["A"]] = _measure_lifetimes(study, row["A"], duration)
            checks.append({"A": row["A"], "lifetime": row["lifetime"], **found})
    study.say(
        "As a check, a single mill is followed in time. The lifetime is fitted to "
        f"ln(angular_momentum), from t = {_SETTLED:g} (or from when the rotation has halved) until "
        f"it falls to {_FAINT}. The kinetic error is what the last rotation's error bar makes of "
        "it. The particles' is the standard error of three runs."
    )
    study.table("checks", checks)

    figure = panels.new_figure(11, 4.4)
    decay, arrhenius = figure.subplots(1, 2)
    _draw_decays(decay, checks, courses)
    _draw_lifetimes(arrhenius, rows, checks)
    study.figure("lifetime", figure)

    figure = panels.new_figure(6.4, 4.4)
    _draw_states(figure.subplots(), rows)
    study.say(
        "A single mill lasts for about its lifetime. What follows is a double mill or disorder, by "
        "the steady state's tangential order."
    )
    study.figure("phase_diagram", figure)


def _draw_decays(axes: Axes, checks: list[Row], courses: dict[float, list[Result]]) -> None:
    for index, row in enumerate(checks):
        kinetic, particles = (_rotation(run) for run in courses[row["A"]])
        t, colour = kinetic["t"], f"C{index}"
        axes.semilogy(t, kinetic["angular_momentum"], color=colour, label=f"A = {row['A']:g}")
        axes.semilogy(particles["t"][::3], particles["angular_momentum"][::3], ".", color=colour)
        guide = 0.8 * Decay.fit(kinetic).initial_rotation * np.exp(-t / row["lifetime"])
        axes.semilogy(t, guide, "k:", label="the eigenvalue's slope")
    panels.finish_plot(axes, xlabel="time $t$", ylabel="angular momentum", ylim=(_FAINT, 1.1))
    axes.set_title("kinetic (lines) and particles (dots)", fontsize="medium")


def _draw_lifetimes(axes: Axes, rows: list[Row], checks: list[Row]) -> None:
    series = (
        ("lifetime", rows, ".-", "eigenvalue"),
        ("kinetic", checks, "o", "kinetic"),
        ("particles", checks, "s", "particles"),
    )
    for index, (name, table, marker, label) in enumerate(series):
        x, values, errors = zip(
            *((row["A"] ** -2, row[name], row[f"{name}_error"]) for row in table), strict=True
        )
        style: Row = {"fillstyle": "none", "markersize": 8 + 3 * index} if index else {}
        axes.errorbar(x, values, errors, fmt=marker, label=label, **style)
    panels.finish_plot(axes, xlabel="$1/A^2$", ylabel="lifetime", yscale="log")


def _draw_states(axes: Axes, rows: list[Row]) -> None:
    """Draw the regions of single mill, double mill and disorder, over noise and time."""
    noises, times, orders = (
        np.array([row[name] for row in rows]) for name in ("A", "lifetime", "tangential_order")
    )
    bottom, top = 10.0, 3 * times.max()
    dense = np.linspace(noises[0], noises[-1], 400)
    # Both curves are close to straight lines against 1/A².
    border = np.exp(np.interp(-(dense**-2), -(noises**-2), np.log(times)))
    milling = np.interp(-(dense**-2), -(noises**-2), orders) > THRESHOLDS["double_mill"][1]
    axes.fill_between(dense, bottom, border, color=panels.STATE_COLOURS["single_mill"], linewidth=0)
    for name, where in ("double_mill", milling), ("disordered", ~np.roll(milling, -1) | ~milling):
        colour = panels.STATE_COLOURS[name]
        axes.fill_between(dense, border, top, where=where, color=colour, linewidth=0)
    axes.plot(dense, border, "k", linewidth=1)
    axes.plot(noises, times, "ko", clip_on=False, label="the single mill's lifetime")
    places = {"single mill": (0.16, 0.15), "double mill": (0.45, 0.62), "disordered": (0.87, 0.5)}
    for name, place in places.items():
        axes.text(*place, name, transform=axes.transAxes, ha="center", fontsize="large")
    axes.set(xlabel="noise $A$", ylabel="time $t$", yscale="log")
    axes.set(xlim=(noises[0], noises[-1]), ylim=(bottom, top))
    axes.legend(loc="upper right", fontsize="small")
