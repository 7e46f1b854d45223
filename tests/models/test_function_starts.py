"""A start that is given as a function is found whole and sampled well, or is refused."""

import math

import pytest
import torch
from helpers import floats
from hypothesis import given, settings, strategies as some

import swarmtorch as st
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.starts.given import as_start

AUTO = st.Grid()


def square(z):
    return z.square().sum(-1)


def normal(z, width, place=()):
    """The density of a round Gaussian, whose `place` is 0 on the axes that it leaves out."""
    dim = z.shape[-1]
    z = (z - z.new_tensor([*place, 0, 0, 0][:dim])) / width
    return torch.exp(-square(z) / 2) / (math.sqrt(2 * math.pi) * width) ** dim


def blob(size, spread, place=(), drift=(), mass=1):
    return lambda x, v: mass * normal(x, size, place) * normal(v, spread, drift)


def both(*pieces):
    return lambda x, v: sum(piece(x, v) for piece in pieces)


def mill(width, spread):
    def f(x, v):
        r = x.norm(dim=-1)
        along = torch.stack([-x[..., 1], x[..., 0]], -1) / r[..., None]
        return torch.exp(-(((r - 20) / width) ** 2) / 2) * normal(v - 1.2 * along, spread)

    return f


def start_of(f, dim=2, grid=AUTO):
    return as_start(f, grid, st.Swarm(A=0.2, dim=dim))


def particles(f, dim=2, n=20_000, **options):
    swarm = st.Swarm(A=0.2, dim=dim, potential=None)
    options = {"grid": st.Grid(8, 8), "dt": 0.1} | options
    return st.simulate(swarm, f, model="particles", n=n, t_end=0, **options)


def draws(start, n, seed=0):
    return start.draw(start.swarm, n, torch.Generator().manual_seed(seed))


def in_cells(lattice, width, place=()):
    """The exact mass of `normal` in each cell."""
    faces = torch.linspace(-lattice.wall, lattice.wall, lattice.n + 1, dtype=torch.float64)
    axes = [torch.special.ndtr((faces - at) / width).diff() for at in [*place, 0, 0, 0]]
    return torch.cartesian_prod(*axes[: lattice.dim]).prod(1)


def misplaced(found, exact):
    """The share of the mass that lies in a wrong cell."""
    return float((found.flatten() / found.sum() - exact.flatten() / exact.sum()).abs().sum()) / 2


def test_a_gaussian_in_three_dimensions():
    found = floats(particles(blob(3, 0.3), dim=3))
    assert found["mean_radius"] == pytest.approx(3 * math.sqrt(8 / math.pi), rel=0.01)
    assert found["polarisation"] < 0.03


@pytest.mark.slow
def test_a_thin_mill():
    x, v = draws(start_of(mill(0.1, 0.01)), 20_000)
    assert float(x.norm(dim=1).mean()) == pytest.approx(20, abs=0.005)
    assert float(x.norm(dim=1).std()) == pytest.approx(0.1, rel=0.03)
    assert float(v.norm(dim=1).std()) == pytest.approx(0.01, rel=0.03)
    sectors = torch.histc(torch.atan2(x[:, 1], x[:, 0]), 40, -math.pi, math.pi)
    assert (sectors - 500).abs().max() < 4 * math.sqrt(500)


def test_two_blobs_far_apart():
    found = floats(particles(both(blob(5, 0.7), blob(5, 0.7, [130]))))
    assert found["mean_radius"] == pytest.approx(65.2, abs=0.2)


def pieces(dim):
    decades = some.floats(-0.3, 0.3).map(lambda power: 10**power)
    vector = some.tuples(*[some.floats(-1, 1)] * dim)
    return some.lists(
        some.tuples(decades, decades, vector, vector, some.floats(0.01, 1), some.booleans()),
        min_size=1,
        max_size=5,
    )


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("dim", [2, 3])
@settings(max_examples=3)
@given(data=some.data(), length=some.floats(-1, 3), speed=some.floats(-2, 2))
def test_sums_of_gaussians_have_their_exact_moments(dim, data, length, speed):
    parts, total, mean, mean_square = {}, 0, 0, 0
    for size, spread, place, drift, mass, apart_in_x in data.draw(pieces(dim)):
        widths = torch.tensor([[size * 10**length], [spread * 10**speed]]).double()
        reach = torch.tensor([[40], [1]] if apart_in_x else [[1], [20]])
        centres = torch.tensor([place, drift]) * reach * widths
        parts[blob(*widths[:, 0].tolist(), *centres.tolist(), mass)] = mass
        total, mean = total + mass, mean + mass * centres.flatten()
        mean_square = mean_square + mass * (centres**2 + widths**2).flatten()
    sample = start_of(both(*parts), dim)._support.sample
    assert sample.effective_size >= 50_000
    for part, mass in parts.items():  # each has its own mass, however light it is
        found = sample.mass @ (part(*sample.points.chunk(2, 1)) / sample.values)
        assert float(found) == pytest.approx(mass, rel=0.01)
    scale = (mean_square / total).sqrt()
    assert ((sample.shares @ sample.points - mean / total) / scale).abs().max() < 0.003
    assert (sample.shares @ sample.points**2 / scale**2 - 1).abs().max() < 0.005


