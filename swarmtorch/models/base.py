"""What every model offers to the time loop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.models import lattices
from swarmtorch.models.health import Health, force_warnings, space_warnings, velocity_warnings
from swarmtorch.models.sample import Sample
from swarmtorch.models.setup import Setup
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab
from swarmtorch.physics.forces.base import Force
from swarmtorch.physics.swarm import term_label
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.keys import Auto
from swarmtorch.settings.options import ModelOptions
from swarmtorch.starts.base import Start

# Tensors and plain numbers: all that the next step depends on, so also all that is saved.
State = dict[str, Any]
Step = Callable[[State, float], State]  # from a state and its time
Arrays = dict[str, tuple[tuple[str, ...], Any]]  # by name, each with the names of its axes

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
    represents: ClassVar[tuple[type[Force], ...]] = (Force,)
    differentiable: ClassVar[bool] = False
    steady: ClassVar[bool] = False  # `start` is the answer, and there is nothing to step
    split_keys: ClassVar[tuple[str, ...]] = ()  # the parts of a state that processes share out

    space: Lattice | None = None
    velocity: Lattice | None = None
    slab: Slab | None = None

    def __init__(self, setup: Setup, options: ModelOptions) -> None:
        self.setup, self.options, self.swarm, self.like = setup, options, setup.swarm, setup.like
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
        for name, force in self.swarm.terms.items():
            if not isinstance(force, self.represents):
                raise self.refusal(term_label(name, force))

    def refusal(self, term: str, reason: str = "") -> InputError:
        return InputError(
            f"model={self.name} cannot represent {term}{reason}. Leave it out, or use "
            "model=kinetic or model=particles."
        )

    def settle_space(self, usual_n: int | None, usual_width: float | None = None) -> None:
        """Choose the box, or none if there is no `usual_n`, and place the initial state in it."""
        if usual_n is not None:
            self.space = lattices.space_lattice(self.setup, usual_n, usual_width)
        if self.setup.initial is not None:
            placed = self.setup.initial.placed(self.space, self.setup.seed)
            self.setup = replace(self.setup, initial=placed)

    @property
    def initial(self) -> Start:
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
        return lambda unchanged, t: unchanged

    def step_limits(self, state: State) -> StepLimits:
        """For a run that starts from `state`."""
        return StepLimits(1.0, math.inf, "")

    def time_step(self, state: State, wanted: float | Auto) -> float:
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

    def health(self, state: State, t: float) -> Health:
        return Health()

    def warnings(self, health: Health, dt: float) -> dict[str, str]:
        """What the user should change, by topic."""
        in_space = space_warnings(self.space, health) if self.space else {}
        in_velocity = velocity_warnings(self.swarm, self.velocity, health) if self.velocity else {}
        return in_space | in_velocity | force_warnings(dt, health)

    def arrays(self, state: State) -> Arrays:
        """The full state for the user, beyond density and momentum."""
        return {}
