"""What the macroscopic models share. They are small, so they run in float64 on the CPU."""

import math
from typing import Any

import torch
from torch import Tensor

from swarmtorch.analysis.sample import PointSample
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError
from swarmtorch.models.base import Model, State
from swarmtorch.models.health import Health, space_health
from swarmtorch.models.memory import require_memory
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.forces.interaction import Interaction
from swarmtorch.physics.forces.roosting import Roosting
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.options import ModelOptions


class Macroscopic(Model):
    represents = (Interaction, Roosting)

    space: Lattice

    def __init__(self, setup: Setup, options: ModelOptions) -> None:
        super().__init__(setup, options)
        self.like = torch.empty(0, dtype=torch.float64)
        self.settle_space()
        require_memory(4000 * self.space.size, self.like, **{"grid.nx": self.space.n})

    @classmethod
    def admit(cls, setup: Setup, options: Any) -> None:
        super().admit(setup, options)
        cls.require_soft_core(setup.swarm)
        cls.require_no_seam(setup.grid)

    @classmethod
    def require_no_noise(cls, swarm: Swarm) -> None:
        if noise := as_float(swarm.A):
            raise InputError(
                f"model={cls.name} has one velocity at each point, and A={noise:g} "
                "would spread it. Set A=0, or use model=kinetic or model=diffusion."
            )
        cls.require_the_papers_friction(swarm)

    @classmethod
    def require_the_papers_friction(cls, swarm: Swarm, where: str = "") -> None:
        friction = as_float(swarm.linear_friction)
        if not math.isclose(friction, as_float(swarm.diffusivity)):
            raise cls.refusal(f"noise_friction={friction:g}", f"{where}, only A²/2")

    @property
    def nodes(self) -> Tensor:
        return self.space.absolute(self.space.points())

    def on_nodes(self, density: Tensor, velocity: Tensor | None = None) -> PointSample:
        return PointSample.of_fields(self.space, density, velocity)

    def health(self, state: State, t: float) -> Health:
        density = state["density"]
        extremes = Health(min_f=float(density.min()), max_f=float(density.max()))
        return extremes | space_health(self.space, density, self.setup.grid)
