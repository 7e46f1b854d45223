"""Times one run with whichever swarmtorch is on the path. It uses only the first release's API.

`python contender.py '["stepping"]'` prints the seconds and the diagnostics as JSON.
"""

import inspect
import json
import logging
import sys
import time
from typing import Any

from swarmtorch import DoubleMill, Grid, Morse, SingleMill, Swarm, simulate

Timed = tuple[float, dict[str, float]]


def _timed(*arguments: Any, t_end: float, **options: Any) -> Timed:
    if "estimate_errors" in inspect.signature(simulate).parameters:
        options["estimate_errors"] = False
    simulate(*arguments, t_end=t_end / 1000, **options)  # loads the kernels
    start = time.perf_counter()
    found = simulate(*arguments, t_end=t_end, **options).diagnostics
    return time.perf_counter() - start, {name: float(value) for name, value in found.items()}


def stepping() -> Timed:
    grid = Grid(48, 32, 45.0, 2.05)
    return _timed(Swarm(A=0.123), DoubleMill(), t_end=500, grid=grid, dt=1, diagnostics_every=50)


def dorsogna(nx: int, nv: int) -> Timed:
    potential = Morse(C_a=500, C_r=1000, l_a=2, l_r=0.5)
    swarm = Swarm(A=0.5, alpha=1.6, beta=0.5, potential=potential)
    start = SingleMill(inner_radius=0.5, outer_radius=1.5)
    return _timed(swarm, start, t_end=3, grid=Grid(nx, nv, 2.4, 3.4), diagnostics_every=3)


def mesh_step() -> Timed:
    """The difference of two runs, which leaves out their start and their end."""
    options = {"model": "particles", "n": 10**6, "mesh": 160, "dt": 0.25, "diagnostics_every": 50}
    (short, _), (long, found) = (_timed(Swarm(A=0.123), t_end=t, **options) for t in (1, 26))
    return (long - short) / 100, found


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    name, *arguments = json.loads(sys.argv[1])
    print(json.dumps(globals()[name](*arguments)))
