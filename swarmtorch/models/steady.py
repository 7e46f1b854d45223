"""The kinetic equation's rotationally symmetric steady state, solved for directly.

The grid only shows the result. The diagnostics come from the expansion itself.
"""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from swarmtorch.analysis.sample import Observable, PhaseSample
from swarmtorch.choices import lattices
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError
from swarmtorch.models.base import SPACE_AXES, VELOCITY_AXES, Arrays, Model, OwnErrors, State
from swarmtorch.models.health import Health
from swarmtorch.models.memory import free_bytes, require_memory
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.forces.interaction import Interaction
from swarmtorch.physics.forces.roosting import Roosting
from swarmtorch.settings.options import SteadyOptions
from swarmtorch.steady.expansion import EXPANSION_AXES, Expansion
from swarmtorch.steady.ladder import Ladder
from swarmtorch.steady.resolution import Budget
from swarmtorch.steady.solution import solution
from swarmtorch.steady.spectrum import SPECTRUM_AXES, Spectrum, spectrum

_ROUGHER = "rougher_"  # before the names of the expansion on the rung before
_BY_SYMMETRY = {"polarisation": 0.0, "angular_momentum": 0.0}
_MODE_RADII, _MOST_GRID_MASS_ERROR = 200, 0.01


def budget_of(options: SteadyOptions) -> Budget:
    return Budget(options.max_gigabytes, free_bytes(torch.device("cpu")) / 1e9)


@dataclass(frozen=True)
class _ExactSample(PhaseSample):
    expansion: Expansion

    def total(self, observable: Observable) -> Tensor:
        return self.mass.sum() * self.expansion.total(observable)


class Steady(Model):
    name = "steady"
    represents = (Interaction, Roosting)
    steady = True

    options: SteadyOptions
    space: Lattice
    velocity: Lattice
    _shown: tuple[_ExactSample, Health] | None = None  # a run has only the one state

    def __init__(self, setup: Setup, options: SteadyOptions) -> None:
        super().__init__(setup, options)
        self.like = torch.empty(0, dtype=torch.float64)
        self.space = lattices.space_lattice(setup.grid, 2)
        self.velocity = lattices.velocity_lattice(setup.grid, 2)
        sizes = {"grid.nx": self.space.n, "grid.nv": self.velocity.n}
        require_memory(24 * self.space.size * self.velocity.size, self.like, **sizes)

    @classmethod
    def admit(cls, setup: Setup, options: Any) -> None:
        super().admit(setup, options)
        cls.require_soft_core(setup.swarm)
        cls.require_no_seam(setup.grid)
        cls.require_the_origin(setup.grid)
        if not as_float(setup.swarm.A):
            raise InputError(
                "model=steady needs noise: at A=0 the steady states are many, and singular. Set A "
                "above 0, or use model=mill."
            )

    def start(self) -> State:
        guess, options, tolerance = self.setup.guess, self.options, self.setup.tolerance
        assert guess is not None, "the plan has one"
        lattices.require_reach(
            guess.state.reach(lattices.LOSABLE), self.space, self.velocity, "the steady state"
        )
        ladder = Ladder(self.swarm, guess, budget_of(options), options.lifetime)
        found = solution(ladder, tolerance)
        speed = as_float(self.swarm.cruise_speed)
        distance, rougher = (each.mill_distance(speed) for each in (found.state, found.rougher))
        exact = {"mass": found.state.mean(), **_BY_SYMMETRY}
        state: State = {
            **found.state.arrays(),
            **{_ROUGHER + name: each for name, each in found.rougher.arrays().items()},
            "diagnostics": exact | {"mill_distance": distance} | found.diagnostics,
            "errors": dict.fromkeys(exact, 0.0)
            | {"mill_distance": abs(distance - rougher)}
            | found.errors,
            "doubts": found.doubts,
        }
        if options.modes:
            ladder.with_lifetime = False
            radii = torch.linspace(0, self.space.half_width, _MODE_RADII, dtype=torch.float64)
            table, doubts = spectrum(ladder, options.modes, options.eigenvalues, radii, tolerance)
            state |= table.arrays() | {"doubts": found.doubts | doubts}
        return state

    def _on_the_grid(self, state: State) -> tuple[_ExactSample, Health]:
        """f at the nodes, with unit mass and no negative value, so that a run can start from it."""
        if self._shown is None:
            expansion, space, velocity = Expansion.of(state), self.space, self.velocity
            f = expansion.values_at(velocity.points())(space.points()).to(self.setup.like.dtype)
            undershoot = max(0.0, -float(f.min() / f.max()))
            mass = float(f.clamp_min_(0).sum()) * space.cell_volume * velocity.cell_volume
            sample = PhaseSample.of(f.div_(mass), space, velocity, Slab(space.n, self.setup.team))
            health = Health(undershoot=undershoot, grid_mass=mass)
            self._shown = _ExactSample(**vars(sample), expansion=expansion), health
        return self._shown

    def sample(self, state: State) -> PhaseSample:
        return self._on_the_grid(state)[0]

    def health(self, state: State, t: float) -> Health:
        return self._on_the_grid(state)[1]

    def own_diagnostics(self, state: State) -> dict[str, Tensor]:
        return {name: self.like.new_tensor(value) for name, value in state["diagnostics"].items()}

    def own_errors(self, state: State) -> OwnErrors:
        rougher = Expansion.of({name: state[_ROUGHER + name] for name in EXPANSION_AXES})
        return OwnErrors(state["errors"], replace(self._on_the_grid(state)[0], expansion=rougher))

    def doubts(self, state: State) -> dict[str, str]:
        mass = self.health(state, 0.0).grid_mass
        if mass is None or abs(mass - 1) <= max(_MOST_GRID_MASS_ERROR, self.setup.tolerance):
            return state["doubts"]
        return state["doubts"] | {
            "grid": f"The grid's nodes find a mass of {mass:.3g}, so its arrays and pictures are "
            "rough. The diagnostics do not depend on it. Raise grid.nx and grid.nv, and the box."
        }

    def spectrum(self, state: State) -> Spectrum | None:
        return Spectrum.among(state)

    def arrays(self, state: State) -> Arrays:
        f = self.sample(state).f.view(*self.space.shape, *self.velocity.shape)
        tables = EXPANSION_AXES | SPECTRUM_AXES
        held = {name: (axes, state[name]) for name, axes in tables.items() if name in state}
        return {"f": (SPACE_AXES[:2] + VELOCITY_AXES[:2], f)} | held
