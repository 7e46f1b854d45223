"""Timing that survives a noisy machine, on the CPU and on CUDA."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import torch

from swarmtorch import DoubleMill, Grid, Simulation, Swarm
from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.settings.discretisation import SCHEMES
from swarmtorch.settings.run import SIZES

Row = dict[str, Any]
CUDA = torch.cuda.is_available()
FUSED = "triton" if CUDA else "numba"


def seconds(work: Callable[[], object]) -> float:
    time.sleep(0.03)  # until torch's idle threads have stopped spinning on the cores
    if CUDA:
        torch.cuda.synchronize()
    start = time.perf_counter()
    work()
    if CUDA:
        torch.cuda.synchronize()
    return time.perf_counter() - start


def best_of(rounds: int, work: Mapping[str, Callable[[], object]]) -> dict[str, float]:
    """The contenders take turns, so that a slow spell of the machine hits them all."""
    times = [{name: seconds(each) for name, each in work.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times) for name in work}


def largest_error(found: Mapping[str, float], reference: Mapping[str, Any]) -> float:
    """Among the diagnostics that the reference has: relative in the radii and the speed."""
    errors = [found[name] / reference[name] - 1 for name in SIZES]
    errors += [found[name] - reference[name] for name in ORDER_PARAMETERS if name in reference]
    return max(map(abs, errors))


def kinetic(
    grid: Grid,
    noise: float = 0.123,
    scheme: str = "fast",
    backend: str = FUSED,
    initial: Any = None,
    dt: Any = "auto",
    alignment: Any = None,
    **scheme_changes: Any,
) -> Simulation:
    chosen, swarm = replace(SCHEMES[scheme], **scheme_changes), Swarm(A=noise, alignment=alignment)
    start = initial or DoubleMill()
    return Simulation(
        swarm, start, grid=grid, scheme=chosen, dt=dt, backend=backend, estimate_errors=False
    )


def run_to(simulation: Simulation, t_end: float) -> None:
    """Only the steps, with no diagnostics."""
    for _ in simulation.trajectory.march(t_end):
        pass


def one_step(simulation: Simulation) -> Callable[[], None]:
    """Takes a whole step. No point counts as empty, so the time does not depend on the state."""
    trajectory, model = simulation.trajectory, simulation.trajectory.model
    model.setup = replace(model.setup, scheme=replace(model.setup.scheme, skip_empty=False))
    step = model.stepper(trajectory.state, trajectory.dt)

    def take() -> None:
        trajectory.state = step(trajectory.state, 0.0)

    return take
