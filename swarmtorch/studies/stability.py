"""A study of whether the double mill keeps its rotational symmetry as the noise falls."""

import logging
import math
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from swarmtorch.config.to_objects import build_one_swarm
from swarmtorch.figures import panels
from swarmtorch.figures.spectra import draw_wave
from swarmtorch.results.result import Result
from swarmtorch.settings.discretisation import Scheme
from swarmtorch.steady.spectrum import Eigenvalue
from swarmtorch.studies.kicks import Response, kick_response
from swarmtorch.studies.study import Study

log = logging.getLogger(__name__)

Row = dict[str, Any]

_NOISES, _MODES = (0.045, 0.05, 0.055, 0.06, 0.07, 0.09, 0.123), (0, 1, 2, 3, 4)
_KICKED_MODE, _ROWS_EVERY = 2, 5.0
_E_FOLDS = 5  # of growth or decay: how long a kick is followed
_LARGEST_KICK = 0.02  # at any time, so that the response stays linear


def _parts(eigenvalue: complex, prefix: str = "") -> Row:
    """An eigenvalue as two columns of a table."""
    return {f"{prefix}growth_rate": eigenvalue.real, f"{prefix}frequency": eigenvalue.imag}


def _describe_threshold(rows: list[Row]) -> str:
    """A sentence that says below which noise the double mill turns unstable, if it does.

    `rows` has the fastest-growing mode at each noise, in order of rising noise.
    """
    for unstable, stable in reversed(list(pairwise(rows))):
        if unstable["growth_rate"] > 0 >= stable["growth_rate"]:
            rates, noises = ([stable[name], unstable[name]] for name in ("growth_rate", "A"))
            return (
                f"The double mill turns unstable below A = {np.interp(0, rates, noises):.3g}, to "
                f"the mode m = {unstable['m']}."
            )
    return f"No mode changes its stability between A = {rows[0]['A']:g} and {rows[-1]['A']:g}."


def _kick(study: Study, run: Result, wave: Eigenvalue) -> Response:
    """Perturb the run's steady state in the mode of `wave`, and return its kinetic response."""
    config, duration = run.config, 50 * math.ceil(_E_FOLDS / abs(wave.value.real) / 50)
    log.info("  kicking the steady state at A = %g", config["A"])
    options = {name: study.config[name] for name in ("device", "backend", "dtype", "tolerance")}
    return kick_response(
        build_one_swarm(config),
        run,
        wave.m,
        _LARGEST_KICK * min(1.0, np.exp(-wave.value.real * duration)),
        t_end=duration,
        diagnostics_every=_ROWS_EVERY,
        scheme=Scheme(**config["scheme"]),
        progress=config["output"]["progress"],
        **options,
    )


def stability(study: Study) -> None:
    """Report the growth rate of each mode against the noise, and check it by kinetic runs."""
    rows, kicks = list[Row](), []
    noises, modes = study.sized((_NOISES, _MODES), ((0.123, 0.2), (_KICKED_MODE,)))
    changes = {"model.lifetime": False, "model.modes": list(modes), "model.eigenvalues": 2}
    changes |= study.sized({}, {"grid.nx": 24, "grid.nv": 20})
    for noise in noises:
        run = study.steady({"A": noise} | changes)
        assert run.spectrum is not None
        for wave in run.spectrum.leading_waves():
            rows.append({"A": noise, "m": wave.m, **_parts(wave.value), "error": wave.error})
            if wave.m == _KICKED_MODE and noise in (noises[0], noises[-1]):
                kicks.append((noise, wave, run.spectrum.radii, _kick(study, run, wave)))

    fastest = [
        max((row for row in rows if row["A"] == noise), key=lambda row: row["growth_rate"])
        for noise in noises
    ]
    log.info("%s", verdict := _describe_threshold(fastest))
    study.say(f"{verdict} The table has the least damped change of shape in each mode.")
    study.table("eigenvalues", rows)
    study.say(
        f"As a check, the kinetic model starts from the steady state with a small kick in m = "
        f"{_KICKED_MODE}. The exponent that dominates the end of its response is fitted."
    )
    checks = [
        {"A": noise} | _parts(wave.value) | _parts(response.eigenvalue(), prefix="kinetic_")
        for noise, wave, _, response in kicks
    ]
    study.table("kicks", checks)

    figure = panels.new_figure(14, 4.2)
    rates, pattern, responses = figure.subplots(1, 3, width_ratios=[1.2, 1, 1.2])
    _draw_rates(rates, rows, modes)
    noise, wave, radii, _ = kicks[0]
    draw_wave(pattern, wave, radii)
    pattern.set_title(f"A = {noise:g}: {pattern.get_title()}", fontsize="medium")
    for noise, wave, _, response in kicks:
        _draw_response(responses, noise, wave, response)
    study.figure("stability", figure)


def _draw_rates(axes: Axes, rows: list[Row], modes: tuple[int, ...]) -> None:
    axes.axhline(0, color="k", linewidth=0.8)
    for m in modes:
        own = ((row["A"], row["growth_rate"], row["error"]) for row in rows if row["m"] == m)
        noises, rates, errors = zip(*own, strict=True)
        axes.errorbar(noises, rates, errors, fmt="o-", markersize=4, label=f"m = {m}")
    panels.finish_plot(axes, xlabel="noise $A$", ylabel=r"largest growth rate Re $\lambda$")


def _draw_response(axes: Axes, noise: float, wave: Eigenvalue, response: Response) -> None:
    size = np.abs(response.amplitude / response.amplitude[0])
    trend = np.exp(wave.value.real * response.t)
    axes.semilogy(response.t, size, label=f"kinetic, A = {noise:g}")
    level = (size / trend)[3 * len(size) // 4 :].max()
    axes.semilogy(response.t, level * trend, "k:", label="the eigenvalue's rate")
    panels.finish_plot(axes, xlabel="time $t$", ylabel=f"size of the mode m = {wave.m}")
