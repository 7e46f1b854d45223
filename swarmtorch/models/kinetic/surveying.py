"""Measures a kinetic state, for a grid that follows it. All processes must call these alike."""

import math

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.profiles import Array
from swarmtorch.choices.outline import Cloud, Edges, edges_along_axes
from swarmtorch.choices.pilot_record import EDGE_SHARES, EDGE_SIGMAS
from swarmtorch.choices.refitting import SPACE, Outline
from swarmtorch.choices.survey import Survey
from swarmtorch.errors import SimulationError
from swarmtorch.forcing.narrow import PATHS, longest_flight
from swarmtorch.forcing.rates import Forcing, largest_where_occupied, typical_speed
from swarmtorch.models.base import Model, State
from swarmtorch.models.kinetic.phase_space import Kinetic
from swarmtorch.numerics.headings import Headings
from swarmtorch.numerics.quadrature import evenly_by_mass
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import own_speed
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.names import split_species

_PLANES = 96  # places at which the widths of f are measured


def _on_cpu(values: Tensor) -> Array:
    return values.detach().cpu().double().numpy()


def outline_of(model: Model, state: State, tail: float) -> Outline:
    parts, edges, clouds = split_species(state, model.setup.species), [], {}
    for name, part in model.parts.items():
        space, velocity, own = part.space, part.velocity, parts[name]
        assert space is not None
        assert velocity is not None
        f = own["f"].reshape(-1, velocity.size)
        mass = model.setup.team.sum(f.new_ones(len(f)) @ f)
        if not mass.isfinite().all():
            raise SimulationError("f became NaN or infinite. Lower dt, or try dtype=float64.")
        edges.append(edges_along_axes(_on_cpu(own["density"]).reshape(space.shape), space, tail))
        clouds[name] = Cloud(_on_cpu(velocity.points()), _on_cpu(mass), velocity.spacing, tail)
    lows, highs, deviations = zip(*edges, strict=True)
    low, high, v_centre = np.min(lows, 0), np.max(highs, 0), model.setup.grid.v_centre or ()
    reaches = {name: each.reach(v_centre) for name, each in clouds.items()}
    return Outline(
        Edges(low, high, max(deviations)), clouds, reaches | {SPACE: max(-low.min(), high.max())}
    )


def _width(changes: Tensor, spacing: float) -> float:
    """The width of the Gaussian whose root changes as much from a node to the next.

    The `changes` are Σ(√a − √b)²/Σ(a + b), which is 1 − exp(−h²/8σ²) for a Gaussian.
    """
    return spacing / math.sqrt(-8 * math.log1p(-min(max(float(changes), 1e-12), 0.99)))


def _change(one: Tensor, other: Tensor) -> Tensor:
    """The mean of the `changes` of `_width` over the first axis, from two arrays of roots."""
    one, other = one.flatten(1), other.flatten(1)
    total = (one.square() + other.square()).sum(1).clamp_min(torch.finfo(one.dtype).tiny)
    return ((one - other).square().sum(1) / total).mean()


def _change_along(roots: Tensor, axis: int) -> Tensor:
    length = roots.shape[axis] - 1
    return _change(roots.narrow(axis, 0, length), roots.narrow(axis, 1, length))


def _planes(model: Kinetic, f: Tensor, nodes: Tensor) -> Tensor:
    """The values of f at these `nodes` of space, from whichever process holds them."""
    rows = f.reshape(-1, model.velocity.size)
    own = nodes - model.slab.rows.start * model.space.size // model.slab.n
    held = (own >= 0) & (own < len(rows))
    planes = rows[own.clamp(0, len(rows) - 1)] * held[:, None]
    return model.setup.team.sum(planes).view(-1, *model.velocity.shape)


