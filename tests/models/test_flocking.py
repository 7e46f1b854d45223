"""Order out of alignment: against quadrature, and the kinetic model against the particles."""

import math

import numpy as np
import pytest
from helpers import floats, summary

import swarmtorch as st
from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS

# By quadrature of the self-consistent equilibrium in 2D, with α = β = 2, γ = 0 and Cucker–Smale
# at strength 1: the polarisation against D = A²/2, and the D below which order sets in.
POLARISATION, CRITICAL = {0.1: 0.94099, 0.2: 0.84053, 0.3: 0.58639}, 0.35437
both_sizes = pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"dt": 0.04, "grid": st.Grid(nv=56, v_max=2.2)}, id="quick"),
        pytest.param({}, id="default", marks=pytest.mark.slow),
    ],
)


def homogeneous(diffusivity, disturbance, t_end, settings, alignment=st.CuckerSmale, dim=2):
    swarm = st.Swarm(
        math.sqrt(2 * diffusivity), 2, 2, dim=dim, noise_friction=0, alignment=alignment(1.0)
    )
    start = st.Uniform(speed_spread=0.4, disturbance=disturbance)
    return st.simulate(
        swarm, start, t_end=t_end, model="homogeneous", diagnostics_every=5, **settings
    )


@pytest.mark.slow_after(2)
@both_sizes
@pytest.mark.parametrize("diffusivity", POLARISATION)
def test_the_homogeneous_polarisation(diffusivity, settings):
    found = floats(homogeneous(diffusivity, 1, 200 * diffusivity**1.5, settings))["polarisation"]
    print(diffusivity, found)
    assert found == pytest.approx(POLARISATION[diffusivity], abs=0.005)


@pytest.mark.slow
@both_sizes
def test_the_critical_noise(settings):
    """Where the growth rate of a faint polarisation passes through 0."""
    noises, rates = [0.37, 0.34], []
    for diffusivity in noises:
        _, early, late = homogeneous(diffusivity, 0.01, 10, settings).history
        rates.append(math.log(late["polarisation"] / early["polarisation"]))
    print(np.interp(0, rates, noises))
    assert np.interp(0, rates, noises) == pytest.approx(CRITICAL, rel=0.01)


@pytest.mark.slow
def test_three_dimensions_reach_the_self_consistent_equilibrium():
    """f ∝ exp(−(|v|⁴/2 − |v|² + |v − u|²/2)/D), whose mean velocity is u."""
    speed, cosine = np.meshgrid(np.arange(0.005, 3, 0.01), np.arange(-0.995, 1, 0.01))
    u = 1.0
    for _ in range(200):
        mass = speed**2 * np.exp((speed**2 / 2 - speed**4 / 2 + u * speed * cosine) / 0.15)
        u = (mass * speed * cosine).sum() / mass.sum()
    settings = {"dt": 0.04, "grid": st.Grid(nv=28, v_max=1.9)}
    found = floats(homogeneous(0.15, 1, 12, settings, st.MotschTadmor, dim=3))["polarisation"]
    assert found == pytest.approx(u * mass.sum() / (mass * speed).sum(), abs=0.005)


def order(diagnostics):
    return np.array([float(diagnostics[name]) for name in ORDER_PARAMETERS])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alignment", "t_end", "grid", "crowd"),
    [
        (st.MotschTadmor(0.15, 3, 2), 20, st.Grid(24, 24, 40.0), {"mesh": 48}),
        *(
            (each, 100, st.Grid(), {"n": 100_000})
            for each in (st.CuckerSmale(3, 3, 2), st.MotschTadmor(0.08, 3, 2))
        ),
    ],
)
def test_a_mill_with_alignment_matches_the_particles(alignment, t_end, grid, crowd):
    kinetic, particles, without = (
        order(
            st.simulate(st.Swarm(0.2, alignment=each), t_end=t_end, grid=grid, **model).diagnostics
        )
        for each, model in (
            (alignment, {}),
            (alignment, {"model": "particles", **crowd}),
            (None, {}),
        )
    )
    print(alignment, kinetic, particles, without)
    assert abs(kinetic - particles).max() < 0.02
    assert abs(kinetic - without).max() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "smaller",
    [
        pytest.param(
            (
                "grid.nx=8",
                "grid.nv=28",
                "grid.v_max=2.6",
                "model.n=4000",
                "model.mesh=24",
                "dt=0.25",
                "estimate_errors=false",
            ),
            id="quick",
        ),
        pytest.param((), id="default"),
    ],
)
def test_order_grows_on_a_torus_in_both_models(cli, smaller):
    for model in "kinetic", "particles":
        keys = [key for key in smaller if model == "particles" or not key.startswith("model.")]
        cli("+experiment=flocking", f"model={model}", *keys, f"hydra.run.dir={model}")
        # A swarm that fills a torus has no sharp centre, so a sample's order about it is noisy.
        others = [each for each in summary(model)["warnings"] if "The sampling error" not in each]
        assert (summary(model)["state"], others) == ("flock", [])
        assert st.load(model).history[0]["polarisation"] < 0.06
    cli(
        "+experiment=flocking",
        "alignment=none",
        *smaller[:3],
        "estimate_errors=false",
        "hydra.run.dir=none",
    )
    kinetic, particles, none = (
        order(summary(run)["diagnostics"]) for run in ("kinetic", "particles", "none")
    )
    assert abs(kinetic - particles).max() < 0.02
    assert kinetic[-1] - none[-1] > 0.8
    print(kinetic, particles, none)
