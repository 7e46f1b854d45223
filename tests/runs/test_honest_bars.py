"""Bars and warnings for what a coarser run, or one sample, would not show by itself."""

import logging
import math
import re

import numpy as np
import pytest
from helpers import LINEAR, covers, floats, gaussian_on, gaussian_particles, summary, trap, warned
from hypothesis import given, settings, strategies as some

import swarmtorch as st
from benchmarks.linear_swarms import Case, misses
from swarmtorch.errors import InputError
from swarmtorch.monitoring.bars import at_falling_order


@pytest.mark.slow
@settings(max_examples=5)
@given(some.integers(1000, 10**6))
def test_particles_meet_the_exact_state_of_a_random_linear_swarm(seed):
    found, _ = misses(Case.drawn(seed, "particles", quick=True), seed)
    assert max(found.values()) < 5


@pytest.mark.slow
@settings(max_examples=2)
@given(some.integers(1000, 10**6))
def test_a_grid_meets_the_exact_state_of_a_random_linear_swarm(seed):
    found, _ = misses(Case.drawn(seed, "kinetic", quick=True), seed)
    assert max(found.values()) < 5
    assert np.median(list(found.values())) < 2  # a grid has no chance to excuse more


@pytest.mark.parametrize("model", ["kinetic", "homogeneous"])
def test_the_bar_of_an_observable_covers_its_jump_and_a_smooth_one_keeps_its_own(model):
    observables = {
        "fast": lambda x, v: (v.norm(dim=-1) > 1).double(),
        "square": lambda x, v: v.square().sum(-1),
    }
    grid = st.Grid(10, 40, 4.6, 2.65)
    result = st.simulate(
        st.Swarm(**LINEAR),
        gaussian_on(grid),
        model=model,
        grid=grid,
        dt=0.25,
        t_end=0.5,
        observables=observables,
    )
    assert abs(result.values["fast"] - math.exp(-2)) > 0.005
    assert covers(result, "fast", math.exp(-2))
    assert result.errors["fast"] < 0.02
    assert result.errors["square"] < result.errors["mean_speed_sq"] + 1e-5


FLOCK = st.Swarm(0.25, 0.2, 0.2, None, noise_friction=0, alignment=st.MotschTadmor(1))
HEADING = math.radians(20)


def flock_on(grid, **keys):
    start = gaussian_on(grid, math.inf, 0.2, (math.cos(HEADING), math.sin(HEADING)))
    return st.simulate(FLOCK, start, grid=grid, tolerance=0.05, **keys)


def test_the_bar_shows_that_a_lattice_has_turned_a_flock():
    result = flock_on(st.Grid(6, 16, 10, 2.0), model="homogeneous", t_end=150)
    turned = math.atan2(result.values["mean_vy"], result.values["mean_vx"]) - HEADING
    assert abs(turned) > 0.05
    assert covers(result, "mean_vy", 0.945 * math.sin(HEADING))


def test_advice_for_an_even_flock_names_the_velocities_and_helps():
    first = flock_on(st.Grid(6, 24, 10, 2.0, "torus"), t_end=10, dt=0.25)
    (warning,) = first.warnings
    assert "grid in velocity is the coarsest" in warning
    assert "grid.nx" not in warning
    nv = int(re.search(r"grid\.nv=(\d+)", warning)[1])
    second = flock_on(st.Grid(6, nv, 10, 2.0, "torus"), t_end=10, dt=0.25)
    before, after = (abs(each.values["mean_speed_sq"] - 0.954) for each in (first, second))
    assert after < before / 3


@pytest.mark.parametrize(
    ("grid", "dt", "part"),
    [
        (st.Grid(10, 28, 4.6, 2.6), 0.25, "grid in space"),
        (st.Grid(36, 8, 4.6, 2.6), 0.25, "grid in velocity"),
        (st.Grid(30, 20, 4.6, 2.6), 1.0, "time step"),
    ],
)
def test_advice_names_the_part_that_is_too_coarse(grid, dt, part):
    swarm = st.Swarm(**LINEAR, forces=[trap])
    result = st.simulate(swarm, gaussian_on(grid, v=(0.5, 0)), grid=grid, dt=dt, t_end=5)
    assert warned(result, f"The {part} is the coarsest")


