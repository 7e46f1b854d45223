"""What an arena's wall costs a step, and how its error falls with the spacing."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from benchmarks.measure import FUSED, Row, best_of, one_step
from swarmtorch import Disc, Grid, Polygon, Simulation, Swarm, Uniform, simulate
from swarmtorch.choices.lattices import space_lattice, velocity_lattice

_FREE = partial(Swarm, alpha=0, beta=0, noise_friction=0, potential=None)
_TANK = Disc(20)
_SPIN, _TEMPERATURE = 0.04, 0.25
_MOMENTS = ("centre_x", "centre_y", "mean_radius", "mean_vx", "mean_vy")


def arena_cost() -> Iterator[Row]:
    """A step of the default swarm on one grid, in a disc that fills the box and without it."""
    cases = [(2, n, nv, "fast") for n, nv in ((36, 28), (48, 32), (96, 32))]
    for dim, n, nv, scheme in (*cases, (2, 48, 32, "paper"), (3, 20, 12, "fast")):
        grid, steps = Grid(n, nv, v_max=2.4, size=40 * n / (n - 4)), {}
        for name, arena in ("box", None), ("disc", _TANK):
            swarm, dt = Swarm(A=0.123, dim=dim, arena=arena), 40 / n if scheme == "fast" else "auto"
            options = {"scheme": scheme, "dt": dt, "backend": FUSED, "estimate_errors": False}
            run = Simulation(swarm, Uniform(speed_spread=0.4), grid=grid, **options)
            steps[name] = one_step(run)
        found = best_of(25 if dim == 2 else 5, steps)
        yield {
            "grid": f"{n}^{dim} x {nv}^{dim}, {scheme}",
            "empty box, milliseconds": 1000 * found["box"],
            "disc, milliseconds": 1000 * found["disc"],
            "ratio": found["disc"] / found["box"],
        }


def _on_nodes(density: Callable[[Tensor, Tensor], Tensor], grid: Grid) -> Tensor:
    space, velocity = space_lattice(grid, 2), velocity_lattice(grid, 2)
    return density(space.points()[:, None], velocity.points()).view(space.shape + velocity.shape)


def _turning(x: Tensor, v: Tensor) -> Tensor:
    """A function of the energy and of x×v, so an exact steady state between concentric walls."""
    moment = x[..., 0] * v[..., 1] - x[..., 1] * v[..., 0]
    return torch.exp((_SPIN * moment - v.square().sum(-1) / 2) / _TEMPERATURE)


def _beam(x: Tensor, v: Tensor) -> Tensor:
    place, velocity = x - x.new_tensor([-10, 0]), v - v.new_tensor([1.1, 0])
    return torch.exp(-place.square().sum(-1) / 12.5 - velocity.square().sum(-1) / 0.125)


def _row(name: str, nodes: tuple[int, ...], errors: list[float]) -> Row:
    order = -np.polyfit(np.log(nodes), np.log(errors), 1)[0]
    return {"case": name, "nodes": str(nodes), "errors": str(np.round(errors, 5)), "order": order}


def arena_orders() -> Iterator[Row]:
    """The cells in x, the cells in v and the step shrink together."""

    def run(swarm: Swarm, start: Callable[..., Tensor], n: int, t_end: float, **options: str):
        grid = Grid(n, 2 * round(n / 3), v_max=3.0, size=48)
        options |= {"dt": 32 / n} if options.get("scheme") != "paper" else {"dt": 16 / n}
        f = _on_nodes(start, grid)
        legs = Simulation(swarm, f, grid=grid, estimate_errors=False, **options)
        return legs.run(0), legs.run(t_end)

    nodes = 24, 36, 54, 80
    for name, arena, scheme in (
        ("a turning Gibbs state in a disc", _TANK, "fast"),
        ("the same, scheme=paper", _TANK, "paper"),
        ("the same around a pillar", _TANK - Disc(6), "fast"),
    ):
        ends = (run(_FREE(arena=arena), _turning, n, 32, scheme=scheme) for n in nodes)
        pairs = ((first.arrays["f"], last.arrays["f"]) for first, last in ends)
        yield _row(name, nodes, [float((b - a).abs().sum() / a.sum()) for a, b in pairs])

    nodes = 32, 44, 60, 80
    for name, obstacle in (
        ("a beam meets a pillar", Disc(4, centre=(4, 1))),
        ("a beam meets a corner", Polygon([(0, 0), (5, -4), (9, 1), (4, 5)])),
    ):
        swarm = _FREE(A=0.12, arena=_TANK - obstacle)
        exact = simulate(swarm, _beam, t_end=20, model="particles", n=10**6, dt=0.5).values
        units = [exact["mean_radius"]] * 3 + [exact["mean_speed_sq"] ** 0.5] * 2
        found = (run(swarm, _beam, n, 20)[1].values for n in nodes)
        errors = [
            max(abs(each[k] - exact[k]) / unit for k, unit in zip(_MOMENTS, units, strict=True))
            for each in found
        ]
        yield _row(name, nodes, errors)
