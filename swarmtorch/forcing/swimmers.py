"""The parts of a step of particles that have a fixed speed: noise, steering and motion."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.forcing.local import summed_functions
from swarmtorch.forcing.stages import Question, Stages
from swarmtorch.forcing.walls import Walls
from swarmtorch.forcing.weights import Weights
from swarmtorch.lazy import Scalar
from swarmtorch.numerics.headings import turned
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import own_length
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.forces.speed_factors import SPEED_FACTOR
from swarmtorch.physics.geometry import root_mean_square
from swarmtorch.physics.swarm import Swarm

_ROUNDING = 1e-5  # of a speed factor, which may so fall below 0
_WAVES = (1, 3, 9, 27)  # times the inverse of the swarm's size
_STIFF = 4  # times the rate that a step resolves, a short wave may die


def at_speed(swarm: Swarm, v: Tensor) -> Tensor:
    """The velocities `v` of a start, scaled to the swarm's speed if that is fixed."""
    if not isinstance(swarm, FixedSpeedSwarm):
        return v
    return swarm.speed * (v / v.norm(dim=1, keepdim=True))


def require_forward(weights: Weights, x: Tensor, t: float, occupied: Tensor | bool = True) -> None:
    """Refuse a speed factor that is negative at any of the `occupied` places `x`."""
    factor = weights.values[SPEED_FACTOR].detach()[:, 0] * occupied
    if (least := float(factor.min())) < -_ROUNDING:
        where = ", ".join(f"{each:.3g}" for each in x[factor.argmin()].tolist())
        raise InputError(
            f"speed_factor is {least:.3g} at x = ({where}) and t = {t:g}, but a speed cannot be "
            "negative. End it with .clamp_min(0), if the swimmers are to stop there."
        )


def _random(
    draw: Callable[..., Tensor], like: Tensor, generator: torch.Generator, *shape: int
) -> Tensor:
    return draw(shape, generator=generator, device=like.device, dtype=like.dtype)


def _along_sphere(v: Tensor, vectors: Tensor, speed: Scalar) -> Tensor:
    """The part of `vectors` that is perpendicular to the velocities `v`."""
    return vectors - v * (_dot(vectors, v) / speed**2)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    """The scalar products as [point, 1]. A sum along such short rows would be slower."""
    return (a * b) @ a.new_ones(a.shape[1], 1)


def shake(
    swarm: FixedSpeedSwarm, like: Tensor, duration: float, generator: torch.Generator
) -> Callable[[Tensor, Tensor | None], Tensor]:
    """Draw the noise and the tumbles, as a function that applies them and the chirality to v.

    That function also takes any noise factor, as [point, 1].
    """
    diffusion = term.noise if (term := swarm.noise_term) else swarm.rotational_diffusion
    (count, dim), usual = like.shape, 2 * diffusion * duration
    bend, diffuses = like.new_zeros(1, 1) + swarm.chirality * duration, as_float(usual) > 0
    if diffuses:
        noise = _random(torch.randn, like, generator, count, 1 if dim == 2 else dim)
        jolts = usual**0.5 * noise
    if chance := -math.expm1(-as_float(swarm.tumbling_rate) * duration):
        (tumblers,) = torch.where(_random(torch.rand, like, generator, count) < chance)
        fresh = at_speed(swarm, _random(torch.randn, like, generator, len(tumblers), dim) + 1e-15)

    def apply(v: Tensor, factor: Tensor | None) -> Tensor:
        angles = bend
        if dim == 2 and diffuses:
            angles = bend + (jolts if factor is None else factor * jolts)
        if dim == 3 and diffuses:
            # This variance makes ⟨e·e₀⟩ = exp(−2Dᵣt) to order 2, although the sphere is curved.
            way = _along_sphere(v, noise, swarm.speed)
            length = way.norm(dim=1, keepdim=True).clamp_min(1e-15)
            scale = 1.0 if factor is None else factor
            angle = length * scale * (usual / (1 + usual * scale**2 / 6)) ** 0.5
            v = angle.cos() * v + swarm.speed * angle.sin() / length * way
        if dim > 1:
            v = (
                turned(v, angles)
                if dim == 2
                else torch.cat([turned(v[:, :2], angles), v[:, 2:]], 1)
            )
            v = _rescaled(swarm, v)
        return v.index_copy(0, tumblers, fresh) if chance else v

    return apply


