"""What every model offers to the time loop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

from torch import Tensor

from swarmtorch.analysis.sample import Sample
from swarmtorch.choices import lattices
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError
from swarmtorch.models.health import Health, force_warnings, space_warnings, velocity_warnings
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab
from swarmtorch.physics.calculus import name_of
from swarmtorch.physics.forces.base import Force
from swarmtorch.physics.probes import core_exponent
from swarmtorch.physics.swarm import Swarm, term_label
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.options import ModelOptions
from swarmtorch.settings.run import USUAL_TOLERANCE
from swarmtorch.starts.base import Start
from swarmtorch.steady.spectrum import Spectrum

# Tensors and plain numbers: all that the next step depends on, so also all that is saved.
State = dict[str, Any]
Step = Callable[[State, float], State]  # from a state and its time
Arrays = dict[str, tuple[tuple[str, ...], Any]]  # by name, each with the names of its axes

SPACE_AXES, VELOCITY_AXES = ("x", "y", "z"), ("vx", "vy", "vz")


@dataclass(frozen=True)
class StepLimits:
    accurate: float
    allowed: float
    reason: str


class Coarsening(NamedTuple):
    """How many times fewer nodes per axis, and longer a step, the run has that shows the error."""

    nodes: float
    step: Fraction
    apart: int = 12  # the fewest steps between two comparisons with it


class OwnErrors(NamedTuple):
    """For a model that has found its state at several resolutions."""

    errors: dict[str, float]  # of the built-in diagnostics
    rougher: Sample  # the state at the resolution before, for the errors of the observables


class Model(ABC):
    name: ClassVar[str]
    dimensions: ClassVar[tuple[int, ...]] = (2,)
    represents: ClassVar[tuple[type[Force], ...]] = (Force,)
    differentiable: ClassVar[bool] = False
    steady: ClassVar[bool] = False  # `start` is the answer, and there is nothing to step
    split_keys: ClassVar[tuple[str, ...]] = ()  # the parts of a state that processes share out
    coarsening: ClassVar[Coarsening | None] = None
    is_sample: ClassVar[bool] = False  # its points are independent draws, so it has their error

    space: Lattice | None = None
    velocity: Lattice | None = None
    slab: Slab | None = None

    def __init__(self, setup: Setup, options: ModelOptions) -> None:
        self.setup, self.options, self.swarm, self.like = setup, options, setup.swarm, setup.like

    @classmethod
    def admit(cls, setup: Setup, options: Any) -> None:
        """Refuse what no grid could solve, before one is chosen."""
        if setup.swarm.dim not in cls.dimensions:
            raise InputError(
                f"model={cls.name} has no form for dim={setup.swarm.dim}. "
                "Set dim=2, or use model=kinetic, homogeneous or particles."
            )
        if setup.team.size > 1 and not cls.split_keys:
            raise InputError(
                f"model={cls.name} runs in one process; only model=kinetic is split over many. "
                "Start it without torchrun."
            )
        for name, force in setup.swarm.terms.items():
            if not isinstance(force, cls.represents):
                raise cls.refusal(term_label(name, force))

    @classmethod
    def require_soft_core(cls, swarm: Swarm) -> None:
        """A density feels ∇U∗ρ, which exists only if the force grows slower than r^(−dim − 1)."""
        if swarm.potential is None or (power := core_exponent(swarm.potential)) < swarm.dim + 0.99:
            return
        raise InputError(
            f"potential={name_of(swarm.potential)} has a hard core: its force grows as "
            f"r^-{power:.3g} towards r = 0, so it is infinite in a continuous density and on a "
            "mesh. Soften the core, or use model=particles model.forces=exact."
        )

    @classmethod
    def require_no_seam(cls, grid: Grid) -> None:
        if grid.periodic:
            raise InputError(
                f"model={cls.name} has no grid.boundary={grid.boundary}. Set "
                "grid.boundary=reflecting, or use model=kinetic or model=particles."
            )

    @classmethod
    def require_the_origin(cls, grid: Grid) -> None:
        if any(grid.centre or ()):
            raise InputError(f"model={cls.name} turns about the origin. Leave out grid.centre.")

    @classmethod
    def refusal(cls, term: str, reason: str = "") -> InputError:
        return InputError(
            f"model={cls.name} cannot represent {term}{reason}. Leave it out, or use "
            "model=kinetic or model=particles."
        )

    def settle_space(self, has_space: bool = True) -> None:
        """Lay out the box, and place the initial state in it."""
        if has_space:
            self.space = lattices.space_lattice(self.setup.grid, self.swarm.dim)
        if self.setup.initial is not None:
            placed = self.setup.initial.in_box(self.space, self.setup.seed)
            self.setup = replace(self.setup, initial=placed)

    @property
    def initial(self) -> Start:
        assert self.setup.initial is not None, "a resumed model takes its state from a checkpoint"
        return self.setup.initial

    @abstractmethod
    def start(self) -> State: ...

    @abstractmethod
    def sample(self, state: State) -> Sample: ...

    def stepper(self, state: State, dt: float) -> Step:
        """A function that advances states like this one by `dt`. It may overwrite its input."""
        return lambda unchanged, t: unchanged

    def step_limits(self, state: State, time_scale: float) -> StepLimits:
        """For a run that starts from `state`. Forces of time are tried over many a `time_scale`."""
        return StepLimits(math.inf, math.inf, "")

    def own_diagnostics(self, state: State) -> dict[str, Tensor]:
        """Diagnostics that only this model has, or that it knows better than its sample."""
        return {}

    def own_errors(self, state: State) -> OwnErrors | None:
        return None

    def spectrum(self, state: State) -> Spectrum | None:
        return None

    def doubts(self, state: State) -> dict[str, str]:
        """Warnings about what `start` has found, by topic."""
        return {}

    def health(self, state: State, t: float) -> Health:
        return Health()

    def warnings(self, health: Health, dt: float) -> dict[str, str]:
        """What the user should change, by topic."""
        slack, found = max(1.0, self.setup.tolerance / USUAL_TOLERANCE), dict[str, str]()
        if self.space:
            found |= space_warnings(self.space, health, slack)
        if self.velocity:
            found |= velocity_warnings(self.swarm, self.velocity, health, slack)
        return found | force_warnings(dt, health)

    def arrays(self, state: State) -> Arrays:
        """The full state for the user, beyond density and momentum."""
        return {}
