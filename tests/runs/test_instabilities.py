"""States that only a symmetry keeps, and `perturb`, which breaks it."""

import math

import pytest
import torch
from helpers import LINEAR, gaussian_particles, summary, warned

import swarmtorch as st

ALIGNED = {"alpha": 1.0, "beta": 1.0, "noise_friction": 0, "potential": None}


def is_unstable(result):
    return warned(result, "unstable") and warned(result, "perturb")


def test_a_mill_that_would_flock_says_so_and_a_stable_one_is_quiet():
    aligned, plain = (
        st.simulate(st.Swarm(A=0.15, alignment=each), t_end=120, tolerance=0.05)
        for each in (st.CuckerSmale(0.1, exponent=0), None)
    )
    assert aligned.values["polarisation"] < 1e-4
    assert (is_unstable(aligned), len(aligned.warnings), plain.warnings) == (True, 1, [])
    assert plain.errors["polarisation"] < 2e-4


def test_an_even_swarm_under_attraction_is_unstable_and_clusters_once_disturbed():
    settings = {"grid": st.Grid(14, 16, 55, 2.4, "torus"), "t_end": 400, "dt": 2, "tolerance": 0.1}
    even, disturbed = (
        st.simulate(st.Swarm(A=0.2), st.Uniform(disturbance=0), perturb=size, **settings)
        for size in (0, 0.05)
    )
    assert (even.state, is_unstable(even)) == ("disordered", True)
    assert (disturbed.state, is_unstable(disturbed)) == ("cluster", False)


@pytest.mark.parametrize(("depth", "unstable"), [(4, False), (6, True)])
def test_an_even_swarm_is_called_unstable_only_beyond_its_onset(depth, unstable):
    """The longest wave grows if ρ·2π·depth·exp(−k²/2) exceeds T = 1/4: from a depth of 4.85."""
    keys = {"A": 0.5, "noise_friction": 0.5, "potential": lambda r: -depth * torch.exp(-r * r / 2)}
    grid, even = st.Grid(x_max=5, boundary="torus"), st.Uniform(disturbance=0)
    result = st.simulate(st.Swarm(**LINEAR | keys), even, grid=grid, t_end=100, tolerance=0.1)
    assert (is_unstable(result), len(result.warnings)) == (unstable, unstable)


@pytest.mark.slow
def test_a_chain_of_runs_notices_the_onset_and_orders_with_perturb():
    def following(noise, start, t_end, **keys):
        swarm = st.Swarm(noise, alignment=st.CuckerSmale(1.0), **ALIGNED)
        return st.simulate(swarm, start, model="homogeneous", t_end=t_end, tolerance=0.05, **keys)

    hot = following(1.1, st.Uniform(), 25)
    assert (hot.state, hot.warnings) == ("disordered", [])
    assert is_unstable(following(0.65, hot, 25))
    ordered = following(0.6, hot, 35, perturb=1e-2)
    assert (ordered.state, is_unstable(ordered)) == ("flock", False)


class LateAlignment(st.CuckerSmale):
    def weights(self, crowd):
        return (crowd.t > 20) * super().weights(crowd)


@pytest.mark.slow
def test_an_instability_that_begins_late_is_seeded_too(tmp_path):
    swarm = st.Swarm(0.5, alignment=LateAlignment(1.0), **ALIGNED)
    settings = {"model": "homogeneous", "tolerance": 0.05, "output": {"figures": False}}
    assert not st.simulate(swarm, t_end=19, folder=tmp_path, **settings).warnings
    assert is_unstable(st.Simulation.resume(tmp_path, swarm).run(40))


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("model", ["kinetic", "homogeneous", "particles", "hydrodynamic"])
def test_perturb_is_small_seeded_and_in_proportion(model):
    def change(size, seed=0):
        grid, swarm = st.Grid(12, 12, 45.0, 2.4), st.Swarm()
        one, other = (
            st.simulate(swarm, model=model, grid=grid, dt=0.1, t_end=0, perturb=each, seed=seed)
            for each in (0, size)
        )
        assert other.values["mass"] == pytest.approx(1, abs=1e-6)
        return math.hypot(*(other.values[k] - one.values[k] for k in ("mean_vx", "mean_vy")))

    assert 5e-5 < change(1e-3) < 2e-3
    assert change(1e-2) == pytest.approx(10 * change(1e-3), rel=0.05)
    assert change(1e-3) == change(1e-3) != change(1e-3, seed=1)


def test_perturb_is_a_key(cli):
    run = ("model=homogeneous", "A=0.3", "t_end=0", "output.figures=false")
    cli(*run, "perturb=0.01", "hydra.run.dir=run")
    assert summary("run")["diagnostics"]["polarisation"] > 1e-3
    assert "perturb=-1.0 is not allowed" in cli(*run, "perturb=-1", status=2).err


@pytest.mark.parametrize(("depth", "chaotic"), [(0.0, False), (3.0, True)])
def test_the_gradient_of_chaotic_paths_comes_with_a_warning(depth, chaotic):
    depth = torch.tensor(depth, requires_grad=True)

    def crate(x, t):
        return depth * torch.sin(x)

    swarm = st.Swarm(**LINEAR | {"noise_friction": 0.05}, forces=[crate])
    result = st.simulate(swarm, gaussian_particles(20), model="particles", t_end=20, dt=0.1)
    assert warned(result, "chaotic") == chaotic


def test_a_grid_resolves_the_short_waves_that_grow_or_says_that_it_does_not():
    # The Fourier transform of this flat core is negative about k = 3.55.
    swarm = st.Swarm(**LINEAR | {"potential": lambda r: 60 * torch.exp(-((r / 1.5) ** 8))})
    chosen, given = (
        st.simulate(swarm, st.Uniform(), grid=st.Grid(nx, 12, 5, 2.4, "torus"), t_end=0)
        for nx in ("auto", 12)
    )
    assert 10 / chosen.grid.nx < 2 * math.pi / 3.55 / 4
    assert [warned(each, "wavelengths") for each in (chosen, given)] == [False, True]
