"""The settings that a model is built from."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from swarmtorch.backends.base import Backend
from swarmtorch.enclosure import Enclosure
from swarmtorch.numerics.slab import Team
from swarmtorch.physics.mixture import Mixture, leading_swarm, swarms_in
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid, Scheme
from swarmtorch.settings.keys import Auto
from swarmtorch.settings.run import USUAL_TOLERANCE
from swarmtorch.starts.base import Start
from swarmtorch.steady.first_guess import Guess

_RECORDED = ("count_is_given", "fills_box", "runs_before")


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
    # The least noise factor that lasts, and the greatest. `swarm` is at the greatest.
    noise_range: tuple[float, float] = (1.0, 1.0)
    mixture: Mixture | None = None
    name: str = ""  # of the species that this setup is for
    # The setups of all species, in that of a whole mixture. Its own `swarm` is the leading one.
    species: dict[str, "Setup"] = field(default_factory=dict)
    asked: Grid = field(default_factory=Grid)  # the grid as the user gave it
    dt: float | Auto = "auto"  # the same
    # The last three are what the `Plan` of the same names has found out.
    fastest: float = 0.0
    wanted_nodes: dict[str, Any] = field(default_factory=dict)
    guess: Guess | None = None

    @classmethod
    def of(cls, given: Swarm | Mixture, grid: Grid, like: Tensor) -> "Setup":
        """The least setup from which a user's swarm or mixture can be recognised."""
        return cls(leading_swarm(given), None, grid, like=like).holding(given)

    def holding(self, given: Swarm | Mixture) -> Self:
        """The setup with a user's swarm or mixture in the place of its own."""
        mixture = given if isinstance(given, Mixture) else None
        return replace(self, swarm=leading_swarm(given), mixture=mixture)

    @property
    def parts(self) -> dict[str, "Setup"]:
        """The setup of each species by its name, or this one under an empty name."""
        return self.species or {"": self}

    def records(self) -> dict[str, Any]:
        """The fields that a checkpoint stores, since a resumed run has no start and no plan."""
        found: dict[str, Any] = {name: getattr(self, name) for name in _RECORDED}
        found |= {"noise_range": self.noise_range} if self.swarm.noise_factor else {}
        found |= (
            {"species": {k: v.records() for k, v in self.species.items()}} if self.species else {}
        )
        return found | {"wanted": self.wanted_nodes}

    def with_records(self, records: dict[str, Any]) -> Self:
        """The setup of a resumed run, with the `records` of its checkpoint."""
        noise = records.get("noise_range", self.noise_range)
        return replace(
            self,
            swarm=self.swarm.at_noise(noise[1]),
            noise_range=noise,
            wanted_nodes=records["wanted"],
            species={
                k: each.with_records(records["species"][k]) for k, each in self.species.items()
            },
            **{name: records[name] for name in _RECORDED},
        )

    @property
    def aim(self) -> float:
        """The error to aim for. It lies below a wide tolerance, as coarse grids err faster."""
        aim = self.tolerance / max(1.0, self.tolerance / USUAL_TOLERANCE) ** 0.2
        return aim / 4 if self.swarm.dim == 1 else aim  # on a line, a finer run costs little

    @property
    def fineness(self) -> float:
        """The factor by which a method of order 2 must be finer than at the default tolerance."""
        return math.sqrt(USUAL_TOLERANCE / self.aim)

    @property
    def all_swarms(self) -> list[Swarm]:
        """The swarm, or all the species of the mixture that it belongs to."""
        return [*swarms_in(self.mixture or self.swarm).values()]

    @cached_property
    def quiet_swarm(self) -> Swarm:
        """The swarm at its least noise, where its velocities are hardest to resolve."""
        return self.swarm.at_noise(self.noise_range[0])
