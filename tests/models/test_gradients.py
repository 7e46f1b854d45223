from dataclasses import replace
from functools import partial

import pytest
import torch
from own_code import Crowding
from torch.multiprocessing.reductions import StorageWeakRef
from torch.quasirandom import SobolEngine
from torch.utils._python_dispatch import TorchDispatchMode

from swarmtorch import (
    CuckerSmale,
    DoubleMill,
    Grid,
    InputError,
    Morse,
    MotschTadmor,
    PowerLaw,
    QuarticRoost,
    QuasiMorse,
    SingleMill,
    Swarm,
    Uniform,
    simulate,
)
from swarmtorch.starts import functions, support
from swarmtorch.starts.points import Points

GRID = Grid(8, 10, 36.0, 2.4)
SHORT = {"t_end": 0.5, "dt": 0.25, "grid": GRID, "dtype": "float64", "estimate_errors": False}
START = SingleMill().draw(Swarm(), 30, torch.Generator().manual_seed(0))


def objective(result):
    found = result.diagnostics
    return (
        found.get("mean_radius", 0) + 10 * found["mean_speed_sq"] + found.get("angular_momentum", 0)
    )


def assert_matches_differences(function, point, nudge=1e-6):
    tracked = point.clone().requires_grad_()
    (slope,) = torch.autograd.grad(function(tracked), tracked)
    assert slope.isfinite().all()
    directions = (
        torch.eye(len(point))
        if point.ndim == 1
        else torch.rand(1, *point.shape, generator=torch.Generator().manual_seed(0))
    )
    for direction in directions * point * nudge:
        difference = (function(point + direction) - function(point - direction)) / 2
        assert float((slope * direction).sum()) == pytest.approx(float(difference), rel=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"scheme": "fast", "dt": 0.5},
        {"scheme": "paper", "dt": 0.125},
        {"model": "particles", "n": 30, "dt": 0.1},
        {"model": "particles", "n": 30, "dt": 0.1, "forces": "mesh", "mesh": 16},
    ],
)
def test_gradients_in_the_parameters(settings):
    def result(p):
        swarm = Swarm(p[0], p[1], p[2], Morse(C_a=p[3], l_r=p[4]), QuarticRoost(p[5]))
        return objective(simulate(swarm, START, **SHORT | {"t_end": 1} | settings))

    assert_matches_differences(result, torch.tensor([0.3, 0.07, 0.05, 20, 2, 0.02]).double())


@pytest.mark.parametrize(
    ("settings", "dim"),
    [
        ({"scheme": "fast"}, 2),
        ({"scheme": "paper"}, 2),
        ({"model": "homogeneous"}, 3),
        ({"model": "particles", "n": 20}, 3),
        ({"model": "particles", "n": 20, "forces": "mesh", "mesh": 16}, 2),
    ],
)
@pytest.mark.parametrize(("kind", "friction"), [(CuckerSmale, 0.02), (MotschTadmor, 0.09)])
def test_gradients_in_the_further_terms(settings, dim, kind, friction):
    def result(p):
        forces = [lambda x, t: [p[4] * t] * dim, Crowding(p[5])]
        swarm = Swarm(
            p[6],
            potential=None,
            dim=dim,
            noise_friction=p[0],
            alignment=kind(*p[1:4]),
            forces=forces,
        )
        grid = Grid(6, 8, 10.0, 2.4, "torus")
        watched = {"drift": lambda x, v: v[..., 0]}
        run = SHORT | {"t_end": 0.2, "dt": 0.1, "grid": grid, "observables": watched}
        found = simulate(
            swarm, Uniform(disturbance=0.5), backend="torch", **run, **settings
        ).diagnostics
        return found["mean_speed_sq"] + found["drift"]

    assert_matches_differences(
        result, torch.tensor([friction, 0.4, 5, 1.2, 0.1, 0.5, 0.3]).double()
    )


def test_gradients_in_the_initial_state():
    def result(f):
        return objective(simulate(Swarm(A=0.2), f, t_end=2, dt=1, grid=GRID, dtype="float64"))

    f = torch.rand(8, 8, 10, 10, generator=torch.Generator().manual_seed(1)).double()
    f[:3] = 0
    assert_matches_differences(result, f)


def slopes_of(function, point, nudge):
    """By the backward pass and by central differences, each times its parameter."""
    point = torch.tensor(point, dtype=torch.float64)
    tracked = point.clone().requires_grad_()
    (slope,) = torch.autograd.grad(function(tracked), tracked)
    steps = nudge * point.diag()
    differences = [float(function(point + h) - function(point - h)) / (2 * nudge) for h in steps]
    return (slope * point).tolist(), differences


