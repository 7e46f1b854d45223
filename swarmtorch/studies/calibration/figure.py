"""A mean field that was fitted to one frame or to a profile, drawn over the data."""

import math
from collections.abc import Mapping

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from swarmtorch.analysis.diagnostics import centred_positions
from swarmtorch.analysis.profiles import Array, radial_profile
from swarmtorch.analysis.sample import PhaseSample, Sample
from swarmtorch.figures import panels
from swarmtorch.studies.calibration.observations import Observed
from swarmtorch.studies.calibration.statistics import BANDS

_HARMONICS, _BLUR = 24, 0.07  # _BLUR smooths speeds (relative to the usual one) and angles
_LABELS = ("speed $|v|$", "heading from the outward direction, in degrees")


def _speeds(sample: Sample, speeds: Tensor, width: float) -> Array:
    """The density of |v| at `speeds`, smoothed by a Gaussian of this width."""

    def kernel(v: Tensor) -> Tensor:
        return torch.exp(-(((v.norm(dim=1, keepdim=True) - speeds.to(v)) / width) ** 2) / 2)

    means = sample.integrate(kernel).sum(0) / sample.mass.sum()
    return means.cpu().numpy() / (math.sqrt(2 * math.pi) * width)


def _headings(sample: Sample, angles: Array) -> Array:
    """The density of the angle between an individual's velocity and the outward direction."""
    r, k = centred_positions(sample), torch.arange(1, _HARMONICS + 1)

    def waves(vectors: Tensor) -> Tensor:
        phases = k.to(vectors) * torch.atan2(vectors[:, 1:], vectors[:, :1])
        return torch.cat([phases.cos(), phases.sin()], 1)

    means = (sample.integrate(waves) * waves(r)).sum(0).view(2, -1).sum(0) / sample.mass.sum()
    smoothed = means.cpu().numpy() * np.exp(-((_BLUR * k.numpy()) ** 2))
    return (1 + 2 * np.cos(angles[:, None] * k.numpy()) @ smoothed) / 180


def _draw_misfit(axes: Axes, misfit: Array, names: tuple[str, ...]) -> None:
    axes.axhspan(-2, 2, color="0.9")
    axes.plot(misfit, "o", color="C2", markersize=4)
    labels = ["inner bands", "outer bands", *(name.replace("_", " ") for name in names)]
    ticks = [1, BANDS - 3, *range(BANDS, BANDS + len(names))]
    axes.set_xticks(
        ticks, labels, rotation=50, ha="right", rotation_mode="anchor", fontsize="small"
    )
    axes.set_ylabel("fit less data, in standard errors")


def fit_figure(observed: Observed, models: Mapping[str, Sample], misfit: Array) -> Figure:
    """Draw the radial profiles, speeds and headings of data and models, and the fit's residuals.

    The speeds and the headings of data and models are blurred alike.
    """
    crowd, statistics = observed.crowd, observed.statistics
    figure = panels.new_figure(11, 7.6 if crowd else 4.2)
    radial, *middle, last = figure.subplots(2 if crowd else 1, 2).flat
    profiles = {label: radial_profile(each) for label, each in models.items()}
    panels.draw_profiles(radial, {"observed": observed.profile} | profiles)
    _draw_misfit(last, misfit, statistics.names)
    if crowd:
        speeds, angles = statistics.speed * torch.linspace(0, 2, 50), np.linspace(0, math.pi, 91)
        cells = [each.lattice.spacing for each in models.values() if isinstance(each, PhaseSample)]
        blur = max([_BLUR * statistics.speed, *(0.7 * each for each in cells)])
        for sample, style in zip((crowd, *models.values()), panels.LINE_STYLES, strict=False):
            middle[0].plot(speeds, _speeds(sample, speeds, blur), style)
            middle[1].plot(np.degrees(angles), _headings(sample, angles), style)
        for axes, label in zip(middle, _LABELS, strict=True):
            panels.finish_plot(axes, xlabel=label, ylabel="density", ylim=(0, None))
        middle[1].set_xticks(range(0, 181, 45))
    return figure
