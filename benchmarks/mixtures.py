"""The cost of more species, and of a noise that varies, on the same grid and with the same step."""

import sys
from collections.abc import Iterator
from functools import partial
from itertools import permutations
from typing import Any

import torch

from benchmarks.measure import Row, best_of
from benchmarks.whole_runs import peak_memory
from swarmtorch import DoubleMill, Grid, Mixture, Morse, Simulation, Swarm

_RUNS: dict[str, dict[str, Any]] = {
    "kinetic": {"grid": Grid(48, 32, 45.0, 2.05), "dt": 1.0},
    "particles": {"grid": Grid(24, 16, 45.0, 2.05), "dt": 0.2, "n": 13_000, "mesh": 160},
}
_LEGS = {"kinetic": 30.0, "particles": 100.0}
_SHORT_RUN = """
import logging, sys
from benchmarks.mixtures import DoubleMill, Grid, Simulation, species
logging.disable()
count, nx = map(int, sys.argv[1:])
Simulation(species(count), DoubleMill(), grid=Grid(nx, 40, 45.0, 2.05), dt=1.0).run(2)
"""


def species(count: int) -> Swarm | Mixture:
    """So many species, in which each ordered pair has a potential of its own."""
    if count == 1:
        return Swarm(A=0.123)
    swarms = {f"s{k}": Swarm(A=0.123 + k / 1000) for k in range(count)}
    pairs = enumerate(permutations(swarms, 2))
    return Mixture(swarms, potentials={pair: Morse(C_a=20 + k / 100) for k, pair in pairs})


def _times(swarms: dict[str, Any], model: str, rounds: int) -> dict[str, float]:
    """The least time of a leg, with its diagnostics, its error bars and its result."""

    def leg(run: Simulation) -> None:
        run.run(run.t + _LEGS[model])

    keys = {"model": model, "diagnostics_every": 5.0, **_RUNS[model]}
    runs = {name: Simulation(each, DoubleMill(), **keys) for name, each in swarms.items()}
    return best_of(rounds, {name: partial(leg, run) for name, run in runs.items()})


def mixture_cost() -> Iterator[Row]:
    """The time and the memory of mixtures, as multiples of those of one species."""
    swarms = {str(count): species(count) for count in (1, 2, 10)}
    times = {model: _times(swarms, model, 3) for model in _RUNS}
    command = [sys.executable, "-c", _SHORT_RUN]
    libraries = peak_memory([*command, "1", "8"])
    memory = {count: peak_memory([*command, count, "80"]) - libraries for count in swarms}
    for count in swarms:
        ratios = {f"time, {model}": each[count] / each["1"] for model, each in times.items()}
        yield {"species": count, **ratios, "memory, kinetic": memory[count] / memory["1"]}


def noise_cost() -> Iterator[Row]:
    """The time under a noise factor, as a multiple of that under a constant noise."""

    def kernel(r: torch.Tensor) -> torch.Tensor:
        return torch.exp(-r / 5)

    factors = {
        "nothing": None,
        "the time": lambda crowd: 1 - crowd.t / 5000,
        "the place": lambda crowd: 1 + 0.2 * torch.tanh(crowd.x[:, 0] / 8),
        "the density": lambda crowd: 1 + crowd.density(kernel),
    }
    swarms = {name: Swarm(A=0.123, noise_factor=each) for name, each in factors.items()}
    times = {model: _times(swarms, model, 8) for model in _RUNS}
    for name in swarms:
        ratios = {f"time, {model}": each[name] / each["nothing"] for model, each in times.items()}
        yield {"the noise depends on": name, **ratios}
