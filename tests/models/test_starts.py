"""Every kind of start, in every model that reads one, against its exact moments at t = 0."""

import math
from functools import cache

import numpy as np
import pytest
import torch
from helpers import TINY, final, floats

import swarmtorch as st
from swarmtorch.starts.functions import FunctionStart

SWARM = st.Swarm(A=0.2)
GRID = st.Grid(24, 24, 42.0, 3.3)
CRUISE = math.sqrt(1.4)
RING = {"x_sq": (29**2 + 12**2) / 2}
# A Gaussian of the widths 10 and 0.5, which drifts at 0.4 and lies 3 off the origin.
BLOB = {"x_sq": 2 * 10**2 + 3**2, "v_sq": 2 * 0.5**2 + 0.4**2, "flow": 0.4}


def blob(x, v):
    x, v = x - torch.tensor([0, 3]), v - torch.tensor([0.4, 0])
    return torch.exp(-x.square().sum(-1) / 200 - 2 * v.square().sum(-1))


def on_the_grid(function):
    x, v = torch.linspace(-42, 42, 24), torch.linspace(-3.3, 3.3, 24)
    return function(*torch.cartesian_prod(x, x, v, v).chunk(2, 1)).view(24, 24, 24, 24)


def quantiles():
    """Particles that have the blob's moments."""
    z = torch.special.ndtri(torch.quasirandom.SobolEngine(4).draw(4096).double() + 0.5 / 4096)
    return 10 * z[:, :2] + torch.tensor([0, 3]), 0.5 * z[:, 2:] + torch.tensor([0.4, 0])


@cache
def start(kind):
    match kind:
        case "single_mill":
            return st.SingleMill(), RING | {"v_sq": CRUISE**2 + 0.5**2, "flow": 0}
        case "double_mill":
            return st.DoubleMill(), RING | {"v_sq": 1.6**2 / 2, "flow": 0}
        case "uniform":
            wall = 42 * 24 / 23
            return st.Uniform(disturbance=0), {"x_sq": 2 * wall**2 / 3, "v_sq": 0.5, "flow": 0}
        case "function":
            return FunctionStart(blob, SWARM), BLOB
        case "tensor":
            return on_the_grid(blob).numpy(), BLOB
        case "particles":
            return tuple(each.numpy() for each in quantiles()), BLOB
    return at_the_start(start("tensor")[0], "kinetic"), BLOB


def at_the_start(initial, model, swarm=SWARM, **options):
    return st.simulate(
        swarm, initial, model=model, t_end=0, dt=0.1, grid=GRID, estimate_errors=False, **options
    )


MEANS = {
    "x_sq": lambda x, v: x.square().sum(-1),
    "v_sq": lambda x, v: v.square().sum(-1),
    "flow": lambda x, v: v[..., 0],
}
KINDS = ["single_mill", "double_mill", "uniform", "function", "tensor", "particles", "result"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("kinetic", MEANS),
        ("particles", MEANS),
        ("homogeneous", ["v_sq", "flow"]),
        ("diffusion", ["x_sq"]),
    ],
)
def test_the_moments(kind, model, names):
    initial, exact = start(kind)
    options = {"mesh": 16} if model == "particles" else {}
    options |= {"n": 20_000} if options and kind != "particles" else {}
    found = floats(
        at_the_start(initial, model, observables={k: MEANS[k] for k in names}, **options)
    )
    for name in names:
        # Cells of the width h move a mean square by up to h²/6 an axis. Draws have their noise.
        cells = {"x_sq": (84 / 23) ** 2 / 3, "v_sq": (6.6 / 23) ** 2 / 3, "flow": 0.001}[name]
        noise = 3 * {"flow": 1.0}.get(name, exact[name]) / math.sqrt(20_000)
        allowed = 1.05 * cells + noise * (model == "particles")
        assert found[name] == pytest.approx(exact[name], abs=allowed)


@pytest.mark.parametrize("kind", ["single_mill", "function", "particles", "tensor"])
def test_the_moments_of_one_stream(kind):
    def stream(x, v):
        return blob(x, torch.tensor([0.4, 0]) + 4 * (v - torch.tensor([1.0, 0])))

    x, v = quantiles()
    initial, exact = {
        "single_mill": (st.SingleMill(), RING | {"v_sq": CRUISE**2, "flow": 0}),
        "function": (stream, BLOB | {"v_sq": 1, "flow": 1}),
        "particles": ((x, 0 * v + torch.tensor([1.0, 0])), BLOB | {"v_sq": 1, "flow": 1}),
        "tensor": (on_the_grid(stream), BLOB | {"v_sq": 1, "flow": 1}),
    }[kind]
    found = floats(at_the_start(initial, "hydrodynamic", st.Swarm(), observables=MEANS))
    assert {name: found[name] for name in exact} == pytest.approx(exact, rel=0.025, abs=1e-6)


def test_draws_from_a_function_are_distinct():
    found = at_the_start(start("function")[0], "particles", n=20_000, mesh=16)
    assert len(found.arrays["position"].unique(dim=0)) == 20_000


def test_a_hydrodynamic_run_starts_from_its_stored_momentum(cli):
    run = (*TINY, "model=hydrodynamic", "grid.nx=20")
    cli(*run, "t_end=4", "hydra.run.dir=first")
    cli(*run, "t_end=8", "hydra.run.dir=whole")
    cli(*run, "t_end=4", "initial=file", "initial.path=first", "hydra.run.dir=second")
    np.testing.assert_allclose(final("second").momentum, final("whole").momentum, atol=1e-12)


@pytest.mark.parametrize("model", ["kinetic", "particles", "homogeneous", "diffusion"])
@pytest.mark.parametrize(
    ("initial", "words"),
    [
        ((torch.tensor([[0, 1], [2, math.nan]]), torch.ones(2, 2)), "Particle 1"),
        ((np.ones((2, 2)), np.full((2, 2), np.inf)), "Particle 0"),
        (torch.zeros(6, 6, 6, 6), "0 everywhere"),
        (torch.ones(6, 7, 6, 6), "as many nodes"),
        (torch.ones(6, 6, 1, 1), "as many nodes"),
        (-torch.ones(6, 6, 6, 6), "negative"),
        (st.SingleMill, "built-in"),
    ],
)
def test_a_start_that_is_no_swarm_is_refused(model, initial, words):
    with pytest.raises(st.InputError, match=words):
        at_the_start(initial, model)


def test_long_seeds_give_runs_of_their_own():
    runs = (at_the_start(None, "particles", n=5, seed=seed) for seed in (1, 1 + 2**32, 1 + 2**33))
    assert len({floats(run)["mean_radius"] for run in runs}) == 3


def test_numpy_numbers_serve_as_numbers():
    grid = st.Grid(np.int64(8), np.int32(8), np.float32(40), 2.4, centre=np.array([1, 0]))
    found = st.simulate(
        st.Swarm(A=np.float64(0.2), dim=np.int64(2)),
        t_end=np.int64(1),
        dt=np.array(0.5),
        grid=grid,
        seed=np.uint8(3),
        device=torch.device("cpu"),
    )
    assert (found.t, found.grid.centre) == (1, (1.0, 0.0))
