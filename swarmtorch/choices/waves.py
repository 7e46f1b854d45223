"""The waves that a potential makes grow in a swarm that fills its box."""

import math

import torch
from torch import Tensor

from swarmtorch.choices.setup import Setup
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import Field, as_float, evaluate
from swarmtorch.physics.equilibrium import peak_width, reachable_cruise
from swarmtorch.physics.swarm import Swarm

_RADII, _HARMONICS = 2048, 128


def _temperature(swarm: Swarm) -> float:
    """The variance of the velocities along an axis."""
    width = peak_width(swarm) if as_float(swarm.A) else 0.0
    return reachable_cruise(swarm) ** 2 / swarm.dim + width**2


def _transform(potential: Field, box: Lattice, k: Tensor) -> Tensor:
    """The Fourier transform of a potential at the wavenumbers `k`, over the box's volume."""
    share = (torch.arange(_RADII, dtype=torch.float64) + 0.5) / _RADII
    r = box.wall * share
    energy = evaluate(potential, r).nan_to_num(0, 0, 0)
    # The outer half fades out, since an edge would ring at every wavelength.
    energy = (energy - energy[-1]) * torch.sin(math.pi * share.clamp_min(0.5)) ** 2
    if box.dim == 1:
        shells = 2 * (k[:, None] * r).cos()
    elif box.dim == 2:
        shells = 2 * math.pi * r * torch.special.bessel_j0(k[:, None] * r)
    else:
        shells = 4 * math.pi * r**2 * torch.sinc(k[:, None] * r / math.pi)
    return shells @ energy * box.wall / _RADII / (box.size * box.cell_volume)


@torch.no_grad()
def shortest_growing_wave(setup: Setup, box: Lattice) -> float:
    """The shortest wavelength at which an even density is unstable, or infinity.

    A wave grows if 1 + ρ·Û(k)/T < 0, where Û is the potential's Fourier transform and T is the
    variance of the velocities. In a mixture, ρ·Û/T is a matrix whose eigenvalues count. A grid that
    is too coarse for the wave would stay even in silence.
    """
    mixture, k = setup.mixture, math.pi / box.wall * torch.arange(1, _HARMONICS, 0.5).double()
    swarms = {**(mixture.species if mixture else {}), setup.name: setup.quiet_swarm}
    pairs = [((name, name), each.potential) for name, each in swarms.items()]
    pairs += mixture.potentials.items() if mixture else ()
    responses, names = k.new_zeros(len(k), len(swarms), len(swarms)), list(swarms)
    for (name, source), potential in pairs:
        if potential is not None and (temperature := _temperature(swarms[name])):
            share = as_float(mixture.shares[name]) if mixture else 1.0
            response = share * _transform(potential, box, k) / temperature
            responses[:, names.index(name), names.index(source)] += response
    growing = k[torch.linalg.eigvals(responses).real.amin(1) < -1]
    return 2 * math.pi / float(growing.max()) if len(growing) else math.inf
