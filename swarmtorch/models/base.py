"""What every model offers to the time loop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.models.sample import Sample
from swarmtorch.models.settings import Grid, Setup
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab
from swarmtorch.physics.initial import Initial

# Tensors and plain numbers: all that the next step depends on, so also all that is saved.
State = dict[str, Any]
Step = Callable[[State], State]

SPACE_AXES, VELOCITY_AXES = ("x", "y", "z"), ("vx", "vy", "vz")
# Automatic steps divide this time, so that outputs fall on round numbers.
_ROUND_TIME = 5.0


@dataclass(frozen=True)
class StepLimits:
    accurate: float
    allowed: float
    reason: str


class Model(ABC):
    name: ClassVar[str]
    dimensions: ClassVar[tuple[int, ...]] = (2,)
    differentiable: ClassVar[bool] = False
    steady: ClassVar[bool] = False  # `start` is the answer, and there is nothing to step
    split_keys: ClassVar[tuple[str, ...]] = ()  # the parts of a state that processes share out

    space: Lattice | None = None
    velocity: Lattice | None = None
    slab: Slab | None = None

    def __init__(self, setup: Setup) -> None:
        self.setup, self.swarm, self.like = setup, setup.swarm, setup.like
        if self.swarm.dim not in self.dimensions:
            raise InputError(
                f"model={self.name} has no form for dim={self.swarm.dim}. "
                "Set dim=2, or use model=kinetic, homogeneous or particles."
            )
        if setup.team.size > 1 and not self.split_keys:
            raise InputError(
                f"model={self.name} runs in one process; only model=kinetic is split over many. "
                "Start it without torchrun."
            )

    @property
    def initial(self) -> Initial:
        assert self.setup.initial is not None, "a resumed model takes its state from a checkpoint"
        return self.setup.initial

    @property
    def grid(self) -> Grid:
        """The setup's grid, with each `auto` that this model reads replaced by its choice."""
        grid = self.setup.grid
        if self.space:
            grid = replace(grid, nx=self.space.n, x_max=self.space.half_width)
        if self.velocity:
            grid = replace(grid, nv=self.velocity.n, v_max=self.velocity.half_width)
        return grid

    @abstractmethod
    def start(self) -> State: ...

    @abstractmethod
    def sample(self, state: State) -> Sample: ...

    def stepper(self, state: State, dt: float) -> Step:
        """A function that advances states like this one by `dt`. It may overwrite its input."""
        return lambda unchanged: unchanged

    def step_limits(self, state: State) -> StepLimits:
        return StepLimits(1.0, math.inf, "")

    def time_step(self, state: State, wanted: float | Literal["auto"]) -> float:
        limits = self.step_limits(state)
        if wanted == "auto":
            return _ROUND_TIME / math.ceil(_ROUND_TIME / limits.accurate)
        if wanted > limits.allowed:
            raise InputError(
                f"dt={wanted} is unstable or inaccurate here: {limits.reason}. "
                f"Set dt below {limits.allowed:.3g}, or dt=auto."
            )
        return float(wanted)

    def own_diagnostics(self, state: State) -> dict[str, Tensor]:
        """Diagnostics that only this model has."""
        return {}

    def health(self, state: State) -> dict[str, float]:
        """Figures that show whether the method is coping."""
        return {}

    def warnings(self, health: dict[str, float]) -> dict[str, str]:
        """What the user should change, by topic."""
        return {}

    def arrays(self, state: State) -> dict[str, tuple[tuple[str, ...], Tensor]]:
        """The full state for the user, beyond density and momentum, with its axes' names."""
        return {}
