"""Mixtures, against exact results: one swarm in parts, linear equations, and a chiral state."""

import math
from itertools import permutations

import numpy as np
import pytest
import torch
from helpers import order_of
from hypothesis import given, settings, strategies
from scipy.integrate import solve_ivp

import swarmtorch as st

EXACT = {"dtype": "float64", "estimate_errors": False}
ALIGNING = {"alignment": st.CuckerSmale(0.3), "potential": st.Morse()}
RING = st.SingleMill()


def in_parts(swarm, shares):
    names = [f"s{k}" for k in range(len(shares))]
    pairs = list(permutations(names, 2))
    return st.Mixture(
        dict.fromkeys(names, swarm),
        {name: share / sum(shares) for name, share in zip(names, shares, strict=True)},
        dict.fromkeys(pairs, swarm.potential),
        dict.fromkeys(pairs, swarm.alignment),
    )


def assert_one_swarm(swarm, shares, start=RING, **keys):
    one, mixed = (st.simulate(k, start, **keys, **EXACT) for k in (swarm, in_parts(swarm, shares)))
    assert mixed.arrays["s0.f"] == pytest.approx(
        shares[0] / sum(shares) * one.arrays["f"], abs=1e-12
    )
    for name in one.values.keys() - {"mass", "mill_distance"}:
        both = mixed.values[name], mixed.values[f"s1.{name}"]
        assert both == pytest.approx([one.values[name]] * 2, abs=1e-9), name


@settings(max_examples=3)
@given(strategies.lists(strategies.floats(0.1, 1), min_size=2, max_size=4))
def test_species_that_are_alike_are_one_swarm(shares):
    assert_one_swarm(
        st.Swarm(A=0.2, **ALIGNING), shares, grid=st.Grid(8, 8, 40, 2.4), dt=0.5, t_end=2
    )


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("swarm", "keys"),
    [
        (
            st.Swarm(A=0.2, **ALIGNING),
            {"scheme": "paper", "backend": "torch", "dt": 0.1, "t_end": 0.2},
        ),
        (st.Swarm(A=0.2, arena=st.Disc(35), **ALIGNING), {"grid": st.Grid(14, 8, v_max=2.4)}),
        (st.Swarm(A=0.2, **ALIGNING), {"model": "homogeneous", "dt": 0.1}),
        (st.FixedSpeedSwarm(1, 0.2, 0.1, 0.1, **ALIGNING), {}),
        (st.FixedSpeedSwarm(1, 0.2, **ALIGNING), {"model": "homogeneous"}),
    ],
)
def test_they_are_in_every_kind_of_run(swarm, keys):
    assert_one_swarm(
        swarm, [1, 2], **{"grid": st.Grid(8, 8, 40, 2.4), "dt": 0.5, "t_end": 1.5} | keys
    )


@pytest.mark.parametrize("forces", ["exact", "mesh"])
@pytest.mark.parametrize("swarm", [st.Swarm(**ALIGNING), st.FixedSpeedSwarm(**ALIGNING)])
def test_particles_that_are_shared_out_move_as_before(swarm, forces):
    x, v = 10 * torch.randn(40, 2).double(), torch.randn(40, 2).double()
    keys = {"model": "particles", "forces": forces, "mesh": 32, "dt": 0.1, "t_end": 1, **EXACT}
    keys["grid"] = st.Grid(8, 8, 40, 4)
    one = st.simulate(swarm, (x, v), **keys).arrays["position"]
    mixed = st.simulate(
        in_parts(swarm, [1, 3]), {"s0": (x[:10], v[:10]), "s1": (x[10:], v[10:])}, **keys
    )
    found = torch.cat([mixed.arrays[f"s{k}.position"] for k in (0, 1)])
    # A mesh for alignment covers two species at a time, so it differs a little.
    assert found == pytest.approx(one, abs=1e-9 if forces == "exact" else 0.01)


def test_a_distant_species_leaves_the_mesh_of_another_as_it_was():
    x, v = 5 * torch.randn(3000, 2).double(), torch.randn(3000, 2).double()
    keys = {
        "model": "particles",
        "mesh": 32,
        "dt": 0.2,
        "t_end": 1,
        "grid": st.Grid(8, 8, 900, 6),
        **EXACT,
    }
    swarm, faint = st.Swarm(potential=st.Morse(40, 100)), {("a", "b"): st.Morse(1e-9, 0)}
    mixture = st.Mixture({"a": swarm, "b": swarm}, potentials=faint)
    mixed = st.simulate(mixture, {"a": (x, v), "b": (x + 800, v)}, **keys).arrays["a.velocity"]
    assert mixed == pytest.approx(
        st.simulate(st.Swarm(), (x, v), **keys).arrays["velocity"], abs=1e-9
    )


