import math

import numpy as np
import pytest
import torch
from helpers import order_of
from hypothesis import given, strategies as some
from scipy.interpolate import CubicHermiteSpline

from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.stencils import MONOTONE, bezier
from swarmtorch.numerics.transport import TransportPlan

TWO_WAYS = Lattice(1, 2, 1.0)


each_stencil = pytest.mark.parametrize("stencil", [4, 6])


def carry(
    backend, f, courant, steps=1, limiter="smooth", periodic=True, velocity=TWO_WAYS, stencil=4
):
    """f is [x, velocity], on a lattice of unit spacing."""
    space = Lattice(1, len(f), (len(f) - 1) / 2)
    plan = TransportPlan.along(
        space, velocity, 0, courant, periodic=periodic, limiter=limiter, stencil=stencil, like=f
    )
    lines = f.clone()[None, :, None]
    for _ in range(steps):
        lines = backend.transport(lines, plan).lines
    return lines[0, :, 0]


def test_the_limited_cubic_has_the_papers_control_points():
    a, b, c, d, t = torch.rand(5, 200, generator=torch.Generator().manual_seed(0)).double()
    inner = [(-2 * a + 15 * b + 6 * c - d) / 18, (-a + 6 * b + 15 * c - 2 * d) / 18]
    points = [b, *(p.clamp(b.minimum(c), b.maximum(c)) for p in inner), c]
    expected = sum(math.comb(3, k) * t**k * (1 - t) ** (3 - k) * p for k, p in enumerate(points))
    torch.testing.assert_close(bezier(a, b, c, d, t, MONOTONE), expected)


def test_the_cubic_of_six_values_has_the_slopes_of_their_quintic(backend):
    f, t = torch.rand(12, 2, generator=torch.Generator().manual_seed(0)).double(), 0.3
    quintics = [np.polyfit(range(-2, 4), f[:, 0].roll(2 - row)[:6], 5) for row in range(12)]
    slopes = [np.polyval(np.polyder(each), [0, 1]) for each in quintics]
    ends = torch.stack([f[:, 0], f[:, 0].roll(-1)], 1)
    expected = [
        float(CubicHermiteSpline([0, 1], *each)(t)) for each in zip(ends, slopes, strict=True)
    ]
    assert carry(backend, f, t, limiter="none", stencil=6)[:, 0].tolist() == pytest.approx(expected)


def wave_error(backend, n, limiter, courant=0.4, stencil=4):
    f = (2 + torch.sin(2 * math.pi * torch.arange(n).double() / n))[:, None].repeat(1, 2)
    return float(
        (carry(backend, f, courant, round(n / courant), limiter, stencil=stencil) - f).abs().mean()
    )


@pytest.mark.parametrize("courant", [0.4, 3.2])
def test_unlimited_transport_has_order_three(backend, courant):
    sizes = [32, 64, 128]
    errors = [wave_error(backend, n, "none", courant) for n in sizes]
    assert order_of([1 / n for n in sizes], errors) == pytest.approx(3, abs=0.1)


def test_the_smooth_limiter_spares_smooth_extrema(backend):
    assert wave_error(backend, 64, "smooth") < wave_error(backend, 64, "monotone") / 4


def test_six_values_carry_a_wave_far_better_than_four(backend):
    assert wave_error(backend, 16, "smooth", stencil=6) < wave_error(backend, 16, "smooth") / 6


@pytest.mark.parametrize(("stencil", "least", "most"), [(4, 1, 100), (6, 0, 0.1)])
def test_only_six_values_keep_a_thin_peak_apart_from_a_wide_one(backend, stencil, least, most):
    """Restoring a line's mass takes what the limiter gave one peak from the other."""
    x = torch.arange(80.0).double()[:, None].repeat(1, 2)
    f = torch.exp(-((x - 20) ** 2)) + torch.exp(-((x - 60) ** 2) / 18) / 4
    moved = carry(backend, f, 0.1, 50, stencil=stencil)
    assert least <= 100 * abs(moved[:40].sum() / f[:40].sum() - 1) <= most


@each_stencil
@pytest.mark.parametrize("limiter", ["monotone", "smooth"])
@pytest.mark.parametrize("courant", [0.3, 0.5, 2.7])
def test_a_step_gains_no_extrema(backend, limiter, courant, stencil):
    f = torch.ones(120, 2).double()
    f[30:90] = 2
    moved = carry(backend, f, courant, 30, limiter, stencil=stencil)
    assert moved.min() >= 1 - 1e-12
    assert moved.max() <= 2 + 1e-12
    assert (moved - moved.roll(1, 0)).abs().sum(0).max() <= 2 + 1e-10
    assert carry(backend, f, courant, 30, "none", stencil=stencil).max() > 2.01


@each_stencil
def test_a_wall_reflects(backend, stencil):
    f = torch.zeros(8, 2).double()
    f[6, 1] = 1
    expected = torch.zeros(8, 2).double()
    expected[5, 0] = 1  # one cell on, through the wall into the mirror cell, and two back
    torch.testing.assert_close(carry(backend, f, 4.0, periodic=False, stencil=stencil), expected)


@pytest.mark.parametrize("periodic", [True, False])
@each_stencil
def test_float32_rounds_the_mass_to_neither_side(backend, periodic, stencil):
    """A long run would add a bias up. The difference of two sums has one of eps/100 here."""
    x, many = torch.arange(40.0)[:, None], Lattice(1, 50_000, 1.0)
    centre, width = 15 + 10 * torch.rand(many.n), 4 + 4 * torch.rand(many.n)
    f = torch.exp(-(((x - centre) / width) ** 8))
    if (
        stencil == 6
    ):  # nothing is restored, and a plateau at exactly 1 rounds finer below than above
        f = f * (1 + torch.rand(many.n))
    moved = carry(backend, f, 0.3, periodic=periodic, velocity=many, stencil=stencil)
    assert abs(moved.double().sum() / f.double().sum() - 1) < torch.finfo(f.dtype).eps / 500


@given(
    seed=some.integers(0, 999),
    n=some.integers(6, 20),
    nv=some.integers(2, 21),
    courant=some.floats(0.01, 45),
    periodic=some.booleans(),
    limiter=some.sampled_from(["monotone", "smooth"]),
    stencil=some.sampled_from([4, 6]),
)
def test_each_velocity_keeps_its_mass_and_sign(
    backend, seed, n, nv, courant, periodic, limiter, stencil
):
    f = torch.rand(n, nv, generator=torch.Generator().manual_seed(seed)).double() ** 30
    f[:, 0] = f[:, -1] = 0
    moved = carry(backend, f, courant, 1, limiter, periodic, Lattice(1, nv, 1.0), stencil)
    before, after = f.sum(0), moved.sum(0)
    if not periodic:
        before, after = before + before.flip(0), after + after.flip(0)
    assert moved.min() >= 0
    torch.testing.assert_close(after, before, rtol=1e-13, atol=0)
