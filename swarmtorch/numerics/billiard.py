"""The free flight of particles in an arena, with an exact bounce at each wall that they meet."""

import math

import torch
from torch import Tensor

from swarmtorch.numerics.arena import Arena

_MOST_BOUNCES = 200  # within one step. A particle that needs more spends the rest at the wall
_FEWEST_TRIALS, _MOST_TRIALS = 8, 4096  # along a flight, so that it passes through no thin wall
_BEND = 1e-4  # of the box: the step over which the wall's curvature is taken


def fly(
    arena: Arena, x: Tensor, v: Tensor, dt: float, thinnest: float, carried: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The places and velocities after a time `dt`, where no wall is thinner than `thinnest`.

    Any `carried` vectors are mirrored at each bounce, and are returned in place of the velocities.
    """
    carried = v if carried is None else carried
    ends, exact = x + dt * v, x.detach().double()
    flights = dt * v.detach().norm(dim=1)
    skin = _skin(arena, x)
    may_meet = arena.distance(exact) > -2 * arena.steepness * (flights + skin)
    (near,) = torch.where(may_meet | (arena.distance(ends.detach().double()) > 0))
    if not len(near):
        return ends, carried
    both = torch.stack([v[near], carried[near]], 1).double()
    there, turned = _with_bounces(arena, x[near].double(), both, dt, _trials(flights, thinnest))
    there = _clear_of_wall(arena, there, exact[near], skin)
    return ends.index_copy(0, near, there.to(x)), carried.index_copy(0, near, turned[:, 1].to(v))


def overshoot(start: Tensor, end: Tensor, bulges: Tensor) -> Tensor:
    """How far beyond a flat wall a Brownian path goes, between these heights above it.

    The `bulges` are exponential, with a mean of twice the variance of a path. To take this
    overshoot off a path's end is exact for a wall that blocks it (Lépingle's scheme).
    """
    return (start + end + ((end - start).square() + bulges + 1e-35).sqrt()).relu() / 2


def slide(arena: Arena, x: Tensor, ends: Tensor, bulges: Tensor, thinnest: float) -> Tensor:
    """The `ends` of paths from x, moved back as far as the wall blocks them."""
    exact, reach = x.detach().double(), ((ends - x).norm(dim=1) + bulges.sqrt()).detach()
    (near,) = torch.where(arena.distance(exact) > -2 * arena.steepness * (reach + _skin(arena, x)))
    if not len(near):
        return ends
    start, there = x[near].double(), ends[near].double()
    trials = _trials(reach, thinnest)
    shares = torch.arange(1, trials + 1).to(start) / trials
    way = (there - start).detach()
    share = arena.first_crossing(start.detach(), way, shares)
    # The wall counts as flat: first where a path crosses it, and then midway along its slide.
    contact = start.detach() + share.where(share <= 1, 0.5)[:, None] * way

    def blocked_at(at: Tensor) -> Tensor:
        slopes = arena.gradient(at)
        steepness = slopes.norm(dim=1).clamp_min(1e-300)
        normal, height = slopes / steepness[:, None], arena.distance(at) / steepness
        first, last = (height + ((each - at) * normal).sum(1) for each in (start, there))
        return there - normal * overshoot(first, last, bulges[near].double())[:, None]

    slid = (blocked_at(contact).detach() - contact) * (share <= 1)[:, None]
    there = blocked_at(contact + slid / 2)
    (beyond,) = torch.where(
        arena.distance(there.detach()) > 0
    )  # a wall that curves, or a second one
    back = arena.nearest_wall(there.detach()[beyond]) - there.detach()[beyond]
    there = _clear_of_wall(arena, there.index_add(0, beyond, back), exact[near], _skin(arena, x))
    return ends.index_copy(0, near, there.to(x))


def _skin(arena: Arena, x: Tensor) -> float:
    """The rounding of a place like `x`, together with that of its absolute place."""
    absolute = torch.finfo(torch.float64).eps * math.hypot(*arena.space.centre)
    return 4 * (torch.finfo(x.dtype).eps * arena.space.wall + absolute)


def _trials(flights: Tensor, thinnest: float) -> int:
    return math.ceil(min(max(2 * float(flights.max()) / thinnest, _FEWEST_TRIALS), _MOST_TRIALS))


def _with_bounces(
    arena: Arena, x: Tensor, v: Tensor, dt: float, trials: int
) -> tuple[Tensor, Tensor]:
    """The ends of flights. `v` is [point, 2, axis]: the velocity, and a vector that it carries."""
    shares = torch.arange(1, trials + 1).to(x) / trials
    flying, left = torch.arange(len(x), device=x.device), x.new_full((len(x), 1), dt)
    for _ in range(_MOST_BOUNCES):
        start, velocity = x[flying], v[flying, 0]
        share = arena.first_crossing(start.detach(), (left * velocity).detach(), shares)
        x = x.index_copy(0, flying, start + left * velocity)
        if not (hits := share <= 1).any():
            break
        flying, start, velocity, left = flying[hits], start[hits], velocity[hits], left[hits]
        time = share[hits, None] * left.detach()
        hit = start + time * velocity
        normal = arena.normal(hit.detach())
        if hit.requires_grad:  # the time and the place of the hit move with the path
            rate = (velocity.detach() * normal).sum(1, keepdim=True).clamp_min(1e-150)
            time = time - ((hit - hit.detach()) * normal).sum(1, keepdim=True) / rate
            hit = start + time * velocity
            bend = arena.curvature(hit.detach(), _BEND * arena.space.wall)
            normal = normal + ((hit - hit.detach())[:, None] @ bend)[:, 0]
        outwards = (v[flying] * normal[:, None]).sum(-1, keepdim=True)
        both = v[flying] - 2 * outwards * (outwards[:, :1] > 0) * normal[:, None]
        x, v, left = x.index_copy(0, flying, hit), v.index_copy(0, flying, both), left - time
    return x, v


def _clear_of_wall(arena: Arena, x: Tensor, start: Tensor, skin: float) -> Tensor:
    """The places `x`, moved in by a `skin` where rounding them might put them outside."""
    (close,) = torch.where(arena.distance(x.detach()) > -skin * arena.steepness)
    if not len(close):
        return x
    at = x.detach()[close]
    moved = at - 2 * skin * arena.normal(at)
    moved = moved.where(arena.distance(moved)[:, None] <= 0, start[close])  # as in a sharp corner
    return x.index_add(0, close, moved - at)
