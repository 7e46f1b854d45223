"""The free flight of particles in an arena, with an exact bounce at each wall that they meet."""

import math

import torch
from torch import Tensor

from swarmtorch.numerics.arena import Arena

_MOST_BOUNCES = 200  # within one step. A particle that needs more spends the rest at the wall
_FEWEST_TRIALS, _MOST_TRIALS = 8, 4096  # along a flight, so that it passes through no thin wall
_BEND = 1e-4  # of the box: the step over which the wall's curvature is taken


def fly(arena: Arena, x: Tensor, v: Tensor, dt: float, thinnest: float) -> tuple[Tensor, Tensor]:
    """The places and velocities after a time `dt`, where no wall is thinner than `thinnest`."""
    ends, exact = x + dt * v, x.detach().double()
    flights = dt * v.detach().norm(dim=1)
    # The first part is for the rounding of x, the second for that of its absolute place.
    skin = 4 * torch.finfo(x.dtype).eps * arena.space.wall
    skin += 4 * torch.finfo(exact.dtype).eps * math.hypot(*arena.space.centre)
    may_meet = arena.distance(exact) > -2 * arena.steepness * (flights + skin)
    (near,) = torch.where(may_meet | (arena.distance(ends.detach().double()) > 0))
    if not len(near):
        return ends, v
    trials = min(max(2 * float(flights.max()) / thinnest, _FEWEST_TRIALS), _MOST_TRIALS)
    there, turned = _with_bounces(arena, x[near].double(), v[near].double(), dt, math.ceil(trials))
    there = _clear_of_wall(arena, there, exact[near], skin)
    return ends.index_copy(0, near, there.to(x)), v.index_copy(0, near, turned.to(v))


def _with_bounces(
    arena: Arena, x: Tensor, v: Tensor, dt: float, trials: int
) -> tuple[Tensor, Tensor]:
    shares = torch.arange(1, trials + 1).to(x) / trials
    flying, left = torch.arange(len(x), device=x.device), x.new_full((len(x), 1), dt)
    for _ in range(_MOST_BOUNCES):
        start, velocity = x[flying], v[flying]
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
        velocity = velocity - 2 * (velocity * normal).sum(1, keepdim=True).relu() * normal
        x, v, left = x.index_copy(0, flying, hit), v.index_copy(0, flying, velocity), left - time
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
