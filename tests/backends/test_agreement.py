"""Each fused backend against the tensor code. Triton runs in its interpreter, or on a GPU."""

import importlib.util
import math
import subprocess
import sys
from functools import partial

import pytest
import torch
from helpers import ROOT
from own_code import Crowding

from swarmtorch import (
    Disc,
    FixedSpeedSwarm,
    Grid,
    MotschTadmor,
    QuarticRoost,
    SimulationError,
    Swarm,
    Uniform,
    simulate,
)
from swarmtorch.backends.base import Backend, Occupancy, VelocityStep
from swarmtorch.backends.selection import select_backend
from swarmtorch.numerics.advection import HALO, Advection, periodic_rows
from swarmtorch.numerics.diffusion import Exponential, Implicit, LocalExponential
from swarmtorch.numerics.drift import Drift
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.mirror import Mirror
from swarmtorch.numerics.particle_mesh import Cloud
from swarmtorch.numerics.transport import TransportPlan, as_lines, conserve, wall_ghosts
from swarmtorch.physics.calculus import pair_pull

INTERPRETABLE = importlib.util.find_spec("triton") and not torch.cuda.is_available()


def targets(*interpreter_marks):
    interpreted = pytest.mark.skipif(not INTERPRETABLE, reason="no interpreter")
    return [
        ("numba", "cpu"),
        pytest.param(("triton", "cpu"), marks=[interpreted, *interpreter_marks]),
        pytest.param(("triton", "cuda"), marks=pytest.mark.gpu),
    ]


both_shapes = pytest.mark.parametrize(
    ("dim", "nv", "dtype"), [(2, 17, torch.float32), (3, 7, torch.float64), (2, 6, torch.float64)]
)


@pytest.fixture(params=targets(), ids="-".join)
def target(request):
    name, device = request.param
    return select_backend(name, torch.empty(0, device=device), gradients=False), device


def random(*shape, dtype, device):
    return torch.rand(shape, generator=torch.Generator().manual_seed(0), dtype=dtype).to(device)


def assert_to_rounding(found, expected):
    assert (found - expected).abs().max() <= 50 * torch.finfo(
        found.dtype
    ).eps * expected.abs().max()


@both_shapes
@pytest.mark.parametrize(
    ("periodic", "limiter", "stencil", "dt"),
    [(False, "smooth", 4, 0.4), (True, "monotone", 4, 9.3), (False, "smooth", 6, 3.3)],
)
def test_transport(target, dim, nv, dtype, periodic, limiter, stencil, dt):
    (fused, device), velocity = target, Lattice(dim, nv, 2.0)
    lines = random(2, 6, 1 + periodic, velocity.size, dtype=dtype, device=device)
    plan = TransportPlan.along(
        Lattice(dim, 6, 3.0),
        velocity,
        dim - 1,
        dt,
        periodic=periodic,
        limiter=limiter,
        stencil=stencil,
        like=lines,
    )
    expected = Backend().transport(lines.clone(), plan)
    found = fused.transport(lines.clone(), plan)
    assert_to_rounding(found.sums, expected.sums)
    in_two_stages = conserve(
        *fused.interpolate(lines.clone(), plan, wall_ghosts(lines, plan)), plan
    )
    for moved, restored in (found.lines, found.restored), in_two_stages:
        assert_to_rounding(moved, expected.lines)
        assert float(restored) == pytest.approx(float(expected.restored), rel=1e-4)


