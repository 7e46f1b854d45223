"""Each model's rule, from a request and the time at which the run ends to a plan."""

from collections.abc import Callable

from swarmtorch.choices import macroscopic, microscopic, steady
from swarmtorch.choices.request import Plan, Request
from swarmtorch.models.base import Model
from swarmtorch.models.kinetic.homogeneous import Homogeneous
from swarmtorch.models.kinetic.phase_space import Kinetic
from swarmtorch.models.macroscopic.diffusion import DiffusionLimit, Equilibrium
from swarmtorch.models.macroscopic.hydrodynamic import Hydrodynamic
from swarmtorch.models.macroscopic.mill import Mill
from swarmtorch.models.particles import Particles
from swarmtorch.models.steady import Steady

RULES: dict[type[Model], Callable[[Request, float], Plan]] = {
    Kinetic: microscopic.kinetic,
    Homogeneous: microscopic.homogeneous,
    Particles: microscopic.particles,
    Steady: steady.steady,
    Hydrodynamic: macroscopic.hydrodynamic,
    Mill: macroscopic.mill,
    DiffusionLimit: macroscopic.diffusion,
    Equilibrium: macroscopic.diffusion,
}
