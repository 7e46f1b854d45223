"""Swarms of fixed speed against exact results, at the default settings."""

import cmath
import math

import numpy as np
import pytest
import torch
from helpers import covers, gaussian_particles, order_of
from scipy.special import iv

import swarmtorch as st
from swarmtorch import FixedSpeedSwarm

SIZE = {"size": lambda x, v: x.square().sum(-1)}
BLOB = st.DoubleMill(inner_radius=0, outer_radius=2)  # ⟨|x|²⟩ is 2, or 4/3 on a line
slow = pytest.mark.slow
both_models = pytest.mark.parametrize("model", ["kinetic", "particles"])


def assert_exact(result, name, exact):
    assert result.values[name] == pytest.approx(exact, rel=0.01)
    assert abs(result.values[name] - exact) < 3 * result.errors[name] + 1e-4 * abs(exact)
    assert result.warnings == []


def on_nodes(function, grid):
    """A function of (x, y, θ) at the nodes of a grid with a size."""
    axes = zip(grid.along_axes("size", 2), grid.along_axes("nx", 2), strict=True)
    x, y = (size * ((torch.arange(n).double() + 0.5) / n - 0.5) for size, n in axes)
    theta = math.tau / grid.nv * torch.arange(grid.nv).double()
    return function(*torch.meshgrid(x, y, theta, indexing="ij"))


def test_a_swarm_with_strong_propulsion_tends_to_it():
    """A heading is then lost at the rate A²/2s². A finite α adds a part that falls as 1/α."""

    def rate(swarm):
        run = st.Simulation(swarm, start, model="homogeneous", grid=grid, estimate_errors=False)
        return math.log(run.run(1).values["polar_order"] / run.run(2).values["polar_order"])

    grid, v = st.Grid(nv=80, v_max=2.8, x_max=1), torch.linspace(-2.8, 2.8, 80).double()
    start = torch.outer((-8 * (v - 2) ** 2).exp(), (-2 * v**2).exp()).expand(2, 2, -1, -1)
    free = (st.Swarm(0.6, alpha, alpha / 4, None, noise_friction=0) for alpha in (3, 6))
    weak, strong = map(rate, free)
    assert strong == pytest.approx(0.6**2 / 8, rel=0.03)
    assert 2 * strong - weak == pytest.approx(0.6**2 / 8, rel=0.01)
    start = torch.linspace(1, 2, 80).expand(2, 2, -1)
    assert rate(FixedSpeedSwarm(2, 0.6**2 / 8)) == pytest.approx(0.6**2 / 8, rel=1e-4)


@pytest.mark.slow_after(1)
@both_models
@pytest.mark.parametrize(
    "numbers",
    [(2, 0.3, 0.2, 0.2, 0.7), pytest.param((3, 0.5, 0, 0, 0), marks=slow), (1, 0, 0, 1, 0)],
)
def test_free_swimmers_spread_as_they_must(model, numbers):
    (s, turning, diffusion, tumbling, chirality), t = numbers, 4
    k = turning + tumbling - 1j * chirality
    exact = 4 * diffusion * t + 2 * s**2 * ((k * t - 1 + cmath.exp(-k * t)) / k**2).real
    result = st.simulate(FixedSpeedSwarm(*numbers), BLOB, t_end=t, model=model, observables=SIZE)
    assert_exact(result, "size", 2 + exact)


@both_models
def test_tumbles_on_a_line(model):
    swarm = FixedSpeedSwarm(2, tumbling_rate=0.7, dim=1)
    result = st.simulate(swarm, BLOB, t_end=3, model=model, observables=SIZE)
    assert_exact(result, "size", 4 / 3 + 8 / 0.7**2 * (2.1 - 1 + math.exp(-2.1)))


