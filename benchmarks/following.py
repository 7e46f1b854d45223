"""A grid that follows the swarm: against exact Gaussians, against a fixed grid, and in flight."""

import math
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch

from benchmarks.linear_swarms import Blob, Case
from benchmarks.measure import Row, best_of, largest_error, seconds
from benchmarks.references import compared
from benchmarks.whole_runs import peak_memory
from swarmtorch import CuckerSmale, Grid, Morse, Result, Swarm, simulate

_REST = np.zeros(2)
_FLOCK = Swarm(0.2, 1, 1, Morse(C_a=2, C_r=0, l_a=5), alignment=CuckerSmale(1, exponent=0))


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
    "travels 500 times its radius": gaussian_case(64, force=(64, 48)),
}


def _sizes(result: Result) -> str:
    return f"{result.grid.nx}, {result.grid.nv}"


def following_gaussians() -> Iterator[Row]:
    for name, case in GAUSSIANS.items():
        results: list[Result] = []
        run = partial(simulate, case.swarm(), case.start, t_end=case.t_end)
        taken = seconds(lambda: results.append(run()))  # noqa: B023
        (result,), exact = results, case.exact()
        way = math.hypot(*(result.values[k] - exact[k] for k in ("centre_x", "centre_y")))
        yield {
            "swarm": name,
            "last nx, nv": _sizes(result),
            "largest error": largest_error(result.values, exact),
            "error of the centre / radius": way / exact["mean_radius"],
            "warnings": len(result.warnings),
            "seconds": taken,
        }


def following_speed() -> Iterator[Row]:
    simulate(Swarm(), grid=Grid(12, 12), t_end=5)  # loads the kernels
    for tolerance in 0.01, 0.003:
        for swarm in "weak_attraction", "strong_attraction":
            errors: dict[bool | str, float] = {}

            def run(follow: bool | str) -> None:
                ((_, found),) = compared(swarm, grid=Grid(follow=follow), tolerance=tolerance)  # noqa: B023
                errors[follow] = max(abs(each.error) for each in found)  # noqa: B023

            times = best_of(3, {"fixed": partial(run, False), "follows": partial(run, "auto")})
            yield {
                "swarm": swarm,
                "tolerance": tolerance,
                "fixed, s": times["fixed"],
                "its error": errors[False],
                "following, s": times["follows"],
                "its own error": errors["auto"],
                "quicker by": times["fixed"] / times["follows"],
            }


def _flock_start(x: torch.Tensor, v: torch.Tensor) -> torch.Tensor:
    return torch.exp(
        -x.square().sum(-1) / 0.5 - (v - v.new_tensor([0.8, 0.6])).square().sum(-1) / 0.02
    )


def fly(t_end: float) -> Result:
    """The flight of a flock at about the speed 1."""
    return simulate(_FLOCK, _flock_start, t_end=t_end)


def following_flock() -> Iterator[Row]:
    for t_end in 100, 300, 1000:
        results: list[Result] = []
        taken = seconds(lambda: results.append(fly(t_end)))  # noqa: B023
        values, code = results[0].values, f"import benchmarks.following as b; b.fly({t_end})"
        yield {
            "distance / radius": math.hypot(values["centre_x"], values["centre_y"])
            / values["mean_radius"],
            "last nx, nv": _sizes(results[0]),
            "seconds": taken,
            "peak memory, GB": peak_memory([sys.executable, "-c", code]) / 1e9,
            "warnings": len(results[0].warnings),
        }
