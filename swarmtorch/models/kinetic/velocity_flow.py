"""The velocity part of the kinetic equation, ∂ₜf + ∇ᵥ·(F f) = (A²/2)Δᵥf, at fixed density."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import torch
from torch import Tensor

from swarmtorch.backends.base import Occupancy, VelocityStep
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import SimulationError
from swarmtorch.forcing.rates import StepLimits, noise_rate, splitting_step
from swarmtorch.forcing.weights import Known, WeightEvaluator, Weights
from swarmtorch.lazy import Scalar
from swarmtorch.numerics.diffusion import DiffusionStep, Exponential, Implicit, require_convergence
from swarmtorch.numerics.drift import Drift
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.forces.base import Sums

_EMPTY = 1e-9  # of the largest density: below this a point's velocity step may be skipped


class Advanced(NamedTuple):
    """The outcome of half a step in velocity."""

    f: Tensor
    cg_iterations: int
    weights: Weights


@contextmanager
def refusing_wild_forces(t: float) -> Iterator[None]:
    """Explain the `OverflowError` of a count of substeps."""
    try:
        yield
    except OverflowError:
        raise SimulationError(
            f"The force became NaN, or too large to follow, by t = {t:g}. Check the "
            "potential, the roost and any further forces, or try dtype=float64."
        ) from None


def once(compute: Callable[[], Tensor]) -> Callable[[], Tensor]:
    """Return `compute`, made to run at most once. `functools.cache` is slow to set up."""
    found: list[Tensor] = []

    def result() -> Tensor:
        if not found:
            found.append(compute())
        return found[0]

    return result


def _exponential_friction(setup: Setup) -> Scalar:
    """The part of γ that the exponential takes, with the diffusion. The drift takes the rest.

    That is at most D, the paper's friction. With more, its fluxes would tend to upwind ones.
    """
    swarm = setup.swarm
    if setup.scheme.diffusion != "exponential":
        return 0.0
    return min(swarm.linear_friction, swarm.diffusivity, key=as_float)


def equal_fields(fields: list[Tensor]) -> list[list[int]]:
    """The fields' indices, in groups that can share one weight. Many terms have unit vectors."""
    groups: list[list[int]] = []
    for index, field in enumerate(fields):
        for group in groups:
            other = fields[group[0]]
            if not (field.requires_grad or other.requires_grad) and torch.equal(field, other):
                group.append(index)
                break
        else:
            groups.append([index])
    return groups


