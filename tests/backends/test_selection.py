"""`auto` on machines that we do not have. Their failures are injected."""

import math
import re
from dataclasses import replace
from types import SimpleNamespace

import numba
import pytest
import torch
from helpers import floats

import swarmtorch as st
from swarmtorch.backends import devices, selection
from swarmtorch.backends.base import Backend
from swarmtorch.backends.fallback import FallbackBackend
from swarmtorch.backends.numba import backend as numba_backend
from swarmtorch.backends.self_check import SelfCheckingBackend
from swarmtorch.models import memory
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.transport import TransportPlan, wall_ghosts
from swarmtorch.runs import setting_up

RUN = {"t_end": 1, "dt": 0.5, "grid": st.Grid(7, 9, 36.0, 2.4), "estimate_errors": False}
SWARM = st.Swarm(A=0.2, alignment=st.CuckerSmale(0.1))


def as_if_on_a_gpu(monkeypatch, fused):
    checked = FallbackBackend("Triton", lambda: SelfCheckingBackend(fused))
    monkeypatch.setattr(setting_up, "select_backend", lambda *_: checked)
    return checked


@pytest.mark.parametrize("error", [0.0, 1e-2, math.nan, None])
@pytest.mark.parametrize(
    "operator", ["transport", "advect", "count_substeps", "velocity_step", "pair_summer"]
)
def test_a_kernel_that_fails_its_check_is_never_used(monkeypatch, logged, operator, error):
    class Skewed(Backend):
        name = "triton"

        def factor(self, name):
            return 1 + error if name == operator else 1

        def transport(self, lines, plan):
            return super().transport(lines * self.factor("transport"), plan)

        def advect(self, lines, *given):
            return super().advect(lines * self.factor("advect"), *given)

        def count_substeps(self, *given):
            return super().count_substeps(*given) + int(self.factor("count_substeps") != 1)

        def velocity_step(self, f, step):
            assert f.shape[1:] == (9, 9)  # the run's own
            return super().velocity_step(f * self.factor("velocity_step"), step)

        def pair_summer(self, *given):
            summer = super().pair_summer(*given)
            return lambda *points: summer(*points) * self.factor("pair_summer")

    run = RUN | ({"model": "particles", "n": 30, "dt": 0.1} if operator == "pair_summer" else {})
    swarm = st.FixedSpeedSwarm(1, 0.1, 0.1) if operator == "advect" else SWARM
    run |= {"grid": st.Grid(7, 8, 36.0)} if operator == "advect" else {}
    expected = floats(st.simulate(swarm, backend="torch", **run))
    backend = as_if_on_a_gpu(monkeypatch, Skewed())
    assert floats(st.simulate(swarm, **run)) == expected
    assert backend.name == ("triton" if error == 0 else "torch")
    assert logged.text.count("Using backend=torch") == (error != 0)


@pytest.mark.parametrize("error", [0.0, 1e-2, math.nan, None])
def test_the_kernel_of_a_slab_is_checked_too(error):
    """One process never calls it."""

    class Skewed(Backend):
        name = "triton"

        def interpolate(self, lines, plan, ghosts):
            return super().interpolate(lines * (1 + error), plan, ghosts)

    lines, lattice = torch.linspace(0, 1, 7**4).view(1, 7, 7, 49), Lattice(2, 7, 2.0)
    plan = TransportPlan.along(
        lattice, lattice, 0, 0.5, periodic=False, limiter="smooth", stencil=6, like=lines
    )
    backend, given = (
        FallbackBackend("Triton", lambda: SelfCheckingBackend(Skewed())),
        wall_ghosts(lines, plan),
    )
    found, expected = (on.interpolate(lines, plan, given).lines for on in (backend, Backend()))
    assert torch.equal(found, expected)
    assert backend.name == ("triton" if error == 0 else "torch")


