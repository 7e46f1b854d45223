"""The paper's Tables 1 and 2: the density's error with n nodes on all four axes."""

from pathlib import Path
from typing import Any

import numpy as np

from swarmtorch.analysis import panels
from swarmtorch.analysis.convergence import draw_convergence
from swarmtorch.analysis.profiles import Array, cubic_values
from swarmtorch.choices.lattices import space_lattice
from swarmtorch.errors import SimulationError
from swarmtorch.results.comparison import profiles_of
from swarmtorch.results.result import Result
from swarmtorch.storage.netcdf import open_netcdf, snapshot_path
from swarmtorch.studies.study import Study

# From Carrillo, Klar and Roth, by n.
_TABLE_1 = {15: 0.0049827, 22: 0.0044338, 30: 0.0021669, 45: 0.0008489}
_TABLE_2 = {15: 0.0075987, 22: 0.0045355, 30: 0.0025808, 45: 0.0009124}

_SMALL_SIZES = [10, 15]
_LONGEST = 20_000.0


def _sizes(study: Study, table: dict[int, float]) -> list[int]:
    """The node counts n of the paper's table, up to `study.largest_n`."""
    return study.sized([n for n in table if n <= study.config["study"]["largest_n"]], _SMALL_SIZES)


def _box(n: int, x_max: float) -> dict[str, Any]:
    """The config changes for the paper's grid, with n nodes on every axis."""
    return {"grid.nx": n, "grid.nv": n, "grid.x_max": x_max, "grid.v_max": 3.0}


def _norm(difference: Array, run: Result) -> float:
    """The L² norm of a field on the run's grid."""
    return float(np.linalg.norm(difference)) * space_lattice(run.grid, 2).spacing


def _resample_density(run: Result, reference: Result) -> Array:
    """The run's density, interpolated to the nodes of the reference."""
    fine = space_lattice(reference.grid, 2)
    nodes = fine.points().view(*fine.shape, 2).numpy()
    return cubic_values(run.arrays["rho"].numpy(), space_lattice(run.grid, 2), nodes)


def _error(run: Result, reference: Result) -> float:
    return _norm(_resample_density(run, reference) - reference.arrays["rho"].numpy(), reference)


def _run_until_stationary(
    study: Study, changes: dict[str, Any], span: float, limit: float
) -> tuple[Result, float]:
    """Extend a run until its density changes by less than `limit` in a time `span`."""
    t, outputs = span, {"output.snapshot_every": span, "output.diagnostics_every": span / 10}
    while t <= _LONGEST:
        run = study.run(changes | outputs | {"t_end": t}, at_least=True)
        t = run.t
        with open_netcdf(snapshot_path(Path(str(run.folder)), t - span)) as earlier:
            change = _norm(run.arrays["rho"].numpy() - earlier["rho"][...], run)
        if change < limit:
            return run, change
        t += span
    raise SimulationError(
        f"{run.folder} is not stationary by t = {_LONGEST:g}. Look at its diagnostics.csv."
    )


def large_noise(study: Study) -> None:
    """Reproduce Table 1: stationary densities at A = 3, against the large-noise fixed point."""
    span, limit = study.sized((250.0, 2e-5), (10.0, 2e-3))
    fixed_point = {"model": "equilibrium", "grid.x_max": 60.0, "grid.nx": study.sized(241, 61)}
    # A cancels from this fixed point, so it is given a value at which the regime holds.
    reference = study.run(fixed_point | {"model.regime": "large_noise", "A": 100.0})
    balanced = study.run(fixed_point | {"A": 3.0})
    # The steady state barely depends on dt, so this takes twice the automatic step. Without
    # substeps, the CFL bound sets it.
    dt = 0.2 if study.config["scheme"]["substeps"] else "auto"
    settings: dict[str, Any] = {"A": 3.0, "dt": dt}
    runs, stationarity = [], []
    for n in _sizes(study, _TABLE_1):
        run, change = _run_until_stationary(study, settings | _box(n, 60.0), span, limit)
        runs.append(run)
        stationarity.append({"n": n, "t": run.t, "last_change": change})
        settings |= {"initial": "file", "initial.path": f"{run.folder}/final.nc"}
    study.say("A = 3, x in [−60, 60]², v in [−3, 3]², against the large-noise fixed point.")
    _report(study, runs, reference, _TABLE_1)
    study.say(
        f"Each run goes on until its density has changed by less than {limit:g} in L² over the "
        f"last {span:g} time units. The coarsest starts from the single mill, and each other from "
        "the one before."
    )
    study.table("stationarity", stationarity)
    study.say(
        "The reference is the limit A → ∞. The balanced diffusion limit at A = 3 lies "
        f"{_error(balanced, reference):.2g} from it, so the errors level off near that. Against "
        "the balanced limit they are:"
    )
    study.table("balanced", [{"n": run.grid.nx, "error": _error(run, balanced)} for run in runs])


def no_noise(study: Study) -> None:
    """Reproduce Table 2: densities at A = 0, against a run on a finer grid."""
    t_end, finest = study.sized((300.0, 60), (10.0, 20))
    sizes = (*_sizes(study, _TABLE_2), finest)
    *runs, reference = (study.run({"A": 0.0, "t_end": t_end} | _box(n, 50.0)) for n in sizes)
    study.say(
        f"A = 0, x in [−50, 50]², v in [−3, 3]², from the single mill to t = {t_end:g}, against n "
        f"= {finest}."
    )
    _report(study, runs, reference, _TABLE_2)


def _report(study: Study, runs: list[Result], reference: Result, paper: dict[int, float]) -> None:
    """Add the errors against the reference to the report, as a table and two figures."""
    fine, exact = space_lattice(reference.grid, 2), reference.arrays["rho"].numpy()
    figure = panels.new_figure(2.9 * len(runs) + 4, 5.6)
    grid = figure.subplots(2, len(runs) + 1, sharex=True, sharey=True)
    rows: list[dict[str, Any]] = []
    for (top, bottom), run in zip(grid.T, runs, strict=False):
        space, density = space_lattice(run.grid, 2), run.arrays["rho"].numpy()
        interpolated, error = _resample_density(run, reference), _error(run, reference)
        rows.append(
            {"n": space.n, "h": space.spacing, "error": error, "paper_error": paper.get(space.n)}
        )
        cells = panels.draw_density(top, density, fine.half_width, exact.max())
        cells.set(data=density.T, interpolation="nearest")
        panels.draw_density(bottom, interpolated, fine.half_width, exact.max())
        top.set_title(f"n = {space.n}")
        bottom.set_title("interpolated")
    image = panels.draw_density(grid[0, -1], exact, fine.half_width, exact.max())
    grid[0, -1].set_title("reference")
    grid[1, -1].set_visible(False)
    for axes in grid.flat:
        axes.label_outer()
    panels.add_colour_bar(image, grid, r"density $\rho$")

    study.say("The error is the L² norm on the reference's grid, after cubic interpolation.")
    study.table("errors", rows)
    study.figure("densities", figure)
    figure = panels.new_figure(10.5, 4.2)
    errors_axes, radial = figure.subplots(1, 2)
    errors = {"swarmtorch": [row["error"] for row in rows]}
    if all(row["paper_error"] for row in rows):
        errors["paper"] = [row["paper_error"] for row in rows]
    draw_convergence(errors_axes, [row["h"] for row in rows], errors, order=2)
    labelled = {f"n = {run.grid.nx}": run for run in runs} | {"reference": reference}
    panels.draw_profiles(radial, profiles_of(labelled))
    study.figure("convergence", figure)
