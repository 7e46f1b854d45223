"""A grid that follows the swarm."""

import copy
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import xarray
import yaml
from helpers import LINEAR, assert_same_run, covers, gaussian_particles, summary, warned
from PIL import Image

import swarmtorch as st
from benchmarks.following import GAUSSIANS, gaussian_case
from benchmarks.measure import largest_error

ROUGH = {"tolerance": 0.05}
# A cloud that flies off with its velocities in equilibrium, so that its radius is known.
FREE = st.Swarm(A=0.0, alpha=0, beta=0, potential=None)
SPREADING = ("potential.C_a=2", "A=0.2", "tolerance=0.1", "output.figures=false")


def radius_sq(values):
    return values["mean_radius"] ** 2 + values["radius_std"] ** 2


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "case",
    [
        gaussian_case(8, x_spread=8, frequency=1, friction=1.5),
        gaussian_case(9, x_spread=0.1),
        gaussian_case(5, force=(8, 6)),
    ],
    ids=["shrinks", "spreads", "travels"],
)
def test_a_linear_swarm_meets_its_gaussian(case):
    result, exact = st.simulate(case.swarm(), case.start, t_end=case.t_end, **ROUGH), case.exact()
    assert result.grid.follow is True
    assert result.warnings == []
    assert largest_error(result.values, exact) < 0.02
    assert all(covers(result, k, exact[k]) for k in ("mean_radius", "radius_std", "mean_speed_sq"))
    bar = result.errors["centre_x"] + 1e-5  # and rounding, where a symmetry leaves no bar
    assert result.values["centre_x"] == pytest.approx(exact["centre_x"], abs=2 * bar)
    assert result.values["mass"] == pytest.approx(1, abs=1e-5)
    assert result.arrays["f"].min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize("name", GAUSSIANS)
def test_the_defaults_follow_a_gaussian_far(name):
    case = GAUSSIANS[name]
    result = st.simulate(case.swarm(), case.start, t_end=case.t_end)
    assert result.warnings == []
    assert largest_error(result.values, case.exact()) < 0.01


def test_a_swarm_that_stays_put_runs_as_on_a_fixed_grid():
    auto, fixed = (
        st.simulate(st.Swarm(), t_end=40, grid=st.Grid(follow=each), **ROUGH)
        for each in ("auto", False)
    )
    assert replace(auto.grid, follow=False) == fixed.grid
    assert torch.equal(auto.arrays["f"], fixed.arrays["f"])
    assert auto.errors == fixed.errors


@pytest.mark.slow
def test_growth_that_no_pilot_has_seen_wakes_the_grid_after_resuming(tmp_path):
    def trap_until_200(x, t):
        return -x / 4 * (t < 200)

    swarm = st.Swarm(**LINEAR, forces=[st.External(trap_until_200, breaks=[200])])
    start = gaussian_particles(20_000)
    first = st.simulate(swarm, start, t_end=199, folder=tmp_path, estimate_errors=False, **ROUGH)
    assert first.grid.follow == "auto"
    last = st.Simulation.resume(tmp_path, swarm).run(260)
    assert last.grid.x_max > 5 * first.grid.x_max
    assert last.warnings == []
    # Along each axis, 1 + 2D·(t − 1/γ) with D = 1/2.
    assert radius_sq(last.values) == pytest.approx(2 * (1 + 60 - 2), rel=0.04)


@pytest.mark.slow
def test_a_slow_leak_from_a_well_wakes_the_grid():
    def well_on_a_hill(x, t):
        return -4 * x * torch.exp(-x * x / 2) + x.tanh() * torch.sigmoid(4 * (x.abs() - 4))

    swarm = st.Swarm(1, 0, 0, None, dim=1, noise_friction=1, forces=[well_on_a_hill])
    start = gaussian_particles(100_000, 0.3, 0.7, (0,), (0,))
    grid, particles = (
        st.simulate(swarm, start, t_end=25, model=model, estimate_errors=False, **ROUGH).values
        for model in ("kinetic", "particles")
    )
    assert particles["radius_std"] > 0.5  # within the well it is 0.26
    assert grid["radius_std"] == pytest.approx(particles["radius_std"], rel=0.2)


def test_a_swarm_far_from_the_origin_is_followed_as_one_near_it():
    near, far = (
        st.simulate(
            replace(FREE, dim=1), gaussian_particles(5000, x=(x,), v=(20,)), t_end=10, **ROUGH
        )
        for x in (1e2, 1e7)
    )
    assert far.values["mean_radius"] == pytest.approx(near.values["mean_radius"], rel=1e-3)


