"""The library, as a program or a notebook drives it."""

import dataclasses
import signal
from pathlib import Path

import numpy as np
import own_code
import pytest
import torch
from helpers import ROOT, TINY, assert_same_run, curve, final, floats, summary

import swarmtorch as st

SWARM = st.Swarm(A=0.2, alignment=st.CuckerSmale(0.3), forces=[st.External(own_code.wind)])
GRID = st.Grid(10, 10, 45.0, 2.4)
SMALL = {"grid": GRID, "dt": 0.5, "diagnostics_every": 1}
QUIET = {"output": {"figures": False}}
ENERGY = {"energy": own_code.energy}
MODELS = {
    "kinetic": (SWARM, {}),
    "particles": (SWARM, {"n": 30}),
    "homogeneous": (st.Swarm(A=0.2, alignment=st.MotschTadmor(0.3)), {}),
    "hydrodynamic": (st.Swarm(), {}),
    "diffusion": (st.Swarm(A=1), {}),
}


def assert_same_result(one, other):
    assert (one.t, one.state, one.grid, one.dt) == (other.t, other.state, other.grid, other.dt)
    assert (floats(one), one.history, one.warnings) == (
        floats(other),
        other.history,
        other.warnings,
    )
    assert one.arrays.keys() == other.arrays.keys()
    assert all(torch.equal(one.arrays[name].cpu(), other.arrays[name].cpu()) for name in one.arrays)


@pytest.mark.parametrize("model", MODELS)
def test_two_legs_equal_one_run_and_leave_the_first_result_alone(model):
    swarm, options = MODELS[model]
    simulation = st.Simulation(swarm, model=model, **SMALL, **options)
    results = {t_end: simulation.run(t_end) for t_end in (1.5, 4)}
    for t_end, result in results.items():
        assert_same_result(result, st.simulate(swarm, t_end=t_end, model=model, **SMALL, **options))
    with pytest.raises(st.InputError, match="t_end=3 lies in the past"):
        simulation.run(3)


def test_callbacks_keep_their_schedule_across_legs_and_can_stop_the_run():
    times, rows = [], []
    callbacks = [
        st.Every(2, lambda simulation: simulation.t > 5),
        st.Every(1.2, lambda simulation: times.append(simulation.t)),
        lambda simulation: rows.append({"t": simulation.t, **simulation.diagnostics}),
    ]
    simulation = st.Simulation(SWARM, callbacks=callbacks, **SMALL)
    assert simulation.run(2.5).t == 2.5
    result = simulation.run(100)
    assert (result.t, times, rows) == (6, [0, 1.5, 2.5, 4, 5, 6], result.history)
    assert simulation.run(100).t == 8


@pytest.mark.slow
def test_callbacks_keep_their_schedule_with_gradients():
    times, noise = [], torch.tensor(0.2, requires_grad=True)
    callbacks = [st.Every(1, lambda simulation: times.append(simulation.t) or simulation.t > 2)]
    result = st.simulate(st.Swarm(noise), t_end=50, grid=st.Grid(6, 6), dt=0.5, callbacks=callbacks)
    result.diagnostics["mean_speed_sq"].backward()
    assert times == [0, 1, 2, 3]
    assert noise.grad != 0


@pytest.mark.slow
@pytest.mark.parametrize("error", [KeyError("mine"), OSError("mine"), KeyboardInterrupt()])
def test_a_callbacks_exception_arrives_as_it_is_with_the_run_saved(cli, error):
    def fail(simulation):
        if simulation.t == 2:
            raise error

    with pytest.raises(type(error)) as caught:
        st.simulate(SWARM, t_end=4, callbacks=[st.Every(2, fail)], folder="run", **SMALL, **QUIET)
    assert caught.value is error
    assert summary("run")["status"] != "finished"
    assert torch.load("run/checkpoint.pt")["t"] == 2
    cli("resume=run")
    st.simulate(SWARM, t_end=4, folder="whole", **SMALL, **QUIET)
    assert_same_run("run", "whole")