def test_a_long_step_of_particles_shows_in_the_bar_and_in_a_warning():
    swarm = st.Swarm(**LINEAR | {"A": 0.1, "noise_friction": 0.02}, forces=[trap])
    x, v = gaussian_particles(2000, x=(3, 0))
    start, turning = (x - x.mean(0) + [3, 0], v - v.mean(0)), math.sqrt(0.25 - 1e-4)
    exact = -3 * 0.25 / turning * math.exp(-1) * math.sin(100 * turning)
    rough, fine = (
        st.simulate(swarm, start, model="particles", dt=dt, t_end=100, tolerance=0.03)
        for dt in (0.8, 0.1)
    )
    assert [covers(each, "mean_vx", exact) for each in (rough, fine)] == [True, True]
    assert (warned(rough, "time step's error"), fine.warnings) == (True, [])


def near_the_onset(**keys):
    swarm = st.Swarm(
        0.7, 1.0, 1.0, None, noise_friction=0, alignment=st.CuckerSmale(1.0, exponent=0)
    )
    grid = st.Grid(6, 6, 5, 3.0, "torus")
    settings = {"model": "particles", "n": 200, "dt": 0.1, "t_end": 10, "tolerance": 0.5}
    return st.simulate(swarm, st.Uniform(), grid=grid, **settings | keys)


@pytest.mark.slow
def test_replicas_give_the_true_scatter_where_one_run_says_that_it_cannot():
    single = [near_the_onset(seed=seed) for seed in range(12)]
    scatter = np.std([each.values["polarisation"] for each in single], ddof=1)
    assert scatter > 1.5 * np.mean([each.errors["polarisation"] for each in single])
    assert sum(warned(each, "model.replicas") for each in single) >= 8
    several = near_the_onset(replicas=12)
    assert 0.7 < several.errors["polarisation"] / (scatter / math.sqrt(12)) < 4
    assert several.warnings == []
    assert several.arrays["position"].equal(single[0].arrays["position"])


def test_replicas_resume_bit_for_bit(cli):
    run = ("model=particles", "A=0.2", "model.n=50", "model.replicas=3", "dt=0.1")
    cli(*run, "t_end=2", "output.figures=false", "hydra.run.dir=whole")
    cli(*run, "t_end=1", "output.figures=false", "hydra.run.dir=legs")
    cli("resume=legs", "t_end=2")
    for part in "diagnostics", "errors":
        assert summary("legs")[part] == summary("whole")[part]


def test_the_bar_of_the_centre_covers_the_wandering_of_a_bound_swarm():
    swarm = st.Swarm(**LINEAR | {"potential": lambda r: r**2 / 8})
    settings = {"model": "particles", "n": 50, "dt": 0.25, "grid": st.Grid(6, 6, 20, 3.0)}
    result = st.simulate(swarm, gaussian_particles(50), t_end=200, **settings)
    # The attraction leaves the centre free: it diffuses with the variance 2·(T/γ)·t/N.
    assert result.errors["centre_x"] == pytest.approx(math.sqrt(200 / 50), rel=0.3)


@pytest.mark.slow
def test_a_start_hands_on_its_errors_and_its_warnings_until_they_are_forgotten(tmp_path):
    swarm, files = st.Swarm(A=0.123), {"output": {"figures": False}}
    rough = st.simulate(
        swarm, st.DoubleMill(), grid=st.Grid(10, 10), folder=tmp_path / "a", **files
    )
    for start in rough, st.read_initial(tmp_path / "a"):
        result = st.simulate(swarm, start, grid=st.Grid(24, 16), t_end=1, tolerance=0.05)
        assert result.values["mean_radius"] > 18
        assert covers(result, "mean_radius", 17.05)
        assert warned(result, "The start brings an error")
        assert warned(result, rough.warnings[0])
    st.simulate(swarm, rough, grid=st.Grid(24, 16), t_end=1, folder=tmp_path / "b", **files)
    assert warned(st.Simulation.resume(tmp_path / "b").run(2), "The start brings")
    assert not warned(st.Simulation.resume(tmp_path / "b").run(800), "start")


def test_the_logger_silences_warnings_and_the_result_keeps_them(logged):
    with logged.at_level(logging.ERROR, "swarmtorch"):
        result = st.simulate(st.Swarm(0.1), grid=st.Grid(8, 8, 45.0, 2.4), dt=1, t_end=1)
    assert (bool(result.warnings), logged.text) == (True, "")


def test_a_cruise_speed_far_beyond_the_swarm_is_no_obstacle_or_is_named():
    def run(friction):
        swarm = st.Swarm(**LINEAR | {"alpha": 0.05, "noise_friction": friction}, forces=[trap])
        return st.Simulation(swarm, gaussian_particles(500), grid=fixed, t_end=5, tolerance=0.1)

    fixed = st.Grid(follow=False)
    assert run(0.5).chosen["grid.v_max"] < 4
    with pytest.raises(InputError, match=r"cruise speed √\(alpha/beta\) is 7.07e\+03"):
        run(0.0)