MODELS = [{}, {"model": "homogeneous"}, {"model": "particles", "n": 30}]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (
            SingleMill,
            {
                "alpha": 0.07,
                "beta": 0.05,
                "outer_radius": 29,
                "speed_spread": 0.5,
                "direction_spread": 0.6,
            },
        ),
        (DoubleMill, {"inner_radius": 12, "max_speed": 1.3}),
    ],
)
def test_gradients_through_a_ring(model, kind, keys):
    def result(p):
        given = dict(zip(keys, p, strict=True))
        swarm = Swarm(0.2, given.pop("alpha", 0.07), given.pop("beta", 0.05))
        return objective(simulate(swarm, kind(**given), **SHORT, **model))

    # A grid counts quadrature nodes within the ring, so differences must span many of them.
    on_a_grid = "n" not in model
    found, expected = slopes_of(result, [*keys.values()], 0.04 if on_a_grid else 1e-6)
    assert found == pytest.approx(expected, rel=0.02 if on_a_grid else 1e-4, abs=0.01 * on_a_grid)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "name"),
    [
        ("speed_spread", 0.5, "mean_speed_sq"),
        ("half_height", 100 / 7, "mean_radius"),  # its difference spans five whole layers of nodes
        ("direction_spread", 0.9, "angular_momentum"),
    ],
)
def test_gradients_through_a_ring_in_three_dimensions(key, value, name):
    def result(p):
        run = SHORT | {"grid": Grid(8, 8, 32.0, 1.9), "t_end": 0}
        return simulate(Swarm(0.2, dim=3), SingleMill(**{key: p[0]}), **run).diagnostics[name]

    found, expected = slopes_of(result, [value], 0.1)
    assert found == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("model", MODELS)
def test_gradients_in_given_particles(model):
    def result(z):
        return objective(simulate(Swarm(A=0.2), (z[0], z[1]), **SHORT, **model))

    assert_matches_differences(result, torch.stack(START))


def blob(p):
    return lambda x, v: torch.exp(-x.square().sum(-1) / p[0] ** 2 - v.square().sum(-1) / p[1] ** 2)


@pytest.fixture
def known_support(monkeypatch):
    """Spares the search, and keeps the quadrature nodes in place as a function changes."""
    points = (2 * SobolEngine(4).draw(2**14).double() - 1) * torch.tensor([34, 34, 2.4, 2.4])
    bounded = torch.zeros(4, dtype=torch.bool)
    monkeypatch.setattr(
        functions, "find_support", lambda f, *_: support.Support(points, f(points), bounded)
    )


def tabulated(p):
    x, v = (torch.linspace(-each, each, n).double() for each, n in ((36, 8), (2.4, 10)))
    return blob(p)(*torch.cartesian_prod(x, x, v, v).chunk(2, 1)).view(8, 8, 10, 10)


def waves(p):
    return Uniform(disturbance=p[0] / 15, speed_spread=p[1] / 2)


def earlier_run(p):
    return simulate(Swarm(A=0.2), tabulated(p), **SHORT)


def earlier_particles(p):
    x, v = START
    return simulate(Swarm(A=0.2), (x * p[0] / 15, v * p[1]), model="particles", **SHORT)


@pytest.mark.parametrize("model", ["kinetic", "homogeneous"])
@pytest.mark.parametrize("start", [blob, tabulated, waves, earlier_run, earlier_particles])
@pytest.mark.usefixtures("known_support")
def test_gradients_in_a_start_on_a_grid(model, start):
    def result(p):
        return objective(simulate(Swarm(A=0.2), start(p), model=model, **SHORT))

    assert_matches_differences(result, torch.tensor([12, 0.9], dtype=torch.float64))