# For each species: its noise, its friction, its share, and the means of x and v at the start.
NOISE, FRICTION, SHARES = np.array([0.6, 0.8]), np.array([0.5, 0.9]), np.array([0.7, 0.3])
PLACES, SPEEDS, VARIANCES = np.array([1.0, -1.0]), np.array([0.0, 0.5]), (0.5, 0.25)
SPRINGS, RATES = np.array([[1.0, -0.6], [1.2, 0.4]]), np.array([[0.3, -0.4], [0.8, 0.0]])


def linear_mixture(dim=1):
    def spring(k):
        return lambda r: k * r**2 / 2

    swarms = {
        name: st.Swarm(
            NOISE[k], 0, 0, spring(SPRINGS[k, k]), None, dim, FRICTION[k],
            st.CuckerSmale(RATES[k, k], exponent=0),
        )
        for k, name in enumerate("ab")
    }  # fmt: skip
    pairs = {("a", "b"): (0, 1), ("b", "a"): (1, 0)}
    return st.Mixture(
        swarms,
        dict(zip("ab", SHARES.tolist(), strict=True)),
        {pair: spring(SPRINGS[at]) for pair, at in pairs.items()},
        {pair: st.CuckerSmale(RATES[at], exponent=0) for pair, at in pairs.items()},
    )


def linear_starts():
    def bell(place, speed):
        def f(x, v):
            squares = (x - place).square() / VARIANCES[0] + (v - speed).square() / VARIANCES[1]
            return torch.exp(-squares.sum(-1) / 2)

        return f

    return dict(zip("ab", map(bell, PLACES, SPEEDS), strict=True))


def linear_moments(t):
    """The exact centre, mean velocity and ⟨v²⟩ along an axis, for each species."""
    springs, rates = SPRINGS * SHARES, RATES * SHARES
    stiffness, damping = springs.sum(1), FRICTION + rates.sum(1)

    def change(_, values):
        x, v, xx, xv, vv = values.reshape(5, 2)
        push = springs @ x - stiffness * x + rates @ v - damping * v
        turning = vv - stiffness * xx - damping * xv
        heating = NOISE**2 - 2 * stiffness * xv - 2 * damping * vv
        return np.concatenate([v, push, 2 * xv, turning, heating])

    first = np.r_[PLACES, SPEEDS, [VARIANCES[0]] * 2, 0, 0, [VARIANCES[1]] * 2]
    x, v, _, _, vv = solve_ivp(change, (0, t), first, rtol=1e-11, atol=1e-12).y[:, -1].reshape(5, 2)
    columns = {"centre_x": x, "mean_vx": v, "mean_speed_sq": vv + v**2}
    return {
        f"{name}.{key}": each[k] for key, each in columns.items() for k, name in enumerate("ab")
    }


def largest_error(result):
    return max(abs(result.values[key] - each) for key, each in linear_moments(result.t).items())


def test_linear_couplings_have_order_2_and_keep_each_mass():
    steps, grid = (0.3, 0.15), st.Grid(48, 96, 6, 4.5)
    runs = [
        st.simulate(linear_mixture(), linear_starts(), grid=grid, dt=dt, t_end=3, **EXACT)
        for dt in steps
    ]
    assert order_of(steps, [*map(largest_error, runs)]) == pytest.approx(2, abs=0.15)
    assert largest_error(runs[1]) < 4e-3
    assert [runs[1].values[f"{k}.mass"] for k in "ab"] == pytest.approx(SHARES, abs=1e-12)


