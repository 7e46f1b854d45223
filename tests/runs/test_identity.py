"""A run knows which swarm it is: as a start, on resuming, and while it goes on."""

import copy
import gc
import io
import pickle
import shutil
import sys
import weakref
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import own_code
import pytest
import torch
from helpers import ROOT, TINY, floats, summary
from hypothesis import given, strategies as some

import swarmtorch as st
from swarmtorch.choices.setup import Setup
from swarmtorch.identity import differing_keys, take_fingerprint
from swarmtorch.models.kinetic.phase_space import Kinetic

GRID = st.Grid(10, 10, 45.0, 2.4)
SMALL = {"grid": GRID, "dt": 0.5, "diagnostics_every": 1}
QUIET = {"output": {"figures": False}}
FIXED = st.Grid(follow=False)
ROUGH = {"tolerance": 0.3, "estimate_errors": False}


def spring(stiffness):
    return st.Swarm(A=0.2, potential=lambda r: stiffness * r**2)


def drag(strength):
    @dataclass(frozen=True)
    class Drag(st.Force):  # as in a script, no config can name it
        strength: float

        def fields(self, v):
            return [-v]

        def weights(self, crowd):
            return self.strength

    return st.Swarm(A=0.2, forces=[Drag(strength)])


class Spring(torch.nn.Module):
    def __init__(self, stiffness):
        super().__init__()
        self.register_buffer("stiffness", torch.as_tensor(stiffness))

    def forward(self, r):
        return self.stiffness * r**2


SWARMS = {
    "closure": spring,
    "dataclass": drag,
    "module": lambda c: st.Swarm(A=0.2, potential=Spring(c)),
    "roost": lambda c: st.Swarm(A=0.2, roost=lambda x: c * x.square().sum(-1)),
    "pulse": lambda c: st.Swarm(A=0.2, forces=[lambda x, t: -c * x * (0.9 < t < 1.2)]),
    "obstacle": lambda c: st.Swarm(
        forces=[lambda x, t: c * x * ((x - 14).norm(dim=1) < 3)[:, None]]
    ),
    "offset": lambda c: st.Swarm(potential=lambda r: 1e6 + c * r**2),
    "kernel": lambda c: st.Swarm(alignment=st.MotschTadmor(0.1, kernel=lambda r: 1 / (1 + c * r))),
}


@given(kind=some.sampled_from(list(SWARMS)), c=some.floats(1e-4, 0.1), ratio=some.floats(1.01, 9))
def test_fingerprints_agree_exactly_when_the_swarms_do(kind, c, ratio):
    setups = (Setup(SWARMS[kind](each), None, GRID) for each in (c, c, c * ratio))
    one, same, other = (take_fingerprint(setup, {}, 1.0) for setup in setups)
    assert (differing_keys(one, same), bool(differing_keys(one, other))) == ([], True)


@pytest.mark.parametrize("between", ["nothing", "the same swarm", "a folder"])
def test_a_result_gives_its_automatic_grid_only_to_its_own_swarm(between, tmp_path):
    first = st.simulate(spring(0.004), t_end=2, folder=tmp_path, **ROUGH, **QUIET)
    again = st.simulate(spring(0.004), first, t_end=0, **ROUGH)
    start = {"nothing": first, "the same swarm": again, "a folder": st.load(tmp_path)}[between]
    loose = st.Simulation(spring(0.0001), start, **ROUGH).run(150)
    assert again.grid == first.grid
    assert loose.grid.x_max > 2 * first.grid.x_max


@pytest.mark.parametrize("kind", SWARMS)
def test_a_run_resumes_only_with_its_own_swarm(kind, tmp_path):
    st.simulate(SWARMS[kind](0.001), t_end=1, folder=tmp_path, **SMALL, **QUIET)
    for other in SWARMS[kind](0.002), st.Swarm(A=0.2):
        with pytest.raises(st.InputError, match="cannot change on resume"):
            st.Simulation.resume(tmp_path, other)
    resumed = st.Simulation.resume(tmp_path, SWARMS[kind](0.001)).run(2)
    assert floats(resumed) == floats(st.simulate(SWARMS[kind](0.001), t_end=2, **SMALL))


