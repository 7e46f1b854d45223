"""Measures how abruptly two particles meet, which a step with exact forces must resolve."""

from dataclasses import replace

import torch
from torch import Tensor

from swarmtorch.physics.calculus import evaluate, unchecked_gradient
from swarmtorch.physics.equilibrium import own_speed
from swarmtorch.physics.geometry import root_mean_square
from swarmtorch.physics.probes import core_exponent
from swarmtorch.physics.swarm import Swarm

_DECADES = 4  # below the swarm's size: a core smaller than that is all but never hit


def _distances_and_speed(swarm: Swarm, x: Tensor, v: Tensor) -> tuple[Tensor, float]:
    """Trial distances from the swarm's size downwards, and the speed at which particles meet."""
    size = float((x.amax(0) - x.amin(0)).norm())
    r = size * torch.logspace(0, -_DECADES, 1000, dtype=torch.float64)
    return r, max(float(root_mean_square(v)), own_speed(swarm))


@torch.no_grad()
def without_core(swarm: Swarm, x: Tensor, v: Tensor, rate: float) -> Swarm:
    """The swarm without the core in which its potential changes a velocity faster than `rate`."""
    (r, speed), potential = _distances_and_speed(swarm, x, v), swarm.potential
    if potential is None or not r[0] or core_exponent(potential) < 0.5:
        return swarm
    gentle = r[unchecked_gradient(potential, r).abs() < len(x) * speed * rate]
    core = float(gentle[-1] if len(gentle) else r[0] / len(x))
    return replace(swarm, potential=lambda r: evaluate(potential, r.clamp_min(core)))


@torch.no_grad()
def core_rate(swarm: Swarm, x: Tensor, v: Tensor) -> float:
    """The rate at which two particles that meet head-on are turned back, or 0 if they pass.

    Each feels U/N. So at the speed s they stop where U has risen by Ns², and brake at |U'|/N.
    """
    r, speed = _distances_and_speed(swarm, x, v)
    if swarm.potential is None or not r[0]:
        return 0.0
    energy = evaluate(swarm.potential, r)
    (stops,) = torch.where(energy - energy[0] >= len(x) * speed**2)
    if not len(stops):
        return 0.0
    return float(unchecked_gradient(swarm.potential, r[stops[:1]]).abs()) / (len(x) * speed)


def jolt(change_of_force: Tensor, dt: float, v: Tensor, least_speed: float) -> Tensor:
    """The velocity that a jump in the force adds in half a step, relative to the swarm's speed."""
    return dt / 2 * root_mean_square(change_of_force) / root_mean_square(v).clamp_min(least_speed)
