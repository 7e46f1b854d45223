"""The final result of a fit: its correction, its uncertainty, and its residuals."""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swarmtorch.analysis.profiles import Array
from swarmtorch.config.catalogue import Config
from swarmtorch.studies.calibration.fitting import MODEL_ERROR, Fit, Problem
from swarmtorch.studies.calibration.observations import Observed
from swarmtorch.studies.calibration.predictors import (
    REFINEMENT,
    MatchedParticles,
    OnAGrid,
    Prediction,
)
from swarmtorch.studies.calibration.statistics import Scatter
from swarmtorch.studies.study import Study

log = logging.getLogger(__name__)

TRIAL_STEPS, _MATCHED_STEPS, _MATCHED_RUNS = 1500, 10_000, 6
_STEP_ERRORS = {"steady": 0.3, "particles": 1.0}  # relative errors of the last correction
_TRUST = 0.1  # how far a correction may move x where the data say little
_SHORT = 0.4  # a recording below this share of that simulation is too short to show its scatter


class Outcome(NamedTuple):
    """The final x, with its confidence intervals and what the report shows of it."""

    x: Array
    half_widths: Array
    misfit: Array  # of each statistic, in its standard errors
    shown: Prediction  # for the figure and the warnings
    columns: dict[str, Array]  # extra columns for the table of parameters


def _misfit(problem: Problem, predicted: Array, scatter: Scatter | None) -> Array:
    """The residual of each statistic, in its standard errors."""
    variances = scatter.variances(np.eye(len(predicted)))[0] if scatter else problem.errors**2
    return (predicted - problem.target) / np.sqrt(variances + MODEL_ERROR**2)


def outcome_for_frame(study: Study, fit: Fit, observed: Observed, model: str) -> Outcome:
    """Find the uncertainty of a fit to one frame or to a profile, and explain it in the report.

    For the kinetic model, a run on a finer grid adds the grid's bias to the uncertainty.
    """
    problem, scatter, columns = fit.problem, observed.frame_scatter, {}
    shown, half_widths = problem.predict(fit.x), fit.half_widths(scatter)
    study.say(
        "The uncertainty treats the individuals as independent."
        if scatter
        else "A profile shows no scatter, so the uncertainty assumes 1% of its fullest band."
    )
    if model == "kinetic":
        assert isinstance(problem.predictor, OnAGrid)
        config, finer = problem.predictor.config, problem.predictor.finer()(problem.values(fit.x))
        shift = fit.step_from(fit.x, finer.values) - fit.step_from(fit.x, shown.values)
        values = np.array(list(problem.values(fit.x + shift).values()))
        columns = {"on_finer_grid": values, "grid_bias": np.expm1(-shift)}
        half_widths = np.hypot(half_widths, 2 * shift)
        study.say(
            f"The kinetic model runs to t = {config['t_end']:g} on {config['grid']['nx']}² × "
            f"{config['grid']['nv']}² nodes. `grid_bias` is what {REFINEMENT} times the nodes and "
            "half the step would change, and the uncertainty includes twice that."
        )
    return Outcome(fit.x, half_widths, _misfit(problem, shown.values, scatter), shown, columns)


def outcome_for_recording(
    study: Study, fit: Fit, config: Config, observed: Observed, model: str
) -> Outcome:
    """Correct a fit to a recording, find its uncertainty, and explain both in the report.

    The correction comes from a long run of as many particles as were recorded, measured
    as the data were. At the fitted values, it shows what the fitted model misses.
    """
    assert observed.course is not None
    problem, course, values = fit.problem, observed.course, fit.problem.values(fit.x)
    log.info("  simulating %d individuals, to correct the fit", course.start.count)
    x = fit.x
    if model == "steady":  # a short one first, so that the long one runs near the truth
        short = MatchedParticles.of(config, observed, values, study.sized(TRIAL_STEPS, 300))
        x = x + fit.step_from(x, short(values).values, _TRUST)
    matched = MatchedParticles.of(
        config, observed, problem.values(x), study.sized(_MATCHED_STEPS, 1000)
    )
    matched = replace(matched, fewest_runs=_MATCHED_RUNS, seed=matched.seed + 1000)
    simulated = matched(problem.values(x))
    step, whole_step = (fit.step_from(x, simulated.values, each) for each in (_TRUST, math.inf))
    share = course.times[-1] / matched.duration
    if course.stationary and share < _SHORT:
        assert simulated.series is not None
        scatter = Scatter(simulated.series, True, 1 + share, share)
        source = "its autocorrelation, since the recording is too short to show its own"
    elif course.stationary:
        scatter = Scatter(observed.series, True, 1 + share)
        source = "the autocorrelation of the frames"
    else:
        scatter = Scatter(simulated.runs, factor=matched.runs + 1)
        source = f"the scatter of {matched.runs} such runs"
    study.say(
        f"The recording {'is stationary' if course.stationary else 'changes over time'}, and "
        f"`model={model}` is fitted to it. A simulation of its {course.start.count} individuals, "
        f"measured as they were, then corrects the fit. The uncertainty comes from {source}."
    )
    # The step is only as good as the slopes: those of the mean field, or noisy ones.
    half_widths = np.hypot(fit.half_widths(scatter), _STEP_ERRORS[model] * whole_step)
    misfit = _misfit(problem, simulated.values + fit.slopes @ step, scatter)
    # The mean field comes closest to the data's shapes at its own best fit.
    drawn = problem.predict(fit.x if model == "steady" else x + step)
    columns = {"in_the_mean_field": np.array(list(values.values()))} if model == "steady" else {}
    return Outcome(x + step, half_widths, misfit, simulated._replace(crowd=drawn.crowd), columns)
