"""Compiles every Triton kernel for a real GPU, and prints how many bytes of registers it spills.

A script, since the interpreter must be off. Its arguments are the architecture (80, or AMD's
gfx942), and the values of nv at which the default transport and both velocity steps are compiled.
"""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.runtime.driver import driver

from swarmtorch import Swarm
from swarmtorch.backends.base import Occupancy, VelocityStep
from swarmtorch.backends.triton.backend import TritonBackend
from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.weights import WeightEvaluator
from swarmtorch.models.kinetic.velocity_flow import VelocityFlow
from swarmtorch.numerics.advection import HALO, Advection
from swarmtorch.numerics.diffusion import Exponential, Implicit
from swarmtorch.numerics.drift import Drift
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.transport import TransportPlan, wall_ghosts
from swarmtorch.settings.discretisation import SCHEMES

ARCHITECTURE, SIZES = sys.argv[1], map(int, sys.argv[2:])
IS_AMD = ARCHITECTURE.startswith("gfx")
ASSEMBLER = Path(triton.__file__).parent / "backends/nvidia/bin/ptxas"


def spilled_bytes(ptx):
    Path("kernel.ptx").write_text(ptx)
    name = re.search(r"\.target (\w+)", ptx)[1]
    command = [ASSEMBLER, "--verbose", f"--gpu-name={name}", "kernel.ptx"]
    report = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    return int(re.search(r"(\d+) bytes spill stores", report)[1])


class AbsentGpu:
    """As much of Triton's driver as compiling needs."""

    def get_current_device(self):
        return 0

    def get_current_stream(self, device):
        return 0

    def get_current_target(self):
        if IS_AMD:
            return GPUTarget("hip", ARCHITECTURE, 64)
        return GPUTarget("cuda", int(ARCHITECTURE), 32)


class Compiling(TritonBackend):
    """Compiles what would be launched, specialised to the arguments as a launch would do it."""

    def launch(self, kernel, programs, *arguments, **constants):
        code = kernel.warmup(*arguments, grid=programs, **constants).asm
        if IS_AMD:
            spilled = re.search(r"; ScratchSize: (\d+)", code["amdgcn"])[1]
            print(kernel.__name__, len(code["hsaco"]), spilled)
        else:
            print(kernel.__name__, len(code["cubin"]), spilled_bytes(code["ptx"]))


driver.set_active(AbsentGpu())
backend = Compiling()
for dim, dtype in (2, torch.float32), (3, torch.float64):
    like, lattice = torch.empty(0, dtype=dtype), Lattice(dim, 7, 2.0)
    lines = like.new_ones(1, 7, dim - 1, lattice.size)
    for stencil in 4, 6:
        plan = TransportPlan.along(
            lattice, lattice, 0, 0.5, periodic=False, limiter="smooth", stencil=stencil, like=like
        )
        backend.transport(lines, plan)
        backend.interpolate(lines, plan, wall_ghosts(lines, plan))
    along, faces = (like.new_ones(1, 7 + 2 * HALO, dim - 1, k) for k in (2, 3))
    step = Advection(along, like.new_ones(2, lattice.size), like.new_ones(lattice.size))
    backend.advect(lines, step, lines.new_ones(1, 2 * HALO, dim - 1, lattice.size))
    backend.advect(lines, replace(step, faces=faces), None)
    for flux, diffusion in (
        ("van_leer", Implicit(like.new_tensor(0.3), 10)),
        ("fifth_order", Exponential.over(torch.tensor(0.01).double(), lattice, like)),
    ):
        drift = Drift.sample(lambda v: torch.stack([v, -v]), lattice, flux, like)
        weights, substeps = like.new_ones(dim - 1, 2), torch.ones(dim - 1).long()
        step = VelocityStep(drift, weights, substeps, diffusion, 0.1, reverse=dim == 3)
        backend.velocity_step(like.new_ones(dim - 1, *lattice.shape), step)
    backend.count_substeps(drift, weights, 0.1, Occupancy(like.new_ones(dim - 1), 0, 1e-9))
    backend.pair_summer(torch.exp, like)(like.new_ones(5, dim), like.new_ones(9, dim))
    points, amounts = like.new_ones(9, dim), like.new_ones(9, dim + 1)
    backend.pair_summer(torch.exp, like, period=3.0)(points, points, amounts)

for nv in SIZES:
    like, lattice, swarm = torch.empty(0), Lattice(2, nv, 2.05), Swarm(A=0.123)
    plan = TransportPlan.along(
        lattice, lattice, 0, 0.5, periodic=False, limiter="smooth", stencil=6, like=like
    )
    backend.transport(like.new_ones(1, nv, 2, lattice.size), plan)
    exponential = Exponential.over(torch.tensor(0.004).double(), lattice, like)
    for scheme, diffusion in ("fast", exponential), ("paper", Implicit(like.new_tensor(0.3), 10)):
        setup = Setup(swarm, None, scheme=SCHEMES[scheme], like=like)
        drift = VelocityFlow(setup, WeightEvaluator(swarm.terms, 2, like), lattice, 2.05).drift
        for reverse in False, True:
            weights, substeps = like.new_ones(16, 3), torch.ones(16).long()
            step = VelocityStep(drift, weights, substeps, diffusion, 0.5, reverse)
            backend.velocity_step(like.new_ones(16, nv, nv), step)