def test_a_force_of_time_is_not_the_force_that_it_starts_as(tmp_path):
    class Trap(st.Force):
        def __init__(self, pulsing):
            self.pulsing = pulsing

        def weights(self, crowd):
            return -0.005 * crowd.x * (np.cos(crowd.t) if self.pulsing else 1)

    st.simulate(st.Swarm(forces=[Trap(False)]), t_end=1, folder=tmp_path, **SMALL, **QUIET)
    with pytest.raises(st.InputError, match=r"forces\.0 gives other values"):
        st.Simulation.resume(tmp_path, st.Swarm(forces=[Trap(True)]))


def test_a_distant_swarm_is_probed_where_it_is(tmp_path):
    centre = torch.tensor([500.0, 200.0])

    def trapped(c):
        return st.Swarm(forces=[lambda x, t: -c * (x - centre) * ((x - centre).abs() < 40)])

    cloud = centre + 5 * torch.randn(20, 2), torch.randn(20, 2)
    st.simulate(trapped(0.001), cloud, model="particles", t_end=1, folder=tmp_path, **QUIET)
    with pytest.raises(st.InputError, match="cannot change on resume"):
        st.Simulation.resume(tmp_path, trapped(0.01))


def test_another_observable_under_the_same_name_is_noted(tmp_path):
    watched = {"e": own_code.energy}
    st.simulate(st.Swarm(), t_end=1, observables=watched, folder=tmp_path, **SMALL, **QUIET)
    for function, notes in (lambda x, v: own_code.energy(x, v), 0), (lambda x, v: x[..., 0], 1):
        resumed = st.Simulation.resume(tmp_path, observables={"e": function})
        assert sum("observables.e gives other" in each for each in resumed.warnings) == notes


def test_a_grid_that_drops_the_starts_torus_is_noted():
    grid, options = st.Grid(8, 10, 5.0, 2.4, "torus"), {"t_end": 0, **ROUGH}
    first = st.simulate(st.Swarm(A=0.3), st.Uniform(), grid=grid, **options)
    for given_grid, notes in (None, 0), (st.Grid(nv=12), 1):
        warnings = st.simulate(st.Swarm(A=0.3), first, grid=given_grid, **options).warnings
        assert sum("boundary=torus, which the given" in each for each in warnings) == notes


@pytest.mark.parametrize("model", [{}, {"model": "particles", "walls": True}])
@pytest.mark.parametrize("boundary", ["torus", "periodic"])
def test_a_run_that_drops_the_box_of_its_file_is_noted(boundary, model, tmp_path):
    swarm, options = st.Swarm(A=0.3), {"t_end": 0, **model, **ROUGH}
    grid = st.Grid(8, 10, 5.0, 2.4, boundary)
    st.simulate(swarm, st.Uniform(), grid=grid, folder=tmp_path, **options)
    remedy = f"grid.x_max=5 and grid.boundary={boundary},"
    for given_grid, notes in (grid, 0), (st.Grid(8, 10), 1):
        later = st.simulate(swarm, st.read_initial(tmp_path), grid=given_grid, **options)
        assert sum(remedy in each for each in later.warnings) == notes


def test_a_scripts_dataclass_is_stored_with_its_fields(tmp_path):
    st.simulate(drag(0.01), t_end=0, folder=tmp_path, **SMALL, **QUIET)
    assert summary(tmp_path)["config"]["forces"]["0"]["strength"] == 0.01


@pytest.mark.parametrize("run", ["release_1/kinetic", "release_2/companion"])
def test_a_released_morse_run_refuses_a_lambda(run, tmp_path):
    folder = shutil.copytree(ROOT / "tests/data" / run, tmp_path / "run")
    with pytest.raises(st.InputError, match="cannot change on resume"):
        st.Simulation.resume(folder, spring(0.004))


def test_code_may_lose_its_name_but_not_be_edited(cli):
    Path("edited.py").write_text("def U(r):\n    return 0.004 * r**2")
    cli(*TINY, "A=0.2", "potential._target_=edited.U", "t_end=1", "hydra.run.dir=run")
    assert st.Simulation.resume("run", spring(0.004)).run(2).t == 2
    Path("edited.py").write_text("def U(r):\n    return 0.0045 * r**2")
    del sys.modules["edited"]
    assert "potential gives other values" in cli("resume=run", "t_end=3", status=2).err


