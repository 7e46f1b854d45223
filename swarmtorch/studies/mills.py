"""Studies that compare one swarm across models: particles, kinetic and macroscopic."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from swarmtorch.analysis import panels
from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.results.finished import FinishedRun, profiles_of
from swarmtorch.studies.study import Study

_CASES = (("single_mill", 0.0), ("double_mill", 0.0), ("single_mill", 0.123), ("single_mill", 0.9))
PROBE = (18.0, 0.0)


def draw_probe(axes: Axes, run: FinishedRun) -> None:
    """Draw the velocity distribution at the point `PROBE`.

    A kinetic run shows its nearest node, and a particle run the cells around that.
    """
    config = run.summary["config"]
    i, j = (
        int(np.abs(run.array(axis) - at - 1e-3).argmin())
        for axis, at in zip("xy", PROBE, strict=True)
    )
    near = 2 if run.has("position") else 0
    cells = (slice(k - near, k + near + 1) for k in (i, j))
    values = run.array("f", *cells).sum((0, 1))
    cruise_speed = (config["alpha"] / config["beta"]) ** 0.5
    panels.draw_velocities(axes, values, run.summary["grid"]["v_max"], cruise_speed)


def states(study: Study) -> None:
    """Compare the states of 400 particles, of many, and of the kinetic model, at several noises."""
    figure, rows = panels.new_figure(14, 11), []
    grid = figure.subplots(len(_CASES), 5)
    for axes, (initial, noise) in zip(grid, _CASES, strict=True):
        few = study.swarm_run("particles", initial, noise, **{"model.n": 400})
        many, kinetic = (
            study.swarm_run(model, initial, noise) for model in ("particles", "kinetic")
        )
        count, x_max = len(many.array("position")), kinetic.space().half_width
        panels.draw_arrows(axes[0], few.array("position"), few.array("velocity"), ("C0", "C3"))
        centre = few.array("position").mean(0)
        axes[0].set(xlim=centre[0] + [-x_max, x_max], ylim=centre[1] + [-x_max, x_max])
        axes[0].set_ylabel(f"A = {noise:g}, from a {initial.replace('_', ' ')}\n$y$")
        for column, run in enumerate((many, kinetic)):
            space, top = run.space(), 1.2 * kinetic.array("rho").max()
            panels.draw_density(
                axes[1 + column], run.array("rho"), space.half_width, top, space.centre
            )
            draw_probe(axes[3 + column], run)
        case = {"initial": initial, "A": noise}
        levels = {"400 particles": few, f"{count} particles": many, "kinetic": kinetic}
        for level, run in levels.items():
            found = {name: run.diagnostics[name] for name in ("mean_radius", *ORDER_PARAMETERS[:3])}
            rows.append(case | {"level": level, "state": run.summary["state"]} | found)
    place = f"velocities at ({PROBE[0]:g}, {PROBE[1]:g})"
    titles = [
        "400 particles\nblue anticlockwise, red clockwise",
        f"{count:,} particles\ndensity",
        "kinetic\ndensity",
        f"{count:,} particles\n{place}",
        f"kinetic\n{place}",
    ]
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set_title(title, fontsize="medium")
    study.say(
        f"The states at t = {kinetic.summary['t']:g}. The two densities of a row share their "
        "colour scale."
    )
    study.figure("mills", figure)
    study.table("states", rows)


def radial_profiles(study: Study) -> None:
    """Compare the radial densities of the models at several noises."""
    cases = {
        noise: {
            model: study.swarm_run(model, "single_mill", noise)
            for model in ("kinetic", "particles")
        }
        for noise in (0.0, 0.369, 0.9)
    }
    cases[0.0]["mill"] = study.run({"model": "mill", "model.rings": study.sized(200, 32)})
    # The diffusion limit evolves in the kinetic model's time, so the three need not be steady.
    box = {"grid.x_max": 60.0}
    cases[3.0] = {
        "kinetic": study.swarm_run(
            "kinetic", "single_mill", 3.0, **box, **{"grid.nx": 40, "grid.nv": 24}
        ),
        "particles": study.swarm_run(
            "particles", "single_mill", 3.0, **box, **{"model.walls": True, "dt": 0.1}
        ),
        "diffusion": study.swarm_run("diffusion", "single_mill", 3.0, **box),
    }
    figure, rows = panels.new_figure(13, 7.4), []
    grid = figure.subplot_mosaic("aabbcc;.ddee.")
    for name, (noise, runs) in zip("abce", cases.items(), strict=True):
        profiles = profiles_of(runs)
        panels.draw_profiles(grid[name], profiles)
        panels.add_legend(grid[name])
        grid[name].set_title(f"A = {noise:g}")
        for first, second in itertools.combinations(profiles, 2):
            distance = profiles[first].distance(profiles[second])
            pair = {"A": noise, "first": first, "second": second}
            relative = distance / profiles[second].norm()
            rows.append(pair | {"l2_distance": distance, "relative": relative})
    panels.draw_profiles(grid["d"], profiles_of(cases[0.0]), momentum=True)
    panels.add_legend(grid["d"])
    grid["d"].set_title("A = 0")
    study.say(
        f"From the single mill, at t = {cases[0.0]['kinetic'].summary['t']:g}. Distances are "
        "between the densities averaged over circles."
    )
    study.figure("profiles", figure)
    study.table("distances", rows)
