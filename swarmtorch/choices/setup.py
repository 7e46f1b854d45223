"""The settings that a model is built from."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from swarmtorch.backends.base import Backend
from swarmtorch.enclosure import Enclosure
from swarmtorch.numerics.slab import Team
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid, Scheme
from swarmtorch.settings.run import USUAL_TOLERANCE
from swarmtorch.starts.base import Start
from swarmtorch.steady.first_guess import Guess


@dataclass(frozen=True)
class Setup:
    """A run's settings as its model sees them, with the machine that it runs on.

    In a `Request`, `grid` and `options` may have `auto`. A model's has none that the model reads.
    """

    swarm: Swarm
    initial: Start | None  # None when a run resumes
    grid: Grid = field(default_factory=Grid)
    scheme: Scheme = field(default_factory=Scheme)
    backend: Backend = field(default_factory=Backend)
    like: Tensor = field(default_factory=lambda: torch.empty(0))  # gives device and precision
    options: Any = None  # an instance of the model's `Options`
    seed: int = 0
    team: Team = field(default_factory=Team)
    gradients: bool = False
    tolerance: float = USUAL_TOLERANCE
    free_space: bool = False  # the box is automatic, so its walls are no part of the problem
    count_is_given: bool = False  # by the initial state, so that no more particles can be drawn
    fills_box: bool = False  # the initial state did, so the box is part of the problem
    enclosure: Enclosure = field(default_factory=Enclosure)
    runs_before: int = 0  # that have moved the start's particles
    # The last three are what the `Plan` of the same names has found out.
    fastest: float = 0.0
    wanted_nodes: dict[str, Any] = field(default_factory=dict)
    guess: Guess | None = None
