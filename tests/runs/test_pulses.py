"""Forces that are short in time or narrow in space, against the exact response of a trap."""

import inspect
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import LINEAR, covers, gaussian_on, gaussian_particles, summary, trap, warned
from hypothesis import given, strategies as some
from scipy.integrate import quad

import swarmtorch as st
from swarmtorch.choices import pilot_particles
from swarmtorch.errors import InputError
from swarmtorch.forcing.pulses import PROBES_PER_TIME_SCALE, Pulses, spans

GRID = st.Grid(20, 20, 4.6, 2.6)
AT_REST = np.zeros((1, 2)), np.zeros((1, 2))


def square(t):
    return 10.0 * (7.02 < t < 7.07)


def bell(t):
    return 10 * math.exp(-(((t - 7.045) / 0.02) ** 2) / 2)


def along_x(pulse):
    return lambda x, t: [pulse(t), 0.0]


def response(pulse, t, points=(7.02, 7.07)):
    """⟨x⟩ in the trap: the pulse, convolved with a damped oscillation."""
    turning = math.sqrt(1 / 4 - 1 / 16)

    def integrand(s):
        return pulse(s) * math.exp(-(t - s) / 4) * math.sin(turning * (t - s)) / turning

    return quad(integrand, points[0] - 0.2, points[1] + 0.2, points=points)[0]


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("pulse", [square, bell])
@pytest.mark.parametrize("model", ["kinetic", "particles"])
def test_a_pulse_within_a_step_is_found(model, pulse):
    swarm = st.Swarm(**LINEAR, forces=[trap, along_x(pulse)])
    settings = {"grid": GRID, "dt": 0.4} if model == "kinetic" else {"n": 3000, "grid": GRID}
    result = st.simulate(
        swarm, gaussian_on(GRID), model=model, t_end=10, tolerance=0.05, **settings
    )
    assert covers(result, "centre_x", response(pulse, 10))
    assert result.errors["centre_x"] < 0.06
    assert result.warnings == []


def test_a_fixed_box_holds_what_a_pulse_does():
    swarm = st.Swarm(**LINEAR, forces=[trap, along_x(lambda t: 6 * square(t))])
    run = {"grid": st.Grid(follow=False), "t_end": 10, "tolerance": 0.1}
    grid = st.Simulation(swarm, gaussian_particles(500), **run).chosen
    assert grid["grid.v_max"] > 3 + 2 * 0.5


def kick(x, t):
    return [500.0 * (1.1 < t < 1.1002), 0.0]


@pytest.mark.slow
def test_breaks_end_the_steps_and_catch_any_pulse():
    swarm = st.Swarm(**LINEAR | {"A": 0}, forces=[trap, st.External(kick, breaks=[1.1002, 1.1])])
    times = []
    watch = st.Every(1e-6, lambda simulation: times.append(simulation.t))
    result = st.simulate(swarm, AT_REST, model="particles", dt=0.25, t_end=3, callbacks=[watch])
    assert times[4:8] == [1.0, 1.1, 1.1002, 1.25]
    exact = response(lambda t: kick(0, t)[0], 3, (1.1, 1.1002))
    assert result.values["centre_x"] == pytest.approx(exact, rel=0.01)


def test_breaks_come_from_a_config_and_survive_a_resume(cli):
    run = (
        *("model=homogeneous", "A=0.3", "grid.nv=16", "grid.v_max=3", "dt=0.25"),
        "+forces.kick={_target_:swarmtorch.External,breaks:[1.1,1.1002]}",
        *("+forces.kick.function._target_=kicks.kick", "output.figures=false"),
    )
    Path("kicks.py").write_text(inspect.getsource(kick))
    cli(*run, "t_end=1.5", "hydra.run.dir=whole")
    cli(*run, "t_end=1.1", "hydra.run.dir=legs")
    cli("resume=legs", "t_end=1.5")
    assert summary("whole")["diagnostics"]["mean_vx"] == pytest.approx(0.1, rel=0.15)
    assert summary("whole")["diagnostics"] == summary("legs")["diagnostics"]


@pytest.mark.parametrize("breaks", [3.0, "12", [1, math.inf], [None]])
def test_breaks_must_be_times(breaks):
    with pytest.raises(InputError, match="Give a list of times"):
        st.External(kick, breaks=breaks)


def impulse_of(pulse):
    """What the integrators' rule, with its two points, makes of a pulse within one step of 1."""
    swarm = st.Swarm(**LINEAR, forces=[along_x(pulse)])
    pieces = spans(0, Pulses(swarm, GRID, torch.empty(0), (1.0, 1.0)).cuts(0, 1), 1)
    parts = (h / 2 * pulse(t + share * h) for t, h in pieces for share in (0.25, 0.75))
    return sum(parts), len(pieces)


