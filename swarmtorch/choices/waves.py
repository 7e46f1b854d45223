"""The waves that a potential makes grow in a swarm that fills its box."""

import math

import torch

from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import peak_width, reachable_cruise
from swarmtorch.physics.swarm import Swarm

_RADII, _HARMONICS = 2048, 128


@torch.no_grad()
def shortest_growing_wave(swarm: Swarm, box: Lattice) -> float:
    """The shortest wavelength at which an even density is unstable, or infinity.

    A wave grows if 1 + ρ·Û(k)/T < 0, where Û is the potential's Fourier transform and T is the
    variance of the velocities. A grid that is too coarse for it would stay even in silence.
    """
    width = peak_width(swarm) if as_float(swarm.A) else 0.0
    temperature = reachable_cruise(swarm) ** 2 / swarm.dim + width**2
    if swarm.potential is None or not temperature:
        return math.inf
    share = (torch.arange(_RADII, dtype=torch.float64) + 0.5) / _RADII
    r, k = box.wall * share, math.pi / box.wall * torch.arange(1, _HARMONICS, 0.5).double()
    energy = swarm.pair_energy(r).nan_to_num(0, 0, 0)
    # The outer half fades out, since an edge would ring at every wavelength.
    energy = (energy - energy[-1]) * torch.sin(math.pi * share.clamp_min(0.5)) ** 2
    if swarm.dim == 1:
        shells = 2 * (k[:, None] * r).cos()
    elif swarm.dim == 2:
        shells = 2 * math.pi * r * torch.special.bessel_j0(k[:, None] * r)
    else:
        shells = 4 * math.pi * r**2 * torch.sinc(k[:, None] * r / math.pi)
    transform = shells @ energy * box.wall / _RADII
    growing = k[transform / (box.size * box.cell_volume) < -temperature]
    return 2 * math.pi / float(growing.max()) if len(growing) else math.inf
