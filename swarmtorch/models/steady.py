"""The kinetic equation's rotationally symmetric steady state, solved for directly.

The grid only shows the result. The diagnostics come from the expansion itself.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import CENTRE, MEAN_VELOCITY
from swarmtorch.analysis.observables import means
from swarmtorch.analysis.sample import SPACE_AXES, VELOCITY_AXES, Arrays, Observable, PhaseSample
from swarmtorch.choices import lattices, spacings
from swarmtorch.choices.boxes import fill_grid, lattice_for
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.setup import Setup
from swarmtorch.models.accuracy import Evidence, Excess
from swarmtorch.models.base import Model, State
from swarmtorch.models.health import Health
from swarmtorch.models.memory import free_bytes
from swarmtorch.models.requirements import PLAIN_SWARM, centred_on_the_origin, some_noise
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.rounding import round_up
from swarmtorch.numerics.slab import Slab
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import own_length
from swarmtorch.settings.options import SteadyOptions
from swarmtorch.settings.run import USUAL_TOLERANCE
from swarmtorch.steady.expansion import EXPANSION_AXES, Expansion
from swarmtorch.steady.first_guess import first_guess
from swarmtorch.steady.integrals import Quadrature
from swarmtorch.steady.ladder import Ladder
from swarmtorch.steady.newton import relax_guess
from swarmtorch.steady.resolution import Budget
from swarmtorch.steady.solution import solve_steady
from swarmtorch.steady.spectrum import SPECTRUM_AXES, compute_spectrum
from swarmtorch.steady.stability import check_stability
from swarmtorch.steady.wells import blaming_wells

_ROUGHER = "rougher_"  # before the names of the expansion in the next coarser basis
_BY_SYMMETRY = dict.fromkeys(
    (
        "polarisation",
        "angular_momentum",
        "polar_order",
        "rotation_order",
        *CENTRE[:2],
        *MEAN_VELOCITY[:2],
    ),
    0.0,
)
_MODE_RADII, _MOST_GRID_MASS_ERROR = 200, 0.01
_MOST_SPACE_NODES, _MOST_VELOCITY_NODES = 80, 48
_DECADES_BEYOND = 2.5  # of the tail's mass, beyond the 10⁻³ that a rough solution can tell


def budget_of(options: SteadyOptions) -> Budget:
    return Budget(options.max_gigabytes, free_bytes(torch.device("cpu")) / 1e9)


@dataclass(frozen=True)
class _ExactSample(PhaseSample):
    """A grid's sample whose observables are integrated from the expansion itself."""

    quadrature: Quadrature
    of_errors: bool = False  # `total` then gives the error of each integral

    def total(self, observable: Observable) -> Tensor:
        value, error = self.quadrature(observable)
        return self.mass.sum() * (error if self.of_errors else value)


