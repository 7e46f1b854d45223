"""The particles' noise and its friction −γv: an Ornstein–Uhlenbeck process, sampled exactly."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.backends.base import Backend
from swarmtorch.errors import InputError
from swarmtorch.forcing.weights import Weights
from swarmtorch.numerics.diffusion import bernoulli
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.forces.noise_factor import NOISE_FACTOR
from swarmtorch.physics.swarm import Swarm

_OCCUPIED = 1e-4  # of the largest density: the factor must not be negative above this
_ROUNDING = 1e-5  # of the factor, which may so fall below 0


def factor_squared(weights: Weights, x: Tensor, t: float, density: Tensor | None = None) -> Tensor:
    """The square of the noise factor at the points `x`, as [point], or as [1] if all have the same.

    A factor that is not finite is refused. So is a negative one, wherever the `density` has mass.
    """
    squares = weights.values[NOISE_FACTOR][:, 0]
    squares = squares if squares.stride(0) else squares[:1]
    least, most = map(float, squares.detach().aminmax())
    if not 0 <= least <= most < math.inf:
        held = True if density is None else density > _OCCUPIED * density.max()
        wrong = ~squares.isfinite() | ((squares < -(_ROUNDING**2)) & held)
        for at in wrong.nonzero()[:1, 0]:
            square, where = (
                float(squares.detach().expand(len(wrong))[at]),
                ", ".join(f"{k:.3g}" for k in x[at].tolist()),
            )
            raise InputError(
                f"noise_factor is {math.copysign(abs(square) ** 0.5, square):.3g} at x = ({where}) "
                f"and t = {t:g}. Keep it finite and at least 0, as max(..., 0) or .clamp_min(0) do."
            )
        return squares.relu()
    return squares[:1] if least == most and not squares.requires_grad else squares


def typical_factor(
    weights: Weights, x: Tensor, t: float, density: Tensor | None = None
) -> float | None:
    """The root mean square of the noise factor over the swarm, if it has one."""
    if NOISE_FACTOR not in weights.values:
        return None
    squares = factor_squared(weights, x, t, density).detach()
    mean = squares.mean() if density is None else (squares * density).sum() / density.sum()
    return math.sqrt(mean)


def factor_at(weights: Weights, x: Tensor, t: float) -> Tensor | None:
    """The noise factor of particles at `x`, as [point, 1] or one number, if there is one."""
    if NOISE_FACTOR not in weights.values:
        return None
    squares = factor_squared(weights, x, t)
    squares = squares[:, None] if len(squares) > 1 else squares[0]
    if not squares.requires_grad:
        return squares.sqrt()
    return squares.clamp_min(torch.finfo(x.dtype).tiny).sqrt() * (squares > 0)


def noise_over(swarm: Swarm, duration: float) -> tuple[Tensor, Tensor]:
    """The share of v that the friction leaves after a time δ, and the noise's deviation in it.

    The share is exp(−γδ), and the variance A²(1 − exp(−2γδ))/2γ, at a noise factor of 1.
    """
    amplitude = term.noise if (term := swarm.noise_term) else swarm.A
    decay = torch.as_tensor(swarm.linear_friction * duration, dtype=torch.float64)
    return torch.exp(-decay), amplitude * torch.sqrt(duration / bernoulli(-2 * decay))


class Draws(NamedTuple):
    """The noise of each half of a step, and the generator's state after drawing it."""

    opening: Tensor
    closing: Tensor
    generator: Tensor


class Noise:
    """The particles' noise. A spare thread may draw that of the next step during this one."""

    def __init__(self, backend: Backend, deviation: Tensor, v: Tensor) -> None:
        self._backend, self._deviation = backend, deviation
        self._shape, self._like = v.shape, v.new_empty(0)
        self._ahead: tuple[Tensor, Callable[[], Draws]] | None = None

    def __call__(self, generator: Tensor) -> Draws:
        """The draws of the step that starts with this `generator`, for the caller to overwrite."""
        ahead, self._ahead = self._ahead, None
        draws = ahead[1]() if ahead and ahead[0] is generator else self._draw(generator)
        following = partial(self._draw, draws.generator)
        self._ahead = draws.generator, self._backend.in_background(following, self._shape.numel())
        return draws

    def _draw(self, state: Tensor) -> Draws:
        generator = torch.Generator(self._like.device).set_state(state.cpu())

        def half() -> Tensor:
            noise, deviation = self._like.new_empty(self._shape), as_float(self._deviation)
            if deviation == 0:
                return noise.zero_()
            if self._deviation.requires_grad:
                return noise.normal_(generator=generator) * self._deviation
            return noise.normal_(std=deviation, generator=generator)

        return Draws(half(), half(), generator.get_state())