@pytest.mark.slow
def test_the_means_of_particles_have_order_2():
    starts = {
        k: (torch.full((2, 1), x), torch.full((2, 1), v))
        for k, x, v in zip("ab", PLACES, SPEEDS, strict=True)
    }
    quiet = {k: st.Swarm(**{**vars(v), "A": 0}) for k, v in linear_mixture().species.items()}
    mixture, steps = (
        st.Mixture(
            **{k: v for k, v in vars(linear_mixture()).items() if k != "swarms"}
            | {"species": quiet}
        ),
        (0.2, 0.1),
    )
    means = {key: each for key, each in linear_moments(3).items() if "sq" not in key}
    runs = [
        st.simulate(mixture, starts, model="particles", dt=dt, t_end=3, **EXACT) for dt in steps
    ]
    errors = [max(abs(run.values[key] - each) for key, each in means.items()) for run in runs]
    assert order_of(steps, errors) == pytest.approx(2, abs=0.1)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "keys", [{"tolerance": 0.05}, {"model": "particles", "n": 10_000, "mesh": 256}]
)
def test_the_bars_of_each_species_cover_the_linear_result(keys):
    result = st.simulate(linear_mixture(), linear_starts(), t_end=3, **keys)
    for key, exact in linear_moments(3).items():
        assert abs(result.values[key] - exact) < 3 * result.errors[key] < 0.15, key


def follower(leader):
    """A cold, stiff species that is drawn to the centre of the `leader`."""
    cold = st.Swarm(0.1, 0, 0, None, dim=1, noise_friction=1.0)
    return st.Mixture({"a": leader, "b": cold}, potentials={("b", "a"): lambda r: r**2})


def test_a_follower_inherits_the_chance_of_its_leader():
    mixture = follower(st.Swarm(1, 0, 0, None, dim=1, noise_friction=0.5))
    keys = {"model": "particles", "dt": 0.1, "t_end": 4, "grid": st.Grid(16, 8, 60, 6)}
    starts = {"a": st.DoubleMill(), "b": st.DoubleMill(inner_radius=0, outer_radius=0.5)}
    runs = [st.simulate(mixture, starts, n=200, seed=seed, **keys) for seed in range(4)]
    for name in "b.centre_x", "centre_x":  # both are 0 by symmetry
        in_bars = np.array([run.values[name] / run.errors[name] for run in runs])
        assert 0.2 < np.sqrt(np.mean(in_bars**2)) < 2.5
    for count in 2, 3:  # two have no bars of their own
        leaders = torch.randn(count, 1), torch.randn(count, 1)
        few = st.simulate(mixture, starts | {"a": leaders}, n=500, **keys)
        assert few.errors["b.centre_x"] > 0.3
        assert few.errors["centre_x"] >= 0.5 * few.errors["b.centre_x"]
        assert f"{count} particles of a" in " ".join(few.warnings)


def test_the_whole_of_distant_species_is_as_sure_as_they_are():
    x, v, free = torch.randn(500, 1), torch.randn(500, 1), st.Swarm(0.1, potential=None, dim=1)
    starts = {"a": (x - 100, v), "b": (x + 100, v)}
    result = st.simulate(st.Mixture({"a": free, "b": free}), starts, model="particles", t_end=0)
    assert result.errors["centre_x"] == pytest.approx(500**-0.5, rel=0.5)


def test_the_velocity_box_allows_for_a_negative_alignment():
    swarm = st.Swarm(0.5, 0, 0, None, dim=1, noise_friction=0.5)
    against = {("a", "b"): st.CuckerSmale(-0.8)}
    mixture, start = st.Mixture({"a": swarm, "b": swarm}, alignments=against), st.DoubleMill()
    keys = {"model": "homogeneous", "tolerance": 0.1, "estimate_errors": False}
    run = st.Simulation(mixture, start, t_end=8, **keys)
    first, last = run.diagnostics["a.mean_speed_sq"], run.run(8)
    exact = 1.25 + (first - 1.25) * math.exp(-1.6)  # under the friction 0.5 − 0.8/2
    assert last.values["a.mean_speed_sq"] == pytest.approx(exact, rel=0.02)
    assert last.grid.v_max["a"] > 4 * 1.25**0.5


def chiral_mixture():
    swarm = st.FixedSpeedSwarm(1, 1, alignment=st.CuckerSmale(6))
    between = {("a", "b"): st.CuckerSmale(2), ("b", "a"): st.CuckerSmale(-2)}
    return st.Mixture({"a": swarm, "b": swarm}, alignments=between)


def heading_along(axis):
    return lambda x, v: torch.exp(v[..., axis] - x.square().sum(-1))


