import os
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from helpers import run_process
from torch._subclasses.fake_tensor import FakeTensor, FakeTensorMode
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from swarmtorch import Grid, MotschTadmor, QuarticRoost, SingleMill, Swarm
from swarmtorch.analysis.diagnostics import diagnose
from swarmtorch.backends.base import Backend
from swarmtorch.choices.setup import Setup
from swarmtorch.models import memory
from swarmtorch.models.kinetic.homogeneous import Homogeneous
from swarmtorch.models.kinetic.phase_space import Kinetic
from swarmtorch.models.particles import Particles
from swarmtorch.numerics.pcg import pcg
from swarmtorch.settings.discretisation import SCHEMES

TritonBackend = pytest.importorskip("swarmtorch.backends.triton.backend").TritonBackend


@pytest.mark.slow
@pytest.mark.parametrize(
    ("architecture", "sizes"),
    [
        ("80", []),
        ("gfx942", []),
        *((each, ["32", "64"]) for each in ("80", "90")),
    ],
)
def test_every_kernel_compiles_without_spills(architecture, sizes, tmp_path):
    environment = {**os.environ, "TRITON_INTERPRET": "0", "TRITON_CACHE_DIR": str(tmp_path)}
    script = Path(__file__).with_name("compile_kernels.py")
    done = run_process(sys.executable, script, architecture, *sizes, cwd=tmp_path, env=environment)
    compiled = [line.split() for line in done.stdout.splitlines()]
    assert Counter(name for name, _, _ in compiled) == {
        "transport_lines": 2,
        "interpolate_lines": 2,
        "carry_lines": 4 + len(sizes),
        "advect_lines": 4,
        "count_substeps": 2,
        "step_velocities": 4 + 4 * len(sizes),
        "sum_pairs": 4,
    }
    assert all(int(size) > 1000 and spilled == "0" for _, size, spilled in compiled)


class FakeCuda(TorchFunctionMode):
    """CPU tensors stay real. CUDA tensors are fake: they have a device and a shape, but no values.

    It also counts the numbers that the host reads, and answers 1 for a fake tensor's.
    """

    def __init__(self):
        super().__init__()
        self.fakes, self.reads = FakeTensorMode(allow_non_fake_inputs=True), 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        kind = {"__bool__": bool, "__int__": int, "__float__": float}.get(function.__name__)
        self.reads += kind is not None
        fake = any(isinstance(each, FakeTensor) for each in tree_leaves((args, kwargs)))
        devices = [kwargs.get("device"), *(each for each in args if isinstance(each, torch.device))]
        if not fake and "cuda" not in str(devices):
            return function(*args, **kwargs)
        if kind:
            return kind(1)
        with self.fakes:
            try:
                return function(*args, **kwargs)
            except RuntimeError as error:
                if "not linked with support" not in str(error):
                    raise
            # A CPU build cannot index even a fake CUDA tensor, so its shape is indexed instead.
            assert args[0].is_cuda
            args = tree_map_only(FakeTensor, lambda t: torch.empty_like(t, device="cpu"), args)
            result = function(*args, **kwargs)
            return tree_map_only(
                torch.Tensor, lambda t: torch.empty(t.shape, dtype=t.dtype, device="cuda"), result
            )


class Unlaunched(TritonBackend):
    def launch(self, kernel, programs, *arguments, **constants):
        assert all(each.is_cuda for each in arguments if isinstance(each, torch.Tensor))


def test_fake_tensors_catch_a_mix_of_devices():
    with FakeCuda(), pytest.raises(RuntimeError, match="device"):
        torch.ones(3, device="cuda") + torch.ones(3)


@pytest.mark.parametrize("backend", [Backend(), Unlaunched()], ids=["torch", "triton"])
@pytest.mark.parametrize(
    ("kind", "scheme", "options"),
    [
        (Kinetic, "fast", {}),
        (Kinetic, "paper", {}),
        (Homogeneous, "fast", {}),
        (Particles, "fast", {"n": 9, "walls": True, "mesh": 16}),
        (Particles, "fast", {"n": 9, "forces": "mesh", "mesh": 16}),
    ],
)
def test_a_step_and_its_diagnostics_stay_on_the_device(monkeypatch, backend, kind, scheme, options):
    monkeypatch.setattr(memory, "free_bytes", lambda device: 1e12)
    # A CPU build has neither autograd nor a generator for CUDA.
    monkeypatch.setattr("swarmtorch.physics.calculus.unchecked_gradient", lambda _, x: x / 100)
    fake_cuda, real_generator = FakeCuda(), torch.Generator
    monkeypatch.setattr(torch, "Generator", lambda device=None: real_generator())
    swarm, scheme = (
        Swarm(A=0.3, roost=QuarticRoost(), alignment=MotschTadmor(), forces=[lambda x, t: [t, 0]]),
        replace(SCHEMES[scheme], cg_max_iterations=2),
    )
    with fake_cuda, torch.no_grad():
        like = torch.empty(0, device="cuda")
        grid, options = Grid(6, 6, 45.0, 2.5), kind.Options(**options)
        model = kind(Setup(swarm, SingleMill(), grid, scheme, backend, like, options))
        state = model.start()
        model.step_limits(state, 5.0)
        state = model.stepper(state, 0.1)(state, 0.0)
        model.health(state, 0.1)
        found = diagnose(model.sample(state), swarm) | model.own_diagnostics(state)
        arrays = [values for _, values in model.arrays(state).values()]
        assert all(value.is_cuda for value in (*found.values(), *arrays))


class Counted(TorchDispatchMode, TritonBackend):
    """Lists what a GPU would be asked for: the kernels, and torch's operations that do any work."""

    def __init__(self):
        super().__init__()
        self.launches, self.waits = [], []

    def launch(self, kernel, *_, **__):
        self.launches.append(kernel.__name__)

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        name = operation.__name__
        reads = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
        if reads & set(operation.tags) or name.startswith("lift_fresh"):  # the last is a copy there
            self.waits.append(name)
        elif not (operation.is_view or "empty" in name or "view" in name):
            self.launches.append(name)
        return operation(*args, **(kwargs or {}))


def counted_step(swarm, scheme):
    counted, grid = Counted(), Grid(8, 8, 45.0, 2.5)
    setup = Setup(swarm, SingleMill(), grid, SCHEMES[scheme], counted, torch.empty(0))
    model = Kinetic(setup)
    step = model.stepper(start := model.start(), 0.1)
    state = step(start, 0.0)  # the first one prepares tables
    counted.launches.clear()
    with counted:
        step(state, 0.1)
    return counted


def test_a_fast_step_never_waits_and_makes_few_launches():
    counted = counted_step(Swarm(A=0.123), "fast")
    assert counted.waits == []
    assert counted.launches.count("carry_lines") == 2
    assert len(counted.launches) <= 25
    assert counted_step(Swarm(A=0.123, forces=[lambda x, t: [t, 0]]), "fast").waits


def test_pcg_does_not_wait_for_the_device_at_each_iteration():
    scales = torch.linspace(1, 1e4, 300).double()
    with FakeCuda() as host:
        solution = pcg(lambda x: scales * x, lambda r: r, torch.ones(1, 300).double(), 1e-14, 40)
    assert int(solution.iterations) == 41
    assert host.reads <= 10
