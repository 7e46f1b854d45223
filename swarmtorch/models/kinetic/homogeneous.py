"""The kinetic equation without space: ∂ₜf + ∇ᵥ·(F f) = (A²/2)Δᵥf.

The potential and the roost are left out, and every kernel is 1. Any other term must be the same
at all places.
"""

from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import torch
from torch import Tensor

from swarmtorch.analysis.sample import PointSample
from swarmtorch.choices import lattices
from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.forecast import ForceForecast
from swarmtorch.forcing.rates import Forcing
from swarmtorch.forcing.sums import UniformSums
from swarmtorch.forcing.weights import Known, Motion, WeightEvaluator
from swarmtorch.models.base import VELOCITY_AXES, Arrays, Coarsening, Model, State, Step, StepLimits
from swarmtorch.models.health import Health
from swarmtorch.models.kinetic.velocity_flow import VelocityFlow, boundary_mass, speed_cap
from swarmtorch.models.memory import require_memory
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab, Team
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import equilibrium
from swarmtorch.physics.swarm import term_label
from swarmtorch.settings.options import ModelOptions


def _scattered_places(dim: int) -> Tensor:
    """In all directions, and at distances over twelve decades."""
    directions = torch.randn(256, dim, generator=torch.Generator().manual_seed(0))
    return directions * torch.logspace(-6, 6, len(directions))[:, None]


class _UniformEvaluator(WeightEvaluator):
    """Weighs at scattered places, refuses a term that differs among them, and keeps one."""

    def __init__(self, model: Model) -> None:
        super().__init__(model.swarm.further_terms, model.swarm.dim, model.like)
        self._refusal = model.refusal

    def _shaped(self, name: str, weights: Any, x: Tensor) -> Tensor:
        everywhere = super()._shaped(name, weights, x)
        first = everywhere[:1]
        if not everywhere.isclose(first, rtol=1e-6, atol=0, equal_nan=True).all():
            raise self._refusal(term_label(name, self.terms[name]), ", which depends on x")
        return first


class Homogeneous(Model):
    name = "homogeneous"
    dimensions = (2, 3)
    differentiable = True
    # Its cost lies in the number of steps and of diagnostics, more than in the nodes.
    coarsening = Coarsening(2, Fraction(5), apart=40)

    velocity: Lattice

    def __init__(self, setup: Setup, options: ModelOptions) -> None:
        super().__init__(setup, options)
        self.settle_space(has_space=False)
        self._evaluator = _UniformEvaluator(self)
        self._sums = UniformSums(_scattered_places(self.swarm.dim).to(self.like))
        self.velocity = lattices.velocity_lattice(setup.grid, self.swarm.dim)
        require_memory(400 * self.velocity.size, self.like, **{"grid.nv": self.velocity.n})
        lattices.require_fit(self.setup, None, self.velocity)

    def _forcing(self, momentum: Motion, t: float, known: Known) -> Forcing:
        return Forcing(self._evaluator(self._sums, t, momentum, known), self._sums.x[:1], t)

    def _forecast(self, momentum: Motion, time_scale: float) -> ForceForecast:
        return ForceForecast.of(self.swarm, partial(self._forcing, momentum), time_scale)

    def push_and_contraction(self, time_scale: float) -> tuple[float, float]:
        """The most that the terms will speed up a swarm at rest, and draw its velocities in."""
        at_rest = self.like.new_zeros(1, self.swarm.dim)
        forcings = self._forecast(lambda: at_rest, time_scale).forcings
        return self._push(forcings), max(map(self._contraction, forcings))

    def _momentum(self, f: Tensor) -> Motion:
        v = self.velocity.points().to(f)
        return lambda: f.flatten()[None] @ v * self.velocity.cell_volume

    def _push(self, forcings: list[Forcing]) -> float:
        return max(float(forcing.push(self.velocity.half_width)) for forcing in forcings)

    def _contraction(self, forcing: Forcing) -> float:
        return float(forcing.contraction(self.velocity.half_width))

    def _rate(self, forcing: Forcing) -> float:
        return forcing.rate(self.swarm, self._push([forcing]), as_float)

    def _flow(self, state: State) -> VelocityFlow:
        return VelocityFlow(self.setup, self._evaluator, self.velocity, state["speed_cap"])

    def start(self) -> State:
        f = self.initial.velocity_marginal(self.swarm, self.velocity).to(self.like)
        forcing = self._forcing(self._momentum(f), 0.0, {})
        forcing.require_finite()
        cap = speed_cap(self.setup, self.velocity, self._push([forcing]))
        return {"f": f, "speed_cap": cap, "cg_iterations": 0}

    def step_limits(self, state: State, time_scale: float) -> StepLimits:
        flow = self._flow(state)

        def limits(forcings: list[Forcing], least_rate: float) -> StepLimits:
            rate = max(least_rate, *map(self._rate, forcings))
            weights = torch.cat([flow.drift_weights(forcing.weights, 1) for forcing in forcings])
            # With no transport to save, the step follows the CFL bound, and shrinks with the cells.
            accurate = flow.step_limits(weights, rate, substeps=False).accurate
            given = flow.step_limits(weights, rate, self.setup.scheme.substeps)
            return replace(given, accurate=accurate)

        return self._forecast(self._momentum(state["f"]), time_scale).step_limits(limits)

    def stepper(self, state: State, dt: float) -> Step:
        half_step = self._flow(state).half_step(dt, Slab(1, Team()))
        rho = self.like.new_ones(1)

        def step(state: State, t: float) -> State:
            f, first, weights = half_step(state["f"][None], self._sums, state, t, rho, False)
            f, last, weights = half_step(f, self._sums, weights.lasting(), t + dt / 2, rho, True)
            return {
                "f": f[0],
                "speed_cap": state["speed_cap"],
                "cg_iterations": max(first, last),
                **weights.lasting(),
            }

        return self.setup.backend.with_all_threads(step)

    def sample(self, state: State) -> PointSample:
        return PointSample.without_space(state["f"], self.velocity)

    def own_diagnostics(self, state: State) -> dict[str, Tensor]:
        if as_float(self.swarm.A) == 0 or self.swarm.further_terms:  # M is not their equilibrium
            return {}
        exact = equilibrium(self.swarm, self.velocity.points().norm(dim=1))
        error = state["f"].flatten().double() - exact.to(self.like.device)
        return {"equilibrium_error": error.norm() * self.velocity.cell_volume**0.5}

    def health(self, state: State, t: float) -> Health:
        f = state["f"].detach()
        mass = f * self.velocity.cell_volume
        health = Health(
            min_f=float(f.min()),
            max_f=float(f.max()),
            cg_iterations=state["cg_iterations"],
            velocity_boundary_mass=boundary_mass(self.velocity, state["speed_cap"], mass),
        )
        if not self.swarm.further_terms:
            return health
        forcing = self._forcing(self._momentum(f), t, {})
        return health | Health(
            force_rate=self._rate(forcing), contraction=self._contraction(forcing)
        )

    def arrays(self, state: State) -> Arrays:
        return {"f": (VELOCITY_AXES[: self.swarm.dim], state["f"])}
