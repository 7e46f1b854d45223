"""Gradients with respect to the swarm's parameters, and what they cost."""

import pytest
import torch
from own_code import Crowding
from slopes import GRID, MODELS, SHORT, START, assert_matches_differences, objective
from torch.multiprocessing.reductions import StorageWeakRef
from torch.utils._python_dispatch import TorchDispatchMode

from swarmtorch import (
    CuckerSmale,
    Grid,
    InputError,
    Morse,
    MotschTadmor,
    PowerLaw,
    QuarticRoost,
    QuasiMorse,
    Swarm,
    Uniform,
    simulate,
)


@pytest.mark.slow_after(1)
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


@pytest.mark.slow_after(1)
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