@both_shapes
@pytest.mark.parametrize(
    ("flux", "method", "reverse"),
    [
        ("van_leer", "implicit", False),
        ("van_leer", None, True),
        ("fifth_order", "exponential", False),
        ("fifth_order", "exponential", True),
        ("fifth_order", "implicit", True),
        ("fifth_order", "local exponential", False),
        ("van_leer", "local implicit", True),
    ],
)
def test_velocity_step(target, dim, nv, dtype, flux, method, reverse):
    (fused, device), lattice = target, Lattice(dim, nv, 2.0)
    f = random(3, *lattice.shape, dtype=dtype, device=device)
    diffusion = {
        None: None,
        "implicit": Implicit(f.new_tensor(0.02), 50),
        "exponential": Exponential.over(torch.tensor(0.002).double(), lattice, f),
        "local implicit": Implicit(f.new_tensor([0.02, 1, 0]).view(3, *[1] * dim), 50),
        "local exponential": LocalExponential.over(f.new_tensor([0.02, 0, 9]), nv, f),
    }[method]
    drift = Drift.sample(
        lambda v: torch.stack([-v, v.flip(1), v.abs() * torch.eye(dim)[0]]), lattice, flux, f
    )
    weights = random(3, 3, dtype=dtype, device=device)
    substeps = torch.tensor([1, 0, 2], device=device)
    step = VelocityStep(drift, weights, substeps, diffusion, 0.03, reverse)
    found, expected = fused.velocity_step(f.clone(), step), Backend().velocity_step(f.clone(), step)
    assert (found.x - expected.x).abs().max() < 500 * torch.finfo(dtype).eps
    assert (found.iterations - expected.iterations).abs().max() <= 1
    assert torch.equal(found.x[1], f[1])


@both_shapes
@pytest.mark.parametrize("empty_share", [0.0, 0.3])
def test_substeps(target, dim, nv, dtype, empty_share):
    (fused, device), lattice = target, Lattice(dim, nv, 2.0)
    weights = random(300, 2, dtype=dtype, device=device) - 0.5
    drift = Drift.sample(lambda v: torch.stack([-v, v.flip(1)]), lattice, "fifth_order", weights)
    occupancy = Occupancy(random(400, dtype=dtype, device=device), 50, empty_share)
    found, expected = (
        on.count_substeps(drift, weights, 3.0, occupancy) for on in (fused, Backend())
    )
    assert torch.equal(found, expected)
    assert bool((expected == 0).any()) == bool(empty_share)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the interpreter's, about the NaN
@pytest.mark.parametrize("size", [math.nan, 1e12])
def test_a_force_that_cannot_be_followed_ends_the_run(target, size):
    fused, device = target
    swarm = Swarm(0.2, forces=[lambda x, t: [size if 0 < t < 0.04 else 0.0, 0.0]])
    settings = {
        "t_end": 0.1,
        "dt": 0.1,
        "grid": Grid(6, 6, 9.0, 2.0, "torus"),
        "estimate_errors": False,
    }
    with pytest.raises(SimulationError, match="NaN"):
        simulate(swarm, Uniform(), backend=fused.name, device=device, **settings)


@both_shapes
@pytest.mark.parametrize("period", [None, 30.0, (0.0, 30.0, 45.0)], ids=str)
def test_pair_sums(target, dim, nv, dtype, period):
    fused, device = target
    period = period[:dim] if isinstance(period, tuple) else period
    x = 30 * random(70, dim, dtype=dtype, device=device)
    momenta = random(70, 1 + dim, dtype=dtype, device=device).flip(0)
    for function, amounts in (
        (partial(pair_pull, Swarm().potential), None),
        (lambda r: 1 / (1 + r * r / 25), momenta),
    ):
        found, expected = (
            each.pair_summer(function, x, period)(x[:37], x, amounts) for each in (fused, Backend())
        )
        assert_to_rounding(found, expected)


