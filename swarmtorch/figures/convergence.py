"""The order at which errors fall with the spacing, fitted and drawn."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from swarmtorch.figures.panels import finish_plot


def fitted_order(spacings: Sequence[float], errors: Sequence[float]) -> float:
    """The order of convergence: the least-squares slope of log(error) against log(spacing)."""
    return float(np.polyfit(np.log(spacings), np.log(errors), 1)[0])


def draw_convergence(
    axes: Axes, spacings: Sequence[float], errors: Mapping[str, Sequence[float]], order: int
) -> None:
    """Draw each series of errors against the spacing, with a guide line of slope `order`."""
    for (label, values), marker in zip(errors.items(), "os^", strict=False):
        fitted = fitted_order(spacings, values)
        axes.loglog(spacings, values, marker=marker, label=f"{label} (order {fitted:.2f})")
    lowest = min(values[-1] for values in errors.values())
    guide = 0.6 * lowest * (np.array(spacings) / spacings[-1]) ** order
    axes.loglog(spacings, guide, "k:", label=f"order {order}")
    axes.set_xticks(spacings, [f"{h:.2g}" for h in spacings])
    axes.xaxis.set_minor_formatter(NullFormatter())
    finish_plot(axes, xlabel="spacing $h$", ylabel="$L^2$ error")