def test_opposed_alignments_end_in_the_chiral_state():
    """The exact values are those of the rotating solution of the two Fokker-Planck equations."""
    starts, steps, errors = {"a": heading_along(0), "b": heading_along(1)}, (0.2, 0.1), []
    for dt in steps:
        run = st.Simulation(
            chiral_mixture(), starts, model="homogeneous", dt=dt, grid=st.Grid(nv=48)
        )
        before, after = (run.run(t).values for t in (14, 15))
        a, b, later = (
            complex(k[f"{s}.mean_vx"], k[f"{s}.mean_vy"])
            for k, s in ((before, "a"), (before, "b"), (after, "a"))
        )
        assert abs(np.angle(b / a)) == pytest.approx(math.pi / 2, abs=1e-3)
        errors.append([abs(a) - 0.706674, abs(np.angle(later / a)) - 0.616543])
    coarse, fine = np.array(errors)
    assert coarse / fine == pytest.approx([4, 4], rel=0.15)
    assert abs(fine).max() < 0.01


def test_a_symmetry_that_hides_the_chiral_state_is_reported():
    result = st.simulate(
        chiral_mixture(), heading_along(0), model="homogeneous", t_end=20, tolerance=0.1
    )
    assert any("unstable" in each for each in result.warnings)


class Drawn(st.Force):
    """A velocity towards the species `b`, and a share of its mean velocity."""

    def spring(self, r):
        return r**2 / 2

    def weights(self, crowd):
        other = crowd.of("b")
        return other.pair_force(self.spring) + other.convolve(torch.ones_like)[1]


@pytest.mark.parametrize(
    "keys", [{"grid": st.Grid(24, 12, 7, 3)}, {"model": "particles", "n": 400}]
)
def test_a_fixed_speed_and_a_free_one_mix_with_order_2(keys):
    fixed = st.FixedSpeedSwarm(drift=Drawn())
    free = st.Swarm(alpha=0.3, beta=0.3, potential=None, noise_friction=0.2)
    aligning = st.CuckerSmale(1, exponent=0)
    mixture = st.Mixture(
        {"a": fixed, "b": free}, alignments=dict.fromkeys(permutations("ab"), aligning)
    )
    start = {
        "a": st.SingleMill(inner_radius=0, outer_radius=2),
        "b": (torch.randn(400, 2) / 2 + 1, torch.randn(400, 2) / 3 + 0.5),
    }
    runs = [
        st.simulate(mixture, start, dt=dt, t_end=0.8, **keys, **EXACT).values
        for dt in (0.2, 0.1, 0.05)
    ]
    names = [f"{k}.{name}" for k in "ab" for name in ("centre_x", "mean_vx")]
    coarse, fine = np.abs(np.diff([[run[name] for name in names] for run in runs], axis=0)).max(1)
    assert coarse / fine > 3.2


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "keys", [{"grid": st.Grid(16, 16, 6, 4.5)}, {"model": "particles", "n": 50}]
)
def test_gradients_pass_between_species(keys):
    def centre(spring, share):
        swarm = st.Swarm(0.5, 0, 0, None, dim=1, noise_friction=0.5)
        mixture = st.Mixture(
            {"a": swarm, "b": swarm},
            {"a": 1 - share, "b": share},
            {("a", "b"): lambda r: spring * r**2 / 2},
            {("b", "a"): st.CuckerSmale(-spring)},
        )
        return st.simulate(mixture, linear_starts(), dt=0.2, t_end=1, **keys, **EXACT).diagnostics[
            "centre_x"
        ]

    point = torch.tensor([0.5, 0.3], dtype=torch.float64, requires_grad=True)
    (slopes,) = torch.autograd.grad(centre(*point), point)
    nudges = 1e-5 * torch.eye(2).double()
    with torch.no_grad():
        differences = [(centre(*point + k) - centre(*point - k)) / 2e-5 for k in nudges]
    assert slopes == pytest.approx(torch.stack(differences), rel=1e-3)


def test_species_that_would_separate_are_reported():
    swarm = st.Swarm(0.5, 0, 0, None, dim=1, noise_friction=0.5)
    repulsion = dict.fromkeys(permutations("ab"), lambda r: 8 * torch.exp(-r * r / 2))
    mixture, even = (
        st.Mixture({"a": swarm, "b": swarm}, potentials=repulsion),
        st.Uniform(disturbance=0),
    )
    grid = st.Grid(32, 16, size=10, boundary="torus")
    result = st.simulate(mixture, even, grid=grid, t_end=15, tolerance=0.05)
    assert any("unstable" in each for each in result.warnings)
    stirred = st.simulate(mixture, even, grid=grid, t_end=25, tolerance=0.05, perturb=0.05)
    assert stirred.values["a.density_contrast"] > 0.5