def test_the_bars_shrink_with_a_swarm_that_is_quenched():
    swarm = st.Swarm(1, 0, 0, None, dim=1, noise_friction=1, forces=[lambda x, t: -x])
    swarm = replace(swarm, noise_factor=lambda crowd: 1 if crowd.t < 20 else 0.1)
    result = st.simulate(swarm, gaussian_particles(5000, 0.7, 0.7, (0,), (0,)), t_end=30, **ROUGH)
    assert result.values["mean_speed_sq"] == pytest.approx(0.005, rel=0.02)
    assert result.warnings == []


def test_a_kick_far_beyond_the_velocities_is_followed():
    case = replace(gaussian_case(5, frequency=0.5), pulse=(3.3, 3.4, np.array([200.0, 0])))
    result, exact = st.simulate(case.swarm(), case.start, t_end=5, **ROUGH), case.exact()
    assert largest_error(result.values, exact) < 0.03
    assert result.values["centre_x"] == pytest.approx(exact["centre_x"], rel=0.02)


def test_speeds_that_grow_without_bound_are_followed():
    swarm, start = replace(FREE, alpha=1.0), gaussian_particles(20_000, x_spread=10)
    simulation = st.Simulation(
        swarm, start, grid=st.Grid(follow=True), estimate_errors=False, **ROUGH
    )
    first = simulation.diagnostics["mean_speed_sq"]
    assert simulation.run(4).values["mean_speed_sq"] / first == pytest.approx(math.exp(8), rel=0.05)


@pytest.mark.parametrize(
    "given",
    [{"nx": 26}, {"nv": 18}, {"v_max": 4.0}, {"x_max": 9.0, "follow": True}],
    ids=lambda given: next(iter(given)),
)
def test_what_the_user_gives_is_kept(given):
    start = gaussian_particles(20_000, v_spread=0.1, v=(2, 0))
    result = st.simulate(FREE, start, grid=st.Grid(**given), dt=0.5, t_end=12, **ROUGH)
    assert {key: getattr(result.grid, key) for key in given} == given
    assert result.dt == 0.5
    assert result.values["centre_x"] == pytest.approx(24, rel=0.01)
    assert radius_sq(result.values) == pytest.approx(2 * (1 + 1.2**2), rel=0.1)


@pytest.mark.parametrize("grid", [st.Grid(x_max=9.0), st.Grid(size=18.0, boundary="torus")])
def test_auto_leaves_a_box_that_is_given(grid):
    start = gaussian_particles(5000, v=(2, 0))
    simulation = st.Simulation(FREE, start, grid=grid, t_end=6, estimate_errors=False, **ROUGH)
    assert simulation.result().grid == simulation.run(6).grid


def test_boxes_of_very_few_nodes_do_not_chase_their_own_blur():
    grid = st.Grid(8, 8, follow=True)
    result = st.simulate(st.Swarm(A=0.2), grid=grid, t_end=100, estimate_errors=False)
    assert result.grid.x_max < 150
    assert result.grid.v_max < 5


def test_only_the_velocities_follow_on_a_torus():
    swarm, grid = st.Swarm(**LINEAR), st.Grid(8, size=9.0, boundary="torus", follow=True)
    result = st.simulate(swarm, st.Uniform(speed_spread=10), grid=grid, t_end=14, **ROUGH)
    assert (result.grid.nx, result.grid.size, result.grid.v_centre) == (8, 9, None)
    assert result.grid.v_max < 5
    assert result.values["mean_speed_sq"] == pytest.approx(0.5, rel=0.02)


def test_active_brownian_particles_spread_as_they_must():
    swarm = st.FixedSpeedSwarm(speed=1, rotational_diffusion=1)
    simulation = st.Simulation(swarm, gaussian_particles(50_000, x_spread=0.3), **ROUGH)
    first, result = radius_sq(simulation.diagnostics), simulation.run(60)
    assert radius_sq(result.values) == pytest.approx(first + 2 * (60 - 1), rel=0.02)
    assert result.grid.nx <= 40
    assert result.warnings == []


def test_two_species_travel_in_one_box():
    def falling(x, t):
        return x.new_tensor([4.0, 0.0]).expand_as(x)

    cold, hot = (st.Swarm(**LINEAR | {"A": A}, forces=[falling]) for A in (0.5, 1.0))
    start = gaussian_particles(20_000, v=(8, 0))
    result = st.simulate(st.Mixture({"cold": cold, "hot": hot}), start, t_end=12, **ROUGH)
    assert result.grid.v_max["hot"] > 1.5 * result.grid.v_max["cold"]
    for name, temperature in ("cold", 0.25), ("hot", 1.0):
        own = result.of(name).values
        assert own["centre_x"] == pytest.approx(96, abs=0.2)
        assert own["mean_speed_sq"] - own["mean_vx"] ** 2 == pytest.approx(
            2 * temperature, rel=0.03
        )