class VelocityFlow:
    """The drift in velocity, as a few fixed fields. The first is the propulsion, of weight 1."""

    def __init__(
        self, setup: Setup, evaluator: WeightEvaluator, lattice: Lattice, cap: float
    ) -> None:
        self._setup, self._evaluator, self._lattice, swarm = setup, evaluator, lattice, setup.swarm
        self._friction, self._one = _exponential_friction(setup), setup.like.new_ones(1)

        def of_terms(v: Tensor) -> list[Tensor]:
            return [field for force in evaluator.terms.values() for field in force.fields(v)]

        def distinct(v: Tensor) -> Tensor:
            v = v * (cap / v.norm(dim=1, keepdim=True)).clamp_max(1)
            own = swarm.propulsion(v) - (swarm.linear_friction - self._friction) * v
            fields = of_terms(v)
            return torch.stack([own, *(fields[group[0]] for group in self._groups)])

        self._groups = equal_fields(of_terms(lattice.points()))
        self.drift = Drift.sample(distinct, lattice, setup.scheme.flux, setup.like)

    def drift_weights(self, weights: Weights, points: int) -> Tensor:
        """The weights of the drift's fields, as [point, field]."""
        if all(len(group) == 1 for group in self._groups):
            return torch.cat([self._one.expand(points, 1), *weights.values.values()], 1)
        columns = [column for _, values in weights for column in values.unbind(1)]
        sums = [sum((columns[k] for k in rest), columns[first]) for first, *rest in self._groups]
        return torch.stack([self._one.expand(points), *sums], 1)

    def step_limits(self, weights: Tensor, rate: float, substeps: bool) -> StepLimits:
        """Bounds on the outer step, where `rate` is the fastest change it has to follow."""
        noise = noise_rate(self._setup.swarm)
        accurate = splitting_step(self._setup.swarm, rate)
        if substeps:
            allowed = min(3 * accurate, 1 / noise if noise else math.inf)
            return StepLimits(accurate, allowed, "the splitting would miss the forces or the noise")
        stable = 2 / max(float(self.drift.substep_rate(weights).max()), 1e-300)
        return StepLimits(
            min(0.95 * stable, accurate),
            min(stable, 3 * accurate),
            "it breaks the CFL bound in velocity",
        )

    def _diffusion(self, duration: float) -> DiffusionStep | None:
        swarm, scheme, like = self._setup.swarm, self._setup.scheme, self._setup.like
        if as_float(swarm.diffusivity) == 0:
            return None
        half_variance, confinement = (
            torch.as_tensor(each, dtype=torch.float64, device="cpu")
            for each in (duration * swarm.diffusivity, self._friction / swarm.diffusivity)
        )
        if scheme.diffusion == "exponential":
            if not as_float(swarm.beta):  # the fluxes relax a velocity too slowly by this factor
                half_variance = half_variance * (confinement * self._lattice.spacing**2 / 6).exp()
            return Exponential.over(half_variance, self._lattice, like, confinement)
        fourier = half_variance / self._lattice.spacing**2
        return Implicit(fourier.to(like), scheme.cg_max_iterations)

    def half_step(self, dt: float, slab: Slab) -> Callable[..., Advanced]:
        """A function that advances the slab's planes of f, [point, *velocity], by half of `dt`."""
        drift, backend, scheme = self.drift, self._setup.backend, self._setup.scheme
        duration, diffusion, integrands = dt / 2, self._diffusion(dt / 2), self._integrands()

        def midway_weights(f: Tensor, sums: Sums, known: Known, t: float, points: int) -> Weights:
            @once
            def integrals() -> Tensor:
                own = backend.integrate(f.flatten(1), integrands)
                return slab.gather(own).unflatten(1, (-1, drift.dim))

            @once
            def midway() -> Tensor:
                change = self.drift_weights(guess, points)[..., None] * integrals()[:, 1:]
                return integrals()[:, 0] + duration / 2 * change.sum(1)

            guess = self._evaluator.guess(sums, t, lambda: integrals()[:, 0], known)
            return self._evaluator.correct(sums, t, midway, guess)

        def plan_drift(weights: Weights, density: Tensor, t: float) -> tuple[Tensor, Tensor]:
            """The slab's weights of the drift's fields, and its points' substeps."""
            points, share = len(density), _EMPTY * scheme.skip_empty
            own = slab.own(self.drift_weights(weights, points))
            occupancy = Occupancy(density, slab.rows.start * points // slab.n, share)
            # With the present force, so that a growing force never outruns the bound.
            with refusing_wild_forces(t):
                return own, backend.count_substeps(drift, own, duration, occupancy)

        planned_for: list[Tensor] = []
        planned: list[Tensor] = []

        def advance(
            f: Tensor, sums: Sums, known: Known, t: float, density: Tensor, reverse: bool
        ) -> Advanced:
            """Advance f from time `t`. The `density` is given over all of space."""
            weights = midway_weights(f, sums, known, t + duration / 2, density.shape[0])
            # Under forces of ρ alone, a step begins with the very tensors that ended the last.
            given = [density, *weights.values.values()]
            if self._setup.gradients or [*map(id, given)] != [*map(id, planned_for)]:
                planned[:], planned_for[:] = plan_drift(weights, density, t), given
            own, substeps = planned
            step = VelocityStep(drift, own, substeps, diffusion, duration, reverse)
            f, iterations = backend.velocity_step(f, step)
            most = int(iterations.max()) if isinstance(diffusion, Implicit) else 0
            require_convergence(most, scheme.cg_max_iterations)
            return Advanced(f, most, weights)

        return advance

    def _integrands(self) -> Tensor:
        """The velocity and then each field of ∂ₜj, as [(1 + field)·axis, velocity]."""
        # ∂ₜj = ∫F f dv, which is Σₖ wₖ ∫Fₖ f dv less the friction that is not in the drift.
        v = self._lattice.points().T.to(self._setup.like)[None]
        fields = self.drift.nodes.flatten(2) * self._lattice.spacing
        integrands = torch.cat([v, fields[:1] - self._friction * v, fields[1:]])
        return integrands.flatten(0, 1) * self._lattice.cell_volume
