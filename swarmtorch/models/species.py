"""The base of the models that can also serve for one species of a mixture."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.species import Body, Vantage
from swarmtorch.forcing.stages import Stages, take_alone
from swarmtorch.models.base import Coarsening, Model, State, Step

StagedStep = Callable[[State, float], Stages[State]]


class SpeciesModel(Model):
    """A model of a swarm of mass 1, whose start and step pause wherever it feels the swarm."""

    differentiable = any_swarm = True
    dimensions: ClassVar[tuple[int, ...]] = (2, 1, 3)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.vantage = Vantage(setup.name)

    @abstractmethod
    def unweighed_start(self, replica: int, coarsening: Coarsening | None) -> State:
        """The state at t = 0 without what follows from the forces, for a replica or a companion."""

    @abstractmethod
    def weighed(self, state: State) -> State:
        """The state at t = 0, with what follows from the forces."""

    @abstractmethod
    def body(self, state: State) -> Body:
        """The state as other species feel it."""

    @abstractmethod
    def stages(self, state: State, dt: float) -> StagedStep:
        """Return the step, as `stepper` does, but with its pauses."""

    @property
    def leaves_torch_idle(self) -> bool:
        """Whether only the backend's kernels have heavy work in a step, and need the threads."""
        return True

    def first_state(self, replica: int = 0, coarsening: Coarsening | None = None) -> State:
        return self.weighed(self.unweighed_start(replica, coarsening))

    def start(self) -> State:
        return self.first_state()

    def start_as_companion(self, coarsening: Coarsening) -> State:
        return self.first_state(coarsening=coarsening)

    def stepper(self, state: State, dt: float) -> Step:
        stages = self.stages(state, dt)

        def step(state: State, t: float) -> State:
            return take_alone(stages(state, t), self.vantage)

        return self.setup.backend.with_all_threads(step) if self.leaves_torch_idle else step
