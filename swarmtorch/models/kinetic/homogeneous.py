"""The kinetic equation without space: ∂ₜf + ∇ᵥ·(F f) = (A²/2)Δᵥf.

The potential and the roost are left out, and every kernel is 1. Any other term must be the same
at all places.
"""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

import torch
from torch import Tensor

from swarmtorch.analysis.sample import PointSample
from swarmtorch.choices import lattices, spacings
from swarmtorch.choices.boxes import fill_grid, spreading, velocity_for
from swarmtorch.choices.headings import heading_spacing, heading_step_limits, with_headings
from swarmtorch.choices.lattices import TAIL
from swarmtorch.choices.request import Plan, Request, nodes_beyond
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError
from swarmtorch.forcing.forecast import ForceForecast
from swarmtorch.forcing.noise import typical_factor
from swarmtorch.forcing.rates import typical_speed
from swarmtorch.forcing.species import Scene
from swarmtorch.forcing.stages import Stages, present
from swarmtorch.forcing.sums import UniformSums
from swarmtorch.forcing.weights import WeightEvaluator
from swarmtorch.models.base import Coarsening, State
from swarmtorch.models.kinetic.base import VelocityGridModel, require_bounded_growth
from swarmtorch.models.requirements import cannot_represent, circle_of_headings
from swarmtorch.models.species import StagedStep
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.numerics.slab import Slab
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import equilibrium, has_equilibrium, tail_speed
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.swarm import term_label

_WIDEST_ARC = math.tau / 64  # between headings, which are cheap here
_TIMES = 200  # at which a noise factor is tried
_MOST_NODES = {1: 256, 2: 128, 3: 40}


def _scattered_places(dim: int) -> Tensor:
    """Trial places in all directions, at distances over twelve decades."""
    directions = torch.randn(256, dim, generator=torch.Generator().manual_seed(0))
    return directions * torch.logspace(-6, 6, len(directions))[:, None]


class _UniformEvaluator(WeightEvaluator):
    """An evaluator that refuses a term whose weights differ from place to place."""

    def _shaped(self, name: str, weights: Any, x: Tensor) -> Tensor:
        everywhere = super()._shaped(name, weights, x)
        first = everywhere[:1]
        if not everywhere.isclose(first, rtol=1e-6, atol=0, equal_nan=True).all():
            label = term_label(name, self.terms[name])
            raise cannot_represent(Homogeneous.name, label, ", which depends on x")
        return first


