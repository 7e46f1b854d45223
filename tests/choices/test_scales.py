"""Two exact symmetries, which any hidden constant would break: rescaling, and a change of place."""

import math

import numpy as np
import pytest
import torch
from helpers import floats
from hypothesis import given, strategies as some

import swarmtorch as st
from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.numerics.rounding import round_down, round_up

COARSE = {"tolerance": 0.3, "dtype": "float64"}
NOISES = {
    "kinetic": 0.2,
    "homogeneous": 0.2,
    "particles": 0.2,
    "hydrodynamic": 0,
    "mill": 0,
    "diffusion": 1.0,
    "equilibrium": 1.0,
}
OPTIONS = {"particles": {"forces": "mesh"}, "mill": {"rings": 16}}
LENGTHS = {"mean_radius", "radius_std", "support_inner", "support_outer"}
SCALE_FREE = {"mean_speed_sq", *ORDER_PARAMETERS}


def rescaled(k, model, start=None):
    """Every length and time is k times the paper's."""
    swarm = st.Swarm(
        NOISES[model] / math.sqrt(k),
        0.07 / k,
        0.05 / k,
        st.Morse(l_a=100 * k, l_r=2 * k),
        st.QuarticRoost(0.1, 20 * k),
    )
    start = start or st.SingleMill(inner_radius=12 * k, outer_radius=29 * k)
    return st.simulate(swarm, start, t_end=10 * k, model=model, **COARSE, **OPTIONS.get(model, {}))


def assert_rescaled(usual, other, k):
    assert (other.grid.nx, other.grid.nv) == (usual.grid.nx, usual.grid.nv)
    assert other.grid.v_max == pytest.approx(usual.grid.v_max)
    if "rho" in usual.arrays:
        assert other.grid.x_max == pytest.approx(k * usual.grid.x_max)
    assert other.dt == pytest.approx(k * usual.dt)
    assert [row["t"] / k for row in other.history] == pytest.approx([r["t"] for r in usual.history])
    for found, expected in (floats(other), floats(usual)), (other.errors, usual.errors):
        for name in expected.keys() & (LENGTHS | SCALE_FREE):
            unit = k if name in LENGTHS else 1
            assert found[name] / unit == pytest.approx(expected[name], rel=1e-4, abs=1e-7), name


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("model", NOISES)
def test_rescaling_rescales_the_choices_and_leaves_the_result(model):
    usual = rescaled(1, model)
    for k in 0.01, 100:
        assert_rescaled(usual, rescaled(k, model), k)


def blob(size, place=(0, 0)):
    def f(x, v):
        return torch.exp(
            -((x - x.new_tensor(place)) / size).square().sum(-1) / 2 - v.square().sum(-1)
        )

    return f


@pytest.mark.parametrize(("size", "place"), [(1e-3, (0, 0)), (3e3, (0, 0)), (5, (400, -150))])
def test_a_function_is_found_at_any_scale(size, place):
    swarm, grid = st.Swarm(potential=None), st.Grid(6, 6, 4 * size, 3.0)
    result = st.simulate(swarm, blob(size, place), t_end=0, model="particles", grid=grid, dt=1e-3)
    x, found = result.arrays["position"], floats(result)
    assert x.mean(0).tolist() == pytest.approx(place, abs=0.04 * size)
    assert found["mean_radius"] == pytest.approx(size * math.sqrt(math.pi / 2), rel=0.02)
    assert found["mean_speed_sq"] == pytest.approx(1, rel=0.03)
    assert len(x.unique(dim=0)) == len(x)


def test_a_function_without_end_fills_its_box_or_is_refused():
    settings = {"t_end": 0, "model": "particles", "grid": st.Grid(6, 6, 10.0, 3.0), "dt": 0.1}
    result = st.simulate(st.Swarm(), lambda x, v: torch.exp(-v.square().sum(-1)), **settings)
    assert result.arrays["position"].std(0).tolist() == pytest.approx([12 / 3**0.5] * 2, rel=0.02)
    with pytest.raises(st.InputError, match="does not decay in v"):
        st.simulate(st.Swarm(), lambda x, v: torch.exp(-x.square().sum(-1)), **settings)


FAR = torch.tensor([5e5, 4.2e6], dtype=torch.float64)  # as on a map, in metres


def crowd():
    x, v = st.SingleMill().draw(st.Swarm(), 200, torch.Generator().manual_seed(1))
    return x - (x.amin(0) + x.amax(0)) / 2, v


