import math

import pytest
import torch
from helpers import ROOT, floats, order_of

from swarmtorch import DoubleMill, Grid, QuarticRoost, SingleMill, Swarm, read_initial, simulate
from swarmtorch.forcing.noise import Draws
from swarmtorch.models import kicks

EXACT = {"model": "particles", "dtype": "float64", "grid": Grid(6, 6, 45.0, 2.4)}


def test_trajectories_match_sisyphe():
    # 24 particles at t = 0 and t = 10, from Sisyphe 1.2.1 (Antoine Diez; RK4, step 0.005).
    start, end = (
        read_initial(ROOT / f"tests/data/sisyphe_{name}.csv") for name in ("start", "t10")
    )
    arrays = simulate(Swarm(), start, t_end=10, dt=0.005, **EXACT).arrays
    assert (arrays["position"] - end.position).abs().max() < 1e-4
    assert (arrays["velocity"] - end.velocity).abs().max() < 1e-4


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("dim", [2, 3])
def test_the_order_without_noise_is_two(dim):
    def position(dt):
        swarm = Swarm(roost=QuarticRoost(0.2), dim=dim)
        return simulate(swarm, t_end=4, dt=dt, n=12, **EXACT).arrays["position"]

    steps, exact = [0.1, 0.05, 0.025], position(0.003125)
    assert order_of(steps, [(position(dt) - exact).norm() for dt in steps]) == pytest.approx(
        2, abs=0.15
    )


def test_the_weak_order_is_two(monkeypatch):
    """Every run sees one Brownian path, which leaves the bias far above the sampling error."""
    n, finest, t_end = 40_000, 1 / 64, 2.0
    path = torch.randn(
        round(t_end / finest), n, 2, generator=torch.Generator().manual_seed(0)
    ).double()
    start = torch.zeros(n, 2).double(), torch.tensor([1.0, 0.0]).double().expand(n, 2)

    def mean_square_displacement(dt):
        halves = path.unflatten(0, (-1, round(dt / 2 / finest)))
        increments = iter(halves.sum(1) / math.sqrt(halves.shape[1]))

        def noise(backend, deviation, v):
            return lambda state: Draws(*(deviation * next(increments) for _ in range(2)), state)

        monkeypatch.setattr(kicks, "Noise", noise)
        swarm = Swarm(A=1.4, alpha=0.1, beta=0.1, potential=None)
        x = simulate(swarm, start, t_end=t_end, dt=dt, estimate_errors=False, **EXACT).arrays[
            "position"
        ]
        assert next(increments, None) is None
        return float(x.square().sum(1).mean())

    steps, exact = [1.0, 0.5, 0.25], mean_square_displacement(1 / 32)
    errors = [abs(mean_square_displacement(dt) - exact) for dt in steps]
    assert order_of(steps, errors) == pytest.approx(2, abs=0.3)


def test_the_noise_reaches_the_homogeneous_equilibrium():
    # ⟨|v|²⟩ under M at A = 0.9 is 1.6709, by quadrature.
    result = simulate(Swarm(A=0.9, potential=None), t_end=30, n=40_000, **EXACT)
    assert floats(result)["mean_speed_sq"] == pytest.approx(1.6709, rel=0.02)


@pytest.mark.slow
def test_the_seed_decides_the_run():
    a, b, c = (
        simulate(Swarm(A=0.3), t_end=1, n=20, seed=seed, **EXACT).arrays["velocity"]
        for seed in (1, 1, 2)
    )
    assert torch.equal(a, b)
    assert not torch.equal(a, c)


@pytest.mark.parametrize(
    ("initial", "noise", "state"),
    [
        (SingleMill(), 0, "single_mill"),
        (DoubleMill(), 0, "double_mill"),
        (SingleMill(), 0.123, "double_mill"),
        (SingleMill(), 0.9, "disordered"),
    ],
)
@pytest.mark.slow
def test_four_hundred_particles_show_each_state(initial, noise, state):
    assert simulate(Swarm(A=noise), initial, t_end=200, model="particles", n=400).state == state


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("initial", [SingleMill(direction_spread=0.6), DoubleMill()])
def test_the_histogram_of_the_start_is_the_kinetic_start(dim, initial):
    settings = {"t_end": 0, "dt": 0.1, "grid": Grid(6, 6, 30.0, 2.0), "estimate_errors": False}
    swarm = Swarm(potential=None, dim=dim)
    f = simulate(swarm, initial, **settings).arrays["f"]
    histogram = simulate(swarm, initial, model="particles", n=400_000, **settings).arrays["f"]
    assert (histogram - f).abs().sum() < 0.025 * dim * f.sum()


@pytest.mark.parametrize(
    ("boundary", "x", "vx"), [("reflecting", 4.0, -1.0), ("periodic", -4.0, 1.0)]
)
def test_walls(boundary, x, vx):
    start = torch.tensor([[3.0, 0.0]]), torch.tensor([[1.0, 0.0]])
    grid = Grid(6, 6, 5.0, 3.0, boundary=boundary)  # the walls stand at ±6
    arrays = simulate(
        Swarm(alpha=0.05), start, t_end=5, model="particles", walls=True, grid=grid
    ).arrays
    assert [arrays["position"][0, 0], arrays["velocity"][0, 0]] == pytest.approx([x, vx], abs=1e-4)
