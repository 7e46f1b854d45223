"""Fits parameters of the kinetic model to an observed swarm, by gradients through the solver."""

import logging
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.optimize import least_squares, minimize
from torch import Tensor

from swarmtorch.analysis import panels
from swarmtorch.analysis.profiles import Array, radial_profile
from swarmtorch.config.catalogue import Config
from swarmtorch.config.nested import changed, flatten, settled
from swarmtorch.errors import InputError
from swarmtorch.numerics.rounding import round_up
from swarmtorch.numerics.slab import Team
from swarmtorch.runs import build
from swarmtorch.runs.trajectory import Trajectory
from swarmtorch.storage.events import EventFile
from swarmtorch.studies.observations import Observed
from swarmtorch.studies.study import Study

log = logging.getLogger(__name__)

_OFFSET = 0.3  # of the demonstration's first guess
_WIDEST_FACTOR = 3.0  # between a fitted value and its first guess
_UNIT = 0.1  # of ln(parameter) in the optimiser's variables, and so the length of its first step
_REFINEMENT = 1.5
_CFL_MARGIN = 1.5
_ROOM = 2.5  # times the mean radius: the half-width of the box


@dataclass(frozen=True)
class _Problem:
    config: Config
    guess: dict[str, float]
    observed: Observed
    warnings: dict[str, str] = field(default_factory=dict)  # shared, so that each is given once

    def values(self, x: Tensor) -> dict[str, Tensor]:
        return {
            key: first * torch.exp(_UNIT * step)
            for (key, first), step in zip(self.guess.items(), x, strict=True)
        }

    def solve(self, x: Tensor) -> Trajectory:
        monitor = build.begin(changed(self.config, self.values(x)), Team())
        monitor.warnings = self.warnings
        for _ in monitor.trajectory.march(self.config["t_end"]):
            pass
        monitor.observe()
        return monitor.trajectory

    def residuals(self, x: Tensor) -> Tensor:
        solved = self.solve(x)
        return self.observed.residuals(solved.model.sample(solved.state), solved.model.swarm)


def _chosen_parameters(config: Config) -> dict[str, float]:
    flat, wanted = flatten(config), config["study"]["parameters"]
    fittable = [
        key
        for key, value in flat.items()
        if key.partition(".")[0] in ("A", "alpha", "beta", "potential", "roost")
        and isinstance(value, int | float)
    ]
    keys = [wanted] if isinstance(wanted, str) else list(wanted or [None])
    for key in keys:
        if key not in fittable:
            raise InputError(
                f"study.parameters has {key}, which cannot be fitted. Choose from "
                f"{', '.join(fittable)}."
            )
        if flat[key] == 0:
            raise InputError(
                f"{key}=0 cannot be a first guess, since the fit scales it. Set {key} near the "
                "value you expect."
            )
    return {key: float(flat[key]) for key in keys}


def _descend(problem: _Problem, study: Study) -> tuple[Array, list[dict[str, float]]]:
    events, history = EventFile(study.folder, 0), list[dict[str, float]]()

    slopes: list[Array] = []

    def loss_and_slope(point: Array) -> tuple[float, Array]:
        x = torch.tensor(point, requires_grad=True)
        loss = problem.residuals(x).square().sum()
        row = {"loss": loss.item()} | {
            key: value.item() for key, value in problem.values(x).items()
        }
        events.scalars(len(history), {f"calibration/{name}": value for name, value in row.items()})
        log.info("  %s", "  ".join(f"{name} {value:.5g}" for name, value in row.items()))
        history.append({"evaluation": len(history), **row})
        slopes.append(torch.autograd.grad(loss, x)[0].numpy())
        scale = float(np.linalg.norm(slopes[0])) or 1.0  # which makes the first step one unit
        return row["loss"] / scale, slopes[-1] / scale

    bound, count = math.log(_WIDEST_FACTOR) / _UNIT, len(problem.guess)
    iterations = study.sized(study.config["study"]["iterations"], 2)
    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-5, "gtol": 2e-3}
    found = minimize(
        loss_and_slope,
        np.zeros(count),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-bound, bound)] * count,
        options=options,
    )
    if not found.success or np.abs(found.x).max() >= bound:
        doubt = "The fit has not converged. Raise study.iterations, or start from the values below."
        log.warning(doubt)
        study.say(f"**{doubt}**")
    return found.x, history