@pytest.mark.parametrize("model", ["kinetic", "particles", "hydrodynamic", "diffusion"])
def test_a_swarm_far_from_the_origin_is_the_same_swarm(model):
    (x, v), results = crowd(), []
    for place in 0 * FAR, FAR:
        swarm = st.Swarm(NOISES[model], roost=lambda x, at=place: (x - at).square().sum(-1) / 4e3)
        settings = {"t_end": 5, "tolerance": 0.3, "observables": {"north": lambda x, v: x[..., 1]}}
        results.append(st.simulate(swarm, (x + place, v), model=model, **settings))
    here, there = results
    ignored = {"north": 0, "mill_distance": 0}  # rounding may move a particle to the next cell
    assert (here.grid.centre, there.grid.centre) == (None, pytest.approx(FAR.tolist()))
    expected = floats(here) | {"north": floats(here)["north"] + FAR[1].item()}
    for name, far in zip(("centre_x", "centre_y"), FAR.tolist(), strict=True):
        assert floats(there)[name] - far == pytest.approx(expected[name], abs=1e-3)
        ignored[name] = 0
    assert floats(there) | ignored == pytest.approx(expected | ignored, rel=1e-4, abs=1e-6)
    assert floats(there)["north"] == pytest.approx(expected["north"], abs=2)  # in float32
    assert there.to_xarray()["y"].mean() == pytest.approx(FAR[1].item())
    assert there.plot().axes[0].get_xlim() == pytest.approx([FAR[0].item()] * 2, abs=100)


@pytest.mark.parametrize("model", ["kinetic", pytest.param("particles", marks=pytest.mark.slow)])
def test_a_far_swarm_is_stored_resumed_and_started_from(cli, model):
    x, v = crowd()
    np.savetxt("map.csv", torch.cat([x + FAR, v], 1), header="x y vx vy", comments="")
    run = f"model={model}", "A=0.2", "tolerance=0.3", "output.figures=false", "initial=file"
    cli(*run, "initial.path=map.csv", "t_end=5", "hydra.run.dir=run")
    cli("resume=run", "t_end=10")
    cli(*run, "initial.path=run", "t_end=0", "hydra.run.dir=next")
    whole = st.simulate(st.Swarm(0.2), (x + FAR, v), t_end=10, model=model, tolerance=0.3)
    assert floats(st.load("run")) == floats(whole)
    assert st.load("run").to_xarray()["x"].mean() == pytest.approx(FAR[0].item())
    assert floats(st.load("next"))["mean_radius"] == pytest.approx(
        floats(whole)["mean_radius"], rel=0.02
    )


def test_the_box_follows_a_flock():
    x, _ = crowd()
    start, swarm = (x, torch.ones_like(x)), st.Swarm(0.05)
    particles = st.simulate(swarm, start, t_end=150, model="particles", tolerance=0.1).to_xarray()
    spacing = float(particles["x"][1] - particles["x"][0])
    assert particles["rho"].sum() * spacing**2 == pytest.approx(1, abs=0.011)
    assert particles["x"].mean() == pytest.approx(particles["position"][:, 0].mean(), abs=10)
    assert particles["x"].mean() > 100

    kinetic = st.simulate(swarm, start, t_end=60, tolerance=0.1)
    assert min(kinetic.grid.centre) > 15
    assert not any("walls" in warning for warning in kinetic.warnings)


def test_a_ring_in_a_box_with_another_centre():
    swarm, settings = st.Swarm(0.2, roost=st.QuarticRoost()), {"t_end": 3, "dt": 0.5}
    usual, moved = (
        st.simulate(swarm, grid=st.Grid(21, 10, 50.0, 2.4, centre=centre), **settings)
        for centre in (None, (5, -10))
    )
    assert torch.allclose(moved.arrays["rho"][:-1, 2:], usual.arrays["rho"][1:, :-2], atol=1e-7)


@given(some.floats(1e-6, 1e6), some.integers(-3, 3))
def test_rounding_has_no_unit(size, decades):
    assert size * (1 - 1e-8) <= round_up(size) <= 1.051 * size
    assert size / 2.5 <= round_down(size) <= size * (1 + 1e-8)
    for rounded in round_up, round_down:
        assert rounded(size * 10.0**decades) == pytest.approx(rounded(size) * 10.0**decades)


def test_free_flight_in_tiny_units_takes_few_steps():
    swarm = st.Swarm(A=5e-8, alpha=0, beta=0, noise_friction=0, potential=None)
    x, v = 1e-6 * torch.randn(2, 2000, 2, dtype=torch.float64)
    simulation = st.Simulation(swarm, (x, v), model="particles", t_end=20)
    assert simulation.dt > 0.02
    spread = (x + 20 * v).var(0).sum().item() + 2 * 5e-8**2 * 20**3 / 3
    found = simulation.run(20).values
    assert found["mean_radius"] ** 2 + found["radius_std"] ** 2 == pytest.approx(
        spread, rel=0.02, abs=0
    )
