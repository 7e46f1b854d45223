"""The terms beyond the paper's, against an ODE solver and against exact solutions."""

import math

import numpy as np
import pytest
import torch
from helpers import floats, order_of
from own_code import Crowding, bell, wind
from scipy.integrate import solve_ivp

import swarmtorch as st

INERT = {"alpha": 0.0, "beta": 1e-12, "potential": None}
EXACT = {"model": "particles", "dtype": "float64"}
PERIOD = 12.0  # of Grid(6, 6, 5.0)


def means(kernel, x, v, period=None):
    offsets = x[:, None] - x
    offsets = offsets - period * np.round(offsets / period) if period else offsets
    weights = kernel(np.linalg.norm(offsets, axis=-1)) / len(x)
    return weights.sum(1, keepdims=True), weights @ v


def cucker_smale(x, v, t, kernel=lambda r: (1 + r * r / 9) ** -1.5, period=None):
    density, momentum = means(kernel, x, v, period)
    return 0.8 * (momentum - density * v)


def motsch_tadmor(x, v, t):
    density, momentum = means(lambda r: (1 + r * r / 9) ** -1.5, x, v)
    return 0.8 * (momentum / density - v)


def crowding(x, v, t):
    turned = np.concatenate([-v[:, 1:2], v[:, :1], 0 * v[:, 2:]], 1)
    return -0.5 * means(lambda r: np.exp(-r * r / 50), x, v)[0] * v + 0.3 * np.sin(t) * turned


def on_a_torus(x, v, t):
    offsets = x[:, None] - x
    offsets -= PERIOD * np.round(offsets / PERIOD)
    repulsion = (offsets * np.exp(-(offsets**2).sum(-1, keepdims=True) / 2)).mean(1)
    return repulsion + cucker_smale(x, v, t, lambda r: np.exp(-r * r / 2), PERIOD)


def narrow(r):
    return torch.exp(-r * r / 2)


# Each with its acceleration, written apart in NumPy.
TERMS = {
    "friction": ({"noise_friction": 0.4}, lambda x, v, t: -0.4 * v),
    "cucker_smale": ({"alignment": st.CuckerSmale(0.8, 3, 1.5)}, cucker_smale),
    "motsch_tadmor": ({"alignment": st.MotschTadmor(0.8, 3, 1.5)}, motsch_tadmor),
    "kernel": (
        {"alignment": st.CuckerSmale(0.8, kernel=bell)},
        lambda x, v, t: cucker_smale(x, v, t, lambda r: np.exp(-r * r / 18)),
    ),
    "external": ({"forces": [st.External(wind)]}, lambda x, v, t: -0.01 * x * np.cos(t / 2)),
    "own": ({"forces": [Crowding()]}, crowding),
    "torus": ({"potential": narrow, "alignment": st.CuckerSmale(0.8, kernel=narrow)}, on_a_torus),
}


def scattered(n, dim):
    x, v = torch.rand(2, n, dim, generator=torch.Generator().manual_seed(0)).double() * 2 - 1
    return 5.9 * x, 1.5 * v + 0.3


def particle_run(name, x, v, **settings):
    swarm = st.Swarm(dim=x.shape[1], **{"potential": None} | TERMS[name][0])
    grid = st.Grid(6, 6, 5.0, 3.0, boundary="torus" if name == "torus" else "reflecting")
    return st.simulate(swarm, (x, v), grid=grid, **EXACT, **settings).arrays


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(("dim", "backend"), [(2, "numba"), (3, "torch")])
@pytest.mark.parametrize("name", TERMS)
def test_particles_follow_an_ode_solver_at_order_two(name, dim, backend):
    x, v = scattered(14, dim)

    def change(t, flat):
        x, v = flat.reshape(2, -1, dim)
        own = v * (0.07 - 0.05 * (v * v).sum(1, keepdims=True))
        return np.stack([v, own + TERMS[name][1](x, v, t)]).flatten()

    solved = solve_ivp(change, (0, 2), torch.stack([x, v]).flatten(), rtol=1e-10, atol=1e-12)
    exact, steps = solved.y[:, -1].reshape(2, -1, dim)[1], [0.1, 0.05, 0.025]
    errors = [
        np.linalg.norm(
            particle_run(name, x, v, t_end=2, dt=dt, backend=backend)["velocity"].numpy() - exact
        )
        for dt in steps
    ]
    assert order_of(steps, errors) == pytest.approx(2, abs=0.15)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("dim", "mesh"), [(2, 64), (3, 24)])