def _widths(model: Kinetic, state: State) -> tuple[tuple[float, float, float], Tensor]:
    """The least widths of ρ, of f in space and of f in velocity; and f at some typical places."""
    space, velocity, density = model.space, model.velocity, state["density"]
    nodes = evenly_by_mass(density.double(), _PLANES)
    roots = (planes := _planes(model, state["f"], nodes)).sqrt()
    of_density, in_space = [], []
    for axis, h in enumerate(space.spacings):
        stride = math.prod(space.shape[axis + 1 :])
        last = nodes // stride % space.shape[axis] == space.shape[axis] - 1
        beside = _planes(model, state["f"], nodes + stride * (1 - 2 * last.long())).sqrt()
        in_space.append(_width(_change(roots, beside), h))
        of_density.append(_width(_change_along(density.view(1, *space.shape).sqrt(), 1 + axis), h))
    changes = [_change_along(roots, axis) for axis in range(1, roots.ndim)]
    if isinstance(velocity, Headings):
        changes = [_change(roots, roots.roll(1, 1))]
    return (min(of_density), min(in_space), _width(max(changes), velocity.spacing)), planes


def _radii(model: Kinetic, density: Tensor) -> tuple[float, float, float]:
    """The root mean square of the radius, its standard deviation, and the width of the edge."""
    mass, x = _on_cpu(density / density.sum()), model.space.points().numpy()
    radii = np.linalg.norm(x - mass @ x, axis=1)
    order, square = radii.argsort(), mass @ radii**2
    inner, outer = np.interp(EDGE_SHARES, mass[order].cumsum(), radii[order])
    spread = math.sqrt(max(square - (mass @ radii) ** 2, 0))
    least = model.space.spacing / 8  # a swarm within one cell shows no size
    return max(math.sqrt(square), least), max(spread, least), (outer - inner) / EDGE_SIGMAS


def _typical_velocities(model: Kinetic, planes: Tensor, count: int) -> Tensor:
    """A velocity for each of `count` places, which share the `planes` evenly."""
    shares = planes.flatten(1).double().cpu()
    shares = shares / shares.sum(1, keepdim=True).clamp_min(1e-300)
    return model.velocity.points()[evenly_by_mass(shares.flatten(), count) % model.velocity.size]


def _rates(
    model: Kinetic, forcing: Forcing, density: Tensor, cloud: Cloud, sizes: tuple[float, ...]
) -> tuple[float, float]:
    """The rate at which the forces turn the velocities, and the rate that dt must resolve."""
    (radius, speed, stir), swarm, mass = sizes, model.swarm, density / density.sum()
    if isinstance(swarm, FixedSpeedSwarm):
        turning = float(forcing.turning(swarm) @ mass)
        return turning, max(turning, forcing.rate(swarm, 0.0, largest_where_occupied(density)))
    force = forcing.weights.acceleration(mass.new_tensor(cloud.mean).expand(len(mass), -1))
    push, uneven = (math.sqrt(mass @ k.square().sum(1)) for k in (force, force - mass @ force))
    rate = max(
        forcing.rate(swarm, push, largest_where_occupied(density)),
        as_float(swarm.beta) * speed**2,
        math.sqrt(uneven / radius),  # of an oscillation across the swarm
    )
    return uneven / (max(stir, typical_speed(swarm, uneven)) or own_speed(swarm)), rate


def survey_of(model: Kinetic, state: State, cloud: Cloud, t: float, dt: float) -> Survey:
    """The present scales of a species, which sees any others."""
    widths, planes = _widths(model, state)
    radii, places = _radii(model, state["density"]), model.typical_nodes(state)
    speed, stir = (
        math.sqrt(np.average(((cloud.points - centre) ** 2).sum(1), weights=cloud.mass))
        for centre in (0, cloud.mean)
    )
    forcing = model.recent_forcing(state, t)
    turning, rate = _rates(model, forcing, state["density"], cloud, (radii[0], speed, stir))
    flight = None
    if model.users_forces:
        x, v = (
            k.to(model.like.device) for k in (places, _typical_velocities(model, planes, PATHS))
        )
        flight = longest_flight(model.users_forces, x, v.to(model.like), 3 * dt, t)
    rates = turning, max(rate, model.moving_rate(state, t)), flight or math.inf
    return Survey(t, places, *radii, *widths, speed, stir, *rates)
