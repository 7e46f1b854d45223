"""The paper's Tables 1 and 2: the density's error with n nodes on all four axes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.ticker import LogLocator, NullFormatter

from swarmtorch.analysis.profiles import Array, cubic_values
from swarmtorch.choices.lattices import space_lattice
from swarmtorch.errors import SimulationError
from swarmtorch.figures import panels
from swarmtorch.figures.convergence import draw_convergence
from swarmtorch.results.comparison import profiles_of
from swarmtorch.results.result import Result
from swarmtorch.storage.netcdf import open_netcdf
from swarmtorch.storage.rows import write_csv
from swarmtorch.storage.snapshots import snapshots_in
from swarmtorch.studies.stationary import Accelerator
from swarmtorch.studies.study import Study

# From Carrillo, Klar and Roth, by n.
_TABLE_1 = {15: 0.0049827, 22: 0.0044338, 30: 0.0021669, 45: 0.0008489}
_TABLE_2 = {15: 0.0075987, 22: 0.0045355, 30: 0.0025808, 45: 0.0009124}

_SMALL_SIZES = [10, 15]
# Without substeps the cost grows as the cube of the nodes in velocity, which matter little here.
_MARCH_NV = 15
_LEG = 4.0  # of the search for a stationary state: long enough for the velocities to relax
_MOST_WORK = 500 * _LEG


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


def _stationary(study: Study, changes: dict[str, Any], start: Result, limit: float) -> Result:
    """The stationary state, found from the end of the run `start`."""
    accelerator = {"_target_": f"{Accelerator.__module__}.Accelerator", "limit": limit}
    search = {"initial": "file", "initial.path": f"{start.folder}/final.nc", "t_end": _MOST_WORK}
    search |= {"callbacks": {"accelerator": accelerator}, "output.diagnostics_every": _LEG}
    run = study.run(changes | search)
    if run.t == _MOST_WORK:
        raise SimulationError(f"{run.folder} has not become stationary. Try dtype=float64.")
    return run


def _error_history(run: Result, reference: Result) -> dict[float, float]:
    """The error of each of a run's snapshots, by time."""
    errors = {}
    for t, path in snapshots_in(Path(str(run.folder))).items():
        with open_netcdf(path) as snapshot:
            density = torch.from_numpy(snapshot["rho"][...])
        errors[t] = _error(replace(run, arrays={"rho": density}), reference)
    return errors


def _report_histories(
    study: Study, marches: list[Result], runs: list[Result], reference: Result
) -> None:
    """Add each size's error against time to the report, beside its stationary error."""
    figure, rows = panels.new_figure(8.5, 4.2), list[dict[str, Any]]()
    course, end = figure.subplots(1, 2, sharey=True, width_ratios=(8, 1))
    for index, (march, run) in enumerate(zip(marches, runs, strict=True)):
        n, colour, errors = (
            space_lattice(run.grid, 2).n,
            f"C{index}",
            _error_history(march, reference),
        )
        rows += [{"n": n, "nv": march.grid.nv, "t": t, "error": e} for t, e in errors.items()]
        course.semilogy(list(errors), list(errors.values()), colour, label=f"n = {n}")
        end.plot(0, _error(run, reference), "o", color=colour)
        for axes in (course, end) if n in _TABLE_1 else ():
            axes.axhline(_TABLE_1[n], color=colour, linestyle="--", linewidth=1)
    course.plot([], [], "k--", linewidth=1, label="the paper's Table 1")
    course.set(xlabel="time $t$", ylabel="$L^2$ error", xlim=(0, marches[0].t))
    course.set_title(f"from the single mill, on at most n² × {_MARCH_NV}² nodes", size="medium")
    course.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    course.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    course.grid(alpha=0.3)
    panels.add_legend(course, loc="upper center", ncols=len(runs) + 1)
    end.set_title("on n⁴", size="medium")
    end.set_xticks([0], ["stationary"])
    study.figure("errors_against_time", figure)
    write_csv(study.folder / "errors_against_time.csv", rows)
    study.say("[errors_against_time.csv](errors_against_time.csv)")


def large_noise(study: Study) -> None:
    """Reproduce Table 1: stationary densities at A = 3, against the large-noise fixed point."""
    t_end, every, limit = study.sized((2000.0, 25.0, 4e-8), (10.0, 5.0, 2e-6))
    fixed_point = {"model": "equilibrium", "grid.x_max": 60.0, "grid.nx": study.sized(241, 61)}
    # A cancels from this fixed point, so it is given a value at which the regime holds.
    reference = study.run(fixed_point | {"model.regime": "large_noise", "A": 100.0})
    balanced = study.run(fixed_point | {"A": 3.0})
    # The steady state barely depends on dt, so this takes twice the automatic step. Without
    # substeps, the CFL bound sets it.
    dt = 0.2 if study.config["scheme"]["substeps"] else "auto"
    timing = {"t_end": t_end, "output.snapshot_every": every, "output.diagnostics_every": every}
    marches, runs = [], []
    for n in _sizes(study, _TABLE_1):
        settings = {"A": 3.0, "dt": dt} | _box(n, 60.0)
        marches.append(study.run(settings | timing | {"grid.nv": min(n, _MARCH_NV)}))
        runs.append(_stationary(study, settings, marches[-1], limit))
    study.say("A = 3, x in [−60, 60]², v in [−3, 3]², against the large-noise fixed point.")
    _report(study, runs, reference, _TABLE_1)
    study.say(
        f"Each size first runs from the single mill to t = {t_end:g}, with at most {_MARCH_NV} "
        "nodes along each axis of velocity. From there Anderson's method finds the stationary "
        f"state on the full grid, whose density changes by less than {limit:g} in L² per unit of "
        "time."
    )
    _report_histories(study, marches, runs, reference)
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
