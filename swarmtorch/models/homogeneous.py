"""The kinetic equation without space: ∂ₜf + ∇ᵥ·(v(α − A²/2 − β|v|²)f) = (A²/2)Δᵥf."""

from dataclasses import replace

import torch
from torch import Tensor

from swarmtorch.models import boxes, starts
from swarmtorch.models.base import VELOCITY_AXES, Model, State, Step, StepLimits
from swarmtorch.models.sample import PointSample
from swarmtorch.models.settings import Setup
from swarmtorch.models.velocity_flow import VelocityFlow, boundary_mass, speed_cap
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import number
from swarmtorch.physics.equilibrium import equilibrium


class Homogeneous(Model):
    name = "homogeneous"
    dimensions = (2, 3)
    differentiable = True

    velocity: Lattice

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.velocity = boxes.velocity_lattice(setup, 64 if self.swarm.dim == 2 else 32)
        boxes.require_memory(400 * self.velocity.size, self.like, **{"grid.nv": self.velocity.n})
        boxes.require_fit(setup, None, self.velocity)
        self._load = self.like.new_ones(1, 1)

    def _flow(self, state: State) -> VelocityFlow:
        return VelocityFlow(self.setup, self.velocity, state["speed_cap"], load_size=1)

    def start(self) -> State:
        f = starts.velocity_marginal(self.initial, self.swarm, self.velocity).to(self.like)
        cap = speed_cap(self.setup, self.velocity, starts.reach(self.initial, self.swarm)[1], 0.0)
        return {"f": f, "speed_cap": cap, "cg_iterations": 0}

    def step_limits(self, state: State) -> StepLimits:
        flow, rate = self._flow(state), self.swarm.response_rate(0.0)
        # With no transport to save, the step follows the CFL bound and so shrinks with the cells.
        accurate = flow.step_limits(self._load, rate, substeps=False).accurate
        return replace(
            flow.step_limits(self._load, rate, self.setup.scheme.substeps), accurate=accurate
        )

    def stepper(self, state: State, dt: float) -> Step:
        half_step, active = self._flow(state).half_step(dt), self._load[0] > 0

        def step(state: State) -> State:
            f, first = half_step(state["f"][None], self._load, active, False)
            f, second = half_step(f, self._load, active, True)
            return {**state, "f": f[0], "cg_iterations": max(first, second)}

        return step

    def sample(self, state: State) -> PointSample:
        mass = state["f"].flatten().double() * self.velocity.cell_volume
        v = self.velocity.points().to(mass)
        return PointSample(None, torch.zeros_like(v), mass, v, on_nodes=False)

    def own_diagnostics(self, state: State) -> dict[str, Tensor]:
        if number(self.swarm.A) == 0:
            return {}
        exact = equilibrium(self.swarm, self.velocity.points().norm(dim=1))
        error = state["f"].flatten().double() - exact.to(self.like.device)
        return {"equilibrium_error": error.norm() * self.velocity.cell_volume**0.5}

    def health(self, state: State) -> dict[str, float]:
        f = state["f"].detach()
        mass = f * self.velocity.cell_volume
        return {
            "min_f": float(f.min()),
            "max_f": float(f.max()),
            "cg_iterations": state["cg_iterations"],
            "velocity_boundary_mass": boundary_mass(self.velocity, state["speed_cap"], mass),
        }

    def warnings(self, health: dict[str, float]) -> dict[str, str]:
        return boxes.velocity_warnings(self.swarm, self.velocity, health)

    def arrays(self, state: State) -> dict[str, tuple[tuple[str, ...], Tensor]]:
        return {"f": (VELOCITY_AXES[: self.swarm.dim], state["f"])}
