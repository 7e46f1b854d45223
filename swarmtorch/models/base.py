"""The base class of all models: what the time loop calls."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, TypeVar

import torch
from torch import Tensor

from swarmtorch.analysis.close_up import close_up
from swarmtorch.analysis.diagnostics import diagnose
from swarmtorch.analysis.observables import RESERVED_NAMES, Observables, means, sampling_errors
from swarmtorch.analysis.sample import Arrays, PointSample, Sample
from swarmtorch.choices.boxes import plan_for_particles
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError
from swarmtorch.forcing.rates import StepLimits
from swarmtorch.models.accuracy import Evidence, Excess
from swarmtorch.models.health import Health, force_warnings, space_warnings, velocity_warnings
from swarmtorch.models.requirements import Requirement, plain_box, plain_swarm
from swarmtorch.models.tools import Tools
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import is_tracked
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.keys import values_of
from swarmtorch.settings.options import ModelOptions
from swarmtorch.settings.run import USUAL_TOLERANCE

T = TypeVar("T")

_FILLING = 0.1  # of the mean density: a swarm with more than this at the walls fills its box

# Tensors and plain values: all that the next step depends on, so also all that is saved.
State = dict[str, Any]
Step = Callable[[State, float], State]  # from a state and its time


class Coarsening(NamedTuple):
    """The factors by which the companion's spacings and time step exceed the run's."""

    space: float
    velocity: float
    step: Fraction
    effect: float  # the one factor on all that would give a method of order 2 the same error
    apart: int = 12  # the fewest steps between two comparisons with it


class Model(Tools, ABC):
    """A way to compute a swarm's course. Subclass it for a model of your own.

    Define `start`, `stepper` and `sample`, and run it as `simulate(swarm, model=MyModel)`. The
    run supplies the diagnostics, the observables, the folder, the pictures and resuming.

    Attributes:
        swarm: The `Swarm` that is simulated.
        options: An instance of your nested dataclass `Options`, whose fields become keywords of
            `simulate` and keys under `model.`.
        like: An empty tensor with the run's precision and device, as in `x.to(self.like)`.
        space: The grid in space, with its `shape`, `spacing` and `period`, which is None except
            on a torus. It is a cube with no arena, since a run refuses any other for your model.
        nodes: The places of that grid, as [point, axis].
        dimensions: Set it on the class to the values of `dim` that it serves, by default `(2,)`.
        steady: Set it on the class to True if `start` gives the answer, and nothing is stepped.
        differentiable: Set it on the class to True if gradients can pass through its steps.
    """

    name: ClassVar[str]
    Options: ClassVar[type] = ModelOptions
    dimensions: ClassVar[tuple[int, ...]] = (2,)
    requires: ClassVar[tuple[Requirement, ...]] = ()
    differentiable: ClassVar[bool] = False
    steady: ClassVar[bool] = False
    any_space: ClassVar[bool] = False  # whether it serves arenas, and boxes whose axes differ
    any_swarm: ClassVar[bool] = False  # whether it serves a fixed speed, a noise factor and species
    uses_backend: ClassVar[bool] = True  # otherwise no fused kernels are loaded for it
    split_keys: tuple[str, ...] = ()  # the parts of a state that processes share out
    fresh_arrays: tuple[str, ...] = ()  # those that `arrays` makes anew, and no step overwrites
    coarsening: Coarsening | None = None  # with one, a companion run shows the error

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)

    @classmethod
    def admit(cls, setup: Setup) -> None:
        """Refuse what no grid could solve, before one is chosen."""
        if not cls.any_swarm:
            plain_swarm(cls.name, setup)
        if setup.swarm.dim not in cls.dimensions:
            raise InputError(
                f"model={cls.name} has no form for dim={setup.swarm.dim}. "
                f"Set dim={cls.dimensions[0]}, or use model=kinetic, homogeneous or particles."
            )
        if setup.team.size > 1 and not cls.split_keys:
            raise InputError(
                f"model={cls.name} runs in one process; only model=kinetic is split over many. "
                "Start it without torchrun."
            )
        for requirement in cls.requires if cls.any_space else (plain_box, *cls.requires):
            requirement(cls.name, setup)

    @classmethod
    def plan(cls, request: Request, t_end: float) -> Plan:
        """Choose the grid, the options and the longest step for a run that ends at `t_end`."""
        return plan_for_particles(request, t_end, follows=False)

    @classmethod
    def first_noise(cls, request: Request) -> dict[str, float]:
        """The size of each species' noise factor at t = 0, or 1 where that is 0."""
        return request.first_noise()

    @classmethod
    def noise_range(cls, request: Request, t_end: float) -> tuple[float, float]:
        """The least noise factor that lasts in a run that ends at `t_end`, and the greatest."""
        return request.pilot.scales_until(t_end).noise

    @abstractmethod
    def start(self) -> State:
        """Return the state at t = 0: a dict of tensors and plain numbers.

        It must hold all that the next step depends on, since a checkpoint keeps nothing else.
        """

    def start_as_companion(self, coarsening: Coarsening) -> State:
        """Return the state at t = 0, for a model that is so much coarser than a run's."""
        return self.start()

    def stepper(self, state: State, dt: float) -> Step:
        """Return a function `step(state, t)`, which gives the state at `t + dt`.

        The step may overwrite its input. This is called again in each leg, and for each step that
        is shorter, so read only shapes from its own `state`.
        """
        raise InputError(f"model={self.name} has no stepper. Define one, or set steady = True.")

    @abstractmethod
    def sample(self, state: State) -> Sample:
        """Return the state as the diagnostics see it, from `particle_sample` or `field_sample`."""

    def step_limits(self, state: State, time_scale: float) -> StepLimits:
        """The bounds on dt for a run from `state`. Forces of time are tried far ahead."""
        return StepLimits(math.inf, math.inf, "")

    def own_diagnostics(self, state: State) -> dict[str, Tensor]:
        """Return further diagnostics by name, or better values than the sample gives."""
        return {}

    def errors(self, evidence: Evidence) -> dict[str, float]:
        """Return the estimated absolute errors by diagnostic. By default, your model has none.

        `evidence` has the present `state`, `dt`, `diagnostics` and `history`. An error beyond the
        tolerance becomes a warning.
        """
        of_box = evidence.of_box
        return {name: error + of_box.get(name, 0.0) for name, error in evidence.of_grid.items()}

    def error_warning(self, evidence: Evidence, excess: Excess) -> str | None:
        """The warning, with its remedy, for an error beyond the tolerance."""
        return f"The estimated error is {excess} Refine the model, or raise the tolerance."

    def doubt(self, evidence: Evidence) -> str | None:
        """The warning, with its remedy, for errors that cannot be trusted."""
        return None

    def health(self, state: State, t: float) -> Health:
        """The figures that show whether the method is coping."""
        return Health()

    def warnings(self, state: State, health: Health, dt: float) -> dict[str, str]:
        """The changes that the user should make, by topic."""
        slack, found = max(1.0, self.setup.tolerance / USUAL_TOLERANCE), dict[str, str]()
        if self.space:
            found |= space_warnings(self.space, self.setup.grid, health, slack)
        if isinstance(self.velocity, Lattice):
            swarm = self.swarm.at_noise(health.felt_noise_factor or 0.0)
            # A grid that follows resolves the velocities as they are, and not their equilibrium.
            refines = self.setup.grid.follows and self.setup.asked.v_max == "auto"
            found |= velocity_warnings(swarm, self.velocity, health, slack, refines)
        return found | force_warnings(dt, health)

    def arrays(self, state: State) -> Arrays:
        """The full state for the user, beyond density and momentum. By default, any particles."""
        match sample := self.stored_samples(state)[""]:
            case PointSample(Lattice() as box, x, _, Tensor() as v, False) if self.velocity:
                found = sample.particle_arrays(self.velocity, self.like, box.absolute(x), v)
            case PointSample(Lattice() as box, x, on_nodes=False):
                found = {"position": (("particle", "axis"), box.absolute(x))}
            case _:
                return {}
        return found | self._chain_arrays()

    # The rest serve the run. A model of your own does not override them.

    def diagnostics(self, state: State, observables: Observables) -> dict[str, Tensor]:
        """The diagnostics of a state, with the means of the observables."""
        sample = self.sample(state)
        if not isinstance(sample, Sample):
            raise InputError(f"{self.name}.sample must return a particle_sample or a field_sample.")
        return self.diagnostics_of(state, sample, observables)

    def diagnostics_of(
        self, state: State, sample: Sample, observables: Observables
    ) -> dict[str, Tensor]:
        built_in = self._diagnosed(sample) | self.own_diagnostics(state)
        for name in RESERVED_NAMES.intersection(built_in):
            raise InputError(f"The diagnostic {name} has the name of a built-in output. Rename it.")
        found = built_in | means(observables, sample, self.like, taken=built_in.keys())
        # A step leaves out a term that vanishes, such as the noise at A = 0. Its slope is 0 then.
        numbers = values_of(self.swarm).values() if self.setup.gradients else ()
        zeros = [0 * each for each in numbers if is_tracked(each)]
        return {name: sum(zeros, torch.as_tensor(value)) for name, value in found.items()}

    @property
    def parts(self) -> "dict[str, Model]":
        """The model of each species by its name, or this one under an empty name."""
        return {"": self}

    def for_parts(self, state: State, work: Callable[[str, Any, State], T]) -> dict[str, T]:
        """Call `work` with the name, the model and the state of each of the `parts`."""
        return {"": work("", self, state)}

    def space_in(self, state: State) -> Lattice | None:
        """The grid in space on which a state lies, which may have travelled with it."""
        return self.space

    def grid_in(self, state: State) -> Grid:
        """The settings of the grid on which a state lies."""
        grid, space = self.setup.grid, self.space_in(state)
        return replace(grid, centre=space.centre) if space and space is not self.space else grid

    def samples(self, state: State) -> dict[str, Sample]:
        """The sample of the whole under an empty name, and then that of each species."""
        return {"": self.sample(state)}

    def stored_samples(self, state: State) -> dict[str, Sample]:
        """The `samples` as files and pictures hold them."""
        return close_up(self.samples(state))

    def _diagnosed(self, sample: Sample) -> dict[str, Tensor]:
        return diagnose(sample, self.swarm, self._is_walled(sample), self.setup.grid.follows)

    def _is_walled(self, sample: Sample) -> bool:
        """Whether the swarm fills a box: it has from the start, or it has reached the walls."""
        if not (sample.space and sample.on_nodes) or self.steady:
            return False
        if all(self.meant_walls):
            return True
        at_walls = sample.mass[sample.space.rim().to(sample.mass.device)].mean()
        return self.setup.fills_box or bool(at_walls > _FILLING * sample.mass.mean())

    def sampling_errors(self, evidence: Evidence) -> dict[str, float]:
        """The standard errors of a sample of particles, as if they were independent."""
        walled = self._is_walled(sample := self.sample(evidence.state))
        return sampling_errors(sample, self.swarm, evidence.observables, self.like, walled)
