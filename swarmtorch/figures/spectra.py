"""The figure of a steady state's spectrum and of its leading modes."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swarmtorch.analysis.profiles import Array
from swarmtorch.figures import panels
from swarmtorch.steady.modes import Kind
from swarmtorch.steady.spectrum import Eigenvalue, Spectrum

_MARKERS = "os^Dv<>p"
_MOST_IN_A_ROW = 4


def spectrum_figure(spectrum: Spectrum, noise: float) -> Figure:
    """Draw the eigenvalues in the complex plane, and the leading wave of each m."""
    waves = spectrum.leading_waves()
    rows = 1 if len(waves) < 3 else max(2, math.ceil(len(waves) / _MOST_IN_A_ROW))
    columns = math.ceil(len(waves) / rows)
    title = f"steady, A = {noise:g}: the least damped perturbations"
    figure = panels.new_figure(6.4 + 3.3 * columns, max(4.4, 3.2 * rows), title)
    cells = figure.add_gridspec(rows, 1 + columns, width_ratios=[2] + [1] * columns)
    _draw_eigenvalues(figure.add_subplot(cells[:, 0]), spectrum)
    for index, wave in enumerate(waves):
        row, column = divmod(index, columns)
        draw_wave(figure.add_subplot(cells[row, 1 + column]), wave, spectrum.radii)
    return figure


def _draw_eigenvalues(axes: Axes, spectrum: Spectrum) -> None:
    axes.axvline(0, color="k", linewidth=0.8)
    for index, (m, eigenvalues) in enumerate(spectrum.by_mode().items()):
        style = {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)], "linestyle": ""}
        for each in eigenvalues:
            odd = each.kind == Kind.ROTATION
            axes.errorbar(
                each.value.real,
                each.value.imag,
                each.error,
                each.error,
                label=f"m = {m}" + (", odd (rotation)" if odd else ""),
                fillstyle="none" if odd else "full",
                markersize=10 if m == 0 else 6,  # so that two eigenvalues 0 both show
                **style,  # type: ignore[arg-type]
            )
    axes.set(xlabel=r"growth rate Re $\lambda$", ylabel=r"frequency Im $\lambda$")
    axes.grid(alpha=0.3)
    panels.add_legend(axes, ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


def draw_wave(axes: Axes, wave: Eigenvalue, radii: Array) -> None:
    """Draw the density perturbation δρ of an eigenvector over the plane."""
    edge = 1.1 * radii[np.abs(wave.density) > 0.01][-1]
    x = np.linspace(-edge, edge, 200)
    z = x + 1j * x[:, None]
    amplitude = np.interp(np.abs(z), radii, wave.density, right=0)
    pattern = (amplitude * np.exp(1j * wave.m * np.angle(z))).real
    extent = panels.box_around((), edge)
    axes.imshow(pattern, origin="lower", extent=extent, cmap="RdBu_r", vmin=-1, vmax=1)
    frequency = rf" \pm {wave.value.imag:.3g}i" if wave.value.imag else ""
    title = rf"$\delta\rho$ of m = {wave.m}, $\lambda = {wave.value.real:.3g}{frequency}$"
    axes.set(xlabel="$x$", ylabel="$y$")
    axes.set_title(title, fontsize="medium")
