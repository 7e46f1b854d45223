"""Real processes: their memory, their overhead, and two of them on one run."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from benchmarks.measure import CUDA, Row, best_of, kinetic, one_step, run_to, seconds
from swarmtorch import Grid
from swarmtorch.cli.main import main
from swarmtorch.output.recorder import Recorder
from swarmtorch.stepping.trajectory import Trajectory

_QUIET = (
    "A=0.123",
    "output.progress=false",
    "output.figures=false",
    "device=cpu",
    "estimate_errors=false",
)
_MODULE = ("-m", "swarmtorch")


def _command(*arguments: str, processes: int = 1) -> tuple[float, list[float]]:
    """The largest peak of resident memory among the processes, in bytes, and when each row came."""
    launcher = (
        "-m",
        "torch.distributed.run",
        "--rdzv-backend=c10d",
        "--rdzv-endpoint=127.0.0.1:0",
        "--local-addr=127.0.0.1",
        f"--nproc-per-node={processes}",
    )
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            *(launcher if processes > 1 else ()),
            *_MODULE,
            *_QUIET,
            *arguments,
            f"hydra.run.dir={folder}",
        ]
        peak = peak_memory(command)
        rows = EventAccumulator(folder).Reload().Scalars("diagnostics/mass")
        return peak, [row.wall_time for row in rows]


def peak_memory(command: list[str]) -> float:
    """Measured in a fresh parent, since a child's peak starts at its parent's size."""
    script = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo0" if psutil.MACOS else "lo"}
    peak = subprocess.check_output([sys.executable, "-c", script, *command], env=environment)
    return int(peak) * (1 if psutil.MACOS else 1024)


def memory() -> Iterator[Row]:
    if CUDA:
        torch.cuda.reset_peak_memory_stats()
        one_step(kinetic(Grid(60, 60)))()
        peak = float(torch.cuda.max_memory_allocated())
        yield {"run": "60^4, on the device", "peak GB": peak / 1e9, "copies of f": peak / 60**4 / 4}
    tiny, _ = _command("grid.nx=8", "grid.nv=8", "t_end=1")
    yield {"run": "8^4", "peak GB": tiny / 1e9}
    for dim, n, processes in (2, 60, 1), (2, 100, 1), (2, 100, 2), (2, 100, 3), (3, 24, 1):
        peak, _ = _command(
            f"dim={dim}", f"grid.nx={n}", f"grid.nv={n}", "t_end=1", processes=processes
        )
        name = f"{n}^{2 * dim}" + (f", each of {processes} processes" if processes > 1 else "")
        yield {
            "run": name,
            "peak GB": peak / 1e9,
            "copies of f": (peak - tiny) / n ** (2 * dim) / 4,
        }
    yield {
        "run": "10^6 particles",
        "peak GB": _command("model=particles", "model.n=1000000", "t_end=1")[0] / 1e9,
    }
    for steps in 16, 144:
        script = (
            "import torch, swarmtorch as st;"
            "swarm, grid = st.Swarm(A=torch.tensor(0.2, requires_grad=True)), st.Grid(16, 16);"
            f"result = st.simulate(swarm, grid=grid, t_end={steps}, dt=1, device='cpu');"
            "result.diagnostics['mean_radius'].backward()"
        )
        yield {
            "run": f"a gradient through {steps} steps of 16^4",
            "peak GB": peak_memory([sys.executable, "-c", script]) / 1e9,
        }


def overhead() -> Iterator[Row]:
    """The default run, with the time in its steps set apart from all the rest."""
    march, stepping = Trajectory.march, 0.0

    def timed(trajectory: Trajectory, t_end: float, *pauses: Sequence[float]) -> Iterator[None]:
        nonlocal stepping
        steps = march(trajectory, t_end, *pauses)  # the companion's steps count too
        while trajectory.t < t_end:
            start = time.perf_counter()
            next(steps)
            stepping += time.perf_counter() - start
            yield

    run_to(kinetic(Grid(6, 6)), 1)  # compiles
    setting_up = seconds(lambda: kinetic(Grid()))
    with tempfile.TemporaryDirectory() as folder, patch.object(Trajectory, "march", timed):
        arguments = [
            "",
            "+experiment=double_mill",
            "A=0.123",
            "output.figures=false",
            f"hydra.run.dir={folder}",
        ]
        with patch.object(sys, "argv", arguments), patch.object(sys, "stdout"):
            main()
        whole = json.loads(Path(folder, "summary.json").read_text())["wall_seconds"]
    yield {"measure": "the default run without its figure, seconds", "value": whole}
    yield {
        "measure": "its share in diagnostics, logs, snapshots and checkpoints",
        "value": (whole - stepping - setting_up) / whole,
    }
    commands = {
        "--help": (*_MODULE, "--help"),
        "a refusal": (*_MODULE, "A=-1"),
        "import torch": ("-c", "import torch"),
    }
    work = {
        name: partial(subprocess.run, [sys.executable, *each], capture_output=True)
        for name, each in commands.items()
    }
    for name, taken in best_of(2, work).items():
        yield {"measure": f"{name}, seconds", "value": taken}


def snapshots() -> Iterator[Row]:
    """The time within the snapshots of some experiments, and that of their movies."""
    write, spent = Recorder._write_snapshot, list[float]()

    def timed(recorder: Recorder) -> None:
        start = time.perf_counter()
        write(recorder)
        spent.append(time.perf_counter() - start)

    run_to(kinetic(Grid(6, 6)), 1)  # compiles
    for run in "double_mill A=0.123", "fish_tank", "vicsek_bands", "mips", "predator_prey":
        with tempfile.TemporaryDirectory() as folder, patch.object(sys, "stdout"):
            arguments = [*f"+experiment={run}".split(), "output.progress=false"]
            command = [sys.executable, *_MODULE, *arguments, f"hydra.run.dir={folder}/command"]
            whole = seconds(partial(subprocess.run, command, check=True, capture_output=True))
            command = [sys.executable, *_MODULE, "animate", f"{folder}/command"]
            movie = seconds(partial(subprocess.run, command, check=True, capture_output=True))
            spent.clear()
            with (
                patch.object(Recorder, "_write_snapshot", timed),
                patch.object(sys, "argv", ["", *arguments, f"hydra.run.dir={folder}/timed"]),
            ):
                main()
        yield {
            "experiment": run,
            "command, seconds": whole,
            "snapshots": len(spent),
            "their share of that": sum(spent) / whole,
            "animate, seconds": movie,
        }


def two_processes() -> Iterator[Row]:
    """The time between rows of diagnostics, which leaves out starting and saving."""
    run = ("grid.nx=60", "grid.nv=60", "t_end=20", "dt=1", "threads=1", "scheme.skip_empty=false")

    def interval(processes: int) -> float:
        return min(np.diff(_command(*run, processes=processes)[1]))

    with ThreadPoolExecutor(2) as pool:
        rounds = [(interval(1), interval(2), max(pool.map(interval, [1, 1]))) for _ in range(3)]
    one, split, apart = np.min(rounds, 0)
    yield {"speed at 60^4, against one process": "two on one run", "value": one / split}
    yield {"speed at 60^4, against one process": "two on a run each", "value": 2 * one / apart}
