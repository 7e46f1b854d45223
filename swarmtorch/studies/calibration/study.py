"""The study `calibrate`, which chooses the model that suits the data, fits it, and reports."""

import logging
from pathlib import Path

import torch

from swarmtorch.config.catalogue import Config
from swarmtorch.config.nested import swarm_numbers, with_changes
from swarmtorch.config.to_objects import build_one_swarm
from swarmtorch.errors import InputError
from swarmtorch.runs.runner import use_threads
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.keys import keys_of
from swarmtorch.settings.options import CalibrationOptions
from swarmtorch.storage.events import EventFile
from swarmtorch.studies.calibration import demonstration, descent, scales
from swarmtorch.studies.calibration.figure import fit_figure
from swarmtorch.studies.calibration.fitting import Problem
from swarmtorch.studies.calibration.observations import Observed, read_observed
from swarmtorch.studies.calibration.outcome import (
    TRIAL_STEPS,
    outcome_for_frame,
    outcome_for_recording,
)
from swarmtorch.studies.calibration.predictors import MatchedParticles, OnAGrid, Predictor
from swarmtorch.studies.calibration.report import report_on, warn
from swarmtorch.studies.study import Study

log = logging.getLogger(__name__)

_OFFSET = 0.3  # the relative error of the demonstration's first guess


def _chosen_parameters(config: Config) -> dict[str, float]:
    """The keys that `study.parameters` names, each with its value in the config."""
    flat, wanted = swarm_numbers(config), config["study"]["parameters"]
    fittable = [key for key, value in flat.items() if value != "auto"]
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


def _model_for(config: Config, observed: Observed) -> str:
    """The name of the model to fit. For a recording, steady or particles replaces kinetic."""
    given, course = config["model"]["name"], observed.course
    if course is None and given == "particles":
        raise InputError("model=particles is fitted to a recording of many frames. Leave it out.")
    if course is None or given != "kinetic":
        return given
    representable = config["A"] and not build_one_swarm(config).further_terms
    return "steady" if course.stationary and representable and not course.travels else "particles"


def _set_up_demonstration(study: Study, config: Config, truth: dict[str, float]) -> Config:
    """Simulate a recording, and return a config that fits it from a deliberately wrong guess."""
    individuals, frames = study.sized((300, 500), (60, 100))
    log.info("  recording %d individuals", individuals)
    path = study.folder / "recording.csv"
    units = demonstration.record(config, path, individuals, frames)
    study.say(
        f"A demonstration on [a simulated recording](recording.csv): {individuals} individuals in "
        f"{frames:,} frames, positions only, in pixels, with {demonstration.GAPS:.0%} gaps and "
        f"some swapped identities. The first guess is {_OFFSET:.0%} off."
    )
    guess = {key: value * (1 + _OFFSET * (-1) ** k) for k, (key, value) in enumerate(truth.items())}
    return with_changes(
        config, guess | {"study.data": str(path)} | {f"study.{k}": v for k, v in units.items()}
    )


@torch.no_grad()
def calibrate(study: Study) -> None:
    """Fit the swarm's parameters to `study.data`, or to a simulated recording if it is unset."""
    config, truth = with_changes(study.config, {"estimate_errors": False}), {}
    if config["model"]["name"] not in ("kinetic", "steady", "particles") or config["dim"] != 2:
        raise InputError(
            "+study=calibrate fits model=kinetic, steady or particles, in two dimensions. Leave "
            "out model= and dim=."
        )
    if config["arena"]["_target_"] or Grid(**config["grid"]).has_size:
        raise InputError(
            "+study=calibrate fits a swarm in free space. Leave out arena and grid.size."
        )
    use_threads(config)
    if config["study"]["data"] is None:
        truth = _chosen_parameters(config)
        config = _set_up_demonstration(study, config, truth)
    guess = _chosen_parameters(config)
    options = CalibrationOptions(
        **{key: config["study"][key] for key in keys_of(CalibrationOptions)}
    )
    observed = read_observed(Path(str(options.data)).expanduser(), options)
    model = _model_for(config, observed)
    observed = observed if model == "particles" else observed.without_order()
    if model == "steady" or (observed.course and observed.course.stationary):
        guess = scales.match_scales(config, guess, observed)
    warn(study, list(observed.remarks))

    predictor: Predictor
    if model == "steady":
        predictor = OnAGrid.steady(config, observed, guess)
    elif model == "particles":
        predictor = MatchedParticles.of(config, observed, guess, study.sized(TRIAL_STEPS, 300))
    else:
        small = {"t_end": 8.0, "grid.nx": 12, "grid.nv": 10}
        predictor = OnAGrid.kinetic(with_changes(config, study.sized({}, small)), observed, guess)
    events, history = EventFile(study.folder, 0), list[dict[str, float]]()

    def report(row: dict[str, float]) -> None:
        events.scalars(len(history), {f"calibration/{name}": value for name, value in row.items()})
        log.info("  %s", "  ".join(f"{name} {value:.5g}" for name, value in row.items()))
        history.append({"evaluation": len(history), **row})

    problem = Problem(predictor, guess, observed.values, observed.rough_errors, report)
    first, iterations = predictor(guess), study.sized(options.iterations, 2)
    if model == "particles":
        fit = descent.fit_noisy_model(problem, iterations)
    else:
        fit = descent.fit_smooth_model(problem, first.values, iterations)
    if observed.course:
        outcome = outcome_for_recording(study, fit, config, observed, model)
    else:
        outcome = outcome_for_frame(study, fit, observed, model)
    report_on(study, fit, outcome, truth)
    crowds = {"first guess": first.crowd, "fitted": outcome.shown.crowd}
    study.figure("fit", fit_figure(observed, crowds, outcome.misfit))
    study.table("history", history)