@pytest.fixture
def ordinary_ctrl_c():
    """A shell starts a background job with Ctrl-C ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("ordinary_ctrl_c")
def test_ctrl_c_finishes_the_step_so_that_the_run_can_go_on():
    signals = []

    def interrupt(x, t):
        if t == 1.125 and signals:  # once, since a run also probes its forces at other moments
            signal.raise_signal(signals.pop())
        return 0

    simulation = st.Simulation(st.Swarm(A=0.2, forces=[interrupt]), **SMALL)
    signals.append(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        simulation.run(3)
    assert simulation.t == 1.5
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert floats(simulation.run(3)) == floats(st.simulate(st.Swarm(A=0.2), t_end=3, **SMALL))


def test_a_folder_is_an_ordinary_runs(cli):
    simulation = st.Simulation(SWARM, observables=ENERGY, folder="legs", **SMALL)
    simulation.run(1.5)
    assert_same_result(simulation.run(3), st.load("legs"))
    assert [step for step, _ in curve("legs", "diagnostics/energy")] == [0, 1, 2, 3]
    assert Path("legs/figures/overview.png").exists()
    Path("experiment").mkdir()
    Path("experiment/again.yaml").write_text(Path("legs/.hydra/config.yaml").read_text())
    cli("--config-dir", ".", "+experiment=again", "t_end=5", "hydra.run.dir=again")
    st.Simulation.resume("legs").run(4)
    cli("resume=legs", "t_end=5")
    assert final("legs").equals(final("again"))
    assert st.load("legs").history == st.load("again").history
    with pytest.raises(st.InputError, match="never overwrites"):
        st.simulate(SWARM, folder="legs")


def test_code_without_a_name_is_given_again_or_refused(cli):
    swarm = st.Swarm(A=0.2, forces=[st.External(lambda x, t: -1e-3 * x)])
    watched = {"far": lambda x, v: x.norm(dim=-1)}
    st.simulate(swarm, t_end=1, observables=watched, folder="run", **SMALL, **QUIET)
    assert "forces.0.function was given in Python" in cli("resume=run", status=2).err
    for other in st.Swarm(A=0.2), dataclasses.replace(swarm, A=0.3), SWARM:
        with pytest.raises(st.InputError, match="cannot change on resume"):
            st.Simulation.resume("run", other)
    resumed = st.Simulation.resume("run", swarm, observables=watched).run(2)
    assert_same_result(resumed, st.simulate(swarm, t_end=2, observables=watched, **SMALL))
    assert "far" not in st.Simulation.resume("run", swarm).run(3).diagnostics
    assert np.isnan(st.load("run").to_xarray().far[-1])


@pytest.mark.parametrize("model", ["kinetic", "particles", "homogeneous", "hydrodynamic"])
def test_an_observable_is_a_mean(model):
    swarm, options = MODELS[model]
    found = floats(st.simulate(swarm, t_end=1, model=model, observables=ENERGY, **SMALL, **options))
    assert found["energy"] == pytest.approx(found["mean_speed_sq"] / 2, rel=1e-5)


def test_an_observable_reads_x_and_v_together():
    watched = {"turn": lambda x, v: x[..., 0] * v[..., 1] - x[..., 1] * v[..., 0]}
    watched["scale"] = lambda x, v: x.norm(dim=-1) * v.norm(dim=-1)
    found = floats(st.simulate(st.Swarm(), t_end=0, observables=watched, grid=GRID))
    assert found["turn"] / found["scale"] == pytest.approx(found["angular_momentum"], rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"observables": {"mass": own_code.energy}}, "Rename it"),
        ({"observables": {"t": own_code.energy}}, "Rename it"),
        ({"observables": {"v": lambda x, v: v}}, "gave the shape"),
        ({"observables": {"log": lambda x, v: x[..., 0].log()}}, "NaN or infinite"),
        ({"observables": [own_code.energy]}, "by name"),
        ({"observables": ENERGY, "model": "diffusion"}, "depends on v"),
        ({"observables": {"r": 1}}, "by name"),
        ({"observables": {"far": lambda x, v: x[..., 0] > 9}, "model": "homogeneous"}, "on x"),
        ({"callbacks": [3]}, "cannot be called"),
        ({"scheme": "quick"}, "Scheme"),
        ({"output": {"gifs": True}}, "no option gifs"),
        ({"rings": 20}, "no option rings"),
        ({"initial": "final.nc"}, "of type str"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(arguments, words, tmp_path):
    with pytest.raises(st.InputError, match=words):
        st.simulate(st.Swarm(A=1), grid=GRID, folder=tmp_path / "run", **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    "model", ["kinetic", "particles", "homogeneous", "hydrodynamic", "mill", "diffusion"]
)
def test_a_stored_run_loads_plots_and_converts(model):
    folder = ROOT / "tests/data/release_1" / model
    result = st.load(folder)
    assert floats(result) == summary(folder)["diagnostics"]
    assert f"{model} model" in repr(result)
    assert len(repr(result).splitlines()) < 20
    dataset = result.to_xarray()
    assert dataset[list(final(folder).variables)].equals(final(folder))
    assert dataset.mass.sel(t=result.t) == floats(result)["mass"]
    assert final(folder).attrs["potential_C_a"] == dataset.attrs["potential_C_a"]
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_flocks_picture_shows_its_mean_velocity():
    grid, watched = st.Grid(8, 12, boundary="torus"), {"drift": lambda x, v: v[..., 0]}
    start = st.Uniform(disturbance=0.5)
    result = st.simulate(st.Swarm(), start, t_end=0, grid=grid, observables=watched)
    (arrows,) = result.plot().axes[0].collections
    assert arrows.U.mean() == pytest.approx(floats(result)["drift"], abs=0.01)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("model", ["kinetic", "particles", "homogeneous"])
def test_a_result_starts_the_next_run(model):
    swarm = st.Swarm(alignment=st.CuckerSmale(0.3))
    common = {"model": model, "dt": 0.25, "dtype": "float64", **MODELS[model][1]}
    first, whole = (st.simulate(swarm, t_end=t, grid=st.Grid(12, 16), **common) for t in (1, 2))
    second = st.simulate(swarm, first, t_end=1, **common)
    assert (second.t, second.grid) == (1, first.grid)
    assert floats(second) == pytest.approx(floats(whole), rel=1e-4, abs=1e-6)
    assert st.simulate(st.Swarm(A=0.9), first, t_end=0, **common).grid.v_max > first.grid.v_max


@pytest.mark.slow
def test_a_scheme_is_its_keys(cli):
    cli(
        *TINY,
        "dt=auto",
        "estimate_errors=true",
        "t_end=1",
        "scheme.flux=van_leer",
        "hydra.run.dir=run",
    )
    result = st.simulate(st.Swarm(), t_end=1, grid=GRID, scheme=st.Scheme(flux="van_leer"))
    assert_same_result(result, st.load("run"))
    assert floats(result) != floats(st.simulate(st.Swarm(), t_end=1, grid=GRID))


def test_progress_is_shown_only_on_request(capsys):
    for progress in False, True:
        st.simulate(SWARM, t_end=1, progress=progress, **SMALL)
        assert ("t = 1 of 1" in capsys.readouterr().err) == progress