def test_a_resumed_run_and_a_copy_go_on_bit_for_bit(cli):
    cli(*SPREADING, "t_end=90", "hydra.run.dir=whole")
    cli(*SPREADING, "t_end=35", "hydra.run.dir=legs")
    early, copied = summary("legs")["grid"], copy.copy(st.Simulation.resume("legs"))
    cli("resume=legs", "t_end=90")
    assert_same_run("whole", "legs")
    assert summary("whole")["errors"] == summary("legs")["errors"]
    assert summary("legs")["grid"]["x_max"] > 1.3 * early["x_max"]
    copied.folder = None
    assert copied.run(90).values == summary("whole")["diagnostics"]


@pytest.mark.slow
def test_files_carry_their_own_coordinates_and_start_other_runs(tmp_path):
    start = gaussian_particles(20_000, v_spread=0.1, v=(3, -4))
    output = {"snapshot_every": 5, "snapshot_f": True, "gif": True}
    result = st.simulate(FREE, start, t_end=10, folder=tmp_path, output=output, **ROUGH)
    for path in [*sorted(tmp_path.glob("snapshots/*.nc"))[::3], tmp_path / "final.nc"]:
        f = xarray.load_dataset(path).f
        means = [float(f[axis].weighted(f).mean()) for axis in ("x", "y", "vx", "vy")]
        t = xarray.load_dataset(path).attrs["t"]
        assert means == pytest.approx([3 * t, -4 * t, 3, -4], abs=0.05)
    assert Image.open(tmp_path / "figures/evolution.gif").n_frames > 2
    assert st.load(tmp_path).grid == result.grid
    assert yaml.safe_load(Path(tmp_path, ".hydra/settled.yaml").read_text())["grid"]["nx"] == "auto"
    for earlier in result, st.read_initial(tmp_path):
        for model in "kinetic", "particles":
            later = st.simulate(FREE, earlier, t_end=10, model=model, **ROUGH).values
            assert (later["centre_x"], later["centre_y"]) == pytest.approx((60, -80), abs=0.2)
            assert radius_sq(later) == pytest.approx(2 * (1 + 2**2), rel=0.06)


def test_two_flocks_that_part_are_sent_to_particles_early():
    swarm = st.Swarm(
        0.1, 1, 1, st.Morse(C_a=1, C_r=0, l_a=1), alignment=st.CuckerSmale(2, exponent=3)
    )
    x, v = gaussian_particles(4000, 0.5, 0.1, x=(6, 0), v=(1, 0))
    start = np.concatenate([x, -x]), np.concatenate([v, -v])
    stop = st.Every(1, lambda run: any("model=particles" in each for each in run.warnings))
    result = st.simulate(
        swarm, start, t_end=1e4, callbacks=[stop], tolerance=0.1, estimate_errors=False
    )
    assert result.t < 100
    assert warned(result, "two flocks part")


def test_a_state_that_is_not_finite_fails_the_run_at_a_look():
    simulation = st.Simulation(FREE, gaussian_particles(500), estimate_errors=False, **ROUGH)
    simulation.run(0)
    simulation.trajectory.state["f"].view(-1)[0] = math.nan
    with pytest.raises(st.SimulationError, match="NaN"):
        simulation.run(1)


def test_gradients_keep_a_fixed_grid_and_say_so():
    swarm = st.Swarm(A=torch.tensor(0.2, requires_grad=True))
    result = st.simulate(swarm, grid=st.Grid(10, 10, follow=True), t_end=2)
    assert warned(result, "keeps a fixed grid")
    assert result.diagnostics["mean_radius"].requires_grad


@pytest.mark.parametrize(
    ("swarm", "keys", "words"),
    [
        (st.Swarm(), {}, "Set grid.follow=true"),
        (st.Swarm(), {"boundary": "torus", "follow": True}, "free space"),
        (st.FixedSpeedSwarm(), {"follow": True}, "free speed"),
    ],
)
def test_a_box_that_cannot_travel_is_refused(swarm, keys, words):
    with pytest.raises(st.InputError, match=words):
        st.Simulation(swarm, grid=st.Grid(v_centre=(1, 0), **keys))
