"""Whether the error bars are honest, and what they cost."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.measure import Row, best_of
from benchmarks.references import SWARMS, Comparison, compared
from swarmtorch import DoubleMill, SingleMill, Swarm, simulate
from swarmtorch.figures import panels
from swarmtorch.storage.files import write_figure
from swarmtorch.storage.rows import write_csv

FOLDER = Path("outputs/benchmarks")
_TOLERANCES = (0.1, 0.03, 0.01)


def error_bars() -> Iterator[Row]:
    """The ratio is taken where the reference can tell the true error: at twice its own."""
    found = {}
    for tolerance in _TOLERANCES:
        found[tolerance] = [
            each
            for name in SWARMS
            for _, row in compared(name, tolerance=tolerance)
            for each in row
        ]
        write_csv(FOLDER / f"errors_at_{tolerance}.csv", [vars(each) for each in found[tolerance]])
        yield summarised(tolerance, found[tolerance])
    draw(found)


def _known(comparisons: list[Comparison]) -> list[Comparison]:
    return [each for each in comparisons if abs(each.error) > 2 * each.uncertainty]


def summarised(tolerance: float, comparisons: list[Comparison]) -> Row:
    ratios = [each.estimate / abs(each.error) for each in _known(comparisons)]
    return {
        "tolerance": tolerance,
        "numbers": len(comparisons),
        "covered": float(np.mean([each.covered for each in comparisons])),
        "median estimate / error": median(ratios),
        "within five times": float(np.mean([0.2 <= ratio <= 5 for ratio in ratios])),
    }


def draw(found: dict[float, list[Comparison]]) -> None:
    figure = panels.new_figure(7.6, 5.4)
    axes, ends = figure.subplots(), np.array([1e-4, 3.0])
    for index, (tolerance, comparisons) in enumerate(found.items()):
        known = _known(comparisons)
        for part, style in (
            ([each for each in comparisons if each not in known], {"alpha": 0.3, "mfc": "none"}),
            (known, {"label": f"tolerance = {tolerance}"}),
        ):
            points = np.array([(each.estimate, abs(each.error)) for each in part]).clip(*ends)
            axes.loglog(*points.T, "os^"[index], color=f"C{index}", markersize=4, **style)
    axes.plot([], [], "o", color="grey", mfc="none", label="within the reference's\nown error")
    for factor, style, label in (
        (2, "-", "2 × estimate"),
        (1, "--", "estimate"),
        (0.2, ":", "estimate / 5"),
    ):
        axes.loglog(ends, factor * ends, "k" + style, linewidth=1, label=f"error = {label}")
    axes.set(xlabel="estimated error", ylabel="difference from the reference", xlim=ends, ylim=ends)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", fontsize="small")
    write_figure(FOLDER / "error_bars.png", figure, dpi=130)


def estimate_cost() -> Iterator[Row]:
    """Whole runs, with their choice of grid."""
    runs = {
        "kinetic, the default run": partial(simulate, Swarm(A=0.123), DoubleMill(), t_end=250),
        "homogeneous": partial(simulate, Swarm(A=0.123), SingleMill(), model="homogeneous"),
    }
    for name, run in runs.items():
        run(t_end=1)  # compiles
        times = best_of(3, {str(on): partial(run, estimate_errors=on) for on in (False, True)})
        yield {
            "run": name,
            "seconds": times["False"],
            "with the estimate, times that": times["True"] / times["False"],
        }
