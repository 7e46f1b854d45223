"""The velocity part of the kinetic equation, ∂ₜf + ∇ᵥ·(F f) = (A²/2)Δᵥf, at given loads.

A point's load is the row (1, −∇U∗ρ, ∇φ), cut short where the swarm has no such term. The drift
is linear in it.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from swarmtorch.backends.base import VelocityStep
from swarmtorch.errors import SimulationError
from swarmtorch.models.base import StepLimits
from swarmtorch.models.boxes import TAIL, round_up
from swarmtorch.models.settings import Setup
from swarmtorch.numerics.diffusion import DiffusionStep, Exponential, Implicit, require_convergence
from swarmtorch.numerics.drift import Drift
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import number
from swarmtorch.physics.equilibrium import tail_speed
from swarmtorch.physics.swarm import turning

# (f, loads, which points to step, reverse) to (f, the most CG iterations)
HalfStep = Callable[[Tensor, Tensor, Tensor, bool], tuple[Tensor, int]]

_MOST_SUBSTEPS = 100_000


def speed_cap(setup: Setup, lattice: Lattice, initial_speed: float, force: float) -> float:
    """The speed beyond which next to no mass lives, so that the drift may stop growing there."""
    if not setup.scheme.cap_drift:
        return math.inf
    occupied = max(initial_speed, tail_speed(setup.swarm, TAIL, force)) + 2 * lattice.spacing
    return min(round_up(occupied), lattice.half_width)


class VelocityFlow:
    def __init__(self, setup: Setup, lattice: Lattice, cap: float, load_size: int) -> None:
        self._setup, self._lattice = setup, lattice
        swarm = setup.swarm

        def terms(v: Tensor) -> Tensor:
            v = v * (cap / v.norm(dim=1, keepdim=True)).clamp_max(1)
            own = swarm.propulsion(v)
            if setup.scheme.diffusion == "implicit":  # the exponential includes this friction
                own = own - swarm.diffusivity * v
            units = [unit.expand_as(v) for unit in torch.eye(swarm.dim, dtype=v.dtype)]
            return torch.stack([own, *units, *(turning(v, unit) for unit in units)][:load_size])

        self.drift = Drift.sample(terms, lattice, setup.scheme.flux, setup.like)

    def step_limits(self, loads: Tensor, rate: float, substeps: bool) -> StepLimits:
        """Bounds on the outer step, where `rate` is the fastest change it has to follow."""
        noise = number(self._setup.swarm.diffusivity)
        # Splitting errs in the spatial diffusion by (dt·A²/2)²/12, and more where friction and
        # noise are both strong.
        accurate = 1 / max(rate / 0.2, noise / 0.45, math.sqrt(noise * rate) / 0.15)
        if substeps:
            allowed = min(3 * accurate, 1 / max(noise, 1e-12))
            return StepLimits(accurate, allowed, "the splitting would miss the forces or the noise")
        stable = 2 / float(self.drift.substep_rate(loads).max())
        return StepLimits(
            min(0.95 * stable, accurate),
            min(stable, 3 * accurate),
            "it breaks the CFL bound in velocity",
        )

    def _diffusion(self, duration: float) -> DiffusionStep | None:
        swarm, scheme, like = self._setup.swarm, self._setup.scheme, self._setup.like
        if number(swarm.A) == 0:
            return None
        exposure = torch.as_tensor(duration * swarm.diffusivity, dtype=torch.float64, device="cpu")
        if scheme.diffusion == "exponential":
            return Exponential.over(exposure, self._lattice, like)
        return Implicit((exposure / self._lattice.spacing**2).to(like), scheme.cg_max_iterations)

    def half_step(self, dt: float) -> HalfStep:
        diffusion = self._diffusion(dt / 2)

        def advance(f: Tensor, loads: Tensor, active: Tensor, reverse: bool) -> tuple[Tensor, int]:
            # The bound is taken with the present force, so a growing force never outruns it.
            substeps = (self.drift.substep_rate(loads) * dt / 2).ceil().clamp_min(1) * active
            if not substeps.max() <= _MOST_SUBSTEPS:
                raise SimulationError(
                    "The force became NaN, or too large to follow. Check the potential and the "
                    "roost, or try dtype=float64."
                )
            step = VelocityStep(self.drift, loads, substeps.long(), diffusion, dt / 2, reverse)
            f, iterations = self._setup.backend.velocity_step(f, step)
            most = int(iterations.max()) if isinstance(diffusion, Implicit) else 0
            require_convergence(most, self._setup.scheme.cg_max_iterations)
            return f, most

        return advance


def boundary_mass(lattice: Lattice, cap: float, mass: Tensor) -> float:
    """Of the `mass` at each velocity, what lies in the outermost cells or beyond the cap."""
    outside = lattice.rim() | (lattice.points().norm(dim=1) > cap)
    return float(mass.flatten() @ outside.to(mass))
