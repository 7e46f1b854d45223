"""The particles' noise and its friction −γv: an Ornstein–Uhlenbeck process, sampled exactly."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.backends.base import Backend
from swarmtorch.numerics.diffusion import bernoulli
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.swarm import Swarm


def noise_over(swarm: Swarm, duration: float) -> tuple[Tensor, Tensor]:
    """The share of v that the friction leaves after a time δ, and the noise's deviation in it.

    The share is exp(−γδ), and the variance A²(1 − exp(−2γδ))/2γ.
    """
    decay = torch.as_tensor(swarm.linear_friction * duration, dtype=torch.float64)
    return torch.exp(-decay), swarm.A * torch.sqrt(duration / bernoulli(-2 * decay))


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