def test_a_chain_of_particle_runs_never_repeats_its_noise(tmp_path):
    swarm, result = st.Swarm(**LINEAR), gaussian_particles(2000)
    settings = {"model": "particles", "t_end": 1, "dt": 0.25, "grid": st.Grid(6, 6, 20, 3.0)}
    for k in range(4):
        folder = tmp_path / str(k)
        result = st.simulate(swarm, result, folder=folder, output={"figures": False}, **settings)
        assert covers(result, "mean_speed_sq", 0.5)
        result = st.read_initial(folder) if k % 2 else result


def test_a_start_from_replicas_has_the_error_of_the_one_that_it_keeps():
    swarm = st.Swarm(**LINEAR, forces=[trap])
    settings = {"model": "particles", "dt": 0.25, "grid": st.Grid(6, 6, 20, 3.0)}
    first = st.simulate(swarm, st.DoubleMill(), n=100, replicas=9, t_end=0, **settings)
    second = st.simulate(swarm, first, replicas=2, t_end=0, **settings)
    assert second.errors["mean_radius"] == pytest.approx(3 * first.errors["mean_radius"])


def test_a_chain_of_short_runs_on_one_grid_stays_quiet():
    swarm, result = st.Swarm(A=0.2), None
    for _ in range(8):
        result = st.simulate(swarm, result, t_end=5, tolerance=0.05)
    assert result.warnings == []


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("start", [st.SingleMill(), st.DoubleMill()])
def test_the_bars_of_a_young_run_cover_the_blur_of_its_starts_jumps(start):
    swarm = st.Swarm(A=0.123)
    exact = st.simulate(swarm, start, model="particles", n=200_000, t_end=3).values["radius_std"]
    result = st.simulate(swarm, start, t_end=3)
    assert covers(result, "radius_std", exact)
    assert warned(result, "above the tolerance")

    nx = int(re.search(r"grid.nx=(\d+)", result.warnings[0])[1])
    assert nx < 2.5 * result.grid.nx
    advised = st.simulate(swarm, start, grid=st.Grid(nx), t_end=3, estimate_errors=False)
    assert advised.values["radius_std"] == pytest.approx(exact, rel=0.01)


def test_a_thin_ring_gets_a_finer_grid_or_a_warning():
    swarm, ring = st.Swarm(A=0.123), st.SingleMill(inner_radius=19.5, outer_radius=20.5)
    usual, thin = (st.Simulation(swarm, each, tolerance=0.1) for each in (st.SingleMill(), ring))
    assert thin.chosen["grid.nx"] > 2 * usual.chosen["grid.nx"]
    # A Monte Carlo run of 200,000 particles in a ring-averaged mean field gives 0.555 ± 0.002.
    coarse = st.simulate(swarm, ring, grid=st.Grid(30), t_end=100)
    assert abs(coarse.values["angular_momentum"] - 0.555) > 0.01
    assert warned(coarse, "The grid in space is the coarsest part")


def test_a_steep_tail_at_the_walls_raises_no_warning():
    swarm, start = st.Swarm(A=0.123), st.DoubleMill()
    result = st.simulate(swarm, start, t_end=30)
    wide = st.Grid(
        result.grid.nx + 10, result.grid.nv, result.grid.x_max + 5 * result.space.spacing
    )
    free = st.simulate(swarm, start, grid=wide, t_end=30, estimate_errors=False)
    assert free.values["radius_std"] == pytest.approx(result.values["radius_std"], rel=0.002)
    assert result.warnings == []


def test_particles_that_are_drawn_from_a_coarse_grid_keep_its_variances():
    grid = st.Grid(12, 12, 4.6, 2.3)
    keys = {"t_end": 0, "observables": {"square": lambda x, v: x.square().sum(-1)}}
    on_grid = st.simulate(st.Swarm(**LINEAR), gaussian_on(grid), grid=grid, **keys)
    drawn = st.simulate(st.Swarm(**LINEAR), on_grid, model="particles", n=200_000, **keys)
    for name in "square", "mean_speed_sq":  # points that lay evenly in their cells would add 5%
        assert drawn.values[name] == pytest.approx(on_grid.values[name], rel=0.01)


@pytest.mark.parametrize(("error", "order"), [(0.01, 2), (0.6, 1)])
def test_a_large_error_is_extrapolated_at_order_1(error, order):
    diagnostics = floats(st.simulate(st.Swarm(), t_end=0, model="particles", n=100))
    at_order_2 = error * ((5 / 3) ** order - 1) / ((5 / 3) ** 2 - 1)
    bars = at_falling_order({"tangential_order": at_order_2}, diagnostics)
    assert bars["tangential_order"] == pytest.approx(error)
