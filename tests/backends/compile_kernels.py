"""Compiles every Triton kernel for real GPUs. A script, since the interpreter must be off."""

import sys

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource
from triton.runtime.jit import mangle_type

from swarmtorch.backends.base import VelocityStep
from swarmtorch.backends.triton.backend import TritonBackend
from swarmtorch.numerics.diffusion import Exponential, Implicit
from swarmtorch.numerics.drift import Drift
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.transport import TransportPlan


class Compiling(TritonBackend):
    """Compiles what would be launched, with the types of the actual arguments."""

    def launch(self, kernel, programs, *arguments, **constants):
        named = dict(zip(kernel.arg_names, arguments, strict=False))
        # A real launch turns the number 1 into a constant.
        constants |= {name: 1 for name, value in named.items() if type(value) is int and value == 1}
        signature = {
            name: "constexpr" if name in constants else mangle_type(named[name])
            for name in kernel.arg_names
        }
        target = GPUTarget("cuda", int(sys.argv[1]), 32)
        compiled = triton.compile(ASTSource(kernel, signature, constants), target=target)
        print(kernel.__name__, len(compiled.asm["cubin"]))


backend = Compiling()
for dim, dtype in (2, torch.float32), (3, torch.float64):
    like, lattice = torch.empty(0, dtype=dtype), Lattice(dim, 7, 2.0)
    plan = TransportPlan.along(
        lattice, lattice, 0, 0.5, periodic=False, limiter="smooth", like=like
    )
    backend.transport(like.new_ones(1, 7, dim - 1, lattice.size), plan)
    for flux, diffusion in (
        ("van_leer", Implicit(like.new_tensor(0.3), 10)),
        ("fifth_order", Exponential.over(torch.tensor(0.01).double(), lattice, like)),
    ):
        drift = Drift.sample(lambda v: torch.stack([v, -v]), lattice, flux, like)
        loads = like.new_ones(dim - 1, 2), torch.ones(dim - 1).long()
        step = VelocityStep(drift, *loads, diffusion, 0.1, reverse=dim == 3)
        backend.velocity_step(like.new_ones(dim - 1, *lattice.shape), step)
    backend.pair_summer(torch.exp, like)(like.new_ones(5, dim), like.new_ones(9, dim))
    points, amounts = like.new_ones(9, dim), like.new_ones(9, dim + 1)
    backend.pair_summer(torch.exp, like, period=3.0)(points, points, amounts)
