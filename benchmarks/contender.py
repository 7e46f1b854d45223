"""Times one run with whichever swarmtorch is on the path. It uses only released API.

`python contender.py '["stepping"]'` prints the seconds and the diagnostics as JSON.
"""

import json
import logging
import sys
import time
from typing import Any

from swarmtorch import DoubleMill, Grid, Swarm, simulate

Timed = tuple[float, dict[str, float]]


def _timed(*arguments: Any, t_end: float, **options: Any) -> Timed:
    options["estimate_errors"] = False
    simulate(*arguments, t_end=t_end / 1000, **options)  # loads the kernels
    start = time.perf_counter()
    found = simulate(*arguments, t_end=t_end, **options).diagnostics
    return time.perf_counter() - start, {name: float(value) for name, value in found.items()}


def stepping() -> Timed:
    grid = Grid(48, 32, 45.0, 2.05)
    return _timed(Swarm(A=0.123), DoubleMill(), t_end=500, grid=grid, dt=1, diagnostics_every=50)


def paper_stepping() -> Timed:
    options = {"grid": Grid(48, 32, 45.0, 2.05), "scheme": "paper", "diagnostics_every": 12.5}
    return _timed(Swarm(A=0.123), DoubleMill(), t_end=75, dt=0.25, **options)


def mesh_step() -> Timed:
    """The difference of two runs, which leaves out their start and their end."""
    options = {"model": "particles", "n": 10**6, "mesh": 160, "dt": 0.25, "diagnostics_every": 50}
    (short, _), (long, found) = (_timed(Swarm(A=0.123), t_end=t, **options) for t in (1, 26))
    return (long - short) / 100, found


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    name, *arguments = json.loads(sys.argv[1])
    print(json.dumps(globals()[name](*arguments)))
