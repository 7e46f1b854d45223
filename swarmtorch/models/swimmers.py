"""The step of the particle model at a fixed speed, and what it may miss."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import torch
from torch import Tensor

from swarmtorch.choices.patterns import sensing_range
from swarmtorch.choices.setup import Setup
from swarmtorch.choices.swimmers import NEIGHBOURS, bounces_under_drift
from swarmtorch.forcing.local import LocalForces
from swarmtorch.forcing.noise import factor_at
from swarmtorch.forcing.rates import Forcing
from swarmtorch.forcing.species import Body, Vantage
from swarmtorch.forcing.stages import (
    Question,
    Stages,
    for_correction,
    for_guess,
    for_nothing,
    once,
    present,
)
from swarmtorch.forcing.sums import ParticleSums
from swarmtorch.forcing.swimmers import moved, require_forward, shake, steered, stretching_rate
from swarmtorch.forcing.walls import Walls
from swarmtorch.forcing.weights import WeightEvaluator, Weights
from swarmtorch.models.base import State
from swarmtorch.models.species import StagedStep
from swarmtorch.numerics.rounding import round_up, whole_above
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.forces.base import Sums
from swarmtorch.physics.geometry import root_mean_square

_FEWEST_NEIGHBOURS = 40  # within a kernel's range
_LINES, _POINTS = 32, 512  # across the box, on which a jump is looked for


@dataclass(frozen=True)
class Swimmers:
    """The parts of the particle model that differ at a fixed speed."""

    setup: Setup
    swarm: FixedSpeedSwarm
    walls: Walls
    steering: WeightEvaluator
    moving: WeightEvaluator
    sums: Callable[[Tensor, Tensor | None], ParticleSums]  # for places, and any relative masses
    vantage: Vantage

    def _for_motion(self, t: float, masses: Tensor | None, x: Tensor, v: Tensor) -> Question:
        def answer(sums: Sums) -> Weights:
            weights = self.moving(sums, t, lambda: v, {})
            if weights.values:
                Forcing(weights, sums.x, t).require_finite()
                require_forward(weights, sums.x, t)
            return weights

        return Question(present(self.sums(x, masses), lambda: v), answer)

    def rate(self, x: Tensor, v: Tensor, t: float) -> float:
        """The rate of the motion that a step must resolve."""
        if not self.moving.terms:
            return 0.0

        def motion_at(x: Tensor, v: Tensor) -> Weights:
            return self.moving(self.vantage(self.sums(x, None)), t, lambda: v, {})

        return stretching_rate(self.swarm, motion_at, x, v)

    def stages(self, dt: float, masses_key: str, seen_moving: bool) -> StagedStep:
        """The step. As on a grid, two half steps of steering in a row share their weights.

        It is `seen_moving` if the motion of any species depends on where they all are.
        """
        swarm, steering = self.swarm, self.steering

        def steer(v: Tensor, weights: Weights, duration: float = dt / 2) -> Tensor:
            return steered(swarm, v, duration, weights) if weights.accelerating else v

        def step(state: State, t: float) -> Stages[State]:
            x, v, masses = state["position"], state["velocity"], state.get(masses_key)
            generator = torch.Generator(x.device).set_state(state["generator"].cpu())
            sums, early, late = self.sums(x, masses), t + dt / 4, t + 3 * dt / 4
            first = yield for_guess(steering, sums, early, lambda: v, state)
            v = shake(swarm, v, dt / 2, generator)(v, factor_at(first, sums.x, early))
            yield for_nothing(Body(sums, once(partial(steer, v, first))))
            ask = partial(self._for_motion, t + dt / 2, masses) if seen_moving else None
            x, v = yield from moved(swarm, self.walls, (x, steer(v, first)), dt, ask, generator)
            sums = self.sums(x, masses)
            guess = yield for_guess(steering, sums, late, lambda: v, first.recent())
            noise = shake(swarm, v, dt / 2, generator)

            def after(weights: Weights, duration: float) -> Tensor:
                turned = steer(v, weights, duration)  # only the end of the step has the noise
                return (
                    noise(turned, factor_at(weights, sums.x, late)) if duration > dt / 3 else turned
                )

            body = Body(sums, once(partial(after, guess)))
            weights = yield for_correction(steering, body, late, dt / 2, guess)
            later = {"position": x, "velocity": after(weights, dt / 2)}
            later |= {} if masses is None else {masses_key: masses}
            return later | {"generator": generator.get_state()} | weights.for_next_half().lasting()

        return step

    def wall_bias(self, x: Tensor, v: Tensor, t: float, dt: float) -> float:
        """The step's error in a length, where a drift may press the swarm against a wall."""
        if not bounces_under_drift(self.setup):
            return 0.0
        drift = self.moving(self.vantage(self.sums(x, None)), t, lambda: v, {}).acceleration(0 * v)
        return float(root_mean_square(drift)) * dt / 2

    @cached_property
    @torch.no_grad()
    def warnings(self) -> dict[str, str]:
        """The warning for a gradient through a motion that jumps from place to place."""
        if not (self.setup.gradients and self.moving.terms):
            return {}
        box, speed = self.walls.box, as_float(self.swarm.speed)
        ends = torch.rand(2, _LINES, box.dim, generator=torch.Generator().manual_seed(0)).double()
        x = torch.lerp(
            2 * ends[0] - 1, 2 * ends[1] - 1, torch.linspace(0, 1, _POINTS).double()[:, None, None]
        )
        x = box.absolute(x * x.new_tensor(box.walls)).flatten(0, 1).to(self.setup.like.device)
        motion = LocalForces(self.moving.terms, box.dim, self.setup.like, density=0.0)
        steps = motion.at(x, torch.full_like(x, speed), [0.0]).view(_POINTS, _LINES, -1).diff(dim=0)
        steps = steps.norm(dim=-1)
        if not (steps[1:-1] > 1e-2 * speed + 5 * (steps[:-2] + steps[2:])).any():
            return {}
        return {
            "jump": "speed_factor or drift jumps from place to place, which the gradient of a "
            "particle's path leaves out. Smooth the jump, or use model=kinetic."
        }

    def doubt(self, x: Tensor, v: Tensor) -> str | None:
        """The warning for a kernel that is narrower than the mesh, or holds few particles."""
        if (reach := sensing_range(self.swarm)) == math.inf:
            return None
        sums, widths = self.sums(x, None), (x.amax(0) - x.amin(0)).tolist()
        width = math.prod(widths) ** (1 / len(widths))
        if sums.nodes and (cell := width / sums.nodes) > reach:
            return (
                f"A kernel has the range {reach:.2g}, and the mesh has cells of {cell:.2g}, so "
                "the mesh sets the patterns. Widen the kernel, or set "
                f"model.mesh={whole_above(2 * width / reach, 8)}."
            )
        near = len(x) * float(sums.convolve(lambda r: 2 ** -((r / reach) ** 2), v)[:, 0].mean())
        if self.setup.count_is_given or near >= _FEWEST_NEIGHBOURS:
            return None
        return (
            f"A particle senses only about {near:.2g} others. Their chance then shifts the result "
            "from that of the kinetic equation, which the error bars leave out. Unless that is "
            f"meant, set model.n={round(round_up(len(x) * NEIGHBOURS / near))}."
        )
