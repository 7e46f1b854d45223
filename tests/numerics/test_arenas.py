"""Shapes, what is found out about them, and the flight of particles between their walls."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings, strategies as st
from matplotlib.path import Path

from swarmtorch import Disc, Grid, InputError, Polygon, Rectangle, Swarm
from swarmtorch.enclosure import Enclosure
from swarmtorch.numerics.billiard import fly
from swarmtorch.numerics.convolution import Convolution, band_limited
from swarmtorch.numerics.lattice import Lattice

BOX = Lattice.between_walls(2, 40, 24.0)
ELL = Polygon([(-15, -15), (15, -15), (15, 0), (0, 0), (0, 15), (-15, 15)])


def ellipse(x):
    return (x[:, 0] / 20) ** 2 + (x[:, 1] / 10) ** 2 - 1


def enclosure(arena, dim=2, **grid):
    return Enclosure.of(Swarm(arena=arena, dim=dim), Grid(**grid))


def inside(arena, count, dtype=torch.float64):
    x = (2 * torch.rand(20 * count, arena.space.dim, dtype=torch.float64) - 1) * arena.space.wall
    x = x[arena.distance(x) < -1e-4][:count]
    return x.to(dtype), torch.randn_like(x).to(dtype)


@given(st.lists(st.floats(0.3, 5), min_size=3, max_size=12), st.booleans())
@settings(max_examples=20, derandomize=True, deadline=None)
def test_a_polygon_has_the_inside_that_matplotlib_finds_and_a_slope_of_one(radii, clockwise):
    angles = np.linspace(0, 2 * math.pi, len(radii), endpoint=False) * (-1) ** clockwise
    corners = np.stack([np.cos(angles), np.sin(angles)], 1) * np.array(radii)[:, None]
    x = 12 * torch.rand(500, 2, dtype=torch.float64) - 6
    distance = Polygon(corners)(x.requires_grad_())
    assert np.array_equal(distance < 0, Path(corners).contains_points(x.detach()))
    assert torch.autograd.grad(distance.sum(), x)[0].norm(dim=1).allclose(x.new_ones(1))


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (Disc(20) - Disc(4, centre=(4, 1)), math.pi * 384),
        (Disc(10) & Rectangle((30, 10), centre=(0, 5)), math.pi * 50),
        (Rectangle(10, centre=(-5, 0.3)) | Rectangle(10, centre=(5, 0.3)), 200),  # they abut
        (~Disc(5), 48**2 - math.pi * 25),
        (ELL, 675),
        (ellipse - Disc(2), math.pi * 196),
    ],
)
def test_the_cells_add_up_to_the_area(shape, area):
    assert enclosure(shape).arena(BOX).inside.sum() * BOX.cell_volume == pytest.approx(area, 3e-4)


def test_an_obstacle_across_a_seam_shows_on_both_sides():
    arena = enclosure(~Disc(5, centre=(23, 0)), boundary="torus").arena(BOX)
    assert (1 - arena.inside).sum() * BOX.cell_volume == pytest.approx(math.pi * 25, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "bounds"),
    [
        (Disc(10) - Rectangle((30, 20), centre=(0, -10)), [[-10, 0], [10, 10]]),
        (ellipse, [[-20, -10], [20, 10]]),
        (lambda x: (x - x.new_tensor([5e3, -2e3])).norm(dim=1) - 2, [[4998, -2002], [5002, -1998]]),
        (lambda x: x[:, 1].abs() - 5, [[-math.inf, -5], [math.inf, 5]]),
        (~Disc(3), [[-math.inf] * 2, [math.inf] * 2]),
    ],
)
def test_the_bounds_are_tight(shape, bounds):
    assert enclosure(shape).bounds.numpy() == pytest.approx(np.array(bounds), abs=0.2)


@pytest.mark.parametrize(
    ("shape", "gap", "wall", "has_tips"),
    [
        (Disc(20) - Disc(4, centre=(14, 0)), 2, 8, False),
        (Disc(20) - Rectangle((0.5, 36)), 2, 0.5, True),
        (~Rectangle((0.01, 20)), math.inf, 0.01, True),
        (Polygon([(-20, -3), (20, 0), (-20, 3)]), 5.6, math.inf, False),  # a wedge is no gap
        (lambda x: (x.norm(dim=1) - 15).abs() - 4, 8, 22, False),
    ],
)
def test_the_narrows_are_found(shape, gap, wall, has_tips):
    assert enclosure(shape).narrows(BOX) == pytest.approx((gap, wall), rel=0.03)
    assert enclosure(shape).arena(BOX).has_tips == has_tips


def test_a_flight_in_a_rectangle_is_the_folded_straight_line():
    arena = enclosure(Polygon([(-4, -3), (4, -3), (4, 3), (-4, 3)])).arena(Lattice(2, 20, 5.0))
    (x, v), walls = inside(arena, 500), torch.tensor([4.0, 3.0])
    end, turns = x + 20 * v, ((x + 20 * v) / (2 * walls)).round()
    found = fly(arena, x, v, 20, math.inf)
    assert found[0].allclose((end - 2 * walls * turns) * (-1) ** turns, atol=1e-6)
    assert found[1].allclose(v * (-1) ** turns, atol=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_flight_in_a_ball_keeps_the_speed_and_the_angular_momentum(dim):
    arena = enclosure(Disc(20), dim).arena(Lattice(dim, 12, 22.0))
    (x, v), moment = inside(arena, 500), lambda x, v: x[:, 0] * v[:, 1] - x[:, 1] * v[:, 0]
    end, turned = fly(arena, x, v, 60, math.inf)
    assert (turned - v).norm(dim=1).mean() > 1
    assert turned.norm(dim=1).allclose(v.norm(dim=1), rtol=1e-12)
    assert moment(end, turned).allclose(moment(x, v), atol=1e-6)


@pytest.mark.parametrize("shape", [ELL, ellipse, Disc(20) - Rectangle((0.02, 50))])
def test_no_particle_leaks(shape):
    walls = enclosure(shape)
    arena, thinnest = walls.arena(BOX), walls.narrows(BOX).wall
    x, v = start, _ = inside(arena, 1000, torch.float32)
    for _ in range(20):
        x, v = fly(arena, x, v, 0.7, thinnest)
        assert arena.distance(x.double()).max() <= 0
    assert (x[:, 0].sign() == start[:, 0].sign()).all() == (thinnest < 1)


def test_a_convolution_on_a_strip_wraps_along_one_axis_alone():
    strip = Lattice.between_walls(2, (40, 24), (12.0, 4.0), torus=(True, False))
    x = strip.points()
    offsets = strip.wrap(x - x.new_tensor([11.5, 0.5]))

    def bell(s, variance):
        return torch.exp(-s.square().sum(1, keepdim=True) / 2 / variance) / (2 * math.pi * variance)

    convolution = Convolution(band_limited(lambda s: bell(s, 2.0), strip), strip, x)
    found = convolution(bell(offsets, 0.5).view(strip.shape))
    assert found.flatten().allclose(bell(offsets, 2.5)[:, 0], atol=2e-5)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "crosses itself"),
        (lambda: Polygon([(0, 0), (2, 0), (2, 2), (1, 0), (0, 2)]), "crosses itself"),
        (lambda: Polygon([(0, 0), (1, 1), (2, 2)]), "no area"),
        (lambda: Disc(0), "arena.radius"),
        (lambda: Disc(torch.ones((), requires_grad=True)), "no gradient"),
        (lambda: Swarm(arena=3), "not a shape"),
        (lambda: Swarm(dim=3, arena=~Polygon()), "dim=3"),
        (lambda: Swarm(arena=Rectangle((1, 2, 3))), "dim=2"),
        (lambda: Grid(size=3, x_max=2), "both give the box"),
        (lambda: enclosure(Disc(5) - Disc(6)).bounds, "empty"),
        (lambda: enclosure(lambda x: x.norm(dim=1) + 1).bounds, "negative inside"),
        (lambda: enclosure(lambda x: x.norm(dim=1) < 1).bounds, "true or false"),
        (lambda: enclosure(lambda x: -(4 - x.square().sum(1)).sqrt()).bounds, "NaN at x"),
    ],
)
def test_a_bad_shape_is_refused(build, words):
    with pytest.raises(InputError, match=words):
        build()
