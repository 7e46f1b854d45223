"""Time against error: the single mill, against a finer run of the fast scheme."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measure import Row, kinetic, largest_error, run_to, seconds
from swarmtorch import Grid, SingleMill
from swarmtorch.figures import panels
from swarmtorch.storage.files import write_figure

FIGURE = Path("outputs/benchmarks/time_against_error.png")
_BOX, _WIDE_BOX = 45.0, 70.0


def _solve(
    grid: Grid, noise: float, t_end: float, **options: Any
) -> tuple[float, dict[str, float]]:
    run_to(kinetic(Grid(6, 6), noise), 0.1)  # compiles
    run = kinetic(grid, noise, initial=SingleMill(), **options)
    return seconds(partial(run_to, run, t_end)), run.diagnostics


def _table(
    noise: float,
    t_end: float,
    fine: tuple[Grid, float],
    cases: dict[str, tuple[Grid, dict[str, Any]]],
) -> Iterator[Row]:
    _, exact = _solve(fine[0], noise, t_end, dt=fine[1])
    first = None
    for name, (grid, options) in cases.items():
        time, found = _solve(grid, noise, t_end, **options)
        first = first or time
        yield {
            "A": noise,
            "run": name,
            "seconds": time,
            "times the first": time / first,
            "error": largest_error(found, exact),
        }


def accuracy() -> Iterator[Row]:
    default, paper = Grid(48, 32, _BOX), {"scheme": "paper"}
    undone = {
        "stencil": 4,
        "limiter": "monotone",
        "flux": "van_leer",
        "diffusion": "implicit",
        "force": "sampled",
    }
    cases: dict[str, tuple[Grid, dict[str, Any]]] = {"fast, 48² × 32²": (default, {})}
    cases |= {
        f"fast, {nx}² × {nv}²": (Grid(nx, nv, _BOX), {})
        for nx, nv in ((20, 16), (24, 24), (32, 28))
    }
    cases |= {
        f"with scheme.{key}={value}": (default, {key: value}) for key, value in undone.items()
    }
    cases["with the paper's transport, flux and diffusion"] = (
        default,
        undone | {"force": "band_limited"},
    )
    cases["paper, 48² × 32²"] = default, paper
    cases |= {f"paper's set-up, n = {n}": (Grid(n, n, 50.0, 3.0), paper) for n in (22, 30, 40, 52)}
    rows = list(_table(0.123, 50.0, (Grid(72, 52, _BOX), 0.5), cases))
    _draw(rows)
    yield from rows
    cases = {
        "fast, 32² × 32²": (Grid(32, 32, _WIDE_BOX), {}),
        "paper, 32² × 32²": (Grid(32, 32, _WIDE_BOX), paper),
    }
    yield from _table(3.0, 4.0, (Grid(48, 48, _WIDE_BOX), 0.05), cases)


def _draw(rows: list[Row]) -> None:
    figure = panels.new_figure(8.5, 4.4)
    axes = figure.subplots()
    families = {"fast,": "scheme=fast, four grids", "paper's": "the paper's set-up, n = 22 to 52"}
    for prefix, label in families.items():
        points = sorted(
            (row["seconds"], row["error"]) for row in rows if row["run"].startswith(prefix)
        )
        axes.loglog(*zip(*points, strict=True), "o-", label=label)
    for row, marker in zip(
        (row for row in rows if not row["run"].startswith(tuple(families))), "^v<sDPX", strict=False
    ):
        axes.loglog(row["seconds"], row["error"], marker, label=row["run"])
    axes.set(xlabel="seconds to t = 50", ylabel="largest error of a diagnostic")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", fontsize="small")
    write_figure(FIGURE, figure, dpi=130)