def _rescaled(swarm: FixedSpeedSwarm, v: Tensor) -> Tensor:
    return v * (swarm.speed * _dot(v, v).rsqrt())


def steered(swarm: FixedSpeedSwarm, v: Tensor, duration: float, weights: Weights) -> Tensor:
    """The velocities after the terms have turned them for a `duration`, by the midpoint rule."""

    def after(time: float, at: Tensor) -> Tensor:
        turning = _along_sphere(at, weights.acceleration(at), swarm.speed)
        return _rescaled(swarm, v.add(turning, alpha=time))

    return after(duration, after(duration / 2, v))


def moved(
    swarm: Swarm,
    walls: Walls,
    start: tuple[Tensor, Tensor],
    dt: float,
    ask: Callable[[Tensor, Tensor], Question] | None,
    generator: torch.Generator | None,
) -> Stages[tuple[Tensor, Tensor]]:
    """The places and velocities after a step of the motion in space, by Heun's method.

    `ask` gives the question for the weights of the moving terms, for particles at x with
    velocities v. It is None unless some species has such terms.
    """
    x, v = start
    after = _path(swarm, walls, start, dt, generator)
    if ask is None:
        return after(v)
    weights = yield ask(x, v)
    end = after(first := weights.acceleration(v) if swarm.moving_terms else v)
    weights = yield ask(*end)
    return after((first + weights.acceleration(v)) / 2) if swarm.moving_terms else end


def _path(
    swarm: Swarm,
    walls: Walls,
    start: tuple[Tensor, Tensor],
    dt: float,
    generator: torch.Generator | None,
) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
    """Draw the noise in space, and return a function from a mean velocity to the step's end."""
    x, v = start
    if not isinstance(swarm, FixedSpeedSwarm) or swarm.flies_freely:
        return lambda velocity: walls.move(x, velocity, dt)
    assert generator is not None
    variance, jolts = 2 * swarm.translational_diffusion * dt, x.new_zeros(())
    if as_float(variance):
        jolts = variance**0.5 * _random(torch.randn, x, generator, *x.shape)
    if swarm.wall == "slide":
        bulges = -2 * variance * (1 - _random(torch.rand, x, generator, *x.shape)).log()

    def after(velocity: Tensor) -> tuple[Tensor, Tensor]:
        way = dt * velocity + jolts
        return (walls.slide(x, way, bulges), v) if swarm.wall == "slide" else walls.carry(x, way, v)

    return after


@torch.no_grad()
def stretching_rate(
    swarm: Swarm, motion_at: Callable[[Tensor, Tensor], Weights], x: Tensor, v: Tensor
) -> float:
    """The slope of the motion in space, as a root mean square in which a jump counts for little.

    A drift between particles resists waves of their density. A step need only keep those stable.
    """
    size = float(x.std(0, correction=0).max()) or own_length(swarm)
    way, here, units = 1e-2 * size, motion_at(x, v).acceleration(v), torch.eye(x.shape[1]).to(x)

    def slope(shift: Tensor) -> float:
        change = motion_at(x + shift, v).acceleration(v) - here
        return float(root_mean_square(change) / root_mean_square(shift.expand_as(x)))

    rates = [slope(way * unit) for unit in units]
    for k in _WAVES if summed_functions(swarm.moving_terms, swarm.dim)[1] else ():
        rates.append(slope(way / k * units[0] * (k / size * x).sin() + 1e-9 * way) / min(k, _STIFF))
    return max(rates)
