"""The histograms of particles whose box is far wider than they are."""

import numpy as np
import pytest
import torch

import swarmtorch as st

FREE = st.Swarm(0, 0, 0, potential=None)
QUICK = {"model": "particles", "dt": 5, "estimate_errors": False, "output": {"figures": False}}


def moments(density, coordinate):
    """The mean and the standard deviation of a coordinate."""
    mean = float((density * coordinate).sum() / density.sum())
    return mean, float((density * (coordinate - mean) ** 2).sum() / density.sum()) ** 0.5


def test_a_flock_on_a_long_path_is_resolved_in_every_file(tmp_path):
    x, v = torch.randn(20_000, 2), torch.tensor([[3.0, 0]] * 20_000)
    result = st.simulate(FREE, (x, v), t_end=200, folder=tmp_path, **QUICK)
    series = result.snapshots
    states = [result.to_xarray(), st.load(tmp_path).to_xarray(), series.sel(time=100)]
    for state, t in zip(states, (200, 200, 100), strict=True):
        assert moments(state.rho, state.x) == pytest.approx((3 * t, 1), abs=0.04)
        assert float(state.rho.max()) == pytest.approx(1 / (2 * np.pi), rel=0.2)
        assert float(state.rho.sum()) * np.diff(state.x)[0] ** 2 == pytest.approx(1, abs=1e-3)


def test_one_stray_among_ten_thousand_does_not_blur_the_rest():
    tracks = np.random.default_rng(0).normal(size=(10_000, 2)) + np.arange(5)[:, None, None] / 10
    tracks[:, 0] += 500
    state = st.observe(tracks).to_xarray()
    assert moments(state.rho, state.x) == pytest.approx((0.4, 1), abs=0.12)


@pytest.mark.parametrize("apart", [slice(0, None, 2), slice(1, None, 2), slice(100)])
def test_no_group_is_left_out_of_the_box(apart):
    x, v = 0.3 * torch.randn(20_000, 2), torch.tensor([[3.0, 0]] * 20_000)
    x[apart, 0] += 20
    state = st.simulate(FREE, (x, v), t_end=100, **QUICK).to_xarray()
    assert float(state.rho.sum()) * np.diff(state.x)[0] ** 2 == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("swarm", [FREE, st.FixedSpeedSwarm(1, 0.1)])
def test_a_release_from_one_point_has_its_mass_there(swarm, tmp_path):
    x, v = torch.tensor([[3.0, 4]] * 200), torch.tensor([[0.6, 0.8]] * 200)
    result = st.simulate(swarm, (x, v), t_end=20, folder=tmp_path, **QUICK | {"dt": 0.5})
    first = result.snapshots.isel(time=0)
    for state in result.to_xarray(), first:
        assert float(state.rho.sum()) * np.diff(state.x)[0] ** 2 == pytest.approx(1, abs=0.01)
    assert moments(first.rho, first.x)[0] == pytest.approx(3, abs=0.1)
    assert result.plot("density").axes[0].images


def test_a_box_that_is_given_stays():
    x, v = torch.randn(500, 2) / 10, torch.zeros(500, 2)
    result = st.simulate(FREE, (x, v), grid=st.Grid(16, 8, x_max=30.0), t_end=0, **QUICK)
    assert result.to_xarray().x[[0, -1]].values.tolist() == [-30, 30]


def test_a_rare_species_far_away_stays_in_the_box():
    pair = st.Mixture({"many": FREE, "few": FREE}, shares={"many": 0.999, "few": 0.001})
    x, v = torch.randn(2000, 2), torch.tensor([[3.0, 0]] * 2000)
    starts = {"many": (x, v), "few": (x[:50] + torch.tensor([0, 30.0]), v[:50])}
    state = st.simulate(pair, starts, t_end=300, **QUICK).of("few").to_xarray()
    assert float(state.rho.sum()) * np.diff(state.x)[0] ** 2 == pytest.approx(0.001, rel=1e-3)
    assert moments(state.rho, state.y)[0] == pytest.approx(30, abs=1)


@pytest.mark.parametrize("spread", [0, 1e-13, 1e-4])
def test_a_flock_with_next_to_no_spread_is_drawn_with_a_short_arc(spread):
    rng = np.random.default_rng(0)
    velocity = np.array([3, 4]) + spread * rng.normal(size=(60, 2))
    tracks = 20 * rng.normal(size=(60, 2)) + np.arange(5)[:, None, None] * velocity
    axes = st.observe(tracks).plot("velocities").axes[0]
    assert np.ptp(axes.get_xlim()) > 1e-4
    assert np.ptp(axes.lines[0].get_xdata()) < 10 * np.ptp(axes.get_xlim())
    assert np.hypot(*axes.lines[0].get_data()) == pytest.approx(5, abs=1e-3)


def test_the_picture_of_a_cold_flock_shows_its_spread_of_velocities():
    x, v = torch.randn(20_000, 2), torch.tensor([3.0, 0]) + 0.01 * torch.randn(20_000, 2)
    image = st.simulate(FREE, (x, v), t_end=0, **QUICK).plot("velocities").axes[0].images[0]
    across = image.get_array().sum(0)
    mean, spread = moments(across, np.linspace(*image.get_extent()[:2], len(across)))
    assert (mean, spread) == pytest.approx((3, 0.01), abs=0.002)
