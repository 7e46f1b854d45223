"""The heading part of the kinetic equation, ∂ₜf + ∂θ(ω·f) = Dᵣ∂θ²f + λ(mean of f − f).

The turning rate is ω = chirality + e⊥·F/speed: a few fixed fields of θ, with weights at each point.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.noise import factor_squared
from swarmtorch.forcing.species import Body, OwnSums
from swarmtorch.forcing.stages import Stages, for_correction, for_guess, for_nothing, once
from swarmtorch.forcing.weights import Known, WeightEvaluator, Weights
from swarmtorch.lazy import Scalar
from swarmtorch.models.kinetic.velocity_flow import Advanced, refusing_wild_forces
from swarmtorch.numerics.advection import Advection, count_advection_steps, periodic_rows
from swarmtorch.numerics.headings import Headings, quarter_turned
from swarmtorch.numerics.slab import Slab
from swarmtorch.physics.calculus import as_float, is_tracked
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm


class HeadingFlow:
    """The step in velocity of a swarm of fixed speed."""

    def __init__(self, setup: Setup, evaluator: WeightEvaluator, headings: Headings) -> None:
        swarm = setup.swarm
        assert isinstance(swarm, FixedSpeedSwarm)
        self._swarm, self._backend, self._evaluator = swarm, setup.backend, evaluator
        self._one, self._gradients = setup.like.new_ones(1), setup.gradients
        self._headings, v, like = headings, headings.points(), setup.like
        across = quarter_turned(v) if headings.dim == 2 else 0 * v
        fields = [field for force in evaluator.accelerating for field in force.fields(v)]
        fields.insert(0, swarm.chirality * across)
        rates = torch.stack([(field * across).sum(1) for field in fields]) / swarm.speed**2
        # A field along v turns nothing, and leaves only rounding errors.
        sizes = torch.stack(fields).norm(dim=-1).amax(1) / swarm.speed
        turns = (rates.abs().amax(1) > 1e-12 * sizes).tolist()
        turns[0] |= is_tracked(swarm.chirality)
        self._used = [k for k, each in enumerate(turns) if each]
        self._rates = rates[self._used].to(like)  # [field, heading]
        # Those of j, and of the part that each field has in ∂ₜj.
        integrands = torch.cat([v, *(rates[k, :, None] * across for k in self._used)], 1)
        self._integrands = (integrands.T * headings.cell_volume).to(like)

    def _field_weights(self, weights: Weights, points: int) -> Tensor:
        """The weights of the fields of ω, as [field, point]."""
        columns = [self._one.expand(points)]
        columns += [column for _, values in weights for column in values.unbind(1)]
        return torch.stack([columns[k] for k in self._used] or [0 * columns[0]])

    def _diffusion(self, weights: Weights, x: Tensor, t: float, density: Tensor) -> Scalar:
        """Dᵣ. With a noise factor it is [point], or [1] if that is the same at all."""
        if not (term := self._swarm.noise_term):
            return self._swarm.rotational_diffusion
        return term.noise * factor_squared(weights, x, t, density)

    def _weights(
        self,
        f: Tensor,
        sums: OwnSums,
        known: Known,
        t: float,
        density: Tensor,
        ahead: float,
        slab: Slab,
    ) -> Stages[Weights]:
        """The weights, for the momentum that f will have `ahead`, or else the recent ones.

        Those at the end of a step serve the next half step too, so that they stand in the middle of
        the two.
        """
        swarm = self._swarm

        @once
        def integrals() -> Tensor:
            own = self._backend.integrate(f, self._integrands)
            return slab.gather(own).unflatten(1, (-1, swarm.dim))

        @once
        def momentum(ahead: float) -> Tensor:
            now, *changes = integrals().unbind(1)
            forgetting = self._diffusion(guess, sums.x, t, density) + swarm.tumbling_rate
            now = (now.T * (1 - ahead * forgetting)).T
            for weight, change in zip(self._field_weights(guess, len(now)), changes, strict=False):
                now = now.addcmul(weight[:, None], change, value=ahead)
            return now

        guess = yield for_guess(self._evaluator, sums, t, lambda: integrals()[:, 0], known)
        if ahead:
            return (yield for_correction(self._evaluator, Body(sums, momentum), t, ahead, guess))
        yield for_nothing(Body(sums, momentum))
        return guess

    def half_step(self, dt: float, slab: Slab) -> Callable[..., Stages[Advanced]]:
        """A function that advances the slab's f, [point, heading], by half of `dt`."""
        swarm, headings, duration = self._swarm, self._headings, dt / 2
        along = self._rates if self._used else self._rates.new_zeros(1, headings.n)
        along = along.T[periodic_rows(headings.n, along.device)] * (duration / headings.arc)
        reach = along.detach().abs().amax(0)
        tumbled = -torch.as_tensor(-duration * swarm.tumbling_rate, dtype=torch.float64).expm1()

        def turn(f: Tensor, weights: Weights, diffusion: Scalar, points: int, t: float) -> Tensor:
            diffusion = diffusion * duration / headings.arc**2
            most = as_float(diffusion.max() if isinstance(diffusion, Tensor) else diffusion)
            if not (self._used or most or is_tracked(diffusion)) or swarm.dim == 1:
                return f
            across = self._field_weights(weights, points)
            with refusing_wild_forces(t):
                count = count_advection_steps(float((reach @ across.detach().abs()).max()), most)
            spreading = slab.own((self._one * (diffusion / count)).expand(points))
            step = Advection(
                along[None, :, None] / count, slab.own(across.T).T, spreading, None, count
            )
            return self._backend.advect(f.T[None, :, None], step, None)[0, :, 0].T.contiguous()

        def tumble(f: Tensor) -> Tensor:
            if not (tumbled or tumbled.requires_grad):
                return f
            mix = f.lerp if self._gradients else f.lerp_
            return mix(f.mean(1, keepdim=True), tumbled.to(f))

        def advance(
            f: Tensor, sums: OwnSums, known: Known, t: float, density: Tensor, reverse: bool
        ) -> Stages[Advanced]:
            """Advance f from time `t`. The `density` is given over all of space."""
            midway, ahead = t + duration / 2, duration * reverse
            weights = yield from self._weights(f, sums, known, midway, density, ahead, slab)
            turning = weights, self._diffusion(weights, sums.x, midway, density), len(density), t
            f = tumble(turn(f, *turning)) if reverse else turn(tumble(f), *turning)
            return Advanced(f, 0, weights.for_next_half())

        return advance