@given(some.floats(0.1, 0.6), some.floats(1.01 / PROBES_PER_TIME_SCALE, 0.3), some.floats(0.1, 3))
def test_any_pulse_of_the_stated_length_gives_its_impulse(start, length, impulse):
    found, _ = impulse_of(lambda t: impulse / length * (start < t < start + length))
    assert found == pytest.approx(impulse, rel=1e-4)
    width = length / 1.77  # so that `length` is its width at half height
    found, _ = impulse_of(lambda t: impulse / width / 2 * (1 - math.tanh((t - start) / width) ** 2))
    within = (math.tanh((1 - start) / width) + math.tanh(start / width)) / 2
    assert found == pytest.approx(impulse * within, rel=0.01)


def test_a_long_train_of_pulses_within_one_step_gives_its_impulse():
    assert impulse_of(lambda t: 1.0 * (t * 37 % 1 < 0.3))[0] == pytest.approx(0.3, rel=1e-3)


def test_a_force_that_becomes_random_cuts_no_step():
    assert impulse_of(lambda t: t * float(torch.randn(())))[1] == 1


def test_a_smooth_force_cuts_no_step():
    assert impulse_of(lambda t: 0.3 * math.sin(t))[1] == 1


def barrier(x, t):
    """The force of a wall of 20 times the temperature, and of width 0.02, at x = 1."""
    across = (x[..., 0] - 1) / 0.02
    return [5 / 0.02 * across * torch.exp(-(across**2) / 2), 0.0]


def test_particles_resolve_a_thin_barrier_or_say_that_they_do_not():
    x, v = gaussian_particles(2000)
    start, swarm = (x[x[:, 0] < 0.9], v[x[:, 0] < 0.9]), st.Swarm(**LINEAR, forces=[trap, barrier])
    beyond = {"beyond": lambda x, v: (x[..., 0] > 1).double()}
    chosen, rough = (
        st.simulate(swarm, start, model="particles", t_end=3, dt=dt, observables=beyond)
        for dt in ("auto", 0.05)
    )
    assert (chosen.values["beyond"], chosen.warnings) == (0, [])
    assert covers(chosen, "mean_speed_sq", 0.5)
    assert chosen.grid.v_max < 4
    assert warned(rough, "narrower than a particle's flight")


def test_a_grid_says_that_it_misses_a_thin_barrier():
    swarm = st.Swarm(**LINEAR, forces=[trap, barrier])
    result = st.simulate(swarm, gaussian_on(GRID), grid=GRID, dt=0.01, t_end=0)
    assert warned(result, "narrower than a cell")


@pytest.mark.slow
def test_an_automatic_step_mends_itself_when_the_forces_outrun_it(tmp_path):
    stiffness = [0.25]
    swarm = st.Swarm(**LINEAR, forces=[lambda x, t: -x * min(stiffness[0], 0.25 + 100 * t)])
    settings = {"model": "particles", "output": {"figures": False}}
    simulation = st.Simulation(swarm, gaussian_particles(300), folder=tmp_path, **settings)
    simulation.run(0)
    stiffness[0] = 2500.0  # which no pilot could have seen
    assert simulation.dt * math.sqrt(2500) > 2  # where a leapfrog is unstable
    simulation.run(12)
    result = st.Simulation.resume(tmp_path, swarm).run(40)
    assert not warned(result, "too quick")
    assert result.values["mean_radius"] == pytest.approx(math.sqrt(math.pi / 8 / 2500), rel=0.1)


def test_a_force_may_want_its_gradient_only_later():
    push = torch.tensor(0.2, requires_grad=True)
    swarm = st.Swarm(**LINEAR, forces=[lambda x, t: [push if t > 2 else 0.0, 0.0]])
    grid = st.Grid(nv=24, v_max=2.6)
    result = st.simulate(swarm, st.Uniform(), model="homogeneous", grid=grid, t_end=3)
    result.diagnostics["mean_vx"].backward()
    assert float(push.grad) == pytest.approx(2 * (1 - math.exp(-0.5)), rel=0.01)


def test_the_pilot_logs_a_users_exception_and_hides_none_of_ours(logged, monkeypatch):
    def tabled(x, t):
        return [[0.01, 0.0], [0.02, 0.0]][int(t / 10)]

    with logged.at_level("INFO", "swarmtorch"):
        st.Simulation(st.Swarm(0.2, forces=[tabled]), tolerance=0.1)
    assert "IndexError" in logged.text
    monkeypatch.setattr(pilot_particles, "noise_over", None)
    with pytest.raises(TypeError):
        st.Simulation(st.Swarm(0.2), tolerance=0.1)


def test_a_pulse_is_found_where_the_mass_is_however_slow_and_small_the_swarm():
    def spot(x, t):
        return [5.0 * (2.3 < t < 2.5) * ((x - 7).norm(dim=-1) < 0.5), 0.0]

    swarm = st.Swarm(**LINEAR | {"A": 0.01}, forces=[spot])
    start, grid = gaussian_particles(200, 0.05, 0.01, x=(7, 7)), st.Grid(x_max=60, centre=(0, 0))
    result = st.simulate(swarm, start, model="particles", grid=grid, t_end=4)
    exact = 10 * (math.exp(-0.75) - math.exp(-0.85))
    assert result.values["mean_vx"] == pytest.approx(exact, rel=0.02)