def test_a_stale_simulation_cannot_overwrite_later_results(tmp_path):
    output = {"figures": False, "snapshot_every": 2}
    stale = st.Simulation(st.Swarm(A=0.2), folder=tmp_path, output=output, **SMALL)
    stale.run(1)
    rival = st.Simulation.resume(tmp_path)
    st.Simulation.resume(tmp_path).run(10)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for simulation in stale, rival:
        with pytest.raises(st.InputError, match="Another run has gone on"):
            simulation.run(2)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("model", ["kinetic", "particles"])
@pytest.mark.parametrize(
    "swarm_of",
    [
        lambda c: st.Swarm(A=c),
        lambda c: st.Swarm(potential=st.Morse(c)),
        lambda c: st.Swarm(alignment=st.CuckerSmale(c)),
        *(SWARMS[kind] for kind in ("closure", "dataclass", "module", "kernel")),
    ],
)
def test_a_swarm_that_changes_under_its_run_is_refused(swarm_of, model):
    c, options = torch.tensor(0.001), {"n": 20} if model == "particles" else {}
    simulation = st.Simulation(swarm_of(c), model=model, **SMALL, **options)
    simulation.run(1)
    c.fill_(0.002)
    with pytest.raises(st.InputError, match="cannot follow a change"):
        simulation.run(2)
    c.fill_(0.001)
    whole = st.simulate(swarm_of(c), t_end=2, model=model, **SMALL, **options)
    assert floats(simulation.run(2)) == floats(whole)


def test_a_change_in_a_callback_is_refused_with_the_run_saved(tmp_path):
    c = torch.tensor(20.0)
    change = st.Every(1, lambda simulation: [c.add_(simulation.t)].clear())
    with pytest.raises(st.InputError, match=r"potential.C_a=20.0 has become 21.0"):
        st.simulate(st.Swarm(potential=st.Morse(c)), callbacks=change, folder=tmp_path, **SMALL)
    expected = st.simulate(st.Swarm(), t_end=2, **SMALL)
    assert floats(st.Simulation.resume(tmp_path).run(2)) == pytest.approx(floats(expected))


def test_a_changed_external_force_is_followed_and_recorded():
    gain = [0.0]
    simulation = st.Simulation(st.Swarm(forces=[lambda x, t: [gain[0], 0]]), **SMALL)
    simulation.run(1)
    gain[0] = 0.05
    found = simulation.run(3)
    expected = st.simulate(st.Swarm(forces=[lambda x, t: [0.05 * (t > 1), 0]]), t_end=3, **SMALL)
    assert floats(found) == pytest.approx(floats(expected))
    assert any(each.startswith("At t = 1: forces.0 gives other values") for each in found.warnings)


def test_a_force_that_counts_its_calls_or_is_random_has_not_changed():
    @dataclass
    class Restless(st.Force):
        calls: int = 0

        def weights(self, crowd):
            self.calls += 1
            return 1e-3 * (torch.randn(2) + np.random.default_rng().normal())

    simulation = st.Simulation(st.Swarm(forces=[Restless()]), callbacks=[lambda _: None], **SMALL)
    assert [simulation.run(t).t for t in (1, 2)] == [1, 2]


@pytest.mark.parametrize("name", ["A", "swarm", "potential", "grid", "tolerance"])
def test_a_setting_cannot_be_assigned(name):
    simulation = st.Simulation(st.Swarm(), **SMALL)
    simulation.my_own_note = 1
    with pytest.raises(st.InputError, match=f"{name} is fixed"):
        setattr(simulation, name, 0.5)


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("model", ["kinetic", "particles"])
@pytest.mark.parametrize(("t_end", "size"), [(0.5, 1.0), (4, 1.0), (4, 0.0)])
def test_a_force_that_changes_before_the_backward_pass_fails_it(model, t_end, size):
    factor, radii = torch.tensor(size, requires_grad=True), []
    options = {"model": model, "t_end": t_end, **SMALL, **({"n": 20} if model != "kinetic" else {})}
    for pull in torch.tensor([0.001, 0.002]):
        swarm = st.Swarm(0.2, forces=[lambda x, t: -factor * pull * x])  # noqa: B023
        radii.append(st.simulate(swarm, **options).diagnostics["mean_radius"])
    radii[1].backward()
    with pytest.raises(st.SimulationError, match="could not repeat"):
        radii[0].backward()


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_another_model_keeps_a_box_that_is_part_of_the_problem(boundary):
    swarm, grid = st.Swarm(A=0.3, potential=None), st.Grid(8, 10, 5.0, 2.4, boundary)
    first = st.simulate(swarm, st.Uniform(), t_end=0, grid=grid, dt=0.25)
    crowd = st.simulate(swarm, first, t_end=20, model="particles", n=200, dt=0.25)
    back = st.simulate(swarm, crowd, t_end=0, **ROUGH)
    for result in crowd, back:
        assert (result.grid.nx, result.grid.x_max, result.grid.boundary) == (8, 5.0, boundary)
    assert crowd.arrays["position"].abs().max() <= 5.0 * 8 / 7


