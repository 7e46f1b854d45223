"""What could spoil the numbers in silence: torch's modes, faulty functions, abrupt forces."""

from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
import torch
from helpers import floats
from scipy.integrate import solve_ivp

import swarmtorch as st

GRID = st.Grid(10, 10, 45.0, 2.4)
RUN = {"t_end": 1, "dt": 0.25, "grid": GRID, "estimate_errors": False}
MODELS = {
    "kinetic": {},
    "exact": {"model": "particles", "n": 30},
    "exact in torch": {"model": "particles", "n": 30, "backend": "torch"},
    "mesh": {"model": "particles", "n": 30, "forces": "mesh", "mesh": 16},
    "hydrodynamic": {"model": "hydrodynamic"},
    "mill": {"model": "mill", "rings": 16},
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@contextmanager
def rough_products():
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu"):
            yield
            assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")


@each_model
def test_torchs_modes_change_nothing(model):
    def swarm():
        return st.Swarm(potential=st.Morse(torch.tensor(20.0)), roost=st.QuarticRoost(0.01))

    outside = swarm()
    expected = floats(st.simulate(outside, **RUN, **model))
    with torch.inference_mode():
        assert floats(st.simulate(outside, **RUN, **model)) == expected
        simulation = st.Simulation(swarm(), dt=0.25, grid=GRID, estimate_errors=False, **model)
    with rough_products():
        assert floats(simulation.run(1)) == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_steps_take_full_products():
    seen = []
    with rough_products():
        watch = [lambda x, t: seen.append(torch.get_float32_matmul_precision()) or 0 * x]
        st.simulate(st.Swarm(forces=watch), **RUN)
    assert set(seen) == {"highest"}


def cut_off(r, reach=5):
    return torch.where(r < reach, (1 - r / reach) ** 2.5, 0) - 20 * torch.exp(-r / 100)


@each_model
def test_a_nan_slope_is_named_with_its_distance(model):
    with pytest.raises(st.InputError, match=r"slope of cut_off is NaN or infinite at r = \d"):
        st.simulate(st.Swarm(potential=cut_off), **RUN, **model)


def test_a_nan_slope_counts_only_where_particles_meet_it():
    swarm, x = st.Swarm(potential=partial(cut_off, reach=50)), torch.tensor([[24.0, 0], [-24, 0]])
    simulation = st.Simulation(swarm, (x, x / 20), model="particles", dt=0.25, grid=GRID)
    assert simulation.run(0.5).diagnostics["mean_radius"] > 24.5
    with pytest.raises(st.InputError, match=r"cut_off .* r = 50"):
        simulation.run(5)


@pytest.mark.parametrize("model", ["diffusion", "equilibrium"])
@pytest.mark.parametrize(
    "terms", [{"potential": lambda r: (40 - r).sqrt()}, {"roost": lambda x: (x[..., 0] + 9).log()}]
)
def test_a_nan_energy_is_named(model, terms):
    with pytest.raises(st.InputError, match="NaN or infinite at"):
        st.simulate(st.Swarm(A=1, **terms), model=model, **RUN)


@pytest.mark.parametrize(
    "terms",
    [
        {"potential": lambda r: np.exp(-r.detach().numpy())},
        {"potential": lambda r: torch.where(r < 0.01, 1.0, 0.0)},
        {"potential": lambda r: torch.exp(-r) - torch.exp(-r.detach() / 30)},
        {"potential": lambda r: torch.tensor(2.0, requires_grad=True) * r.detach()},
        {"roost": lambda x: x.detach().square().sum(-1)},
    ],
)
def test_a_slope_that_torch_cannot_see_is_refused(terms):
    with pytest.raises(st.InputError, match="differentiable torch operations"):
        st.Swarm(**terms)


@pytest.mark.parametrize(
    "potential",
    [
        lambda r: 0 * r,
        torch.ones_like,
        torch.cos,
        lambda r: (r - 3).abs(),
        lambda r: r.float().log(),
    ],
)
def test_constants_kinks_and_waves_are_potentials(potential):
    assert st.simulate(st.Swarm(potential=potential), **RUN, **MODELS["exact"]).t == 1


def lennard_jones(r, size=1.0):
    return 4 * ((r / size) ** -12 - (r / size) ** -6)


@pytest.mark.parametrize("model", ["kinetic", "mesh", "hydrodynamic", "mill"])
def test_a_hard_core_needs_exact_forces(model):
    with pytest.raises(st.InputError, match=r"lennard_jones has a hard core.*r\^-13"):
        st.simulate(st.Swarm(potential=lennard_jones), **MODELS[model])


def encounter(potential, miss, **options):
    x, v = torch.tensor([[-2.5, miss]]), torch.tensor([[1.18, 0]])
    pair = torch.cat([x, -x]), torch.cat([v, -v])
    return st.simulate(
        st.Swarm(potential=potential), pair, model="particles", t_end=4, grid=GRID, **options
    )


def test_an_automatic_step_follows_an_encounter():
    def change(t, y):
        x, v = y[:2], y[2:]
        r = 2 * np.linalg.norm(x)
        return [*v, *(v * (0.07 - 0.05 * v @ v) + (48 * r**-13 - 24 * r**-7) * x / r)]

    exact = solve_ivp(change, (0, 4), [-2.5, 0.1, 1.18, 0], rtol=1e-9, atol=1e-9).y[2:, -1]
    found = encounter(lennard_jones, 0.1)
    assert floats(found)["mean_speed_sq"] == pytest.approx(exact @ exact, rel=0.002)
    assert not found.warnings


@pytest.mark.parametrize(
    ("potential", "miss"),
    [(lennard_jones, 0.1), (partial(lennard_jones, size=0.01), 0.001), (lambda r: -1 / r, 0.03)],
    ids=["lands in the core", "leaps over it", "falls into a well"],
)
def test_a_step_that_misses_an_encounter_warns(potential, miss):
    (warning,) = encounter(potential, miss, dt=0.1).warnings
    assert "close encounters" in warning


def test_a_start_within_the_core_warns_of_its_tiny_step():
    start = torch.tensor([[0.0, 0], [0.1, 0]]), torch.zeros(2, 2)
    found = st.simulate(st.Swarm(potential=lennard_jones), start, model="particles", t_end=0)
    assert any("may never end" in each for each in found.warnings)


@pytest.mark.parametrize("count", [1, 3000])
def test_particles_may_start_from_one_point(count):
    start = torch.ones(count, 2), torch.ones(count, 2)
    found = st.simulate(st.Swarm(A=0.1), start, model="particles", forces="mesh", mesh=16, **RUN)
    assert found.t == 1


@pytest.mark.parametrize("model", [{}, {"model": "particles", "walls": True}])
@pytest.mark.parametrize("place", [49.5, 20])
def test_a_swarm_across_a_periodic_seam_is_pointed_to_the_torus(model, place):
    start = torch.tensor([[place, 0], [-place, 0]]), torch.zeros(2, 2)
    run = RUN | {"grid": st.Grid(20, 8, 47.5, 2.4, "periodic"), "dt": 0.05, "t_end": 0.1}
    warnings = st.simulate(st.Swarm(), start, **run, **model).warnings
    assert any("boundary=torus" in each for each in warnings) == (place > 40)