@pytest.mark.slow
def test_a_heading_in_three_dimensions():
    """⟨e⟩ decays at the rate 2Dᵣ + λ, and turns about z."""
    x, v = torch.zeros(40_000, 3), torch.tensor([3.0, 0, 4]).expand(40_000, 3)
    swarm = FixedSpeedSwarm(2, 0.2, 0.1, 0.1, 0.8, dim=3)
    found = st.simulate(swarm, (x, v), t_end=1, model="particles").values
    exact = 2 * math.exp(-0.5) * np.array([0.6 * math.cos(0.8), 0.6 * math.sin(0.8), 0.8])
    assert [found[f"mean_v{axis}"] for axis in "xyz"] == pytest.approx(exact, abs=0.015)
    assert found["mean_speed_sq"] == pytest.approx(4)


@pytest.mark.slow_after(1)
@both_models
@pytest.mark.parametrize("numbers", [(1, 1, 0.1), pytest.param((3, 2, 0), marks=slow)])
def test_a_trap(model, numbers):
    (s, turning, diffusion), k = numbers, 0.8
    swarm = FixedSpeedSwarm(*numbers, drift=[lambda x, t: -k * x])
    result = st.simulate(swarm, BLOB, t_end=6, model=model, observables=SIZE)
    assert_exact(result, "size", 2 * diffusion / k + s**2 / (k * (k + turning)))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("arena", [None, st.Disc(2.5)], ids=["torus", "disc"])
def test_swimmers_gather_where_they_are_slow(arena):
    def factor(x):
        return 1 + 0.6 * torch.sin(math.tau * x[..., 0] / 5)

    swarm = FixedSpeedSwarm(1, 1, speed_factor=lambda crowd: factor(crowd.x), arena=arena)
    grid = None if arena else st.Grid(size=5, boundary="torus")
    result = st.simulate(
        swarm, st.Uniform(disturbance=0), t_end=30, grid=grid, estimate_errors=False
    )
    product = result.arrays["rho"] * factor(result.space.points()).view(result.space.shape)
    product = product[result.arrays["arena_share"] == 1] if arena else product
    assert (product / product.mean() - 1).abs().max() < 0.01


