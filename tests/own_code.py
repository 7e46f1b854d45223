"""What a user might write, through the public API alone."""

import math
from dataclasses import dataclass

import torch

import swarmtorch as st


@dataclass(frozen=True)
class Crowding(st.Force):
    """F = −drag·(K∗ρ)v + 0.3·sin(t)·v⊥, which reads the density and the time."""

    drag: float = 0.5

    def kernel(self, r):
        return torch.exp(-r * r / 50)

    def fields(self, v):
        return [-v, torch.cat([-v[:, 1:2], v[:, :1], 0 * v[:, 2:]], 1)]

    def weights(self, crowd):
        density, _ = crowd.convolve(self.kernel)
        return torch.cat([self.drag * density, 0 * density + 0.3 * math.sin(crowd.t)], 1)


def bell(r):
    return torch.exp(-r * r / 18)


def wind(x, t, strength=0.01):
    return -strength * x * math.cos(t / 2)


def energy(x, v):
    return v.square().sum(-1) / 2


def stop_late(simulation):
    return simulation.t >= 3


def fail_late(simulation):
    if simulation.t >= 2:
        raise OSError("my own trouble")


def cooling(crowd, until=4.0):
    return 2 - min(crowd.t / until, 1) + 0.1 * (crowd.x[:, 0] / 10).tanh()