@pytest.mark.parametrize("scheme", ["fast", "paper"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_sound_kernels_pass_their_check(monkeypatch, scheme, dtype):
    backend = as_if_on_a_gpu(monkeypatch, numba_backend.NumbaBackend())
    run = RUN | {"dt": 0.1, "t_end": 0.1, "scheme": scheme, "dtype": dtype}
    st.simulate(SWARM, **run)
    st.simulate(
        SWARM, model="particles", n=30, **run | {"grid": replace(RUN["grid"], boundary="torus")}
    )
    assert backend.name == "numba"


@pytest.mark.gpu
@pytest.mark.parametrize("run", [{}, {"scheme": "paper"}, {"model": "particles", "n": 30}])
def test_auto_keeps_triton_on_a_gpu(run):
    simulation = st.Simulation(SWARM, **run)
    simulation.run(1)
    assert simulation.trajectory.model.setup.backend.name == "triton"


@pytest.mark.parametrize("failure", [numba.TypingError("no such intrinsic"), OSError("quota")])
def test_auto_goes_on_without_numba(monkeypatch, logged, failure):
    def broken(*_):
        raise failure

    expected = floats(st.simulate(SWARM, backend="torch", **RUN))
    monkeypatch.setattr(numba_backend, "step_velocities", broken)
    assert floats(st.simulate(SWARM, **RUN)) == pytest.approx(expected, abs=1e-5)
    assert type(failure).__name__ in logged.text
    with pytest.raises(st.SimulationError, match="Set backend=torch"):
        st.simulate(SWARM, backend="numba", **RUN)
    monkeypatch.setattr(selection, "_numba", broken)  # as if it could not be imported
    assert floats(st.simulate(SWARM, **RUN)) == expected


def test_a_fallback_needs_room_for_its_own_copies(monkeypatch):
    def broken(*_):
        raise OSError("quota")

    monkeypatch.setattr(memory, "free_bytes", lambda _: 10 * 4 * 7**2 * 9**2)  # ten copies of f
    simulation = st.Simulation(SWARM, **RUN)
    monkeypatch.setattr(numba_backend, "step_velocities", broken)
    with pytest.raises(st.InputError, match=r"quota.*backend=torch.*grid.nx=7 .* of memory"):
        simulation.run(1)


@pytest.fixture
def gpus(monkeypatch):
    def ones(*shape, device, usual=torch.ones):
        if machine.failures.get(device.index):
            raise RuntimeError(f"CUDA error: {machine.failures[device.index]}\nMuch advice")
        return usual(*shape)

    built = ["sm_75", "sm_80", "sm_120", "compute_120"]
    machine = SimpleNamespace(count=2, built=built, failures={}, current=0)
    monkeypatch.setattr(torch, "ones", ones)
    for name, stand_in in {
        "is_available": lambda: machine.count > 0,
        "device_count": lambda: machine.count,
        "get_arch_list": lambda: machine.built,
        "current_device": lambda: machine.current,
        "set_device": lambda given: setattr(machine, "current", getattr(given, "index", given)),
    }.items():
        monkeypatch.setattr(torch.cuda, name, stand_in)
    return machine


@pytest.mark.parametrize(
    ("machine", "words"),
    [
        ({"failures": {0: "no kernel image"}}, "sm_120.*no kernel image.*Install a build"),
        ({"failures": {0: "out of memory"}}, "Free the GPU"),
        ({"count": 0}, "driver"),
    ],
)
def test_a_gpu_that_cannot_be_used_is_explained(gpus, monkeypatch, logged, machine, words):
    vars(gpus).update(machine)
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(devices.shutil, "which", lambda name: f"/usr/bin/{name}")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    assert devices.select_device("auto").type == "cpu"
    assert re.search(words, logged.text)
    with pytest.raises(st.InputError, match=words):
        devices.select_device("cuda")


def test_a_gpu_that_computes_is_taken_whatever_its_name(gpus):
    gpus.built, gpus.failures = ["gfx900", "gfx942"], {0: "invalid device function"}
    assert devices.select_device("cuda:1") == torch.device("cuda", 1)


def test_too_old_a_triton_is_explained(monkeypatch):
    monkeypatch.delattr(pytest.importorskip("triton.language"), "gather")
    with pytest.raises(st.InputError, match=r"torch 2\.7"):
        selection.select_backend("triton", torch.empty(0), gradients=False)


def test_the_jobs_of_a_sweep_take_the_gpus_in_turn(gpus):
    indices = [
        devices.select_gpu_for_job(job) or devices.select_device("auto").index for job in range(3)
    ]
    assert indices == [0, 1, 0]


def test_processes_get_a_gpu_each(gpus, monkeypatch):
    def team(other=lambda own: own):
        return SimpleNamespace(size=2, collect=lambda own: [other(own), own])

    monkeypatch.setenv("LOCAL_RANK", "1")
    on_the_first = team(lambda own: own and (*own[:2], 0))
    assert devices.select_device("auto", on_the_first).index == gpus.current == 1
    with pytest.raises(st.InputError, match="two processes on cuda:0"):
        devices.select_device("cuda:0", team())
    gpus.count = 1
    assert devices.select_device("cpu", team()).type == "cpu"
    with pytest.raises(st.InputError, match="one process for each GPU"):
        devices.select_device("auto", team())
    with pytest.raises(st.InputError, match="of another process"):
        devices.select_device("cpu", team(lambda _: "The refusal of another process"))


def test_what_torch_has_cached_counts_as_free(monkeypatch):
    for name, value in ("mem_get_info", (1, 9)), ("memory_reserved", 7), ("memory_allocated", 2):
        monkeypatch.setattr(torch.cuda, name, lambda _, value=value: value)
    assert memory.free_bytes(torch.device("cuda")) == 6


@pytest.mark.parametrize(
    ("membership", "limit"),
    [
        ("0::/job/step", "job/memory.max"),
        ("5:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_batch_jobs_memory_limit_counts(monkeypatch, tmp_path, membership, limit):
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("1000\n")
    (tmp_path / "membership").write_text(f"3:cpu,cpuacct:/other\n{membership}\n")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    with pytest.raises(st.InputError, match="of memory"):
        st.simulate(SWARM, **RUN)
