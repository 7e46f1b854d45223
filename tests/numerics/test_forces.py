import math
from functools import partial

import pytest
import torch
from hypothesis import given, settings, strategies as some
from scipy import integrate, special

from swarmtorch import Morse, PowerLaw, QuasiMorse, Swarm
from swarmtorch.numerics.convolution import Convolution, band_limited, sampled
from swarmtorch.numerics.lattice import Lattice, apply_along
from swarmtorch.numerics.pairs import pair_sum
from swarmtorch.numerics.particle_mesh import ParticleMesh
from swarmtorch.physics.calculus import pair_pull

LIKE = torch.empty(0).double()
# Each potential with its derivative, worked out by hand.
POTENTIALS = {
    "morse": (Morse(), lambda r: 0.2 * math.exp(-r / 100) - 25 * math.exp(-r / 2)),
    "quasi_morse": (
        QuasiMorse(),
        lambda r: (special.k1(r / 2) - 10 / 9 / 0.75 * special.k1(r / 1.5)) / (4 * math.pi),
    ),
    "power_law": (PowerLaw(2.0, 0.0), lambda r: r - 1 / r),
}


@pytest.mark.parametrize("dim", [2, 3])
def test_the_fft_is_the_free_space_sum(dim):
    space, swarm = Lattice(dim, 7, 9.0), Swarm(dim=dim)
    density, x = torch.rand(space.shape).double(), space.points()
    found = Convolution(sampled(swarm.pair_force, space), space, LIKE)(density).flatten(1).T
    pairs = swarm.pair_force(x[:, None] - x).nan_to_num()
    torch.testing.assert_close(found, (pairs * density.view(-1, 1)).sum(1) * space.cell_volume)


@pytest.mark.parametrize("name", POTENTIALS)
def test_the_band_limited_force_matches_quadrature_on_a_coarse_grid(name):
    (potential, slope), space = POTENTIALS[name], Lattice(2, 31, 45.0)
    density = torch.exp(-space.points().square().sum(1) / 128).view(space.shape)

    def integrand(angle, r):  # at x = (6, 0), in polar coordinates about it
        source_sq = 36 + 12 * r * math.cos(angle) + r * r
        return slope(r) * math.cos(angle) * math.exp(-source_sq / 128) * r

    exact = integrate.dblquad(integrand, 0, 60, 0, 2 * math.pi, epsabs=1e-7)[0]
    force = Swarm(potential=potential).pair_force
    fields = [
        Convolution(each(force, space), space, LIKE)(density) for each in (band_limited, sampled)
    ]
    errors = [abs(field[0, 17, 15] / exact - 1) for field in fields]
    assert errors[0] < 1e-3
    assert errors[0] < errors[1] / 10


@pytest.mark.parametrize("name", POTENTIALS)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_pair_sums_match_a_plain_loop(backend, name, dtype):
    potential, slope = POTENTIALS[name]
    x = (torch.randn(21, 2, generator=torch.Generator().manual_seed(0)) * 5).to(dtype)
    x[1] = x[0]
    expected = torch.stack(
        [
            sum(
                (b - a) * slope(math.dist(a, b)) / math.dist(a, b)
                for b in x.double()
                if (a != b).any()
            )
            for a in x.double()
        ]
    )
    found = backend.pair_summer(partial(pair_pull, potential), x)(x, x)
    assert (found - expected).abs().max() < 200 * torch.finfo(dtype).eps * expected.abs().max()


@pytest.mark.parametrize(("dim", "sizes"), [(2, (64, 256)), (3, (16, 48))])
def test_mesh_forces_approach_the_exact_sum_and_keep_momentum(backend, dim, sizes):
    x = 100 + 10 * torch.randn(4000, dim, generator=torch.Generator().manual_seed(0)).double()
    swarm = Swarm(dim=dim)
    exact = pair_sum(x[:300], x, function=partial(pair_pull, swarm.potential)) / len(x)
    coarse, fine = (ParticleMesh(backend, swarm.pair_force, n)(x) for n in sizes)
    errors = [(force[:300] - exact).norm() / exact.norm() for force in (coarse, fine)]
    assert errors[1] < min(0.06, 0.8 * errors[0])
    assert fine.mean(0).abs().max() < 1e-12


@given(
    old=some.integers(6, 30),
    new=some.integers(6, 30),
    width=some.floats(0.2, 3),
    torus=some.booleans(),
)
@settings(max_examples=50)
def test_remapping_keeps_mass_and_sign(old, new, width, torus):
    source, target = Lattice(2, old, 1.0), Lattice(2, new, width, torus)
    values = torch.rand(source.shape, generator=torch.Generator().manual_seed(old)).double()
    remapped = apply_along(target.overlap(source), values, range(2))
    assert remapped.min() >= 0
    torch.testing.assert_close(
        remapped.sum() * target.cell_volume, values.sum() * source.cell_volume
    )