class Steady(Model):
    name = "steady"
    Options = SteadyOptions
    requires = (*PLAIN_SWARM, centred_on_the_origin, some_noise)
    steady = True
    uses_backend = False

    options: SteadyOptions
    space: Lattice
    velocity: Lattice
    _shown: tuple[_ExactSample, Health] | None = None  # a run has only the one state

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.like = torch.empty(0, dtype=torch.float64)
        self._require_grid_memory(24 * self.space.size * self.velocity.size)

    @classmethod
    def plan(cls, request: Request, t_end: float) -> Plan:
        swarm, grid, budget = request.swarm, request.grid, budget_of(request.options)
        size = request.extent.x or own_length(swarm)
        guess = first_guess(swarm, size, budget)
        with blaming_wells(swarm, guess.expansion):
            guess = relax_guess(swarm, guess, budget)
        rough, basis = guess.expansion, guess.expansion.basis
        x_max, v_max = (
            round_up(outer + _DECADES_BEYOND * (outer - inner)) if given == "auto" else given
            for given, inner, outer in zip(
                (grid.x_max, grid.v_max), rough.reach(1e-2), rough.reach(1e-3), strict=True
            )
        )
        in_space = spacings.for_moments(rough.diagnostics()["radius_std"], USUAL_TOLERANCE)
        in_space = min(in_space, math.pi / basis.radius.bandwidth / 2)

        def lattice(half_width: float, spacing: float, most: int) -> Lattice:
            wanted = lattice_for(2, half_width, spacing, 4)
            return wanted.but(n=min(wanted.n, most))

        space = lattice(x_max, in_space, _MOST_SPACE_NODES)
        velocity = lattice(v_max, math.pi / basis.speed.bandwidth, _MOST_VELOCITY_NODES)
        return Plan(fill_grid(request, space, velocity), guess=guess)

    def start(self) -> State:
        guess, options, tolerance = self.setup.guess, self.options, self.setup.tolerance
        assert guess is not None, "the plan has one"
        lattices.require_reach(
            guess.expansion.reach(lattices.LOSABLE), self.space, self.velocity, "the steady state"
        )
        ladder = Ladder(self.swarm, guess, budget_of(options), options.lifetime)
        found = solve_steady(ladder, tolerance)
        speed = as_float(self.swarm.cruise_speed)
        distance, rougher = (each.mill_distance(speed) for each in (found.expansion, found.rougher))
        exact = {"mass": found.expansion.mean(), **_BY_SYMMETRY}
        state: State = {
            **found.expansion.arrays(),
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
            table, doubts = compute_spectrum(
                ladder, options.modes, options.eigenvalues, radii, tolerance
            )
            state |= table.arrays() | {"doubts": found.doubts | doubts}
        if options.stability and not any("unstable" in topic for topic in state["doubts"]):
            state["doubts"] |= check_stability(
                self.swarm, found.expansion, guess.rate, ladder.budget, known=options.modes
            )
        return state

    def _on_the_grid(self, state: State) -> tuple[_ExactSample, Health]:
        """The sample of f at the nodes, of unit mass and nowhere negative, with its health."""
        if self._shown is None:
            expansion, space, velocity = Expansion.of(state), self.space, self.velocity
            f = expansion.values_at(velocity.points())(space.points()).to(self.setup.like.dtype)
            undershoot = max(0.0, -float(f.min() / f.max()))
            mass = float(f.clamp_min_(0).sum()) * space.cell_volume * velocity.cell_volume
            sample = PhaseSample.of(f.div_(mass), space, velocity, Slab(space.n, self.setup.team))
            health = Health(undershoot=undershoot, grid_mass=mass)
            self._shown = _ExactSample(**vars(sample), quadrature=Quadrature(expansion)), health
        return self._shown

    def sample(self, state: State) -> _ExactSample:
        return self._on_the_grid(state)[0]

    def health(self, state: State, t: float) -> Health:
        return self._on_the_grid(state)[1]

    def own_diagnostics(self, state: State) -> dict[str, Tensor]:
        return {name: self.like.new_tensor(value) for name, value in state["diagnostics"].items()}

    def errors(self, evidence: Evidence) -> dict[str, float]:
        """The solver's errors, and each observable's from its quadrature and from the basis."""
        state, values, sample = evidence.state, evidence.diagnostics, self.sample(evidence.state)
        rougher = Quadrature(Expansion.of({k: state[_ROUGHER + k] for k in EXPANSION_AXES}))
        earlier, of_rule = (
            means(evidence.observables, each, self.like, taken=())
            for each in (replace(sample, quadrature=rougher), replace(sample, of_errors=True))
        )
        return state["errors"] | {
            name: math.hypot(earlier[name] - values[name], of_rule[name]) for name in earlier
        }

    def error_warning(self, evidence: Evidence, excess: Excess) -> None:
        """Give none, since the solver's own doubts say why it stopped short."""

    def warnings(self, state: State, health: Health, dt: float) -> dict[str, str]:
        mass = health.grid_mass
        if mass is None or abs(mass - 1) <= max(_MOST_GRID_MASS_ERROR, self.setup.tolerance):
            return state["doubts"]
        return state["doubts"] | {
            "grid": f"The grid's nodes find a mass of {mass:.3g}, so its arrays and pictures are "
            "rough. The diagnostics do not depend on it. Raise grid.nx and grid.nv, and the box."
        }

    def arrays(self, state: State) -> Arrays:
        f = self.sample(state).f.view(*self.space.shape, *self.velocity.shape)
        tables = EXPANSION_AXES | SPECTRUM_AXES
        held = {name: (axes, state[name]) for name, axes in tables.items() if name in state}
        return {"f": (SPACE_AXES[:2] + VELOCITY_AXES[:2], f)} | held
