"""The radial profile holds the swarm's mass, wherever in the box the swarm lies."""

import numpy as np
import pytest
import torch
from scipy.ndimage import map_coordinates

from swarmtorch.analysis.profiles import cubic_values, radial_profile
from swarmtorch.analysis.sample import PointSample, about_centre
from swarmtorch.numerics.lattice import Lattice


def moment(profile, power):
    r = np.linspace(0, profile.radius[-1], 20_000)
    density = np.interp(r, profile.radius, profile.density)
    return np.trapezoid(2 * np.pi * r ** (1 + power) * density, r)


@pytest.mark.parametrize("on_nodes", [True, False])
@pytest.mark.parametrize(("dim", "torus"), [(2, False), (2, True), (3, False)])
@pytest.mark.parametrize(
    ("centre", "width"), [((25, 0), 4), ((40, -40), 8), ((0, 0), 1e3), ((-40, 40), 40)]
)
def test_the_profile_has_the_mass_and_the_mean_radius(centre, width, dim, torus, on_nodes):
    space = Lattice(dim, 40, 40.0, torus)
    x = space.points()
    mass = (-space.wrap(x[:, :2] - torch.tensor(centre)).square().sum(1) / 2 / width**2).softmax(0)
    if not on_nodes:
        x, mass = x[mass.multinomial(20_000, True)], mass.new_full([20_000], 1 / 20_000)
    profile = radial_profile(PointSample(space, x, mass, None, on_nodes))
    mean_radius = float(mass @ about_centre(x, mass, space)[:, :2].norm(dim=1))
    for each in profile, profile.resample_to(space.half_width):  # the second is a snapshot's
        assert moment(each, 0) == pytest.approx(1, abs=1e-3)
        assert moment(each, 1) == pytest.approx(mean_radius, rel=0.02)


def test_a_single_cell_gains_no_mass_from_the_spline():
    space = Lattice(2, 20, 10.0)
    mass = (torch.arange(space.size) == 150).double()
    profile = radial_profile(PointSample(space, space.points(), mass, None, True))
    assert moment(profile, 0) == pytest.approx(1)
    assert profile.density.min() >= 0
    assert not profile.density[profile.radius > 2 * space.spacing].any()


@pytest.mark.parametrize(("torus", "mode"), [(False, "reflect"), (True, "grid-wrap")])
def test_the_splines_are_those_of_scipy(torus, mode):
    space, random = Lattice(2, 20, 3.0, torus), np.random.default_rng(0)
    field, points = random.random(space.shape), random.uniform(-1, 1, (500, 2)) * space.wall
    points *= 3 if torus else 1
    expected = map_coordinates(field, (points.T + 3) / space.spacing, order=3, mode=mode)
    assert cubic_values(field, space, points) == pytest.approx(expected, abs=1e-9)
