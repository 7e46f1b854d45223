import argparse
import logging
import platform

import torch

from benchmarks.accuracy import accuracy
from benchmarks.arenas import arena_cost, arena_orders
from benchmarks.error_bars import error_bars, estimate_cost
from benchmarks.fixed_speed import band, fixed_speed_peer, fixed_speed_steps
from benchmarks.following import following_flock, following_gaussians, following_speed
from benchmarks.forces import alignment
from benchmarks.linear_swarms import linear_swarms
from benchmarks.measure import CUDA
from benchmarks.mixtures import mixture_cost, noise_cost
from benchmarks.operators import operators, scaling
from benchmarks.particles import particles
from benchmarks.recordings import recordings
from benchmarks.release import release
from benchmarks.steady import steady
from benchmarks.tanks import fits_in_a_tank
from benchmarks.whole_runs import memory, overhead, snapshots, two_processes
from swarmtorch.storage.rows import markdown_table

TABLES = {
    table.__name__: table
    for table in (
        release,
        operators,
        scaling,
        alignment,
        arena_cost,
        arena_orders,
        fixed_speed_steps,
        fixed_speed_peer,
        mixture_cost,
        noise_cost,
        following_gaussians,
        following_speed,
        following_flock,
        accuracy,
        memory,
        overhead,
        snapshots,
        two_processes,
        particles,
        estimate_cost,
        steady,
        recordings,
        band,
        fits_in_a_tank,
        linear_swarms,
        error_bars,
    )
}

parser = argparse.ArgumentParser("python -m benchmarks")
parser.add_argument(
    "tables", nargs="*", help=f"any of {', '.join(TABLES)} (default: all but the last four)"
)
names = parser.parse_args().tables or list(TABLES)[:-4]  # those take longer than all the rest
if unknown := set(names) - set(TABLES):
    parser.error(f"no table is called {', '.join(unknown)}")

logging.disable(logging.WARNING)  # coarse grids are meant here
hardware = torch.cuda.get_device_name() if CUDA else f"{platform.machine()} CPU"
print(f"{hardware}, {torch.get_num_threads()} threads, torch {torch.__version__}, float32")
for name in names:
    print(f"\n## {name}\n\n{markdown_table(list(TABLES[name]()))}", flush=True)
