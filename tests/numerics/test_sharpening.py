import pytest
import torch
from helpers import order_of
from hypothesis import given, strategies as some

from swarmtorch.numerics.sharpening import sharpen


def variance(f):
    x = torch.arange(len(f)).double()
    return float(f @ (x - f @ x / f.sum()) ** 2 / f.sum())


def test_cell_averages_become_values_at_the_nodes_to_order_four():
    def error(h):
        faces = torch.arange(-8, 8, h, dtype=torch.float64)
        values = torch.exp(-((faces[:-1] + h / 2) ** 2) / 2) / (2 * torch.pi) ** 0.5
        averages = torch.special.ndtr(faces).diff() / h
        return float((sharpen(averages, 0, [1 / 12], periodic=False) - values).abs().max())

    spacings = [0.4, 0.2, 0.1]
    assert order_of(spacings, [error(h) for h in spacings]) == pytest.approx(4, abs=0.2)


def test_sharp_edges_lose_most_of_their_blur():
    faces, width, before, after = torch.arange(21.0).double(), 7.3, [], []
    for start in torch.linspace(4.05, 4.95, 10):
        f = faces.clamp(start, start + width).diff()
        before.append(variance(f) - width**2 / 12)
        after.append(variance(sharpen(f, 0, [1 / 12], periodic=False)) - width**2 / 12)
    assert sum(before) / 10 == pytest.approx(1 / 12, rel=0.05)
    assert abs(sum(after) / 10) < 1 / 12 / 4


@given(seed=some.integers(0, 999), blur=some.floats(0, 0.4), periodic=some.booleans())
def test_the_mass_and_the_sign_are_kept(seed, blur, periodic):
    f = torch.rand(3, 12, 13, generator=torch.Generator().manual_seed(seed)).double() ** 12
    sharp = sharpen(f, 1, [blur, blur], periodic)
    assert sharp.min() >= 0
    torch.testing.assert_close(sharp.sum((1, 2)), f.sum((1, 2)), rtol=1e-13, atol=0)
