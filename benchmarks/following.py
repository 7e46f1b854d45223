"""A grid that follows the swarm: against exact Gaussians, against a fixed grid, and in flight."""

import json
import math
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch

from benchmarks.linear_swarms import Blob, Case
from benchmarks.measure import Row, best_of, largest_error
from benchmarks.references import compared
from benchmarks.whole_runs import peak_memory
from swarmtorch import Grid, Swarm, simulate
from swarmtorch.physics.forces.alignment import CuckerSmale

_REST = np.zeros(2)


def gaussian_case(
    t_end: float,
    x_spread: float = 1.0,
    friction: float = 1.0,
    frequency: float = 0.0,
    force: tuple[float, float] = (0, 0),
) -> Case:
    """A linear swarm at the temperature 1, under a trap and a constant force."""
    blob, pulse = Blob(1.0, _REST, _REST, x_spread, 1.0), (0.0, math.inf, np.array(force, float))
    return Case("kinetic", 0.01, 1.0, friction, frequency, _REST, pulse, [blob], t_end)


GAUSSIANS = {
    "shrinks 25-fold": gaussian_case(14, x_spread=25, frequency=1),
    "spreads 40-fold by diffusion": gaussian_case(200, x_spread=0.5),
    "spreads 40-fold in flight": gaussian_case(40, friction=1e-3),
    "travels 4,000 times its first radius": gaussian_case(64, force=(64, 48)),
}


def following_gaussians() -> Iterator[Row]:
    for name, case in GAUSSIANS.items():
        started, exact = time.perf_counter(), case.exact()
        result = simulate(case.swarm(), case.start, t_end=case.t_end)
        way = math.hypot(*(result.values[k] - exact[k] for k in ("centre_x", "centre_y")))
        yield {
            "swarm": name,
            "last nx, nv": f"{result.grid.nx}, {result.grid.nv}",
            "largest error": largest_error(result.values, exact),
            "error of the centre / radius": way / exact["mean_radius"],
            "warnings": len(result.warnings),
            "seconds": time.perf_counter() - started,
        }


def _against_a_fixed_grid(swarm: str) -> Row:
    errors: dict[bool | str, float] = {}

    def run(follow: bool | str) -> None:
        ((_, found),) = compared(swarm, grid=Grid(follow=follow))
        errors[follow] = max(abs(each.error) for each in found)

    times = best_of(3, {"fixed": partial(run, False), "follows": partial(run, "auto")})
    return {
        "swarm": swarm,
        "fixed, s": times["fixed"],
        "its error": errors[False],
        "following, s": times["follows"],
        "its own error": errors["auto"],
        "quicker by": times["fixed"] / times["follows"],
    }


def following_speed() -> Iterator[Row]:
    yield from map(_against_a_fixed_grid, ("weak_attraction", "strong_attraction"))


def fly(t_end: float, folder: str) -> None:
    """Let the paper's swarm align, and fly off at an angle to the grid."""

    def start(x: torch.Tensor, v: torch.Tensor) -> torch.Tensor:
        stir = v - v.new_tensor([0.9, 0.7])
        return torch.exp(-x.square().sum(-1) / 32 - stir.square().sum(-1) / 0.1)

    swarm = Swarm(A=0.123, alignment=CuckerSmale(0.1, exponent=0))
    simulate(swarm, start, t_end=t_end, folder=folder)


def following_flock() -> Iterator[Row]:
    for t_end in 250, 500, 1000:
        with tempfile.TemporaryDirectory() as folder:
            code = f"from benchmarks.following import fly; fly({t_end}, {folder!r})"
            peak = peak_memory([sys.executable, "-c", code])
            summary = json.loads(Path(folder, "summary.json").read_text())
        values = summary["diagnostics"]
        way = math.hypot(values["centre_x"], values["centre_y"])
        yield {
            "t_end": t_end,
            "distance / radius": way / values["mean_radius"],
            "last nx, nv": f"{summary['grid']['nx']}, {summary['grid']['nv']}",
            "seconds": summary["wall_seconds"],
            "peak memory, GB": peak / 1e9,
            "warnings": len(summary["warnings"]),
        }
