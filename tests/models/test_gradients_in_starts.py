"""Gradients with respect to the initial state."""

from dataclasses import replace
from functools import partial

import pytest
import torch
from slopes import GRID, MODELS, SHORT, START, assert_matches_differences, objective

from swarmtorch import CuckerSmale, DoubleMill, Grid, SingleMill, Swarm, Uniform, simulate
from swarmtorch.starts import functions
from swarmtorch.starts.points import Points
from swarmtorch.starts.search import support


def test_gradients_in_the_initial_state():
    def result(f):
        return objective(simulate(Swarm(A=0.2), f, t_end=2, dt=1, grid=GRID, dtype="float64"))

    f = torch.rand(8, 8, 10, 10, generator=torch.Generator().manual_seed(1)).double()
    f[:3] = 0
    assert_matches_differences(result, f)


def slopes_of(function, point, nudge):
    """By the backward pass and by central differences, each times its parameter."""
    point = torch.tensor(point, dtype=torch.float64)
    tracked = point.clone().requires_grad_()
    (slope,) = torch.autograd.grad(function(tracked), tracked)
    steps = nudge * point.diag()
    differences = [float(function(point + h) - function(point - h)) / (2 * nudge) for h in steps]
    return (slope * point).tolist(), differences


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (
            SingleMill,
            {
                "alpha": 0.07,
                "beta": 0.05,
                "outer_radius": 29,
                "speed_spread": 0.5,
                "direction_spread": 0.6,
            },
        ),
        (DoubleMill, {"inner_radius": 12, "max_speed": 1.3}),
    ],
)
def test_gradients_through_a_ring(model, kind, keys):
    def result(p):
        given = dict(zip(keys, p, strict=True))
        swarm = Swarm(0.2, given.pop("alpha", 0.07), given.pop("beta", 0.05))
        return objective(simulate(swarm, kind(**given), **SHORT, **model))

    # A grid counts quadrature nodes within the ring, so differences must span many of them.
    on_a_grid = "n" not in model
    found, expected = slopes_of(result, [*keys.values()], 0.04 if on_a_grid else 1e-6)
    assert found == pytest.approx(expected, rel=0.02 if on_a_grid else 1e-4, abs=0.01 * on_a_grid)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "name"),
    [
        ("speed_spread", 0.5, "mean_speed_sq"),
        ("half_height", 100 / 7, "mean_radius"),  # its difference spans five whole layers of nodes
        ("direction_spread", 0.9, "angular_momentum"),
    ],
)
def test_gradients_through_a_ring_in_three_dimensions(key, value, name):
    def result(p):
        run = SHORT | {"grid": Grid(8, 8, 32.0, 1.9), "t_end": 0}
        return simulate(Swarm(0.2, dim=3), SingleMill(**{key: p[0]}), **run).diagnostics[name]

    found, expected = slopes_of(result, [value], 0.1)
    assert found == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("model", MODELS)
def test_gradients_in_given_particles(model):
    def result(z):
        return objective(simulate(Swarm(A=0.2), (z[0], z[1]), **SHORT, **model))

    assert_matches_differences(result, torch.stack(START))


def blob(p):
    return lambda x, v: torch.exp(-x.square().sum(-1) / p[0] ** 2 - v.square().sum(-1) / p[1] ** 2)


@pytest.fixture
def known_support(monkeypatch):
    """Searches only once, and keeps the quadrature nodes in place as a function changes."""
    found = []

    def find_support(f, region):
        found[:] = found or [support.find_support(f, region)]
        old, values = found[0].sample, f(found[0].sample.points)
        sample = replace(old, values=values, mass=old.mass * values / old.values)
        return replace(found[0], f=f, sample=sample)

    monkeypatch.setattr(functions, "find_support", find_support)


def tabulated(p):
    x, v = (torch.linspace(-each, each, n).double() for each, n in ((36, 8), (2.4, 10)))
    return blob(p)(*torch.cartesian_prod(x, x, v, v).chunk(2, 1)).view(8, 8, 10, 10)


def waves(p):
    return Uniform(disturbance=p[0] / 15, speed_spread=p[1] / 2)


def earlier_run(p):
    return simulate(Swarm(A=0.2), tabulated(p), **SHORT)


def earlier_particles(p):
    x, v = START
    return simulate(Swarm(A=0.2), (x * p[0] / 15, v * p[1]), model="particles", **SHORT)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("model", ["kinetic", "homogeneous"])
@pytest.mark.parametrize("start", [blob, tabulated, waves, earlier_run, earlier_particles])
@pytest.mark.usefixtures("known_support")
def test_gradients_in_a_start_on_a_grid(model, start):
    def result(p):
        return objective(simulate(Swarm(A=0.2), start(p), model=model, **SHORT))

    assert_matches_differences(result, torch.tensor([12, 0.9], dtype=torch.float64))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("start", [blob, tabulated, waves, earlier_run])
@pytest.mark.usefixtures("known_support")
def test_drawn_particles_carry_the_gradient_of_their_distribution(start):
    """Differences of draws are noise, so those of the kinetic model stand in for them."""
    watched = {"wave": lambda x, v: 20 * torch.cos(x[..., 0] / 13) + 10 * v.square().sum(-1)}

    def result(p, **model):
        found = simulate(Swarm(A=0.2), start(p), observables=watched, **SHORT | model)
        return found.diagnostics["wave"]

    point = torch.tensor([12, 0.9], dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(result(point, model="particles", n=40_000, mesh=32), point)
    fine = replace(GRID, nx=12, nv=14)
    _, expected = slopes_of(
        partial(result, grid=fine if start in (blob, waves) else GRID), [12, 0.9], 1e-3
    )
    assert (slope * point).tolist() == pytest.approx(expected, rel=0.1, abs=0.2)


@pytest.mark.parametrize("sums", [{"forces": "exact"}, {"forces": "mesh", "mesh": 32}])
def test_a_particle_of_twice_the_mass_acts_as_two(sums):
    """That is what the slope in a mass means: it is held against adding a twin of the particle."""
    swarm, (x, v) = (
        Swarm(alignment=CuckerSmale(2.0)),
        SingleMill().draw(Swarm(), 300, torch.Generator()),
    )

    def result(x, v, weight=None):
        run = SHORT | {"t_end": 2, "model": "particles"}
        return objective(simulate(swarm, Points(x, v, relative_mass=weight), **run, **sums))

    weight = torch.ones(300, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(result(x, v, weight), weight)
    twice, never = ([*range(300), 0], [*range(1, 300)])
    difference = (result(x[twice], v[twice]) - result(x[never], v[never])) / 2
    assert float(slope[0]) == pytest.approx(float(difference), rel=0.01)