@pytest.mark.slow_after(1)
@both_models
def test_the_layer_at_a_wall_along_which_swimmers_slide(model):
    """After Yan and Brady. Particles are held to the grid's mass within the layer."""
    swarm, start = FixedSpeedSwarm(1, 1, 0.5, wall="slide"), st.Uniform(disturbance=0)
    keys = {"t_end": 10, "grid": st.Grid(size=(6, 3), boundary=("reflecting", "torus"))}
    keys["observables"] = {"near": lambda x, v: (2 * (x[..., 0].abs() - 3)).exp()}
    on_grid = st.simulate(swarm, start, estimate_errors=False, **keys)
    if model == "particles":
        assert covers(
            st.simulate(swarm, start, model=model, **keys), "near", on_grid.values["near"]
        )
        return
    rho = on_grid.arrays["rho"].mean(1)
    at_wall = (15 * rho[0] - 10 * rho[1] + 3 * rho[2]) / 8
    assert float(at_wall / rho[len(rho) // 2]) == pytest.approx(1 + 1 / (2 * 0.5 * 1), rel=0.01)


def test_chiral_swimmers_lock_to_a_round_wall_and_slide_at_their_own_rate():
    """They then circle with x×v = chirality·R². All start at one point, which has no size."""
    swarm = FixedSpeedSwarm(5, chirality=1, arena=st.Disc(3), wall="slide")
    start = torch.tensor([[1.0, 2]] * 5), torch.tensor([[-5.0, 0]] * 5)
    result = st.simulate(swarm, start, t_end=8, model="particles", estimate_errors=False)
    (x, y), (vx, vy) = result.arrays["position"][0], result.arrays["velocity"][0]
    assert float(x * vy - y * vx) == pytest.approx(9, rel=0.003)


@slow
def test_particles_that_diffuse_between_round_walls_stay_even():
    swarm = FixedSpeedSwarm(1e-3, 1, 2, arena=st.Disc(3) - st.Disc(1), wall="slide")
    keys = {"t_end": 1, "model": "particles", "observables": SIZE}
    assert covers(st.simulate(swarm, st.Uniform(disturbance=0), **keys), "size", 5)


@pytest.mark.slow
def test_the_bars_of_particles_cover_their_lag_in_a_vortex():
    swarm = FixedSpeedSwarm(1e-4, drift=lambda x, t: 3 * x.flip(-1) * x.new_tensor([-1, 1]))
    x, v = gaussian_particles(20, 0.01, x=(4, 0))
    result = st.simulate(swarm, (x, v), t_end=10, model="particles")
    exact = x[:, 0].mean() * math.cos(30) - x[:, 1].mean() * math.sin(30)
    assert covers(result, "centre_x", exact)
    assert result.errors["centre_x"] < 0.04


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("model", ["homogeneous", pytest.param("kinetic", marks=slow)])
@pytest.mark.parametrize(
    ("kind", "g", "exact"),
    [
        (st.CuckerSmale, 2.5, 0.589708),
        (st.CuckerSmale, 4, 0.831462),
        (st.Vicsek, 0.5, iv(1, 0.5) / iv(0, 0.5)),
        (st.Vicsek, 6, iv(1, 6) / iv(0, 6)),
    ],
)
def test_the_order_that_alignment_reaches(model, kind, g, exact):
    swarm = FixedSpeedSwarm(1.5, 0.5, alignment=kind(0.5 * g, exponent=0))
    keys = {"grid": st.Grid(size=6, boundary="torus"), "model": model}
    t_end = 50 if g == 2.5 else 20
    result = st.simulate(swarm, st.Uniform(disturbance=0.5), t_end=t_end, **keys)
    assert result.values["polarisation"] == pytest.approx(exact, rel=0.002)


def test_order_sets_in_at_two():
    """Below the onset a small order decays at the rate Dᵣ(1 − g/2), and above it grows."""
    for g in 1.8, 2.2:
        swarm, keys = FixedSpeedSwarm(3, 1, alignment=st.CuckerSmale(g)), {"model": "homogeneous"}
        rows = st.simulate(swarm, st.Uniform(disturbance=1e-3), t_end=4, **keys).history
        rate = math.log(rows[-1]["polarisation"] / rows[0]["polarisation"]) / 4
        assert rate == pytest.approx(g / 2 - 1, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "exact"),
    [
        (0.25, 0.142453),
        (0.5, 0.353366),
        (1, 0.495612),
    ],
)
def test_a_wave_grows_among_swimmers_that_jam(k, exact):
    """The rates are those of the linearised equation, expanded in harmonics of the heading."""
    size = math.tau / k
    run = st.Simulation(
        FixedSpeedSwarm(8, 1, 1, speed_factor=st.Jamming(0.75 * size**2, length=0.01)),
        lambda x, v: 1 + 1e-3 * torch.cos(k * x[..., 0]),
        grid=st.Grid(size=size, boundary="torus"),
        estimate_errors=False,
    )
    early, late = (run.run(t).values["density_contrast"] for t in (4, 5))
    assert math.log(late / early) == pytest.approx(exact, rel=0.01)


@slow
def test_a_band_keeps_its_shape_as_it_travels():
    """Then jₓ − wρ is constant, where w is its speed."""
    alignment = st.CuckerSmale(2.0 * 32 * 8 / (math.pi * 4 / 3), 2, 4)
    run = st.Simulation(
        FixedSpeedSwarm(1, 1, alignment=alignment),
        lambda x, v: (v[..., 0] + torch.cos(math.tau * x[..., 0] / 32)).exp(),
        grid=st.Grid(size=(32, 8), boundary="torus"),
        estimate_errors=False,
    )
    before, band = run.run(300), run.run(305)
    speed = (band.values["centre_x"] - before.values["centre_x"]) % 32 / 5
    flux = band.arrays["momentum"][..., 0]
    rest = flux - speed * band.arrays["rho"]
    assert band.state == "band"
    assert rest.max() - rest.min() < 0.01 * flux.max()


@pytest.mark.parametrize(
    "terms",
    [
        {"alignment": st.Vicsek(1, 1, 3), "chirality": 0.5, "tumbling_rate": 0.3},
        {"speed_factor": st.Jamming(20, 0.8), "translational_diffusion": 0.05},
        {"drift": [st.CuckerSmale(3, 1, 3), lambda x, t: math.sin(t) * x.flip(-1).sin() / 2]},
    ],
    ids=["steering", "jamming", "drifting"],
)
def test_cells_headings_and_steps_together_have_order_two(terms):
    def moments(n):
        grid = st.Grid(n, n, size=math.tau, boundary="torus")
        f = on_nodes(
            lambda x, y, theta: (x.sin() / 2 + (theta - y).cos() + theta.cos()).exp(), grid
        )
        keys = {"grid": grid, "dt": 2 / n, "dtype": "float64", "estimate_errors": False}
        found = st.simulate(FixedSpeedSwarm(1, 0.3, **terms), f, t_end=1, **keys).values
        return np.array([found[name] for name in ("mean_vx", "mean_vy", "density_contrast")])

    sizes, finest = (12, 16, 24), moments(64)
    errors = [np.abs(moments(n) - finest).max() for n in sizes]
    assert order_of([1 / n for n in sizes], errors) > 1.9


# The means of x, y, |x|², vx, vy and x×v, from another code's three runs of 60,000 particles.
REFERENCES = {
    "steered_mill": (
        FixedSpeedSwarm(0.7, 0.01, potential=st.Morse()),
        {"centre": (0, 0), "width": 9, "velocity": (0, 0), "spin": 0.3, "spread": 1},
        60,
        [-0.035, 0.054, 279.6, -0.001, 0.0, 2.975],
    ),
    "swimmers_in_tank": (
        FixedSpeedSwarm(1, 0.05, tumbling_rate=0.03, chirality=0.1, arena=st.Disc(12)),
        {"centre": (3, 0), "width": 2, "velocity": (1, 0), "spin": 0, "spread": 0.7},
        30,
        [0.358, -1.441, 69.37, -0.118, -0.126, 0.282],
    ),
}


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("model", ["kinetic", pytest.param("particles", marks=slow)])
@pytest.mark.parametrize("name", REFERENCES)
def test_against_monte_carlo(name, model):
    swarm, start, t_end, means = REFERENCES[name]

    def f(x, v):
        u = x.new_tensor(start["velocity"]) + start["spin"] * x.flip(-1) * x.new_tensor([-1, 1])
        pull, u = swarm.speed * u.norm(dim=-1) / start["spread"] ** 2, u / start["spread"] ** 2
        place = (x - x.new_tensor(start["centre"])).square().sum(-1) / start["width"] ** 2
        return ((u * v).sum(-1) - pull - place / 2).exp() / torch.special.i0e(pull)

    spin = {"spin": lambda x, v: x[..., 0] * v[..., 1] - x[..., 1] * v[..., 0]}
    result = st.simulate(swarm, f, t_end=t_end, model=model, observables=SIZE | spin)
    found = [
        result.values[k] for k in ("centre_x", "centre_y", "size", "mean_vx", "mean_vy", "spin")
    ]
    radius, s = math.sqrt(means[2]), swarm.speed
    units = [radius, radius, radius**2, s, s, radius * s]
    assert np.abs(np.subtract(found, means) / units).max() < (
        0.02 if model == "particles" else 0.007
    )
    assert result.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {"wall": "slide", "arena": st.Disc(3), "drift": lambda x, t: (0.1, -0.2)},
        {"chirality": 1, "arena": st.Disc(3) - st.Disc(1, centre=(1, 0))},
        {"drift": [st.Interaction(lambda r: 10 * (-(r**2)).exp())]},
    ],
    ids=["sliding", "pillar", "repulsion"],
)
def test_the_grid_and_the_particles_agree(terms):
    swarm = FixedSpeedSwarm(1, 0.5, 0.5, **terms)
    grid, particles = (st.simulate(swarm, BLOB, t_end=3, model=k) for k in ("kinetic", "particles"))
    for name in "mean_radius", "centre_y", "mean_vx":
        bar = math.hypot(grid.errors[name], particles.errors[name])
        assert abs(grid.values[name] - particles.values[name]) < 3 * bar < 0.05