SHAPES = {  # the dimension, f, and the means of x² and v²
    "correlated": (3, lambda x, v: normal(x, 5) * normal(v - x / 5, 1e-3), 75, 3),
    "balls": (3, lambda x, v: (square(x) < 100) & (square(v) < 1), 60, 0.6),
    "heavy tails": (2, lambda x, v: ((1 + square(x)) * (1 + square(v))) ** -3.5, 2 / 3, 2 / 3),
    "shell": (3, lambda x, v: normal(x, 1) * ((v.norm(dim=-1) - 1).abs() < 0.05), 3, 1.004),
    "dense core": (2, both(blob(10, 0.5), blob(0.3, 0.5, [4])), 108.09, 0.5),
    "floor": (2, lambda x, v: blob(3, 0.3)(x, v) + 1e-15, 18, 0.18),
    "overflow": (2, lambda x, v: blob(1, 1)(x, v) * x[..., 0].cosh(), 3, 2),
}


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(("dim", "f", "x_sq", "v_sq"), SHAPES.values(), ids=SHAPES)
def test_other_shapes(dim, f, x_sq, v_sq):
    for drawn, exact in zip(draws(start_of(f, dim), 10_000), (x_sq, v_sq), strict=True):
        assert abs(square(drawn).mean() - exact) < 4 * square(drawn).std() / 100


def test_the_users_box_is_searched():
    f = both(blob(1, 0.5, [5e5, 4.2e6]), blob(0.3, 0.5, [5e5 + 600, 4.2e6 - 500], mass=3))
    with pytest.raises(st.InputError, match=r"0 wherever it was tried.*grid\.x_max"):
        particles(f)
    x = particles(f, grid=st.Grid(8, 8, 700, centre=(5e5, 4.2e6))).arrays["position"]
    assert float((x[:, 0] > 5e5 + 300).double().mean()) == pytest.approx(0.75, abs=0.012)


def test_a_function_that_cannot_be_sampled_well_is_refused(monkeypatch):
    monkeypatch.setattr("swarmtorch.starts.search.support.MOST_BELLS", 10)
    monkeypatch.setattr("swarmtorch.starts.search.adaptation.MOST_BELLS", 10)
    with pytest.raises(st.InputError, match=r"too thin.*grid\.x_max"):
        particles(mill(0.1, 0.01))


def test_a_function_that_is_negative_beside_its_mass_is_refused():
    with pytest.raises(st.InputError, match="negative"):
        particles(lambda x, v: (1 - square(x)) * normal(v, 1))


def test_a_slanting_band_fills_its_box():
    start = start_of(lambda x, v: normal(x[..., :1] - x[..., 1:], 1) * normal(v, 1))
    assert start.fills_box
    x, _ = draws(start.in_box(Lattice.between_walls(2, 8, 100), 0), 10_000)
    assert x.std(0).tolist() == pytest.approx([100 / math.sqrt(3)] * 2, rel=0.02)


def test_a_pattern_of_many_peaks_on_a_torus():
    start = start_of(lambda x, v: torch.exp(3 * x.cos().sum(-1)) * normal(v, 1))
    x, _ = draws(start.in_box(Lattice.between_walls(2, 8, 16 * math.pi, torus=True), 0), 10_000)
    exact = torch.special.i1(torch.tensor(3.0)) / torch.special.i0(torch.tensor(3.0))
    assert float(x.cos().mean()) == pytest.approx(float(exact), abs=0.008)
    assert x.std(0).tolist() == pytest.approx([16 * math.pi / math.sqrt(3)] * 2, rel=0.02)


