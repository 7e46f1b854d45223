"""How fast noise takes a single mill's rotation away: ⟨r×v⟩/⟨|r||v|⟩ ∝ exp(−t/lifetime)."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from swarmtorch.analysis import panels
from swarmtorch.analysis.diagnostics import THRESHOLDS
from swarmtorch.analysis.profiles import Array
from swarmtorch.studies.study import Study

# How long each noise is followed.
_DURATIONS = {0.07: 500.0, 0.08: 500.0, 0.1: 450.0, 0.123: 400.0, 0.15: 250.0, 0.2: 150.0}
_SETTLED = 150.0  # the ring's radial oscillation has died down by then
_FAINT = 0.05  # below this, the particles' rotation is sampling noise
_ORDER = 3  # of the transport, whose diffusion leads the grid's error


@dataclass(frozen=True)
class Decay:
    rate: float
    initial_rotation: float  # of the fitted exponential

    @classmethod
    def fit(cls, history: dict[str, Array]) -> "Decay":
        """From when the ring has settled, or the rotation has halved, until it is faint."""
        t, rotation = history["t"], history["angular_momentum"]
        start = min(_SETTLED, t[-1] / 2, *t[rotation < 0.5][:1])
        window = (t >= start) & (np.minimum.accumulate(rotation) > _FAINT)
        slope, intercept = np.polyfit(t[window], np.log(rotation[window]), 1)
        return cls(-slope, math.exp(intercept))


def extrapolated(sizes: tuple[int, ...], rates: list[float]) -> tuple[float, float]:
    """Richardson's rate at h = 0 from the two finest grids, and its change from the pair before."""
    h = (1 / (np.array(sizes) - 1)) ** _ORDER
    limits = np.array(rates[1:]) - h[1:] * np.diff(rates) / np.diff(h)
    return limits[-1], abs(limits[-1] - limits[-2])


