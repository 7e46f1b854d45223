import math

import pytest
import torch
from helpers import order_of
from hypothesis import given, strategies as some

from swarmtorch.backends.base import VelocityStep
from swarmtorch.numerics.diffusion import Exponential, Implicit, diffuse, solve_implicit
from swarmtorch.numerics.drift import Drift
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.stencils import van_leer_flux

LIKE = torch.empty(0).double()
FLUXES = ["van_leer", "fifth_order"]


def drifted(backend, f, lattice, terms, weights, duration, flux, refinement=1):
    drift = Drift.sample(terms, lattice, flux, f)
    substeps = (refinement * duration * drift.substep_rate(weights)).ceil().long().clamp_min(1)
    step = VelocityStep(drift, weights, substeps, None, duration, reverse=False)
    return backend.velocity_step(f.clone(), step).x


def diffused(backend, f, diffusion):
    still = Drift.sample(lambda v: v[None], Lattice(f.ndim - 1, f.shape[1], 1.0), FLUXES[0], f)
    weights, substeps = f.new_zeros(len(f), 1), torch.ones(len(f)).long()
    return backend.velocity_step(
        f.clone(), VelocityStep(still, weights, substeps, diffusion, 1.0, False)
    )


def test_the_van_leer_flux_is_the_papers():
    f0, f1, f2, f3 = 1 + torch.rand(4, 300, generator=torch.Generator().manual_seed(1)).double()
    c1, c, c2 = 0.3, torch.tensor(0.35).double(), 0.4
    theta = (f1 - f0) / (f2 - f1)
    lax_wendroff = (f1 + f2 - (c2 * f2 - c1 * f1)) / 2
    expected = c * (f1 + (theta + theta.abs()) / (1 + theta.abs()) * (lax_wendroff - f1))
    resolved = (f2 - f1).abs() > 0.05
    found = van_leer_flux(c, f0, f1, f2, f3, c1 * f1, c2 * f2)
    torch.testing.assert_close(found[resolved], expected[resolved], rtol=1e-5, atol=0)


@pytest.mark.parametrize("unit", [2.0**-60, 2.0**90])
def test_the_van_leer_flux_does_not_depend_on_the_unit_of_f(unit):
    """In float32, products of two such values would underflow or overflow."""
    values = 1 + torch.rand(6, 300, generator=torch.Generator().manual_seed(1))
    courant = torch.linspace(-0.8, 0.8, 300)
    found = van_leer_flux(courant, *(unit * values)) / unit
    torch.testing.assert_close(found, van_leer_flux(courant, *values))


# Van Leer's limiter flattens the bump's peak, which costs it part of its second order.
@pytest.mark.parametrize(("flux", "order"), [("van_leer", 1.5), ("fifth_order", 1.9)])
def test_the_drift_converges_to_an_exact_contraction(backend, flux, order):
    def bump(v):
        return torch.exp(-2 * (v - 0.5).square().sum(1))

    lattices, errors = [Lattice(2, n, 4.0) for n in (100, 150, 225)], []
    for lattice in lattices:
        v, load = lattice.points(), LIKE.new_ones(1, 1)
        # Van Leer's ϕ also switches off the correction in time, so its step must shrink as h².
        refinement = lattice.n / 100 if flux == "van_leer" else 1
        f = bump(v).view(1, *lattice.shape)
        moved = drifted(backend, f, lattice, lambda v: -v[None], load, 0.4, flux, refinement)
        errors.append((moved.flatten() - math.exp(0.8) * bump(v * math.exp(0.4))).abs().mean())
    assert order_of([lattice.spacing for lattice in lattices], errors) > order


@given(
    seed=some.integers(0, 999),
    n=some.integers(6, 19),
    dim=some.sampled_from([2, 3]),
    flux=some.sampled_from(FLUXES),
)
def test_any_drift_keeps_mass_and_sign(backend, seed, n, dim, flux):
    generator, lattice = torch.Generator().manual_seed(seed), Lattice(dim, n, 2.0)
    f = torch.rand(3, *lattice.shape, generator=generator).double() ** 20
    weights = torch.randn(3, 3, generator=generator).double()

    def terms(v):
        return torch.stack([v, torch.sin(5 * v), v.flip(1) ** 2])

    moved = drifted(backend, f, lattice, terms, weights, 0.3, flux)
    assert moved.min() >= -1e-16
    torch.testing.assert_close(moved.flatten(1).sum(1), f.flatten(1).sum(1), rtol=1e-13, atol=0)


def dense_matrix(n, fourier):
    differences = torch.eye(n).double().diff(dim=0)
    line, one = differences.T @ differences, torch.eye(n).double()
    return torch.eye(n * n) + fourier * (torch.kron(line, one) + torch.kron(one, line))


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 5e-6), (torch.float64, 1e-12)])
def test_pcg_matches_a_dense_solve_over_thirty_orders_of_magnitude(backend, dtype, tolerance):
    scales = torch.tensor([1.0, 1e-10, 1e-25, 1e5, 0.0]).double()[:, None]
    shapes = torch.rand(5, 81, generator=torch.Generator().manual_seed(0)).double()
    f = (shapes * scales).view(5, 9, 9).to(dtype)
    x, iterations = diffused(backend, f, Implicit(f.new_tensor(2.0), 200))
    expected = torch.linalg.solve(dense_matrix(9, 2.0), shapes.T).T * scales
    assert ((x.flatten(1) - expected).abs() <= tolerance * scales).all()
    assert iterations[-1] == 0
    assert 0 < iterations.max() < 40


def test_pcg_keeps_mass_by_itself_and_reports_a_failure(backend):
    f = torch.rand(2, 9, 9, generator=torch.Generator().manual_seed(0)).double()
    cut_short = Implicit(f.new_tensor(2.0), 2)
    assert diffused(backend, f, cut_short).iterations.tolist() == [3, 3]
    torch.testing.assert_close(solve_implicit(f, cut_short).x.sum((1, 2)), f.sum((1, 2)))


def test_the_adjoint_solve_gives_the_gradients():
    f = (1 + torch.rand(2, 6, 6).double()).requires_grad_()
    fourier = torch.tensor(0.7).double().requires_grad_()
    assert torch.autograd.gradcheck(lambda f, n: diffuse(f, Implicit(n, 99)).x, (f, fourier))


def test_the_exponential_is_an_ornstein_uhlenbeck_flow(backend):
    lattice = Lattice(2, 61, 7.0)
    v, flow = lattice.points(), Exponential.over(torch.tensor(0.5).double(), lattice, LIKE)
    torch.testing.assert_close(flow.matrix.sum(0), LIKE.new_ones(61), rtol=0, atol=1e-13)
    f = torch.stack([torch.exp(-(v - shift).square().sum(1) / 2) for shift in (0, 1)])
    steady, moved = diffused(backend, f.view(2, 61, 61), flow).x.flatten(1)
    torch.testing.assert_close(steady, f[0], rtol=0, atol=1e-12)
    assert float(moved @ v[:, 0] / moved.sum()) == pytest.approx(math.exp(-0.5), rel=0.01)