@pytest.mark.parametrize("name", ["cucker_smale", "motsch_tadmor", "own", "torus"])
def test_the_mesh_gives_the_exact_sums(name, dim, mesh):
    x, v = scattered(400, dim)
    exact, meshed = (
        particle_run(name, x, v, t_end=0.1, dt=0.1, forces=forces, mesh=mesh)["velocity"]
        for forces in ("exact", "mesh")
    )
    free = st.simulate(
        st.Swarm(potential=None, dim=dim),
        (x, v),
        t_end=0.1,
        dt=0.1,
        grid=st.Grid(6, 6, 9.0, 3.0),
        **EXACT,
    )
    assert (meshed - exact).norm() < 0.02 * dim * (exact - free.arrays["velocity"]).norm()


def sheared(x, v):
    flow = torch.stack([1 - x[..., 1] / 15, x[..., 0] / 15], -1).tanh() / 2
    return torch.exp(-x.square().sum(-1) / 200 - 2 * (v - flow).square().sum(-1))


@pytest.fixture(scope="module")
def shear():
    grid = st.Grid(12, 24, 40.0, 2.6)
    return st.simulate(st.Swarm(), sheared, t_end=0, grid=grid, dtype="float64")


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "terms",
    [
        {"alignment": st.CuckerSmale(3.0)},
        {"alignment": st.MotschTadmor(0.3)},
        {"forces": [Crowding(3.0)]},
    ],
)
def test_the_kinetic_step_keeps_order_two(shear, terms):
    def moments(dt):
        settings = {"t_end": 3, "dt": dt, "grid": shear.grid, "dtype": "float64"}
        found = floats(st.simulate(st.Swarm(A=0.3, **terms), shear, **settings))
        return np.array([found["polarisation"], found["angular_momentum"], found["mean_speed_sq"]])

    steps = [1, 0.5, 0.25, 0.125]
    changes = np.linalg.norm(np.diff([moments(dt) for dt in steps], axis=0), axis=1)
    assert order_of(steps[1:], changes) > 1.85


MOMENTUM = {"px": lambda x, v: v[..., 0], "py": lambda x, v: v[..., 1]}


def momentum_change(alignment, start, noise, **settings):
    swarm = st.Swarm(A=noise, noise_friction=0, alignment=alignment, **INERT)
    first, *_, last = st.simulate(swarm, start, t_end=4, observables=MOMENTUM, **settings).history
    return np.array([last[name] - first[name] for name in MOMENTUM])


@pytest.mark.parametrize("forces", ["exact", "mesh"])
def test_cucker_smale_particles_keep_their_momentum(forces):
    settings = {"dt": 0.2, "forces": forces, "mesh": 32, "grid": st.Grid(6, 6, 9.0, 3.0), **EXACT}
    assert abs(momentum_change(st.CuckerSmale(), scattered(30, 2), 0, **settings)).max() < 1e-10
    assert abs(momentum_change(st.MotschTadmor(), scattered(30, 2), 0, **settings)).max() > 1e-3


