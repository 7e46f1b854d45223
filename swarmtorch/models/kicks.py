"""The step of the particle model at a free speed.

It is symmetric, and so of weak order 2: noise, kick, move, kick, noise.
"""

from collections.abc import Callable

from torch import Tensor

from swarmtorch.choices.setup import Setup
from swarmtorch.forcing import encounters
from swarmtorch.forcing.noise import Noise, factor_at, noise_over
from swarmtorch.forcing.species import Body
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
from swarmtorch.forcing.swimmers import moved
from swarmtorch.forcing.walls import Walls
from swarmtorch.forcing.weights import RECENT, STORED, WeightEvaluator, Weights
from swarmtorch.models.base import State
from swarmtorch.models.species import StagedStep
from swarmtorch.physics.equilibrium import own_speed
from swarmtorch.physics.forces.noise_factor import NOISE_FACTOR

# Keys of a state. The second is all 1, and is there only if it carries a gradient.
PULL, MASS = STORED + "potential", "relative_mass"


def free_speed_stages(
    setup: Setup,
    walls: Walls,
    evaluator: WeightEvaluator,
    sums_at: Callable[..., ParticleSums],
    state: State,
    dt: float,
    seen_moving: bool,
) -> StagedStep:
    """The step. It is `seen_moving` if the motion of any species depends on where they all are."""
    swarm, backend = setup.swarm, setup.backend
    (memory, deviation), speed = noise_over(swarm, dt / 2), own_speed(swarm)
    watched = PULL in state and not sums_at(state["position"]).nodes
    noise, propulsion = Noise(backend, deviation, state["velocity"]), (swarm.alpha, swarm.beta)

    def shaken(v: Tensor, draws: Tensor, weights: Weights, x: Tensor, t: float) -> Tensor:
        factor = factor_at(weights, x, t)
        return (draws if factor is None else draws * factor).add_(memory * v)

    def kick(
        sums: ParticleSums, v: Tensor, guess: Weights, t: float
    ) -> Stages[tuple[Tensor, Weights]]:
        """Half a step about time `t`, by the midpoint rule."""

        def after(duration: float, at: Tensor, weights: Weights) -> Tensor:
            return backend.kick(v, duration, propulsion, at, weights.acceleration(at))

        @once
        def predicted(ahead: float) -> Tensor:
            kicked = after(ahead, v, guess)
            at_end = ahead > dt / 3  # of the step, where the friction has acted too
            return memory * kicked if at_end else kicked

        weights = yield for_correction(evaluator, Body(sums, predicted), t, dt / 4, guess)
        return after(dt / 2, predicted(dt / 4), weights), weights

    def step(state: State, t: float) -> Stages[State]:
        x, v, masses = state["position"], state["velocity"], state.get(MASS)
        opening, closing, generator = noise(state["generator"])
        known = {k: each for k, each in state.items() if k != RECENT + NOISE_FACTOR}
        sums, early, late = sums_at(x, masses), t + dt / 4, t + 3 * dt / 4
        guess = yield for_guess(evaluator, sums, early, lambda: v, known)
        v, weights = yield from kick(sums, shaken(v, opening, guess, sums.x, early), guess, early)

        def show(x: Tensor, v: Tensor) -> Question:
            return for_nothing(present(sums_at(x, masses), lambda: v))

        ask = show if seen_moving else None
        x, v = yield from moved(swarm, walls, (x, v), dt, ask, None)
        sums = sums_at(x, masses)
        guess = yield for_guess(evaluator, sums, late, lambda: v, weights.recent())
        v, weights = yield from kick(sums, v, guess, late)
        later = {"position": x, "velocity": shaken(v, closing, weights, sums.x, late)}
        later |= {"generator": generator, **weights.lasting()}
        later |= {} if masses is None else {MASS: masses}
        if watched:
            jolt = encounters.jolt(later[PULL] - state[PULL], dt, state["velocity"], speed)
            later["jolt"] = jolt.maximum(state.get("jolt", jolt))
        return later

    return step