@pytest.mark.parametrize("answer", [True, np.True_, torch.tensor(True), io.StringIO().write("x")])
def test_a_callback_that_stops_a_run_with_no_boolean_is_named(answer):
    result = st.simulate(st.Swarm(), t_end=3, callbacks=[lambda _: answer], **SMALL)
    warned = any("A callback returned 1" in each for each in result.warnings)
    assert (result.t, warned) == (0, type(answer) is int)


@pytest.mark.parametrize("options", [{}, {"model": "particles", "n": 30}])
@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_copy_goes_on_by_itself(duplicate, options):
    swarm = st.Swarm(A=0.2, alignment=st.CuckerSmale(0.1), forces=[partial(own_code.wind)])
    original = st.Simulation(swarm, **SMALL, **options)
    original.run(8)
    copied = duplicate(original).run(12)
    assert original.t == 8
    found = original.run(12)
    assert (floats(found), found.errors, found.history) == (
        floats(copied),
        copied.errors,
        copied.history,
    )


def test_a_run_with_gradients_refuses_to_be_copied():
    simulation = st.Simulation(st.Swarm(torch.tensor(0.2, requires_grad=True)), **SMALL)
    with pytest.raises(st.InputError, match="cannot be copied"):
        copy.copy(simulation)


@pytest.mark.parametrize(
    ("known", "builds"), [({"t_end": 150, "grid": FIXED}, 2), ({"grid": FIXED}, 4), ({}, 2)]
)
def test_a_spreading_swarm_is_never_in_memory_twice(monkeypatch, known, builds):
    """Each run builds its own f, and then its companion's. One that follows plans once."""
    start, states, alive = Kinetic.unweighed_start, [], []

    def noted(model, *blurs):
        alive.append(sum(each() is not None for each in states))
        states.append(weakref.ref((state := start(model, *blurs))["f"]))
        return state

    monkeypatch.setattr(Kinetic, "unweighed_start", noted)
    gc.disable()
    try:
        swarm = st.Swarm(A=0.3, potential=None)
        st.Simulation(swarm, tolerance=0.3, callbacks=[lambda _: True], **known).run(150)
    finally:
        gc.enable()
    assert alive == [0, 1, 0, 1][:builds]


def test_results_and_folders_compare(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    result = st.simulate(st.Swarm(), t_end=1, folder="~/run", **SMALL, **QUIET)
    rows = st.compare([result, result, "~/run"], "~/both")
    assert [row["mean_radius"] for row in rows] == 3 * [floats(result)["mean_radius"]]
    assert rows[0]["L2 to 3: kinetic, A=0 (run)"] == 0
    assert (tmp_path / "both/comparison.png").exists()


@pytest.mark.parametrize("dtype", [torch.float64, np.float64, np.dtype("float64")])
def test_a_precision_may_be_given_as_a_type(dtype):
    result = st.simulate(st.Swarm(), t_end=0, dtype=dtype, **SMALL)
    assert (result.arrays["f"].dtype, result.config["dtype"]) == (torch.float64, "float64")


def test_a_result_has_its_swarm(tmp_path):
    settings = {"model": "particles", "n": 50, "t_end": 0, "output": {"figures": False}}
    built_in = st.Swarm(0.2, potential=st.Morse(C_a=30), alignment=st.CuckerSmale(0.1))
    assert st.simulate(built_in, folder=tmp_path, **settings).swarm is built_in
    assert st.load(tmp_path).swarm == built_in

    own = st.Swarm(0.2, potential=lambda r: r**2 / 1000)
    result = st.simulate(own, **settings)
    assert result.swarm is own
    with pytest.raises(st.InputError, match="potential is code of your own"):
        _ = pickle.loads(pickle.dumps(result)).swarm
