"""Studies that compare one swarm across models: particles, kinetic and macroscopic."""

import itertools

import torch
from matplotlib.axes import Axes

from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.choices.lattices import space_lattice
from swarmtorch.figures import panels
from swarmtorch.results.comparison import profiles_of
from swarmtorch.results.result import Result
from swarmtorch.studies.study import Study

_CASES = (("single_mill", 0.0), ("double_mill", 0.0), ("single_mill", 0.123), ("single_mill", 0.9))
PROBE = (18.0, 0.0)


def draw_probe(axes: Axes, run: Result) -> None:
    """Draw the velocity distribution at the point `PROBE`.

    A kinetic run shows its nearest node, and a particle run the cells around that.
    """
    assert run.space is not None
    node = int(run.space.nearest(run.space.local(torch.tensor(PROBE) + 1e-3)))
    near = 2 if "position" in run.arrays else 0
    cells = tuple(slice(k - near, k + near + 1) for k in divmod(node, run.space.n))
    cruise_speed = (run.config["alpha"] / run.config["beta"]) ** 0.5
    values = run.arrays["f"].numpy()[cells].sum((0, 1))
    panels.draw_velocities(axes, values, float(run.grid.v_max), cruise_speed)


def states(study: Study) -> None:
    """Compare the states of 400 particles, of many, and of the kinetic model, at several noises."""
    figure, rows = panels.new_figure(14, 11), []
    grid = figure.subplots(len(_CASES), 5)
    for axes, (initial, noise) in zip(grid, _CASES, strict=True):
        few = study.swarm_run("particles", initial, noise, **{"model.n": 400})
        many, kinetic = (
            study.swarm_run(model, initial, noise) for model in ("particles", "kinetic")
        )
        count, x_max = (
            len(many.arrays["position"].numpy()),
            space_lattice(kinetic.grid, 2).half_width,
        )
        panels.draw_arrows(
            axes[0], few.arrays["position"].numpy(), few.arrays["velocity"].numpy(), ("C0", "C3")
        )
        centre = few.arrays["position"].numpy().mean(0)
        axes[0].set(
            aspect="equal", xlim=centre[0] + [-x_max, x_max], ylim=centre[1] + [-x_max, x_max]
        )
        axes[0].set_ylabel(f"A = {noise:g}, from a {initial.replace('_', ' ')}\n$y$")
        for column, run in enumerate((many, kinetic)):
            assert run.space is not None
            space, top = run.space, 1.2 * kinetic.arrays["rho"].numpy().max()
            panels.draw_density(
                axes[1 + column], run.arrays["rho"].numpy(), space.half_width, top, space.centre
            )
            draw_probe(axes[3 + column], run)
        case = {"initial": initial, "A": noise}
        levels = {"400 particles": few, f"{count} particles": many, "kinetic": kinetic}
        for level, run in levels.items():
            found = {name: run.values[name] for name in ("mean_radius", *ORDER_PARAMETERS[:3])}
            rows.append(case | {"level": level, "state": run.state} | found)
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
        f"The states at t = {kinetic.t:g}. The two densities of a row share their colour scale."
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
        grid[name].set_title(f"A = {noise:g}")
        for first, second in itertools.combinations(profiles, 2):
            distance = profiles[first].distance(profiles[second])
            pair = {"A": noise, "first": first, "second": second}
            relative = distance / profiles[second].norm()
            rows.append(pair | {"l2_distance": distance, "relative": relative})
    panels.draw_profiles(grid["d"], profiles_of(cases[0.0]), momentum=True)
    grid["d"].set_title("A = 0")
    study.say(
        f"From the single mill, at t = {cases[0.0]['kinetic'].t:g}. Distances are "
        "between the densities averaged over circles."
    )
    study.figure("profiles", figure)
    study.table("distances", rows)
