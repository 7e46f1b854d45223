"""Reports the fitted parameters as a table, with warnings about them."""

import logging
import math
from itertools import combinations

import numpy as np

from swarmtorch.analysis.profiles import Array
from swarmtorch.studies.calibration.fitting import Fit
from swarmtorch.studies.calibration.outcome import Outcome
from swarmtorch.studies.study import Study

log = logging.getLogger(__name__)

_POOR = 3.0  # standard errors, in the root mean square
_TIED, _LOOSE, _UNDETERMINED = 0.9, 0.1, 0.7  # a correlation, and two half-widths of a logarithm


def _ambiguities(fit: Fit, half_widths: Array) -> list[str]:
    """Warnings about parameters that the data cannot tell apart, or do not determine."""
    keys, spreads = list(fit.problem.guess), np.sqrt(np.diag(fit.covariance))
    correlation = fit.covariance / np.outer(spreads, spreads)
    found, tied = [], set[int]()
    for i, j in combinations(range(len(keys)), 2):
        if abs(correlation[i, j]) > _TIED and min(half_widths[i], half_widths[j]) > _LOOSE:
            tied |= {i, j}
            found.append(
                f"The data cannot tell {keys[i]} and {keys[j]} apart: their errors have the "
                f"correlation {correlation[i, j]:.3f}. Fix one, and fit the other."
            )
    loose = [key for k, key in enumerate(keys) if half_widths[k] > _UNDETERMINED and k not in tied]
    return found + [f"The data do not determine {', '.join(loose)}."] * bool(loose)


def warn(study: Study, doubts: list[str]) -> None:
    """Log each warning, and add it to the study's report."""
    for doubt in doubts:
        log.warning(doubt)
        study.say(f"**Warning:** {doubt}")


def report_on(study: Study, fit: Fit, outcome: Outcome, truth: dict[str, float]) -> None:
    """Add the table of fitted parameters and their warnings to the study's report.

    `truth` holds the true parameters of a demonstration, and is empty for real data.
    """
    misfit = math.sqrt(np.mean(outcome.misfit**2))
    half_widths, rows = outcome.half_widths * max(1.0, misfit), []
    for k, (key, value) in enumerate(fit.problem.values(outcome.x).items()):
        low, high = sorted(value * math.exp(sign * min(half_widths[k], 30)) for sign in (-1, 1))
        row = {"parameter": key, "first_guess": fit.problem.guess[key], "fitted": value}
        row |= {"uncertainty": (high - low) / 2, "low": low, "high": high}
        row |= {name: float(column[k]) for name, column in outcome.columns.items()}
        rows.append(row | ({"true": truth[key], "error": value / truth[key] - 1} if truth else {}))
        log.info("%s = %.4g (95%% within %.4g to %.4g)", key, value, low, high)
    study.say(
        "`low` and `high` bound a 95% interval, and `uncertainty` is half its width. The fit "
        f"misses the statistics by {misfit:.2g} standard errors, in the root mean square; above 1, "
        "the intervals are widened by that factor."
    )
    study.table("parameters", rows)
    doubts = [*_ambiguities(fit, half_widths), *outcome.shown.warnings.values()]
    if misfit > _POOR:
        doubts.append(
            f"The model fits poorly, by {misfit:.2g} standard errors, so its parameters may mean "
            "little. Look at fit.png; fit more parameters, or other forces."
        )
    if not fit.converged:
        doubts.append(
            "The fit has not converged. Raise study.iterations, or start from its values."
        )
    warn(study, doubts)
