"""All that a model is built from."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from swarmtorch.backends.base import Backend
from swarmtorch.numerics.slab import Team
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid, Scheme
from swarmtorch.settings.run import USUAL_TOLERANCE
from swarmtorch.starts.base import Start
from swarmtorch.steady.first_guess import Guess


@dataclass(frozen=True)
class Setup:
    """`initial` is None when a run resumes. A model gets a `grid` with no `auto` that it reads."""

    swarm: Swarm
    initial: Start | None
    grid: Grid = field(default_factory=Grid)
    scheme: Scheme = field(default_factory=Scheme)
    backend: Backend = field(default_factory=Backend)
    like: Tensor = field(default_factory=lambda: torch.empty(0))  # gives device and precision
    seed: int = 0
    team: Team = field(default_factory=Team)
    gradients: bool = False
    tolerance: float = USUAL_TOLERANCE
    free_space: bool = False  # the box is automatic, so its walls are no part of the problem
    fastest: float = 0.0  # the greatest speed that a pilot run met
    guess: Guess | None = None  # the rough steady state that the plan was made from
