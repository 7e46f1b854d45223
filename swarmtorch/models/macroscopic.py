"""What the macroscopic models share. They are small, so they run in float64 on the CPU."""

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.models import boxes
from swarmtorch.models.base import Model, State
from swarmtorch.models.sample import PointSample
from swarmtorch.models.settings import Setup
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import number


class Macroscopic(Model):
    space: Lattice

    def __init__(self, setup: Setup, usual_n: int, usual_width: float | None = None) -> None:
        super().__init__(setup)
        if setup.grid.periodic:
            raise InputError(
                f"model={self.name} has no periodic walls. Set grid.boundary=reflecting."
            )
        self.like = torch.empty(0, dtype=torch.float64)
        self.space = boxes.space_lattice(setup, usual_n, usual_width)
        boxes.require_memory(4000 * self.space.size, self.like, **{"grid.nx": self.space.n})

    def require_no_noise(self) -> None:
        if number(self.swarm.A) > 0:
            raise InputError(
                f"model={self.name} has one velocity at each point, and A={number(self.swarm.A):g} "
                "would spread it. Set A=0, or use model=kinetic or model=diffusion."
            )

    def on_nodes(self, density: Tensor, velocity: Tensor | None = None) -> PointSample:
        mass = density.flatten() * self.space.cell_volume
        return PointSample(self.space, self.space.points(), mass, velocity, on_nodes=True)

    def health(self, state: State) -> dict[str, float]:
        density = state["density"]
        return {
            "min_f": float(density.min()),
            "max_f": float(density.max()),
            **boxes.space_health(self.space, density),
        }

    def warnings(self, health: dict[str, float]) -> dict[str, str]:
        return boxes.space_warnings(self.space, health)
