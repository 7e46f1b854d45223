import math

import pytest
import torch
from helpers import floats
from hypothesis import given, settings, strategies as some

import swarmtorch as st
from swarmtorch.numerics.convolution import Convolution, cell_averaged, sampled
from swarmtorch.numerics.lattice import Lattice

SWARM = st.Swarm(A=0.2, potential=st.Morse(2, 5, 10, 2), alignment=st.MotschTadmor(0.2, 2))
LIKE = torch.empty(0).double()


@pytest.mark.parametrize(("dim", "n"), [(2, 7), (2, 8), (3, 6)])
def test_the_fft_is_the_sum_over_nearest_images(dim, n):
    space = Lattice(dim, n, 9.0, torus=True)
    density, x = torch.rand(space.shape).double(), space.points()
    found = Convolution(sampled(SWARM.pair_force, space), space, LIKE)(density).flatten(1).T
    # Half a period away there are two nearest images, whose pulls along that axis cancel.
    offsets = space.wrap(x[:, None] - x)
    pairs = SWARM.pair_force(offsets).nan_to_num() * (offsets.abs() < space.wall - 1e-9)
    torch.testing.assert_close(found, (pairs * density.view(-1, 1)).sum(1) * space.cell_volume)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("width", [0.1, 0.7, 2.5])
def test_a_kernel_keeps_its_integral_however_narrow(dim, width):
    def gaussian(s):
        return torch.exp(-s.square().sum(1, keepdim=True) / 2 / width**2)

    kernel = cell_averaged(gaussian, Lattice(dim, 24, 11.5, torus=True))
    assert kernel.min() >= 0
    assert float(kernel.sum()) == pytest.approx((2 * math.pi * width**2) ** (dim / 2), rel=1e-3)


@settings(max_examples=8)
@given(
    model=some.sampled_from(["kinetic", "particles"]),
    cells=some.tuples(*[some.integers(0, 11)] * 2),
)
def test_the_seam_is_a_place_like_any_other(model, cells):
    grid = st.Grid(12, 10, 22.0, 2.4, "torus")  # its cells are 4 wide
    common = {"grid": grid, "model": model, "dtype": "float64", "dt": 0.25}
    options = {"n": 40} if model == "particles" else {}
    ring = st.SingleMill(inner_radius=3, outer_radius=9)
    start = st.simulate(SWARM, ring, t_end=0, **common, **options).arrays

    def run(shift):
        if model == "kinetic":
            return st.simulate(SWARM, start["f"].roll(shift, (0, 1)), t_end=1, **common)
        x = (start["position"] + 4 * torch.tensor(shift) + 24) % 48 - 24
        return st.simulate(SWARM, (x, start["velocity"]), t_end=1, **common)

    centred, moved = run((0, 0)), run(cells)
    torch.testing.assert_close(moved.arrays["rho"], centred.arrays["rho"].roll(cells, (0, 1)))
    expected = floats(centred)
    for name, shift in zip(("centre_x", "centre_y"), cells, strict=True):
        turns = round((floats(moved)[name] - expected[name] - 4 * shift) / 48)
        expected[name] += 4 * shift + 48 * turns
    assert floats(moved) == pytest.approx(expected, abs=1e-5)
    assert centred.state == "single_mill"
    assert not any("walls" in warning for warning in moved.warnings)


def test_only_on_a_torus_do_forces_cross_the_seam():
    start = torch.tensor([[-5.5, 0], [5.5, 0]]), torch.zeros(2, 2)
    speeds = {}
    for boundary in "periodic", "torus":
        grid = st.Grid(6, 6, 5.0, 3.0, boundary=boundary)
        settings = {"t_end": 1e-3, "model": "particles", "walls": True, "grid": grid}
        speeds[boundary] = st.simulate(st.Swarm(), start, **settings).arrays["velocity"][0, 0]

    def repulsion(r):
        return 1e-3 * (25 * math.exp(-r / 2) - 0.2 * math.exp(-r / 100)) / 2

    assert speeds == pytest.approx({"periodic": -repulsion(11), "torus": repulsion(1)}, rel=1e-3)


def test_a_function_need_not_decay_on_a_torus():
    def wave(x, v):
        return (1 + torch.cos(math.pi * x[..., 0] / 6) / 2) * torch.exp(-2 * v.square().sum(-1))

    grid, watched = (
        st.Grid(24, 8, 5.75, boundary="torus"),
        {"c": lambda x, v: torch.cos(math.pi * x[..., 0] / 6)},
    )
    result = st.simulate(SWARM, wave, t_end=0, grid=grid, observables=watched)
    assert floats(result)["c"] == pytest.approx(0.25, abs=0.002)


@pytest.mark.parametrize("model", ["kinetic", "particles"])
def test_a_run_that_starts_from_another_keeps_its_period(model, tmp_path):
    grid, quiet = st.Grid(10, 8, 9.0, boundary="torus"), {"output": {"figures": False}}
    first = st.simulate(
        SWARM, st.Uniform(), t_end=0, model=model, grid=grid, folder=tmp_path, **quiet
    )
    assert st.simulate(SWARM, first, t_end=0).grid.x_max == 9
    finer = st.simulate(
        SWARM, st.read_initial(tmp_path), t_end=0, grid=st.Grid(20, 8, boundary="torus")
    )
    assert finer.grid.x_max == pytest.approx(9.5)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_uniform_start_is_the_same_in_every_model(dim):
    def wave(x, v):
        return torch.sin(math.pi * x[..., 0] / 12) * (1 + v[..., 1])

    swarm, start = st.Swarm(potential=None, dim=dim), st.Uniform(speed_spread=0.6, disturbance=0.8)
    grid = st.Grid(8, 12, 10.5, 3.0, "torus")
    velocity = {f"v{axis}": lambda x, v, axis=axis: v[..., axis] for axis in range(dim)}

    def means(model, seed=4, observables=velocity | {"wave": wave}, **options):
        settings = {"model": model, "seed": seed, "grid": grid, "observables": observables}
        found = floats(st.simulate(swarm, start, t_end=0, **settings, **options))
        return {name: found[name] for name in observables}

    assert means("particles", n=200_000) == pytest.approx(means("kinetic"), abs=0.006)
    kinetic = means("kinetic", scheme="paper")  # which keeps cell averages, as `homogeneous` does
    mean_velocity = means("homogeneous", observables=velocity)
    assert mean_velocity == pytest.approx({name: kinetic[name] for name in velocity}, abs=1e-5)
    assert math.hypot(*mean_velocity.values()) == pytest.approx(0.8 * 0.6, rel=0.1)
    assert means("homogeneous", seed=5, observables=velocity) != pytest.approx(
        mean_velocity, abs=0.05
    )
