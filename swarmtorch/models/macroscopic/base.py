"""What the macroscopic models share. They are small, so they run in float64 on the CPU."""

import math
from dataclasses import replace

import torch

from swarmtorch.choices.boxes import fill_grid
from swarmtorch.choices.request import Plan, Request, nodes_beyond
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError
from swarmtorch.models.base import Model, State
from swarmtorch.models.health import Health, space_health
from swarmtorch.models.memory import require_memory
from swarmtorch.models.refusals import cannot_represent, require_no_seam, require_soft_core
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.forces.interaction import Interaction
from swarmtorch.physics.forces.roosting import Roosting
from swarmtorch.physics.swarm import Swarm

_STEPS_PER_TIME_SCALE = 5  # each model takes what substeps it needs within them


class Macroscopic(Model):
    grid_axes = "x"
    represents = (Interaction, Roosting)
    uses_backend = False

    space: Lattice

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.like = torch.empty(0, dtype=torch.float64)
        require_memory(4000 * self.space.size, self.like, **{"grid.nx": self.space.n})

    @classmethod
    def admit(cls, setup: Setup) -> None:
        super().admit(setup)
        require_soft_core(setup.swarm)
        require_no_seam(cls.name, setup.grid)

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
            raise cannot_represent(cls.name, f"noise_friction={friction:g}", f"{where}, only A²/2")

    def health(self, state: State, t: float) -> Health:
        density = state["density"]
        extremes = Health(min_f=float(density.min()), max_f=float(density.max()))
        return extremes | space_health(self.space, density, self.setup.grid)


def plan_on(request: Request, space: Lattice, most_nodes: int, spare: int = 1) -> Plan:
    """The plan for this lattice, made `spare` times finer where nodes are cheap."""
    most = whole_above(most_nodes * min(request.fineness, 3))
    grid = fill_grid(request, replace(space, n=min(spare * space.n, most)), None)
    wanted, longest = fill_grid(request, space, None), request.time_scale / _STEPS_PER_TIME_SCALE
    return Plan(grid, request.setup.options, longest, wanted_nodes=nodes_beyond(grid, wanted))
