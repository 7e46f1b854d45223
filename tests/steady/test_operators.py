"""The parts of the spectral method, each against something known without it."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, strategies as some

from swarmtorch import PowerLaw, QuarticRoost, Swarm
from swarmtorch.numerics import laguerre
from swarmtorch.numerics.arnoldi import Arnoldi
from swarmtorch.numerics.quadrature import radial_rule
from swarmtorch.steady.basis import Basis, Counts
from swarmtorch.steady.elimination import ResponseElimination
from swarmtorch.steady.first_guess import first_guess
from swarmtorch.steady.mean_field import MeanField
from swarmtorch.steady.modes import least_damped
from swarmtorch.steady.newton import relax_guess, solve_by_newton
from swarmtorch.steady.operator import Operator
from swarmtorch.steady.resolution import Budget

even = some.integers(2, 6).map(lambda n: 2 * n)
bases = some.builds(
    Basis,
    some.builds(Counts, even, even, even),
    some.tuples(some.floats(3, 12), some.floats(0.2, 0.6)),
    some.integers(0, 3),
)


def noise(*shape, seed=0):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def operator_in(basis):
    free = Operator.without_interaction(Swarm(A=0.2, roost=QuarticRoost()), basis)
    return free.with_force(-0.1 * torch.tanh(basis.radius.rule.nodes / 10))


@given(some.integers(1, 60), some.integers(0, 50))
def test_the_functions_are_orthonormal_and_their_slopes_are_right(count, order):
    r, weights = radial_rule(laguerre.support(count, order), 300)
    orders = torch.tensor([order])
    (values,), (slopes,) = laguerre.values_and_slopes(count, orders, r)
    np.testing.assert_allclose(values.T @ (weights[:, None] * values), np.eye(count), atol=1e-11)
    above, below = (laguerre.values(count, orders, r + h)[0] for h in (1e-6, -1e-6))
    np.testing.assert_allclose(slopes, (above - below) / 2e-6, atol=1e-6)


@given(bases)
def test_no_truncation_loses_mass(basis):
    basis = Basis(basis.counts, basis.widths)
    operator = operator_in(basis)
    change = operator.density(operator(noise(*operator.shape)))
    masses = change * basis.radius.moments(0)
    assert abs(masses.sum()) < 1e-9 * masses.abs().sum()


@given(bases)
def test_the_elimination_inverts_the_operator_with_its_response(basis):
    operator = operator_in(basis)
    response, b = (
        1e-2 * noise(basis.counts.radial, *operator.shape),
        noise(2, *operator.shape, seed=1),
    )
    c = ResponseElimination(operator, response, 0.7)(b)
    whole = operator(c) + torch.tensordot(operator.density(c), response, 1) - 0.7 * c
    np.testing.assert_allclose(whole, b, atol=1e-7)


def test_a_logarithmic_core_obeys_gauss_law():
    axis = Basis(Counts(4, 12, 4), (1.5, 1.0)).radius
    r = axis.rule.nodes
    density = axis.project(0, torch.exp(-(r[:, None] ** 2) / 4) / (4 * math.pi))[:, 0]
    enclosed = 1 - torch.exp(-(r**2) / 4)
    found = MeanField(PowerLaw(2, 0), axis).force() @ density
    np.testing.assert_allclose(found, enclosed / r - r, atol=1e-7)


@pytest.mark.parametrize("m", [1, 2, 5])
def test_the_force_of_a_mode_is_that_of_two_gaussians_convolved(m):
    """exp(−r²/2) ∗ zᵐ exp(−r²/2) = π (z/2)ᵐ exp(−r²/4)."""
    axis = Basis(Counts(4, 8, 4), (1.0, 1.0), m).radius
    r = axis.rule.nodes
    density = axis.project(m, (r**m * torch.exp(-(r**2) / 2))[:, None])[:, 0]
    potential = math.pi * (r / 2) ** m * torch.exp(-(r**2) / 4)
    field = MeanField(lambda d: torch.exp(-(d**2) / 2), axis, m)
    for step in 1, -1:
        exact = -((1 + step) * m / r - r / 2) * potential
        np.testing.assert_allclose(field.force(step) @ density, exact, atol=1e-8)


def test_arnoldi_rules_out_only_what_it_has_seen():
    values = torch.cat([torch.linspace(-1, 1, 400), torch.tensor([1.05])]).double()
    arnoldi, beside = Arnoldi(lambda x: values * x, len(values), 80), torch.tensor([1.05 + 0.01j])
    arnoldi.extend(5)
    assert not arnoldi.rules_out(beside.cdouble())
    assert abs(arnoldi.ritz()[0].real.max() - 1.05) > 0.01
    arnoldi.extend(80)
    assert arnoldi.rules_out(beside.cdouble())
    assert arnoldi.ritz()[0].real.max() == pytest.approx(1.05)


@pytest.mark.slow
def test_the_search_finds_what_a_dense_solver_does_at_any_frequency():
    swarm, budget = Swarm(A=0.2, potential=PowerLaw()), Budget(1, 1)
    guess = relax_guess(swarm, first_guess(swarm, 1.0, budget), budget)
    small = Basis(Counts(8, 10, 10), guess.expansion.basis.widths)
    state, basis = (
        solve_by_newton(swarm, guess.expansion.project_onto(small), guess.rate).expansion,
        Basis(small.counts, small.widths, 2),
    )

    force = MeanField(swarm.potential, basis.radius).force() @ state.c[0] @ basis.speed.moments(0)
    operator = Operator.without_interaction(swarm, basis).with_force(force)
    response = operator.response(state.c, MeanField(swarm.potential, basis.radius, 2))
    units = torch.eye(math.prod(operator.shape)).double().view(-1, *operator.shape)
    matrix = operator(units) + torch.tensordot(operator.density(units), response, 1)
    every = [each for each in torch.linalg.eigvals(matrix.flatten(1)).tolist() if each.imag >= 0]
    expected = sorted(every, key=lambda each: -each.real)[:2]

    search = least_damped(swarm, state, 2, 2, torch.ones(1).double())
    assert [each.eigenvalue for each in search.modes] == pytest.approx(expected, abs=1e-6)
    assert search.complete_to == search.aimed_at
    # Dozens of others lie nearer to 0.
    assert sum(abs(each) < abs(expected[0]) for each in every) > 50
