"""The finite volumes for a velocity that varies, against exact solutions."""

import math

import pytest
import torch
from helpers import order_of
from hypothesis import given, strategies as some

from swarmtorch.numerics.advection import Advection, advect, count_advection_steps, periodic_rows
from swarmtorch.numerics.convolution import cell_averaged
from swarmtorch.numerics.headings import Headings, remap_velocities
from swarmtorch.numerics.lattice import Lattice


def on_circle(speeds, diffusion, duration):
    """The step for `speeds` at the nodes of a circle of length 2π."""
    n, one = len(speeds), speeds.new_ones(1)
    h = math.tau / n
    courant, diffusion = speeds * duration / h, diffusion * duration / h**2
    count = count_advection_steps(float(courant.abs().max()), diffusion)
    along = courant[periodic_rows(n, speeds.device)].view(1, -1, 1, 1) / count
    return Advection(along, one[None], one * diffusion / count, None, count)


def nodes(n):
    return math.tau / n * torch.arange(n, dtype=torch.float64)


def test_a_flow_that_gathers_has_order_three():
    """Under a = −sin x, tan(x/2) decays as exp(−t), which gives f from an even start."""
    steps, errors = [], []
    for n in 24, 48, 96:
        x = nodes(n)
        steps.append(1 / (step := on_circle(-x.sin(), 0, 0.8)).repeats)
        found = advect(torch.ones(1, n, 1, 1).double(), step, None)
        errors.append(
            (found.flatten() - 1 / (math.cosh(0.8) - math.sinh(0.8) * x.cos())).abs().max()
        )
    assert order_of(steps, errors) > 2.9


def test_the_balance_of_drift_and_diffusion_has_order_four():
    """The upwind side changes where a does, which costs the fluxes one order there."""
    sizes, errors = (16, 24, 36), []
    for n in sizes:
        exact = (2 * nodes(n).cos()).exp()
        found = advect(exact.view(1, n, 1, 1), on_circle(-nodes(n).sin(), 0.5, 5), None)
        errors.append((found.flatten() - exact).abs().max())
    assert order_of([1 / n for n in sizes], errors) > 4


@pytest.mark.parametrize("speed", [0, 0.03, 0.3, 1, 3, 30])
def test_no_wave_grows_at_the_longest_step(speed):
    """The duration is chosen so that the count of steps is only just enough."""
    n = 32
    h = math.tau / n
    duration = 300 / count_advection_steps(300 * speed / h, 300 * 0.1 / h**2) * 0.9999
    step = on_circle(torch.full((n,), float(speed)).double(), 0.1, duration)
    spike = 1 + 1e-3 * torch.eye(n).double()[0]
    gains = torch.fft.fft(advect(spike.view(1, n, 1, 1), step, None).flatten() - 1).abs() / 1e-3
    assert step.repeats == 1
    assert gains.max() < 1 + 1e-9


@given(some.integers(0, 10**6), some.integers(6, 20), some.floats(0, 2))
def test_any_rough_flow_keeps_the_mass_and_the_sign(seed, n, diffusion):
    draws = torch.rand(2, n, generator=torch.Generator().manual_seed(seed)).double()
    f = (draws[0] - 0.5).relu() ** 4 + (torch.arange(n) == 0)
    found = advect(f.view(1, n, 1, 1), on_circle(4 * draws[1] - 2, diffusion, 0.5), None)
    assert found.min() >= 0
    assert float(found.sum()) == pytest.approx(float(f.sum()), rel=1e-13)


def test_a_steady_state_keeps_its_mass_in_float32(backend):
    x = nodes(24).float()
    f = (3 * (x - 0.3).cos()).exp().view(1, -1, 1, 1)
    found = backend.advect(f.clone(), on_circle(-1.5 * (x - 0.3).sin(), 0.5, 200), None)
    assert float(found.double().sum() / f.double().sum()) == pytest.approx(1, abs=3e-7)


@given(some.integers(3, 30), some.integers(0, 1))
def test_a_mirror_reverses_one_component_of_each_heading(half, axis):
    headings = Headings(2, 2 * half, 1.7)
    flipped = headings.points() * torch.tensor([-1, 1]).roll(axis)
    assert headings.points()[headings.mirror(axis)] == pytest.approx(flipped, abs=1e-13)


@pytest.mark.parametrize("old", [Headings(2, 50, 3.0), Lattice(2, 40, 2.0)])
def test_another_velocity_space_keeps_the_mean_direction(old):
    new, v = Headings(2, 32, 1.0), old.points()
    f = (2 * torch.nn.functional.normalize(v) @ torch.tensor([0.6, -0.8]).double()).exp()
    f = f * (-v.square().sum(1)).exp()
    moved = remap_velocities(old, new, f.view(old.shape))
    before = f @ torch.nn.functional.normalize(v) / f.sum()
    assert moved @ new.points() / moved.sum() == pytest.approx(before, abs=5e-3)


@pytest.mark.parametrize("width", [0.02, 1.5])
def test_a_sharpened_kernel_has_the_true_variance_however_narrow(width):
    line = Lattice.between_walls(1, 21, 10.5)
    values = cell_averaged(lambda s: (-((s / width) ** 2) / 2).exp(), line, 1 / 12)[0]
    assert float(values.sum()) == pytest.approx(math.sqrt(math.tau) * width, rel=1e-5)
    variance = values @ torch.arange(-20, 21).double() ** 2 / values.sum()
    assert float(variance) == pytest.approx(width**2, abs=3e-3)
