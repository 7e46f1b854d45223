"""Kicks a steady state, and reads an eigenvalue off its response in the kinetic model."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from swarmtorch.analysis.profiles import Array
from swarmtorch.choices.lattices import space_lattice
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.result import Result
from swarmtorch.runs.simulate import simulate

_EXPONENTIALS, _TRANSIENT = 5, 0.25  # the fit leaves out the first _TRANSIENT of a response


class Response(NamedTuple):
    """The amplitude of a perturbation over time."""

    t: Array  # evenly spaced
    amplitude: Array

    def eigenvalue(self) -> complex:
        """The exponent that dominates the end, among a few that a matrix pencil fits."""
        late = self.amplitude[round(_TRANSIENT * len(self.t)) :]
        windows = np.linalg.svd(sliding_window_view(late, len(late) // 2).T)[0][:, :_EXPONENTIALS]
        factors = np.linalg.eigvals(np.linalg.lstsq(windows[:-1], windows[1:])[0]).astype(complex)
        powers = factors ** np.arange(len(late))[:, None]
        at_the_end = np.abs(np.linalg.lstsq(powers, late)[0] * powers[-1])
        # The grid's slight anisotropy adds a constant, which is no answer to the kick.
        changing = np.minimum(1, np.abs(len(late) * np.log(factors)) ** 2)
        exponent = np.log(factors[(at_the_end * changing).argmax()]) / (self.t[1] - self.t[0])
        return complex(exponent.real, abs(exponent.imag))


def kick_response(swarm: Swarm, steady: Result, m: int, size: float, **options: Any) -> Response:
    """Perturb a steady state in the mode m, and follow the perturbation in the kinetic model.

    f is multiplied by 1 + size·p, with p = Re (z/R)ᵐ, z = x + iy and R the mean radius. The
    response is the mean of p, on the grid of `steady`. The `options` are those of `simulate`.
    """
    radius = float(steady.diagnostics["mean_radius"])

    def pattern(x: Tensor, v: Tensor | None = None) -> Tensor:
        return (torch.complex(x[..., 0], x[..., 1]) / radius).pow(m).real

    space = space_lattice(steady.grid, 2)
    f = steady.arrays["f"] * (1 + size * pattern(space.points())).view(*space.shape, 1, 1)
    history = simulate(
        swarm, f, grid=steady.grid, observables={"p": pattern}, estimate_errors=False, **options
    ).history
    return Response(*(np.array([row[name] for row in history]) for name in ("t", "p")))
