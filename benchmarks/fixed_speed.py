"""A fixed speed: the cost of a step, a peer at equal error, and a band beside its particles."""

import json
import math
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from benchmarks.measure import FUSED, Row, best_of, kinetic, one_step, run_to, seconds
from swarmtorch import (
    CuckerSmale,
    FixedSpeedSwarm,
    Grid,
    Jamming,
    Simulation,
    Uniform,
    Vicsek,
)

_GROWTH = 0.353366  # of the wavenumber 0.5, from the linearised equation
_SIZE, _WAVE = 20 * math.pi, (0.3, 0.4)
_STRIP, _HARMONICS = (64, 16), 24


def fixed_speed_steps() -> Iterator[Row]:
    """Whole steps on 256² × 32 cells, beside the step of the default swarm on 48² × 32²."""
    grid, keys = Grid(256, 32, size=64, boundary="torus"), {"dt": 0.1, "backend": FUSED}
    swarms = {
        "free, with noise": FixedSpeedSwarm(2, 0.1),
        "Vicsek": FixedSpeedSwarm(2, 0.1, alignment=Vicsek(0.3, 3, 4)),
        "Jamming, with Dₜ": FixedSpeedSwarm(2, 0.1, 0.1, speed_factor=Jamming(2400, 1)),
    }
    runs = {
        k: Simulation(v, Uniform(), grid=grid, estimate_errors=False, **keys)
        for k, v in swarms.items()
    }
    runs["the 4D step"] = kinetic(Grid(48, 32, 45.0, 2.05), dt=1)
    for name, time in best_of(25, {k: one_step(run) for k, run in runs.items()}).items():
        cells = runs[name].trajectory.state["f"].numel()
        yield {
            "swarm": name,
            "milliseconds": 1000 * time,
            "million cell-steps a second": cells / time / 1e6,
        }


def _own_wave(n: int, headings: int, dt: float) -> Row:
    x = _SIZE * ((torch.arange(n).double() + 0.5) / n - 0.5)
    f = 1 + 1e-3 * torch.cos(_WAVE[0] * x[:, None, None] + _WAVE[1] * x[:, None]).expand(
        n, n, headings
    )
    swarm, sizes = FixedSpeedSwarm(8, 1, 1, speed_factor=Jamming(0.75 * _SIZE**2, 0.02)), []

    def run() -> None:
        grid = Grid(n, headings, size=_SIZE, boundary="torus")
        legs = Simulation(swarm, f, grid=grid, dt=dt, estimate_errors=False)
        sizes[:] = [legs.run(t).values["density_contrast"] for t in (4, 6)]

    time = min(seconds(run) for _ in range(3))
    return {"rate": math.log(sizes[1] / sizes[0]) / 2, "seconds": time}


def fixed_speed_peer() -> Iterator[Row]:
    """The growth of a wave, here and in py-pde, whose Python `PY_PDE_PYTHON` names.

    Our time includes the setup and the diagnostics. The peer's is that of its steps alone.
    """

    def row(code: str, n: int, headings: int, found: Row) -> Row:
        error = found["rate"] / _GROWTH - 1
        return {
            "code": code,
            "cells": f"{n}² x {headings}",
            "error": error,
            "seconds": found["seconds"],
            "and to compile, in each run": found.get("compiling", 0.0),
        }

    for n, headings, dt in (32, 8, 0.1), (48, 12, 0.1), (64, 16, 0.05):
        yield row("swarmtorch", n, headings, _own_wave(n, headings, dt))
    python, script = os.environ.get("PY_PDE_PYTHON"), Path(__file__).with_name("py_pde_wave.py")
    # Otherwise glibc returns each temporary array to the system, which more than doubles the time.
    kept = os.environ | dict.fromkeys(
        ("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), "2000000000"
    )
    for n, headings in ((96, 12), (128, 16), (192, 24), (256, 32)) if python else ():
        printed = subprocess.check_output([str(python), script, str(n), str(headings)], env=kept)
        yield row("py-pde", n, headings, json.loads(printed))


def _harmonics(run: Simulation) -> np.ndarray:
    """The means of exp(−ikx) for the strip's longest waves."""
    sample = run.trajectory.model.sample(run.trajectory.state)
    phases = math.tau / _STRIP[0] * sample.position[:, 0].cpu()
    waves = (torch.polar(sample.mass.cpu(), -k * phases) for k in range(1, _HARMONICS + 1))
    return np.array([complex(each.sum()) for each in waves])


def _follow_band(run: Simulation, blocks: int, frames: int = 10, gap: float = 5.0) -> np.ndarray:
    """The band's speed, and its height over the mean density, in each of some `blocks` of time."""
    k, found, before = np.arange(1, _HARMONICS + 1), [], _harmonics(run)
    across = np.exp(1j * np.outer(np.linspace(0, math.tau, 2000), k))
    for _ in range(blocks * frames):
        run_to(run, run.t + gap)
        now = _harmonics(run)
        moved = np.angle(before[0] / now[0]) * _STRIP[0] / math.tau
        found.append([moved / gap, 1 + 2 * (across @ now).real.max()])
        before = now
    return np.reshape(found, (blocks, frames, 2)).mean(1)


def band() -> Iterator[Row]:
    """The band of `+experiment=vicsek_bands`, on the grid and in a million particles.

    The grid's bar is its change at a tenth of the tolerance. The particles start from that band,
    and their bar is the standard error over blocks of time.
    """
    swarm = FixedSpeedSwarm(1, 0.5, 0.2, alignment=CuckerSmale(114, 3, 4))
    keys = {"grid": Grid(size=_STRIP, boundary="torus"), "estimate_errors": False}
    runs = [
        Simulation(swarm, Uniform(disturbance=0.3), t_end=600, tolerance=k, **keys)
        for k in (0.01, 0.001)
    ]
    *_, end = [run.run(600) for run in runs]
    usual, fine = (_follow_band(run, 1)[0] for run in runs)
    particles = Simulation(swarm, end, model="particles", n=10**6, dt=0.1, **keys)
    blocks = _follow_band(particles, 5)
    for name, (speed, height), bars in (
        ("the grid", usual, abs(usual - fine) / 0.9),
        ("10⁶ particles", blocks.mean(0), blocks.std(0, ddof=1) / math.sqrt(len(blocks))),
    ):
        yield {
            "model": name,
            "speed": speed,
            "its bar": bars[0],
            "height": height,
            "and its bar": bars[1],
        }