@pytest.mark.slow
def test_cucker_smale_keeps_the_kinetic_momentum_to_order_two():
    def lopsided(x, v):
        flow = torch.stack([x[..., 0].div(6).tanh(), 0 * x[..., 0]], -1) / 2
        density = torch.exp(-x.square().sum(-1) / 60) * (1.1 + x[..., 0].div(4).tanh())
        return density * torch.exp(-3 * (v - flow).square().sum(-1))

    settings = {
        "grid": st.Grid(8, 64, 22.0, 3.2, "torus"),
        "dtype": "float64",
        "estimate_errors": False,
    }
    start, steps = st.simulate(st.Swarm(**INERT), lopsided, t_end=0, **settings), [1, 0.5, 0.25]
    changes = [momentum_change(st.CuckerSmale(1.5), start, 0.4, dt=dt, **settings) for dt in steps]
    # The differences leave out the velocity grid's share, which does not depend on the step.
    assert order_of(steps[1:], np.linalg.norm(np.diff(changes, axis=0), axis=1)) > 1.85
    assert np.linalg.norm(changes[-1]) < 5e-5
    unkept = momentum_change(st.MotschTadmor(0.5), start, 0.4, dt=0.5, **settings)
    assert np.linalg.norm(unkept) > 5e-3


SMALL = {
    "kinetic": {"grid": st.Grid(6, 40, 10.0, boundary="torus")},
    "homogeneous": {"grid": st.Grid(nv=40)},
    "particles": {"grid": st.Grid(6, 6, 10.0, boundary="torus"), "n": 40_000},
}


@pytest.mark.parametrize("model", SMALL)
@pytest.mark.parametrize("friction", [0, 0.02, 0.5])
def test_noise_and_friction_are_an_ornstein_uhlenbeck_process(model, friction):
    swarm = st.Swarm(A=0.3, noise_friction=friction, **INERT)
    settings = SMALL[model] | {"grid": st.Grid(6, 48, 10.0, 3.2, "torus")}
    first, last = st.simulate(
        swarm, st.Uniform(), t_end=2, dt=0.25, diagnostics_every=2, model=model, **settings
    ).history
    gained = -math.expm1(-4 * friction) / friction if friction else 4
    exact = first["mean_speed_sq"] * math.exp(-4 * friction) + 0.09 * gained
    assert last["mean_speed_sq"] == pytest.approx(exact, rel=0.015)


@pytest.mark.parametrize("model", SMALL)
def test_the_automatic_choices_foresee_a_force_that_starts_at_zero(model):
    def shaking(x, t):
        return [4 * math.sin(6 * t), 0]

    swarm, settings = st.Swarm(beta=0.05, alpha=0, potential=None, forces=[shaking]), SMALL[model]
    start = st.Uniform(speed_spread=0.2, disturbance=0)
    result = st.simulate(swarm, start, t_end=0.5, model=model, observables=MOMENTUM, **settings)
    assert result.dt < 0.12
    # Without the friction, which takes about 2%.
    assert floats(result)["px"] == pytest.approx(4 / 6 * (1 - math.cos(3)), rel=0.03)


def test_a_force_that_ends_with_its_data_runs_until_then():
    def measured(x, t):
        return [[0.1, 0.0], [0.0, 0.1]][int(t)]

    swarm = st.Swarm(forces=[measured], **INERT)
    simulation = st.Simulation(
        swarm, (torch.zeros(1, 2),) * 2, dt=0.5, diagnostics_every=5, grid=st.Grid(6, 6), **EXACT
    )
    assert simulation.run(1.5).arrays["velocity"].tolist() == [pytest.approx([0.1, 0.05])]
    with pytest.raises(IndexError):
        simulation.run(3)
    with pytest.raises(st.SimulationError, match="broken off"):
        simulation.run(3)


def test_a_force_that_keeps_growing_does_not_spoil_a_short_run():
    swarm = st.Swarm(A=0.2, forces=[lambda x, t: [0.05 * t, 0]])
    ramped, plain = (st.Simulation(each, grid=st.Grid(nx=8)) for each in (swarm, st.Swarm(A=0.2)))
    assert ramped.dt > plain.dt / 3
    assert ramped.run(0).grid.v_max < 1.3 * plain.run(0).grid.v_max
    assert any("velocity boundary" in warning for warning in ramped.run(15).warnings)