class Homogeneous(VelocityGridModel):
    name = "homogeneous"
    grid_axes = "v"
    requires = (circle_of_headings,)
    # Its cost lies in the number of steps and of diagnostics, more than in the nodes.
    coarsening = Coarsening(2, 2, Fraction(5), 2, apart=40)

    def __init__(self, setup: Setup) -> None:
        # On a line or a circle the steps are so short that float32 would round a slow change away.
        thin = any(k.dim == 1 or isinstance(k, FixedSpeedSwarm) for k in setup.all_swarms)
        super().__init__(replace(setup, like=setup.like.double()) if thin else setup)
        self._evaluator = _UniformEvaluator.of(self.swarm, self.swarm.further_terms, self.like)
        self._places = _scattered_places(self.swarm.dim).to(self.like)
        self.slab, self._points = Slab(1, setup.team), self._places[:1]
        self._require_grid_memory(400 * self.velocity.size)
        lattices.require_fit(self.setup, None, self.velocity)

    @classmethod
    def plan(cls, request: Request, t_end: float) -> Plan:
        swarm, grid = request.swarm, request.grid
        stretch = min(1, 1 / request.fineness)
        if isinstance(swarm, FixedSpeedSwarm):
            return cls._plan_for_headings(request)
        if "auto" not in (grid.nv, grid.v_max):
            return Plan(grid, stretch=stretch)
        require_bounded_growth(request, t_end)
        trial = cls._trial(request)
        rho = trial.like.new_ones(1)
        at_rest = partial(trial._forcing, {}, lambda: rho.new_zeros(1, swarm.dim))
        forcings = ForceForecast.of(swarm, at_rest, request.time_scale).forcings
        contraction = max(trial._contraction(each, rho) for each in forcings)
        speed = typical_speed(swarm, push := trial._push(forcings, rho))
        spacing = spacings.in_velocity(request.quiet_swarm, speed, 0.0, contraction, request.aim)
        spacing /= 2 if swarm.dim == 2 else 1  # where nodes are cheap
        fastest = tail_speed(swarm, 1.0, push)
        if (least := min(trial._contraction(each, rho) for each in forcings)) < 0:
            swarm = spreading(swarm, least)
            fastest += tail_speed(swarm, 30 * TAIL)
        if not has_equilibrium(swarm):  # the speeds spread, drift and grow for the whole run
            spread = math.hypot(request.extent.v, 5 * as_float(swarm.A) * math.sqrt(t_end))
            growth = as_float(swarm.alpha) - as_float(swarm.linear_friction)
            fastest = (spread + push * t_end) * math.exp(growth * t_end)
            spacing = request.extent.v / 12 / request.fineness
        wanted = velocity_for(request, fastest, spacing)
        most = whole_above(_MOST_NODES[swarm.dim] * min(request.fineness, 3), 4)
        velocity = wanted.but(n=min(wanted.n, most))
        grid, ideal = fill_grid(request, None, velocity), fill_grid(request, None, wanted)
        return Plan(grid, stretch=stretch, wanted_nodes=nodes_beyond(grid, ideal))

    @classmethod
    def _trial(cls, request: Request) -> "Homogeneous":
        """The model on a rough grid, among any other species in flocks along the last axis."""
        swarm, mixture = request.swarm, request.mixture
        if isinstance(swarm, FixedSpeedSwarm):
            grid = with_headings(request, math.inf)
        else:
            grid = fill_grid(request, None, velocity_for(request, tail_speed(swarm, 1.0), math.inf))
        trial = cls(replace(request, grid=grid))
        if mixture and request.whole:
            along, sums = torch.eye(swarm.dim)[-1:].to(trial.like), UniformSums(trial._places)
            speeds = {k: max(v.speed, v.extent.v / 2) for k, v in request.whole.requests.items()}
            bodies = {k: present(sums, partial(along.mul, speed)) for k, speed in speeds.items()}
            trial.vantage.scene = Scene(bodies, mixture.shares)
        return trial

    @classmethod
    def first_noise(cls, request: Request) -> dict[str, float]:
        return {k: cls.noise_range(each, 0.0)[1] or 1.0 for k, each in request.requests.items()}

    @classmethod
    def noise_range(cls, request: Request, t_end: float) -> tuple[float, float]:
        """The range of the noise factor until `t_end`, in a swarm at rest and in a flock."""
        trial, factors = cls._trial(request), []
        flock = trial.like.new_ones(1, request.swarm.dim)
        for t, speed in product({*torch.linspace(0, t_end, _TIMES).tolist()}, (0, request.speed)):
            with suppress(InputError):  # if that matters, the run meets it itself
                weights = trial._forcing({}, partial(flock.mul, speed), t, {}).weights
                factor = typical_factor(weights, trial._points, t)
                factors.append(1.0 if factor is None else factor)
        return min(factors, default=1.0), max(factors, default=1.0)

    @classmethod
    def _plan_for_headings(cls, request: Request) -> Plan:
        """A plan whose headings resolve the peak of a swarm that is wholly aligned."""
        swarm = request.swarm
        assert isinstance(swarm, FixedSpeedSwarm)
        trial = cls._trial(request)
        aligned = partial(trial._forcing, {}, lambda: trial.velocity.points()[:1].to(trial.like))
        forcings = ForceForecast.of(swarm, aligned, request.time_scale).forcings
        turning = max(float(each.turning(swarm).max()) for each in forcings)
        grid = with_headings(
            request, min(heading_spacing(request, turning, math.inf) / 2, _WIDEST_ARC)
        )
        step = heading_step_limits(swarm, turning).accurate / request.fineness / 2
        return Plan(grid, step, stretch=1 / request.fineness / 2)

    def _sums(self, density: Tensor, age: float = 0.0) -> UniformSums:
        return UniformSums(self._places)

    def unweighed_start(self, replica: int, coarsening: Coarsening | None) -> State:
        return {"f": self.initial.velocity_marginal(self.swarm, self.velocity).to(self.like)}

    def stages(self, state: State, dt: float) -> StagedStep:
        half_step, rho = self._flow(state).half_step(dt, self.slab), self._density_in(state)
        sums = self._sums(rho)

        def step(state: State, t: float) -> Stages[State]:
            f, first, weights = yield from half_step(state["f"][None], sums, state, t, rho, False)
            f, last, weights = yield from half_step(
                f, sums, weights.lasting(), t + dt / 2, rho, True
            )
            kept = {"speed_cap": state["speed_cap"], **weights.lasting()}
            return {"f": f[0], "cg_iterations": max(first, last), **kept}

        return step

    def sample(self, state: State) -> PointSample:
        return PointSample.without_space(state["f"], self.velocity)

    def own_diagnostics(self, state: State) -> dict[str, Tensor]:
        swarm = self.swarm
        if not (as_float(swarm.A) and has_equilibrium(swarm)) or swarm.further_terms:
            return {}  # M is not their equilibrium
        exact = equilibrium(self.swarm, self.velocity.points().norm(dim=1))
        error = state["f"].flatten().double() - exact.to(self.like.device)
        return {"equilibrium_error": error.norm() * self.velocity.cell_volume**0.5}