@pytest.mark.parametrize("start", [blob, tabulated, waves, earlier_run])
@pytest.mark.usefixtures("known_support")
def test_drawn_particles_carry_the_gradient_of_their_distribution(start):
    """Differences of draws are noise, so those of the kinetic model stand in for them."""
    watched = {"wave": lambda x, v: 20 * torch.cos(x[..., 0] / 13) + 10 * v.square().sum(-1)}

    def result(p, **model):
        found = simulate(Swarm(A=0.2), start(p), observables=watched, **SHORT | model)
        return found.diagnostics["wave"]

    point = torch.tensor([12, 0.9], dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(result(point, model="particles", n=40_000, mesh=32), point)
    fine = replace(GRID, nx=12, nv=14)
    _, expected = slopes_of(
        partial(result, grid=fine if start in (blob, waves) else GRID), [12, 0.9], 1e-3
    )
    assert (slope * point).tolist() == pytest.approx(expected, rel=0.1, abs=0.2)


@pytest.mark.parametrize("sums", [{"forces": "exact"}, {"forces": "mesh", "mesh": 32}])
def test_a_particle_of_twice_the_mass_acts_as_two(sums):
    """That is what the slope in a mass means: it is held against adding a twin of the particle."""
    swarm, (x, v) = (
        Swarm(alignment=CuckerSmale(2.0)),
        SingleMill().draw(Swarm(), 300, torch.Generator()),
    )

    def result(x, v, weight=None):
        run = SHORT | {"t_end": 2, "model": "particles"}
        return objective(simulate(swarm, Points(x, v, relative_mass=weight), **run, **sums))

    weight = torch.ones(300, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(result(x, v, weight), weight)
    twice, never = ([*range(300), 0], [*range(1, 300)])
    difference = (result(x[twice], v[twice]) - result(x[never], v[never])) / 2
    assert float(slope[0]) == pytest.approx(float(difference), rel=0.01)


@pytest.mark.parametrize("model", MODELS[::2])
@pytest.mark.parametrize(
    ("terms", "point"),
    [
        (
            lambda p: {"potential": Morse(20, p[0], p[1]), "roost": QuarticRoost(0.02, p[2])},
            [50, 100, 20],
        ),
        (lambda p: {"potential": QuasiMorse(*p)}, [50, 1.1, 0.75, 0.05]),
        (lambda p: {"potential": PowerLaw(*p)}, [0.7, 0.4]),
    ],
    ids=["morse", "quasi_morse", "power_law"],
)
def test_gradients_in_the_other_built_in_parameters(model, terms, point):
    def result(p):
        return objective(simulate(Swarm(0.2, **terms(p)), START, **SHORT, **model))

    # A longer nudge crosses kinks of the limiters.
    assert_matches_differences(result, torch.tensor(point, dtype=torch.float64), nudge=1e-8)


@pytest.mark.parametrize("model", [*MODELS, {"scheme": "paper"}])
@pytest.mark.parametrize("friction", ["auto", 0.01])
def test_without_noise_its_gradient_is_zero(model, friction):
    noise = torch.tensor(0.0, requires_grad=True)
    objective(simulate(Swarm(noise, noise_friction=friction), **SHORT, **model)).backward()
    assert noise.grad == 0


class Bumps(torch.nn.Module):
    def __init__(self, heights):
        super().__init__()
        self.heights = torch.nn.Parameter(heights)

    def forward(self, r):
        return torch.exp(-r[..., None] / torch.tensor([3.0, 40.0])) @ self.heights


def test_a_module_serves_as_the_potential():
    def result(module):
        return objective(
            simulate(Swarm(A=0.2, potential=module), t_end=2, dt=0.5, grid=GRID, dtype="float64")
        )

    heights = torch.tensor([30.0, -10.0]).double()
    module, nudge = Bumps(heights), torch.tensor([0, 1e-5]).double()
    result(module).backward()
    with torch.no_grad():
        difference = (result(Bumps(heights + nudge)) - result(Bumps(heights - nudge))) / 2e-5
    assert float(module.heights.grad[1]) == pytest.approx(float(difference), rel=1e-4)


@pytest.mark.parametrize("scheme", ["fast", "paper"])
def test_empty_cells_give_no_nan_in_single_precision(scheme):
    noise = torch.tensor(0.05, requires_grad=True)
    simulate(Swarm(A=noise), t_end=6, grid=Grid(12, 10, 90.0), scheme=scheme).diagnostics[
        "radius_std"
    ].backward()
    assert noise.grad.isfinite()
    assert noise.grad != 0


class LiveStates(TorchDispatchMode):
    """Remembers every tensor that is as large as f, without keeping it alive."""

    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        if isinstance(result, torch.Tensor) and result.numel() == 6**4:
            self.seen.add(StorageWeakRef(result.untyped_storage()))
        return result

    def count(self):
        return sum(not storage.expired() for storage in self.seen)


def test_the_states_kept_for_the_backward_pass_grow_as_a_square_root():
    kept = []
    for steps in 4, 36:
        with LiveStates() as live:
            result = simulate(
                Swarm(A=torch.tensor(0.2, requires_grad=True)),
                t_end=steps,
                dt=1,
                grid=Grid(6, 6, 45.0, 2.4),
            )
        kept.append(live.count())
        assert result.diagnostics["mass"].requires_grad
    assert kept[1] - kept[0] == 6 - 2


@pytest.mark.parametrize(
    "settings", [{"backend": "numba"}, {"backend": "triton"}, {"model": "equilibrium"}]
)
def test_what_cannot_differentiate_refuses(settings):
    with pytest.raises(InputError, match="cannot compute gradients"):
        simulate(Swarm(A=torch.tensor(0.2, requires_grad=True)), **settings)