def mill_lifetime(study: Study) -> None:
    durations = study.sized(_DURATIONS, {0.123: 60.0, 0.2: 60.0})
    sizes, seeds = study.sized((24, 32, 40, 48), (12, 14, 16)), study.sized(4, 2)
    crowd = {"model": "particles", "model.n": study.sized(20_000, 400), "model.mesh": 96}
    rows, refinement, curves = [], [], {}
    for noise, duration in durations.items():
        common = {"A": noise, "t_end": duration, "output.snapshot_every": duration}
        common["grid.x_max"] = 45.0 if noise <= 0.15 else 48.0  # one box, for the extrapolation
        grids = [study.run(common | {"grid.nx": n, "grid.nv": n}) for n in sizes]
        crowds = [
            study.run(common | crowd | {"seed": study.config["seed"] + k}) for k in range(seeds)
        ]
        rates, sampled = (
            [Decay.fit(run.history()).rate for run in runs] for runs in (grids, crowds)
        )
        rate, spread = extrapolated(sizes, rates)
        mean, error = np.mean(sampled), np.std(sampled, ddof=1) / math.sqrt(seeds)
        threshold = THRESHOLDS["single_mill"][1]
        rows.append(
            {
                "A": noise,
                "kinetic": 1 / rate,
                "kinetic_error": spread / rate**2,
                "particles": 1 / mean,
                "particles_error": error / mean**2,
                "ratio": mean / rate,
                "transition_time": math.log(
                    Decay.fit(grids[-1].history()).initial_rotation / threshold
                )
                / rate,
                "tangential_order": grids[-1].diagnostics["tangential_order"],
            }
        )
        refinement.append(
            {"A": noise} | {f"n={n}": 1 / each for n, each in zip(sizes, rates, strict=True)}
        )
        curves[noise] = grids[-1].history(), crowds[0].history()

    study.say(
        f"The lifetime is fitted to ln(angular_momentum), from t = {_SETTLED:g} (or from when the "
        f"rotation has halved) until it falls to {_FAINT}. The kinetic value extrapolates the "
        f"decay rates of the two finest grids to h = 0 at order {_ORDER}; its error is the change "
        f"from the pair before. The particles' is the mean rate of {seeds} runs of "
        f"{crowd['model.n']:,}, with its standard error."
    )
    study.table("lifetimes", rows)
    study.say("The lifetimes on grids of n nodes on all four axes:")
    study.table("refinement", refinement)
    figure = panels.new_figure(14, 4.4)
    decay, arrhenius, refined = figure.subplots(1, 3)
    for index, (noise, (kinetic, particles)) in enumerate(curves.items()):
        decay.semilogy(
            kinetic["t"], kinetic["angular_momentum"], color=f"C{index}", label=f"A = {noise:g}"
        )
        decay.semilogy(
            particles["t"][::3], particles["angular_momentum"][::3], ".", color=f"C{index}"
        )
        relative = [refinement[index][f"n={n}"] / rows[index]["kinetic"] for n in sizes]
        refined.plot(sizes, relative, "o-", label=f"A = {noise:g}")
    decay.set(
        xlabel="time $t$",
        ylabel="angular momentum",
        ylim=(_FAINT, 1.1),
        title="finest grid (lines), particles (dots)",
    )
    refined.set(xlabel="nodes an axis $n$", ylabel="lifetime / extrapolated lifetime", xticks=sizes)
    for name, marker in ("kinetic", "o-"), ("particles", "s"):
        x, values, errors = zip(
            *((row["A"] ** -2, row[name], row[f"{name}_error"]) for row in rows), strict=True
        )
        arrhenius.errorbar(x, values, errors, fmt=marker, fillstyle="none", capsize=3, label=name)
    arrhenius.set(xlabel="$1/A^2$", ylabel="lifetime", yscale="log")
    for axes in decay, arrhenius, refined:
        axes.grid(alpha=0.3)
        panels.add_legend(axes)
    study.figure("lifetime", figure)

    figure = panels.new_figure(6.4, 4.4)
    _phase_diagram(figure.subplots(), rows)
    study.say(
        "A single mill ends when its fitted rotation falls to the threshold that names the state. "
        "What follows is a double mill or disorder, by the tangential order at the end of the run."
    )
    study.figure("phase_diagram", figure)


def _phase_diagram(axes: Axes, rows: list[dict[str, float]]) -> None:
    noises, times, orders = (
        np.array([row[name] for row in rows])
        for name in ("A", "transition_time", "tangential_order")
    )
    times = np.maximum(times, 1.0)
    bottom, top = 10.0, 3 * times.max()
    dense = np.linspace(noises[0], noises[-1], 400)
    # Both curves are close to straight lines against 1/A².
    border = np.exp(np.interp(-(dense**-2), -(noises**-2), np.log(times)))
    milling = np.interp(-(dense**-2), -(noises**-2), orders) > THRESHOLDS["double_mill"][1]
    axes.fill_between(dense, bottom, border, color="#9ecae1", linewidth=0)
    axes.fill_between(dense, border, top, where=milling, color="#fdbe85", linewidth=0)
    axes.fill_between(
        dense, border, top, where=~np.roll(milling, -1) | ~milling, color="#d9d9d9", linewidth=0
    )
    axes.plot(dense, border, "k", linewidth=1)
    axes.plot(noises, times, "ko", clip_on=False, label="kinetic equation")
    axes.plot(
        noises,
        times / [row["ratio"] for row in rows],
        "ks",
        fillstyle="none",
        markersize=10,
        clip_on=False,
        label="particles",
    )
    for name, place in {
        "single mill": (0.16, 0.2),
        "double mill": (0.42, 0.7),
        "disordered": (0.86, 0.5),
    }.items():
        axes.text(*place, name, transform=axes.transAxes, ha="center", fontsize="large")
    axes.set(
        xlabel="noise $A$",
        ylabel="time $t$",
        yscale="log",
        xlim=(noises[0], noises[-1]),
        ylim=(bottom, top),
    )
    axes.legend(loc="upper right", fontsize="small")
