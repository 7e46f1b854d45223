"""Pair forces, against Sisyphe if it is installed, and the mesh's cost and error."""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial

import torch

from benchmarks.measure import CUDA, FUSED, Row, best_of, seconds
from swarmtorch import SingleMill, Swarm, simulate
from swarmtorch.backends.selection import select_backend
from swarmtorch.numerics.particle_mesh import ParticleMesh
from swarmtorch.physics.calculus import pair_pull

_PAPERS_COUNT = 13_000


def _swarm_of(n: int) -> tuple[torch.Tensor, torch.Tensor]:
    x, v = SingleMill().draw(Swarm(), n, torch.Generator().manual_seed(0))
    return x.to("cuda" if CUDA else "cpu").float(), v.to("cuda" if CUDA else "cpu").float()


def _sisyphe_step(x: torch.Tensor, v: torch.Tensor) -> Callable[[], object]:
    """One step of Runge–Kutta, which is four force evaluations."""
    from sisyphe.models import AttractionRepulsion

    morse = {"Ca": 20.0, "la": 100.0, "Cr": 50.0, "lr": 2.0}
    box = {"interaction_radius": 1.0, "box_size": 100.0, "dt": 0.01}
    model = AttractionRepulsion(
        pos=x + 50, vel=v, propulsion=0.07, friction=0.05, p=1, isaverage=True, **box, **morse
    )
    return model.update


def particles() -> Iterator[Row]:
    swarm, (x, v) = Swarm(), _swarm_of(_PAPERS_COUNT)
    backend = select_backend(FUSED, x, gradients=False)
    exact = backend.pair_summer(partial(pair_pull, swarm.potential), x)
    theirs = {"sisyphe": _sisyphe_step(x, v)} if importlib.util.find_spec("sisyphe") else {}
    # Ours is so short that one slow spell of the machine would hide it.
    rounds = [best_of(8, {"ours": partial(exact, x, x)}) | best_of(1, theirs) for _ in range(3)]
    found = {name: min(each[name] for each in rounds) for name in rounds[0]}
    yield {
        "measure": "exact forces at N = 13,000, million pairs a second",
        "value": len(x) ** 2 / found["ours"] / 1e6,
    }
    if "sisyphe" in found:
        yield {"measure": "the same, times Sisyphe", "value": found["sisyphe"] / 4 / found["ours"]}

    mesh = ParticleMesh(backend, swarm.pair_force, 160)
    for n in _PAPERS_COUNT, 100_000, 1_000_000:
        x, _ = _swarm_of(n)
        taken, truth = best_of(4, {"mesh": partial(mesh, x)})["mesh"], exact(x[:256], x) / n
        yield {"measure": f"mesh forces at N = {n:,}, milliseconds", "value": 1000 * taken}
        yield {
            "measure": "their relative error",
            "value": float((mesh(x)[:256] - truth).norm() / truth.norm()),
        }
    whole = seconds(lambda: simulate(Swarm(A=0.123), model="particles"))
    yield {"measure": "N = 13,000 to t = 500, seconds", "value": whole}