@pytest.mark.slow
def test_many_draws_are_independent_and_unbiased():
    """The counts in 2,000 cells scatter as those of independent draws do."""
    n, lattice = 10**6, Lattice(3, 13, 2.0)
    x, _ = draws(start_of(both(blob(1, 0.3), blob(0.5, 0.3, [1])), dim=3), n)
    counts = lattice.histogram(x, torch.ones(n, 1).double())[:, 0] * lattice.cell_volume
    expected = n * (in_cells(lattice, 1) + in_cells(lattice, 0.5, [1])) / 2
    chi_square = float(((counts - expected) ** 2 / expected).mean())
    assert chi_square == pytest.approx(1, abs=4 * math.sqrt(2 / lattice.size))


def test_the_sample_does_not_depend_on_units():
    f = both(blob(1, 0.5), blob(2, 0.2, [90]))

    def drawn(k):
        swarm = st.Swarm(A=0.2 * k, alpha=0.07, beta=0.05 / k**2, noise_friction=0.02)
        start = as_start(lambda x, v: f(x / k, v / k), AUTO, swarm)
        return torch.cat(draws(start, 100)) / k

    torch.testing.assert_close(drawn(1000), drawn(1), atol=1e-5, rtol=0)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_velocity_marginal_is_smooth_and_accurate(dim):
    start = start_of(lambda x, v: normal(x - 10 * v, 1) * normal(v, 0.3, [0.2]), dim)
    lattice = Lattice(dim, 24, 1.6)
    found, exact = start.fill_velocity(start.swarm, lattice)[:, 0], in_cells(lattice, 0.3, [0.2])
    assert misplaced(found, exact) < 0.005
    errors = found / found.sum() / exact - 1
    assert errors[exact > 0.1 * exact.max()].abs().max() < 0.03
    assert errors[exact > 1e-6 * exact.max()].square().mean().sqrt() < 0.15


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "thin",
    [(0.05, 0.5, [9.9, 13], []), (1, 4e-4, [9.9, 13], []), (0.3, 0.03, [9.9, 13], [0.7, -0.9])],
)
def test_what_is_thinner_than_a_cell_lands_in_its_cells(thin):
    space, velocity = Lattice(2, 11, 20.0), Lattice(2, 11, 2.0)
    broad = 5, 0.5, [-3], []
    start = start_of(both(blob(*broad), blob(*thin)), grid=st.Grid(11, 11, 20, 2))
    exact = sum(
        in_cells(space, size, place)[:, None] * in_cells(velocity, spread, drift)
        for size, spread, place, drift in (broad, thin)
    )
    rows = torch.stack(list(start.fill_phase(start.swarm, space, velocity, range(11))))
    assert misplaced(rows, exact) < 0.01
    assert misplaced(start.fill_velocity(start.swarm, velocity), exact.sum(0)) < 0.003
    (last,) = start.fill_phase(start.swarm, space, velocity, range(7, 8))
    assert last.equal(rows[7])


def test_the_density_and_the_momentum_of_two_streams():
    start = start_of(both(blob(3, 0.1, [-60], [1]), blob(1, 0.3, [70], [-0.5], mass=0.25)), dim=3)
    space = Lattice(3, 20, 90.0)
    fields = start.moments(start.swarm, space).flatten(1) * space.cell_volume
    assert fields[:2, space.points()[:, 0] > 0].sum(1).tolist() == pytest.approx(
        [0.2, -0.1], rel=0.005
    )
    assert float(fields[0] @ space.points()[:, 0]) == pytest.approx(-34, rel=0.003)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("model", ["kinetic", "homogeneous"])
def test_the_gradient_in_the_mass_of_a_thin_piece(model):
    mass = torch.tensor(0.5, dtype=torch.float64, requires_grad=True)
    f = both(blob(8, 0.5), blob(0.4, 0.025, [41, 3], [1.0], mass))
    settings = {"t_end": 0, "dt": 0.1, "grid": st.Grid(8, 11, 45, 2.5), "dtype": "float64"}
    watched = {"flow": lambda x, v: v[..., 0]}
    result = st.simulate(st.Swarm(A=0.2), f, model=model, observables=watched, **settings)
    (slope,) = torch.autograd.grad(result.diagnostics["flow"], mass)
    assert float(slope) == pytest.approx(1 / 1.5**2, rel=0.01)  # of mass / (1 + mass)
