import pytest
import torch
from hypothesis import given, strategies as some

from swarmtorch.numerics.headings import Headings
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.regridding import regrid_space, regrid_velocities
from swarmtorch.numerics.slab import Team
from swarmtorch.numerics.velocities import velocities_about

lattices = some.builds(
    velocities_about,
    some.tuples(some.floats(-1, 1), some.floats(-1, 1)),
    some.just(2),
    some.integers(6, 20),
    some.floats(1, 4),
)


def moments(f, x):
    mean = f @ x / f.sum()
    return float(mean), float(f @ (x - mean) ** 2 / f.sum())


@given(old=lattices, new=lattices, seed=some.integers(0, 999))
def test_the_mass_and_the_sign_are_kept_and_both_kinds_of_axes_agree(old, new, seed):
    f = torch.rand(3, *old.shape, generator=torch.Generator().manual_seed(seed)).double() ** 12
    moved = regrid_velocities(f, old, new, Team())
    assert moved.min() >= 0
    masses = moved.sum((1, 2)) * new.cell_volume, f.sum((1, 2)) * old.cell_volume
    torch.testing.assert_close(*masses, rtol=1e-9, atol=0)
    in_space = regrid_space(f.movedim(0, -1), old, new, Team())
    torch.testing.assert_close(in_space.movedim(-1, 0), moved)


def test_a_move_by_whole_cells_is_exact():
    old, new = Lattice(2, 11, 0.5), Lattice(2, 17, 0.8, centre=(0.2, -0.1))
    f = torch.rand(11, 11, 4)
    moved = regrid_space(f, old, new, Team())
    assert torch.equal(moved[1:12, 4:15], f)
    assert moved.count_nonzero() == f.numel()


def test_a_gaussian_keeps_its_width_through_many_changes_of_spacing():
    lattice = Lattice(1, 31, 6.0)
    f = torch.exp(-(lattice.axis() ** 2) / 2)[:, None]
    for k in range(40):
        new = Lattice(1, (27, 36, 31, 44)[k % 4], 6.0, centre=(0.07 * (k % 3),))
        f, lattice = regrid_space(f, lattice, new, Team()), new
    x = lattice.absolute(lattice.points())[:, 0]
    assert moments(f[:, 0], x) == pytest.approx((0, 1), abs=1e-3)  # overlaps alone would double it
    assert (f[:, 0] - torch.exp(-(x**2) / 2)).abs().max() < 2e-3


def test_a_sheet_thinner_than_a_cell_keeps_the_variance_of_its_marginal():
    old, new = Lattice(1, 21, 6.0), Lattice(1, 30, 6.0)
    sheet = torch.exp(-(old.axis() ** 2) / 2).diag()
    moved = regrid_velocities(sheet, old, new, Team())
    assert moments(moved.sum(0), new.axis()) == pytest.approx((0, 1), abs=3e-3)


def test_more_headings_keep_a_smooth_peak():
    old, new = Headings(2, 16, 1.0), Headings(2, 24, 1.0)
    moved = regrid_velocities((2 * old.angles().cos()).exp()[None].float(), old, new, Team())
    torch.testing.assert_close(moved[0], (2 * new.angles().cos()).exp().float(), rtol=0, atol=1e-3)
