"""Each operator against `Tensor.copy_`, and whole steps against each other."""

from collections.abc import Callable, Iterator
from functools import partial

import torch

from benchmarks.measure import CUDA, FUSED, Row, best_of, kinetic, one_step
from swarmtorch import Grid, Swarm
from swarmtorch.backends.base import Backend, VelocityStep
from swarmtorch.backends.selection import select_backend
from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.weights import WeightEvaluator
from swarmtorch.models.kinetic.velocity_flow import VelocityFlow
from swarmtorch.numerics.diffusion import DiffusionStep, Exponential, Implicit
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.transport import TransportPlan, as_lines

_MANY = 5  # substeps, to time one whose plane is already in cache


def _operators(backend: Backend, f: torch.Tensor) -> dict[str, Callable[[], object]]:
    n = len(f)
    space, velocity, planes = Lattice(2, n, 45.0), Lattice(2, n, 2.05), f.view(-1, n, n)
    swarm = Swarm(A=0.123)
    drift = VelocityFlow(
        Setup(swarm, None, like=f), WeightEvaluator(swarm.terms, 2, f), velocity, 2.05
    ).drift
    weights = f.new_tensor([1.0, 0.1, -0.05]).repeat(n * n, 1)
    half_variance = torch.tensor(0.123**2 / 4, dtype=torch.float64)

    def velocity_step(substeps: int, diffusion: DiffusionStep | None) -> Callable[[], object]:
        counts = torch.full((n * n,), substeps, device=f.device)
        step = VelocityStep(drift, weights, counts, diffusion, 0.1, reverse=False)
        return partial(backend.velocity_step, planes, step)

    def transport(axis: int) -> Callable[[], object]:
        plan = TransportPlan.along(
            space, velocity, axis, 1.0, periodic=False, limiter="smooth", stencil=6, like=f
        )
        return partial(backend.transport, as_lines(f, axis, 2), plan)

    return {
        "transport along x": transport(0),
        "transport along y": transport(1),
        "drift substep, from memory": velocity_step(1, None),
        "drift substep, each further": velocity_step(_MANY, None),
        "diffusion, exponential": velocity_step(1, Exponential.over(half_variance, velocity, f)),
        "diffusion, PCG": velocity_step(
            1, Implicit((half_variance / velocity.spacing**2).to(f), 500)
        ),
    }


def operators() -> Iterator[Row]:
    for n in 32, 60:
        times = {}
        for name, rounds in (FUSED, 12), ("torch", 3 if CUDA or n < 60 else 1):
            run = kinetic(Grid(n, n), backend=name)
            f = run.trajectory.state["f"]
            f = f + 1e-3 * f.max()  # no empty planes
            work = _operators(select_backend(name, f, gradients=False), f)
            copy = partial(torch.empty_like(f).copy_, f)
            found = best_of(rounds, {"copy_": copy, **work, "whole step": one_step(run)})
            one = found["drift substep, from memory"]
            found["drift substep, each further"] = (found["drift substep, each further"] - one) / (
                _MANY - 1
            )
            times[name] = found | {
                key: found[key] - one for key in found if key.startswith("diffusion")
            }
        for key, fused in times[FUSED].items():
            # Torch's exponential is quicker than the noise in the drift that is subtracted from it.
            comparable = key not in ("copy_", "diffusion, exponential")
            yield {
                "cells": f"{n}^4",
                "operator": key,
                f"{FUSED}, Mcells/s": n**4 / fused / 1e6,
                "share of copy_": times[FUSED]["copy_"] / fused,
                "times torch": times["torch"][key] / fused if comparable else None,
            }


def scaling() -> Iterator[Row]:
    """Only the space grid grows, so that every cell takes the same substeps."""
    small, large = (one_step(kinetic(Grid(nx, 32), dt=1.0)) for nx in (40, 127))
    found = best_of(6, {"small": small, "large": large})
    yield {
        "ratio": "cost of a cell, 127² × 32² against 40² × 32²",
        "value": found["large"] / 127**2 / (found["small"] / 40**2),
    }
    if CUDA:
        return
    step, usual = one_step(kinetic(Grid(60, 60))), torch.get_num_threads()

    def with_threads(threads: int) -> None:
        torch.set_num_threads(threads)
        step()

    found = best_of(8, {str(threads): partial(with_threads, threads) for threads in (1, 2)})
    torch.set_num_threads(usual)
    yield {"ratio": "speed at 60^4, two threads against one", "value": found["1"] / found["2"]}
