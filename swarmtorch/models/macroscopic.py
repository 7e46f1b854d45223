"""What the macroscopic models share. They are small, so they run in float64 on the CPU."""

import math

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.models.base import Model, State
from swarmtorch.models.health import Health, space_health
from swarmtorch.models.memory import require_memory
from swarmtorch.models.sample import PointSample
from swarmtorch.models.setup import Setup
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.forces.interaction import Interaction
from swarmtorch.physics.forces.roosting import Roosting
from swarmtorch.settings.options import ModelOptions


class Macroscopic(Model):
    represents = (Interaction, Roosting)

    space: Lattice

    def __init__(
        self, setup: Setup, options: ModelOptions, usual_n: int, usual_width: float | None = None
    ) -> None:
        super().__init__(setup, options)
        if setup.grid.periodic:
            raise InputError(
                f"model={self.name} has no grid.boundary={setup.grid.boundary}. Set "
                "grid.boundary=reflecting, or use model=kinetic or model=particles."
            )
        self.like = torch.empty(0, dtype=torch.float64)
        self.settle_space(usual_n, usual_width)
        require_memory(4000 * self.space.size, self.like, **{"grid.nx": self.space.n})

    def require_no_noise(self) -> None:
        if noise := as_float(self.swarm.A):
            raise InputError(
                f"model={self.name} has one velocity at each point, and A={noise:g} "
                "would spread it. Set A=0, or use model=kinetic or model=diffusion."
            )
        self.require_the_papers_friction()

    def require_the_papers_friction(self, where: str = "") -> None:
        friction = as_float(self.swarm.linear_friction)
        if not math.isclose(friction, as_float(self.swarm.diffusivity)):
            raise self.refusal(f"noise_friction={friction:g}", f"{where}, only A²/2")

    def on_nodes(self, density: Tensor, velocity: Tensor | None = None) -> PointSample:
        return PointSample.of_fields(self.space, density, velocity)

    def health(self, state: State, t: float) -> Health:
        density = state["density"]
        extremes = Health(min_f=float(density.min()), max_f=float(density.max()))
        return extremes | space_health(self.space, density)
