"""The diagnostics, the labels and the box of swarms that are no mill in empty space."""

import math

import numpy as np
import pytest
import torch
from helpers import LINEAR, covers, gaussian_particles

import swarmtorch as st

TORUS = st.Grid(16, 8, 9.375, 3.0, "torus")  # of period 20
FREE = st.Swarm(**LINEAR)


def measured(start, grid=TORUS, swarm=FREE, **keys):
    return st.simulate(swarm, start, grid=grid, dt=0.01, t_end=0, **keys)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_centre_the_velocity_and_the_orders_are_those_of_their_definitions(dim):
    x, v = gaussian_particles(500, x=(40, -7, 3)[:dim], v=(0.3, 0.1, -0.2)[:dim])
    v[:, 1] += (x - x.mean(0))[:, 0]
    swarm = st.Swarm(**LINEAR, dim=dim)
    found = measured((x, v), st.Grid(6, 6), swarm, model="particles", dtype="float64").values
    r, e = (np.pad(each, ((0, 0), (0, 3 - dim))) for each in (x - x.mean(0), v))
    r, e = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (r, e))
    expected = {"polar_order": np.linalg.norm(e.mean(0))}
    expected["rotation_order"] = np.linalg.norm(np.cross(r, e).mean(0))
    for axis, name in enumerate("xyz"[:dim]):
        expected |= {f"centre_{name}": x[:, axis].mean(), f"mean_v{name}": v[:, axis].mean()}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert "density_contrast" not in found


def test_a_swarm_on_the_seam_has_its_centre_there_with_a_small_bar():
    result = measured(gaussian_particles(2000, x=(10, 3)), model="particles")
    assert abs(result.values["centre_x"]) == pytest.approx(10, abs=0.1)
    assert result.errors["centre_x"] == pytest.approx(1 / math.sqrt(2000), rel=0.3)


def pattern(*waves):
    """A start whose density is 1 + 0.8 times the mean of these waves, on a torus of period 20."""

    def density(x, v):
        cosines = [torch.cos(math.pi / 10 * (x * x.new_tensor(k)).sum(-1)) for k in waves]
        return (1 + 0.8 * sum(cosines) / max(len(waves), 1)) * torch.exp(-2 * v.square().sum(-1))

    return density


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("waves", "state", "contrast"),
    [
        ([], "disordered", 0),
        ([(1, -1)], "band", 0.8 / math.sqrt(2)),
        ([(1, 0), (0, 1)], "cluster", 0.4),
    ],
)
@pytest.mark.parametrize("model", ["kinetic", "particles"])
def test_a_filled_torus_is_labelled_and_judged_by_what_has_a_meaning(model, waves, state, contrast):
    grid = st.Grid(20, 12, 9.5, 2.2, "torus")
    result = measured(pattern(*waves), grid, model=model, tolerance=0.06 if waves else 0.04)
    assert result.state == state
    assert abs(result.values["density_contrast"] - contrast) < 1e-5 or covers(
        result, "density_contrast", contrast
    )
    assert not any("radius" in each or "order" in each for each in result.warnings)


def test_an_observable_may_keep_a_name_that_is_now_built_in():
    own = {"centre_x": lambda x, v: x[..., 0] + 5}
    result = measured(gaussian_particles(100), model="particles", observables=own)
    assert result.values["centre_x"] == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize("tolerance", [0.1, 0.03])
def test_a_torus_whose_nodes_are_chosen_has_twice_x_max_as_its_period(tolerance, tmp_path):
    grid, files = st.Grid(x_max=10, boundary="torus"), {"output": {"figures": False}}
    st.simulate(
        FREE, st.Uniform(), grid=grid, t_end=0, tolerance=tolerance, folder=tmp_path, **files
    )
    resumed = st.Simulation.resume(tmp_path).run(0.1)
    chained = st.simulate(FREE, resumed, t_end=0, model="particles", n=100)
    for result in resumed, chained:
        assert 2 * result.grid.x_max * result.grid.nx / (result.grid.nx - 1) == pytest.approx(20)


@pytest.mark.parametrize("model", ["kinetic", "particles"])
@pytest.mark.parametrize("grid", [TORUS, st.Grid(x_max=10, boundary="torus")])
def test_unwrapped_positions_are_brought_onto_the_torus(model, grid):
    x, v = gaussian_particles(300, x=(3, 0))
    turns = np.random.default_rng(1).integers(-5, 9, x.shape)
    plain, unwrapped = (
        measured((each, v), grid, model=model, tolerance=0.1).values for each in (x, x + 20 * turns)
    )
    for name in "mean_radius", "centre_x", "centre_y":
        assert unwrapped[name] == pytest.approx(plain[name], abs=0.05)


@pytest.mark.parametrize("axis", [0, 2])
def test_a_slab_is_a_band_along_any_axis(axis):
    x, v = np.random.default_rng(0).uniform(-10, 10, (2, 4000, 3))
    x[:, axis] /= 4
    swarm = st.Swarm(**LINEAR, dim=3)
    assert (
        measured((x, v / 10), st.Grid(8, 6, 8.75, 3.0, "torus"), swarm, model="particles").state
        == "band"
    )


def test_an_automatic_histogram_resolves_the_pattern_of_a_force():
    k = 2 * math.pi * 7 / 10
    swarm = st.Swarm(**LINEAR, forces=[lambda x, t: [k / 4 * torch.sin(k * x[..., 0]), 0.0]])
    grid = st.Grid(x_max=5, boundary="torus")
    result = st.simulate(swarm, st.Uniform(), model="particles", grid=grid, t_end=8)
    assert result.state == "band"
    assert covers(result, "density_contrast", math.sqrt(np.i0(2) / np.i0(1) ** 2 - 1))