def test_a_force_that_outgrows_the_step_warns():
    def late(x, t):
        return -(t > 600) * 4.0 * (x - 1)

    start = torch.ones(1, 2), torch.zeros(1, 2)
    swarm = st.Swarm(forces=[late], potential=None)
    (warning,) = st.simulate(swarm, start, t_end=601, dt=1, grid=st.Grid(6, 6), **EXACT).warnings
    assert "too quick for dt=1" in warning


def test_the_diffusion_limit_takes_a_friction_of_its_own():
    # Only α − γ enters the equilibrium of the velocities.
    settings = {"model": "equilibrium", "grid": st.Grid(31, x_max=60.0)}
    own, papers = (
        floats(st.simulate(swarm, **settings))
        for swarm in (st.Swarm(A=1, noise_friction=0.1), st.Swarm(A=1, alpha=0.47))
    )
    assert own == pytest.approx(papers, rel=1e-9)


@pytest.mark.parametrize("model", ["hydrodynamic", "mill", "diffusion", "equilibrium"])
def test_a_macroscopic_model_refuses_a_term_by_name(model):
    regime = {"regime": "large_noise"} if model in ("diffusion", "equilibrium") else {}
    for terms, name in (
        ({"alignment": st.MotschTadmor()}, r"alignment \(MotschTadmor\)"),
        ({"forces": [Crowding()]}, r"forces\[0\] \(Crowding\)"),
        ({"noise_friction": 0.3}, "noise_friction=0.3"),
    ):
        with pytest.raises(st.InputError, match=f"model={model} cannot represent {name}"):
            st.simulate(st.Swarm(A=len(regime), **terms), model=model, **regime)
    with pytest.raises(st.InputError, match="torus"):
        st.simulate(st.Swarm(A=len(regime)), model=model, grid=st.Grid(boundary="torus"))


class Named(st.Force):
    def __init__(self, **attributes):
        vars(self).update(attributes)

    def weights(self, crowd):
        return [self.rate * self.acceleration, 0]


def test_a_force_may_give_its_parameters_their_natural_names():
    swarm, at_rest = st.Swarm(forces=[Named(rate=2, acceleration=3)], **INERT), torch.zeros(1, 2)
    result = st.simulate(swarm, (at_rest, at_rest), t_end=0.5, grid=st.Grid(6, 6), **EXACT)
    assert result.arrays["velocity"].tolist() == [pytest.approx([3, 0])]


def test_the_homogeneous_model_refuses_a_force_of_the_place():
    with pytest.raises(st.InputError, match=r"\(External\), which depends on x"):
        st.simulate(st.Swarm(forces=[wind]), model="homogeneous")


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (lambda: {"forces": [lambda x, t: x.sum(-1)]}, r"gave the shape \[5\]"),
        (lambda: {"forces": [lambda x: x]}, r"forces\[0\] \(External\) failed"),
        (lambda: {"forces": [lambda x, t: x.sqrt()]}, "not finite at x"),
        (lambda: {"forces": [Crowding]}, "not a force"),
        (lambda: {"forces": [Named(fields=2.0)]}, "Named.fields hides the method"),
        (lambda: {"alignment": bell}, "as their kernel"),
        (lambda: {"alignment": st.CuckerSmale(kernel=lambda r: 1 / r)}, "inf at r = 0"),
        (
            lambda: {"alignment": st.CuckerSmale(kernel=lambda r: (1 - r / 5) ** 2.5)},
            "nan at r = 5",
        ),
        (lambda: {"alignment": st.MotschTadmor(kernel=torch.cos)}, "keep K ≥ 0"),
        (lambda: {"alignment": st.CuckerSmale(length=0)}, "alignment.length=0"),
    ],
)
@pytest.mark.parametrize("model", ["kinetic", "particles"])
def test_a_mistaken_term_is_named(terms, words, model):
    with pytest.raises(st.InputError, match=words):
        st.simulate(st.Swarm(**terms()), model=model, t_end=0, grid=st.Grid(6, 6))