def _settled_for_a_fit(config: Config, guess: dict[str, float]) -> Config:
    """Without substeps the step must keep within the CFL bound, which moves with the parameters."""
    if config["scheme"]["substeps"]:
        return settled(config, build.begin(changed(config, guess), Team()).chosen)
    chosen = build.begin(changed(config, guess | {"dt": "auto"}), Team()).chosen
    dt = chosen["dt"] / _CFL_MARGIN
    return settled(config, chosen) | {"dt": dt if config["dt"] == "auto" else min(dt, config["dt"])}


def calibrate(study: Study) -> None:
    small = {"t_end": 8.0, "grid.nx": 12, "grid.nv": 10}
    config = changed(study.config, study.sized({}, small))
    if config["model"]["name"] != "kinetic" or config["dim"] != 2:
        raise InputError(
            "+study=calibrate fits the kinetic model in two dimensions. Leave out model= and dim=."
        )
    build.use_threads(config)
    guess, data, truth = _chosen_parameters(config), config["study"]["data"], {}
    if data is None:
        crowd = {"model": "particles", "model.n": study.sized(100_000, 500), "dt": "auto"}
        data = study.run(crowd | {"t_end": config["t_end"]}).folder / "final.nc"
        truth, guess = (
            guess,
            {
                key: value * (1 + _OFFSET * (-1) ** k)
                for k, (key, value) in enumerate(guess.items())
            },
        )
        study.say(
            f"A demonstration: the data are {crowd['model.n']:,} particles, and the first guess "
            f"is {_OFFSET:.0%} off."
        )
    observed = Observed.read(Path(str(data)).expanduser())

    # The grid and the step are chosen once, so that they do not move with the parameters.
    if config["grid"]["x_max"] == "auto":  # the data show the swarm's size, and the guess does not
        swarm = build.build_swarm(config)
        start = build.build_initial(config, swarm)
        reach = start.extent(swarm, centre=start.centre).x
        config["grid"]["x_max"] = round_up(max(_ROOM * observed.mean_radius, 1.25 * reach))
    config["estimate_errors"] = False  # the second fit shows the grid's error
    config = _settled_for_a_fit(config, guess)
    grid, coarse = config["grid"], _Problem(config, guess, observed)
    fitted, history = _descend(coarse, study)

    finer = {f"grid.{key}": round(_REFINEMENT * grid[key]) for key in ("nx", "nv")} | {
        "dt": config["dt"] / 2,
        "backend": "auto",
    }
    fine = _Problem(changed(coarse.config, finer), guess, observed)
    log.info("  repeating the fit on a finer grid, to measure the bias")
    shift = (
        least_squares(
            lambda step: fine.residuals(torch.tensor(fitted + step - 1)).cpu().numpy(),
            np.ones(len(guess)),
            diff_step=0.05,
            xtol=1e-2,
            max_nfev=study.sized(4, 1),
        ).x
        - 1
    )

    rows = []
    for k, (key, value) in enumerate(coarse.values(torch.tensor(fitted)).items()):
        row: dict[str, Any] = {"parameter": key, "first_guess": guess[key], "fitted": value.item()}
        row |= {
            "on_finer_grid": value.item() * math.exp(_UNIT * shift[k]),
            "grid_bias": math.expm1(-_UNIT * shift[k]),
        }
        rows.append(
            row | ({"true": truth[key], "error": value.item() / truth[key] - 1} if truth else {})
        )
        log.info("%s = %.5g (%.5g on the finer grid)", key, row["fitted"], row["on_finer_grid"])
    study.say(
        f"The model runs to t = {config['t_end']:g} on {grid['nx']}² × {grid['nv']}² nodes. "
        f"`grid_bias` sets the fit against a second one with {_REFINEMENT} times the nodes and "
        "half the step."
    )
    for warning in coarse.warnings.values():
        study.say(f"Warning: {warning}")
    study.table("parameters", rows)
    study.table("history", history)
    _draw(study, coarse, fitted, history)


def _draw(study: Study, problem: _Problem, fitted: Array, history: list[dict[str, float]]) -> None:
    profiles = {"observed": problem.observed.profile}
    for label, x in {"first guess": 0 * fitted, "fitted": fitted}.items():
        solved = problem.solve(torch.tensor(x))
        profiles[label] = radial_profile(solved.model.sample(solved.state))
    figure = panels.new_figure(10.5, 4.2)
    radial, descent = figure.subplots(1, 2)
    panels.draw_profiles(radial, profiles)
    panels.add_legend(radial)
    descent.semilogy([row["loss"] for row in history], "o-")
    descent.set(xlabel="evaluation", ylabel="loss")
    descent.grid(alpha=0.3)
    study.figure("fit", figure)
