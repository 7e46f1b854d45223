"""Pictures are interpolated between the nodes, and invent nothing."""

import io

import numpy as np
import pytest
import torch
from helpers import events
from PIL import Image

import swarmtorch as st
from swarmtorch.analysis.sample import PhaseSample
from swarmtorch.figures.portrait import portrait_of
from swarmtorch.figures.smoothing import middle_slice, smooth_image
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab, Team


def on_cells(function, n):
    x = (np.arange(n) + 0.5) * 2 / n - 1
    return function(x[:, None], x)


@pytest.mark.parametrize("n", [24, 28, 101])  # an even and an odd zoom, and none
@pytest.mark.parametrize(
    ("function", "periodic"),
    [
        (lambda x, y: np.exp(-((x - 0.1) ** 2 + (y + 0.2) ** 2) / 0.05), False),
        (lambda x, y: np.exp(np.sin(np.pi * x) + np.cos(np.pi * y - 1) - 2), True),
        (lambda x, y: 0.75 + np.sin(np.pi * x / 2) * np.cos(np.pi * y) / 4, False),
    ],
)
def test_a_smooth_field_is_right_between_the_nodes_and_up_to_the_walls(function, periodic, n):
    image = smooth_image(on_cells(function, n), periodic)
    assert len(image) > 100
    np.testing.assert_allclose(image, on_cells(function, len(image)), atol=1 / 256)  # a shade


def test_an_edge_does_not_ring_and_a_histogram_stays_positive():
    square = smooth_image(on_cells(lambda x, y: 1.0 + (np.maximum(abs(x), abs(y)) < 0.5), 24))
    assert (square.min(), square.max()) == pytest.approx((1, 2))
    assert np.diff(square[:96, 96]).min() > -1e-12
    assert smooth_image(np.random.default_rng(0).poisson(0.7, (24, 24))).min() >= 0


@pytest.mark.parametrize("n", [6, 7, 12, 13])
def test_the_middle_slice_lies_at_z_0(n):
    z = np.arange(n) - (n - 1) / 2
    assert middle_slice(np.ones((2, 2, 1)) * (50 + z / 4 - z**2)) == pytest.approx(50)


def test_a_probe_between_nodes_has_the_velocities_of_its_place():
    space, velocity = Lattice(2, 12, 4.0), Lattice(2, 40, 8.0)
    x, v = space.points()[:, None], velocity.points()
    ring = torch.exp(-((x.norm(dim=-1) - 2) ** 2))
    f = ring * torch.exp(-(v - x).square().sum(-1))
    f /= f.sum() * space.cell_volume * velocity.cell_volume
    probes = portrait_of(PhaseSample.of(f, space, velocity, Slab(12, Team())), velocity).probes
    for probe in probes:
        assert abs(probe.place).min() < 1e-9  # on an axis, where there is no node
        mean = probe.values.flatten() @ v.numpy() * velocity.cell_volume
        assert mean == pytest.approx(probe.place, abs=0.1)


def test_a_runs_pictures_have_no_blocks(tmp_path):
    grid = st.Grid(12, 10, x_max=45.0, v_max=2.4)
    result = st.simulate(st.Swarm(A=0.3), grid=grid, dt=0.5, t_end=1, folder=tmp_path)
    png = events(tmp_path).Images("density")[-1].encoded_image_string
    assert len(Image.open(io.BytesIO(png)).convert("RGB").getcolors()) > 12**2
    figure = result.plot()
    assert len(np.unique(figure.axes[0].images[0].get_array())) > 12**2
    figure.draw_without_rendering()
    boxes = [each.get_tightbbox() for each in (*figure.axes, *figure.texts)]
    assert all(each.count_overlaps(boxes) == 1 for each in boxes)
    assert all(figure.bbox.count_contains(each.corners()) == 4 for each in boxes)


def test_an_even_density_on_a_torus_has_a_level_profile():
    grid = st.Grid(12, 10, x_max=10.0, v_max=2.4, boundary="torus")
    result = st.simulate(st.Swarm(A=0.3, potential=None), st.Uniform(), grid=grid, dt=0.1, t_end=0)
    density = result.plot().axes[5].lines[0].get_ydata()
    assert density.min() > 0.8 * density.max()
