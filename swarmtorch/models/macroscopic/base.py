"""The base of the macroscopic models. They are small, so they run in float64 on the CPU."""

from typing import ClassVar

import torch

from swarmtorch.choices.boxes import fill_grid
from swarmtorch.choices.request import Plan, Request, nodes_beyond
from swarmtorch.choices.setup import Setup
from swarmtorch.models.base import Model, State
from swarmtorch.models.health import Health, space_health
from swarmtorch.models.requirements import PLAIN_SWARM, Requirement, the_papers_friction
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import whole_above

_STEPS_PER_TIME_SCALE = 5  # each model takes what substeps it needs within them


class Macroscopic(Model):
    grid_axes = "x"
    requires: ClassVar[tuple[Requirement, ...]] = (*PLAIN_SWARM, the_papers_friction)
    uses_backend = False

    space: Lattice

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.like = torch.empty(0, dtype=torch.float64)
        self._require_grid_memory(4000 * self.space.size)

    def health(self, state: State, t: float) -> Health:
        density = state["density"]
        extremes = Health(min_f=float(density.min()), max_f=float(density.max()))
        return extremes | space_health(self.space, density, self.setup.grid)


def plan_on(request: Request, space: Lattice, most_nodes: int, spare: int = 1) -> Plan:
    """The plan for this lattice, made `spare` times finer where nodes are cheap."""
    most = whole_above(most_nodes * min(request.fineness, 3))
    grid = fill_grid(request, space.but(n=min(spare * space.n, most)), None)
    wanted, longest = fill_grid(request, space, None), request.time_scale / _STEPS_PER_TIME_SCALE
    return Plan(grid, longest, wanted_nodes=nodes_beyond(grid, wanted))