@both_shapes
@pytest.mark.parametrize("torus", [False, True, "in part"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_mesh_transfers(dim, nv, dtype, torus, channels):
    """On several threads, with points on the nodes, on the rim and outside."""
    shape = (nv, nv + 3, 6)[:dim] if torus == "in part" else nv
    torus = (True, False, True)[:dim] if torus == "in part" else torus
    mesh, middle = Lattice(dim, shape, 2.0, torus), torch.tensor([0.5, -1, 0][:dim], dtype=dtype)
    spread = 12 * random(60_001, dim, dtype=dtype, device="cpu") - 6
    cloud = Cloud(mesh, middle, torch.cat([spread, mesh.points().to(dtype)]) + middle)
    amounts = random(len(cloud.x), channels, dtype=dtype, device="cpu")
    field = random(channels, *mesh.shape, dtype=dtype, device="cpu")
    fused = select_backend("numba", field, gradients=False)
    assert_to_rounding(fused.deposit(cloud, amounts), Backend().deposit(cloud, amounts))
    assert_to_rounding(fused.read_off(cloud, field), Backend().read_off(cloud, field))


@both_shapes
def test_reflections(dim, nv, dtype):
    normals = torch.nn.functional.normalize(random(9, dim, dtype=dtype, device="cpu") - 0.3)
    normals[0] = torch.eye(dim)[0]  # so that some velocities of an odd lattice run along the wall
    along = torch.eye(dim, dtype=dtype) - normals[:, :, None] * normals[:, None]
    stretches, shares = torch.linspace(0.7, 1.3, 9), torch.linspace(0.5, 1.2, 9).clamp_max(1)
    velocity, pushes = Lattice(dim, nv, 2.0), torch.linspace(0, 4, 9, dtype=dtype).sin() / 2
    mirror = Mirror(
        velocity, normals, along * stretches[:, None, None], shares.to(dtype), pushes, pushes / 3
    )
    planes = torch.exp(-(velocity.points() - normals[:, None].roll(1, 0)).square().sum(-1)).to(
        dtype
    )
    expected = Backend().reflect(planes, mirror)
    found = select_backend("numba", planes, gradients=False).reflect(planes, mirror)
    assert (found - expected).abs().max() < 1e3 * torch.finfo(dtype).eps


@both_shapes
def test_kicks(dim, nv, dtype):
    v, at, push = random(3, 10_001 * nv, dim, dtype=dtype, device="cpu")
    swarm, push = Swarm(alpha=0.3, beta=0.7), push[:1].expand_as(v)
    for backend in select_backend("numba", v, gradients=False), Backend():
        found = backend.kick(v, 0.4, (swarm.alpha, swarm.beta), at, push)
        assert_to_rounding(found, v + 0.4 * (swarm.propulsion(at) + push))


@pytest.mark.parametrize("scheme", ["fast", "paper"])
@pytest.mark.parametrize(
    ("name", "device"),
    [
        ("numba", "cpu"),
        *(pytest.param(name, "cuda", marks=pytest.mark.gpu) for name in ("triton", "torch")),
    ],
)
@pytest.mark.parametrize("arena", [None, Disc(31)], ids=["box", "disc"])
def test_whole_runs(name, device, scheme, arena):
    swarm = Swarm(A=0.2, roost=QuarticRoost(0.05), arena=arena)
    settings = {
        "t_end": 2,
        "grid": Grid(10, 11, 36.0, 2.4),
        "estimate_errors": False,
        "scheme": scheme,
        "dtype": "float64",
    }
    expected = simulate(swarm, backend="torch", device="cpu", **settings).arrays["f"]
    found = simulate(swarm, backend=name, device=device, **settings).arrays["f"].cpu()
    assert (found - expected).abs().max() < 1e-11 * expected.max()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("kind", ["headings", "ghosts", "walls"])
def test_advection(target, dtype, kind):
    (backend, device), (outer, n, inner, size) = (
        target,
        (1, 19, 1, 11) if kind == "headings" else (2, 50, 2, 3),
    )
    draw = partial(random, dtype=dtype, device=device)
    lines = draw(size, n).T[None, :, None] if kind == "headings" else draw(outer, n, inner, size)
    ghosts, rows = (
        draw(outer, 2 * HALO, inner, size) if kind == "ghosts" else None,
        periodic_rows(n, device),
    )
    faces = draw(outer, n, inner, 3)[:, rows]
    faces[..., 0].round_()
    along, faces = draw(outer, n, inner, 2)[:, rows] - 0.5, faces if kind == "walls" else None
    step = Advection(along, draw(2, size) - 0.3, draw(size) / 10, faces, 1 + (ghosts is None))
    assert_to_rounding(
        backend.advect(lines**6, step, ghosts), Backend().advect(lines**6, step, ghosts)
    )


@pytest.mark.parametrize("on", targets(pytest.mark.slow), ids="-".join)
@pytest.mark.parametrize(
    "terms",
    [
        {"alignment": MotschTadmor(1, 2), "chirality": 1},
        {"drift": lambda x, t: -x / 9, "translational_diffusion": 0.5},
        {"wall": "slide", "translational_diffusion": 0.5, "arena": Disc(3)},
    ],
)
def test_a_fixed_speed(on, terms):
    swarm, keys = (
        FixedSpeedSwarm(1, 0.5, **terms),
        {"grid": Grid(8, 8, size=8), "dt": 0.2, "t_end": 0.4},
    )
    keys |= {"estimate_errors": False, "dtype": "float64"}
    expected, found = (
        simulate(swarm, Uniform(disturbance=0.5), backend=name, device=device, **keys)
        .arrays["f"]
        .cpu()
        for name, device in (("torch", "cpu"), on)
    )
    assert_to_rounding(found, expected)


@both_shapes
def test_integrals_over_velocity(target, dim, nv, dtype):
    fused, device = target
    f, integrands = random(12, nv**dim, dtype=dtype, device=device).split([7, 5])
    assert_to_rounding(fused.integrate(f, integrands), f @ integrands.T)


@pytest.mark.parametrize(
    ("model", "dim"), [("kinetic", 2), ("homogeneous", 3), ("particles", 2), ("particles", 3)]
)
@pytest.mark.parametrize("target", targets(pytest.mark.slow), ids="-".join, indirect=True)
def test_a_step_with_further_terms(target, model, dim):
    fused, device = target
    forces = [Crowding(), lambda x, t: [0.1 * t] * dim]
    swarm = Swarm(0.2, dim=dim, noise_friction=0.05, alignment=MotschTadmor(0.2), forces=forces)
    settings = {"t_end": 0.1, "dt": 0.1, "grid": Grid(6, 6, 9.0, 2.0, "torus"), "dtype": "float64"}
    settings |= {"model": model, "estimate_errors": False} | (
        {"n": 40} if model == "particles" else {}
    )
    found, expected = (
        simulate(swarm, Uniform(disturbance=0.5), backend=name, device=where, **settings).arrays
        for name, where in ((fused.name, device), ("torch", "cpu"))
    )
    key = "velocity" if model == "particles" else "f"
    assert (found[key].cpu() - expected[key]).abs().max() < 1e-10 * expected[key].max()


def test_threads_change_no_bit():
    results, usual = [], torch.get_num_threads()
    for threads in 3, 1:
        torch.set_num_threads(threads)
        fused, lattice = select_backend("numba", torch.empty(0), False), Lattice(2, 23, 2.0)
        f = random(23, 23, 23, 23, dtype=torch.float32, device="cpu")
        plan = TransportPlan.along(
            lattice, lattice, 1, 0.3, periodic=False, limiter="smooth", stencil=6, like=f
        )
        drift = Drift.sample(lambda v: -v[None], lattice, "fifth_order", f)
        weights, substeps = f.new_ones(23**2, 1), torch.ones(23**2).long()
        step = VelocityStep(
            drift, weights, substeps, Implicit(f.new_tensor(1), 50), 0.05, reverse=False
        )
        moved = fused.transport(as_lines(f, 1, 2), plan).lines
        results.append(fused.velocity_step(moved.view(-1, 23, 23), step).x)
    torch.set_num_threads(usual)
    assert torch.equal(*results)


def test_threads_change_no_bit_of_many_particles():
    """So many that the noise is drawn ahead, on a thread of its own."""
    settings = {"model": "particles", "n": 60_000, "mesh": 24, "dt": 0.2, "t_end": 0.6}
    found, usual = [], torch.get_num_threads()
    for threads, backend in (3, "numba"), (1, "numba"), (1, "torch"):
        torch.set_num_threads(threads)
        result = simulate(Swarm(A=0.3), backend=backend, device="cpu", **settings)
        found.append(result.arrays["velocity"])
    torch.set_num_threads(usual)
    assert torch.equal(found[0], found[1])
    assert_to_rounding(found[0], found[2])


@pytest.mark.slow
def test_the_vector_width_of_other_cpus():
    script = (
        "import sys, pytest; from swarmtorch.backends.numba import width;"
        "width.VECTOR_BYTES = {32: 64, 64: 32}[width.VECTOR_BYTES];"
        "sys.exit(pytest.main(['-q', '-k', 'not triton', sys.argv[1]]))"
    )
    subprocess.run([sys.executable, "-c", script, __file__], cwd=ROOT, check=True)
