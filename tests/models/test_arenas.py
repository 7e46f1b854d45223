"""Swarms in arenas and channels, against exact results and against the other model."""

import math

import numpy as np
import pytest
import torch
from helpers import QUIET, final, gaussian_particles, order_of, summary, warned

import swarmtorch as st
from swarmtorch.figures.portrait import portrait_of

PILLAR = st.Disc(20) - st.Disc(4, centre=(4, 1))
TRIANGLE = st.Polygon([(0, 0), (6, 0), (0, 4)])
RING = st.SingleMill(inner_radius=9, outer_radius=17)
ROUGH = {"estimate_errors": False}


def linear(temperature, friction, **rest):
    noise = math.sqrt(2 * friction * temperature)
    return st.Swarm(A=noise, alpha=0, beta=0, noise_friction=friction, potential=None, **rest)


def moment(x, v):
    return x[..., 0] * v[..., 1] - x[..., 1] * v[..., 0]


def on_nodes(f, grid, dim=2):
    axes = zip(grid.along_axes("size", dim), grid.along_axes("nx", dim), strict=True)
    x = [(torch.arange(n) - (n - 1) / 2) * size / n for size, n in axes]
    v = [torch.linspace(-grid.v_max, grid.v_max, grid.nv)] * dim
    points = torch.stack(torch.meshgrid(*x, *v, indexing="ij"), -1).double()
    return f(points[..., :dim] + points.new_tensor(grid.centre or 0.0), points[..., dim:])


def turning(x, v):
    return torch.exp((0.04 * moment(x, v) - v.square().sum(-1) / 2) / 0.25)


def test_in_a_disc_the_angular_momentum_decays_by_the_friction_alone():
    """At a speed of 1, t = 400 is ten crossings."""
    grid = st.Grid(36, 22, v_max=3.4, size=45)
    result = st.simulate(
        linear(0.5, 0.004, arena=st.Disc(20)),
        on_nodes(lambda x, v: turning(x, v) * torch.exp(-x.square().sum(-1) / 100), grid),
        grid=grid,
        t_end=400,
        observables={"L": moment},
        diagnostics_every=50,
        **ROUGH,
    )
    found = [row["L"] / result.history[0]["L"] for row in result.history]
    assert found == pytest.approx([math.exp(-0.004 * row["t"]) for row in result.history], rel=0.02)
    assert max(abs(row["mass"] - 1) for row in result.history) < 1e-6
    f, share = result.arrays["f"], result.arrays["arena_share"]
    assert f.min() == 0
    assert not f[share == 0].any()


@pytest.mark.parametrize("scheme", ["fast", "paper"])
def test_a_curved_wall_has_order_two(scheme):
    errors, nodes = [], (20, 30, 45)
    for n in nodes:
        grid = st.Grid(n, 2 * round(n / 3), v_max=3.0, size=48)
        run = st.Simulation(
            linear(0, 0, arena=st.Disc(20)),
            on_nodes(turning, grid),
            grid=grid,
            dt=32 / n,
            scheme=scheme,
            **ROUGH,
        )
        first, last = (run.run(t).arrays["f"] for t in (0, 16))
        errors.append(float((last - first).abs().sum() / first.sum()))
    assert order_of(1 / np.array(nodes), errors) > 1.7


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("model", "scheme"), [("kinetic", "fast"), ("kinetic", "paper"), ("particles", "fast")]
)
def test_the_gibbs_state_under_gravity_stays_steady_in_a_triangle(model, scheme):
    grid = st.Grid((35, 25), 32, v_max=4.5, size=(7, 5), centre=(3, 2))
    swarm = linear(1, 0.5, arena=TRIANGLE, forces=[lambda x, t: x.new_tensor([0, -0.5])])
    f = on_nodes(lambda x, v: torch.exp(-v.square().sum(-1) / 2 - 0.5 * x[..., 1]), grid)
    found = st.simulate(swarm, f, grid=grid, t_end=4, model=model, scheme=scheme, **ROUGH).values
    y = np.linspace(0, 4, 4001)
    weight, width = np.exp(-0.5 * y), 6 * (1 - y / 4)
    mass = np.trapezoid(weight * width)
    exact = np.trapezoid(weight * width**2 / 2) / mass, np.trapezoid(weight * width * y) / mass
    slack = 0.005 if (model, scheme) == ("kinetic", "fast") else 0.03
    assert (found["centre_x"], found["centre_y"]) == pytest.approx(exact, rel=slack)
    assert found["mean_speed_sq"] == pytest.approx(2, rel=slack)


def test_a_mill_in_an_octagon_is_braked_as_the_particles_are():
    corners = [(10 * math.cos(k * math.pi / 4), 10 * math.sin(k * math.pi / 4)) for k in range(8)]
    swarm, ring = (
        st.Swarm(A=0.15, potential=None, arena=st.Polygon(corners)),
        st.SingleMill(inner_radius=5, outer_radius=9),
    )
    found = st.simulate(swarm, ring, t_end=30, grid=st.Grid(40, 22), **ROUGH).values
    assert found["angular_momentum"] == pytest.approx(0.380, abs=0.015)  # of 10⁵ particles


@pytest.mark.parametrize("model", ["kinetic", "particles"])
def test_neither_the_place_nor_the_units_change_a_run(model):
    def radius(unit, centre):
        room = st.Rectangle(10 * unit, centre) - st.Rectangle(5 * unit, np.add(centre, 2.5 * unit))
        swarm = st.Swarm(
            0.4 * unit, beta=0.05 / unit**2, noise_friction=0.08, potential=None, arena=room
        )
        x, v = gaussian_particles(2000, x=(-2, -2))
        start, grid = (unit * x + centre, unit * v), st.Grid(20, 12)
        return (
            st.simulate(swarm, start, grid=grid, t_end=4, model=model, **ROUGH).values[
                "mean_radius"
            ]
            / unit
        )

    assert [radius(1, (5e5, 5e6)), radius(1e6, (0, 0))] == pytest.approx(
        [radius(1, (0, 0))] * 2, rel=2e-3
    )


@pytest.mark.slow
def test_a_wall_that_is_rough_within_a_cell_warns():
    angles, radii = np.arange(120) * math.pi / 60, 20 + 0.06 * (-1) ** np.arange(120)
    outline = st.Polygon(np.stack([np.cos(angles), np.sin(angles)], 1) * radii[:, None])
    run = st.simulate(st.Swarm(A=0.2, arena=outline), RING, grid=st.Grid(24, 8), t_end=0, **ROUGH)
    assert warned(run, "rough")


@pytest.mark.slow
def test_a_rectangle_is_the_same_as_a_box_a_polygon_or_a_part_of_a_box():
    def end(arena, grid):
        start = st.SingleMill(inner_radius=2, outer_radius=5)
        swarm = st.Swarm(A=0.3, potential=None, arena=arena)
        return st.simulate(swarm, start, grid=grid, t_end=8, dt=0.5, **ROUGH)

    box = end(None, st.Grid((20, 12), 16, v_max=2.6, size=(20, 12)))
    lone = end(st.Rectangle((20, 12)), st.Grid((20, 12), 16, v_max=2.6))
    corners = [(-10, -6), (10, -6), (10, 6), (-10, 6)]
    within = end(st.Polygon(corners), st.Grid((28, 20), 16, v_max=2.6, size=(28, 20)))
    assert lone.arrays["f"].allclose(box.arrays["f"])
    difference = within.arrays["f"][4:-4, 4:-4] - box.arrays["f"]
    assert difference.abs().sum() < 0.01 * box.arrays["f"].sum()  # the corners have order 1


@pytest.mark.slow
def test_rooms_that_are_not_connected_keep_their_mass():
    swarm = st.Swarm(A=0.3, potential=None, arena=st.Disc(10) - st.Rectangle((3, 30)))
    grid = st.Grid(34, 14, v_max=2.6, size=23)
    f = on_nodes(lambda x, v: torch.exp(x[..., 0] / 4 - (v - 0.5).square().sum(-1)), grid)
    left = {"left": lambda x, v: (x[..., 0] < 0).to(x)}
    history = st.simulate(swarm, f, grid=grid, t_end=15, observables=left, **ROUGH).history
    assert 0.01 < history[0]["left"] == pytest.approx(history[-1]["left"], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("swarm", "start", "grid"),
    [
        (st.Swarm(A=0.2, arena=PILLAR), RING, st.Grid(40, 20)),
        (
            st.Swarm(A=0.3, arena=~st.Disc(4, centre=(19, 2))),
            st.DoubleMill(inner_radius=0, outer_radius=9),
            st.Grid((40, 16), 20, size=(40, 20), boundary=("torus", "reflecting")),
        ),
    ],
    ids=["a pillar in a tank", "an obstacle across the seam of a channel"],
)
def test_the_grid_and_the_particles_agree_within_their_bars(swarm, start, grid):
    grid, particles = (
        st.simulate(swarm, start, grid=grid, t_end=15, model=model)
        for model in ("kinetic", "particles")
    )
    for name in "mean_radius", "radius_std", "mean_speed_sq", "angular_momentum", "mean_vx":
        bar = math.hypot(grid.errors[name], particles.errors[name])
        assert (
            abs(grid.values[name] - particles.values[name])
            < 3 * bar
            < 0.1 * max(1, grid.values[name])
        )
    assert not warned(grid, "walls")
    assert grid.plot().axes


def test_a_ball_keeps_its_gibbs_state_in_three_dimensions():
    grid, swarm = st.Grid(12, 11, v_max=4, size=12), linear(1, 0.5, dim=3, arena=st.Disc(4))
    f = on_nodes(lambda x, v: torch.exp(-v.square().sum(-1) / 2), grid, dim=3)
    found = st.simulate(swarm, f, grid=grid, t_end=2, dt=0.25, **ROUGH).values
    assert found["density_contrast"] < 0.01
    assert found["mean_speed_sq"] == pytest.approx(3, rel=0.02)


def test_a_channel_equals_a_square_torus_if_nothing_varies_across_it():
    def band(x, v):
        return (1.5 + torch.cos(math.pi * x[..., 0] / 10)) * torch.exp(-2 * v.square().sum(-1))

    def end(grid):
        swarm = st.Swarm(A=0.3, potential=None)
        return st.simulate(swarm, on_nodes(band, grid), grid=grid, t_end=5, dt=0.5, **ROUGH)

    square = end(st.Grid(16, 14, v_max=2.6, size=20, boundary="torus"))
    channel = end(st.Grid((16, 6), 14, v_max=2.6, size=(20, 3), boundary=("torus", "reflecting")))
    assert channel.arrays["rho"].sum(1).allclose(square.arrays["rho"].sum(1) * 2.5, rtol=1e-4)
    assert (channel.state, channel.warnings) == (square.state, square.warnings)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("model", ["kinetic", "particles"])
def test_gradients_pass_through_the_bounces(model):
    options = {"model": model, "n": 200} if model == "particles" else {}
    grid = st.Grid(20, 10, v_max=2.5, size=48)

    def radius(noise):
        swarm = st.Swarm(A=noise, arena=st.Disc(20) - st.Disc(6))
        run = st.simulate(
            swarm, RING, grid=grid, dt=1, t_end=8, dtype="float64", **options, **ROUGH
        )
        return (
            run.diagnostics["mean_radius"] if torch.is_tensor(noise) else run.values["mean_radius"]
        )

    noise = torch.tensor(0.2, dtype=torch.float64, requires_grad=True)
    radius(noise).backward()
    assert float(noise.grad) == pytest.approx(
        (radius(0.2 + 1e-7) - radius(0.2 - 1e-7)) / 2e-7, rel=1e-3
    )


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("model", ["kinetic", "particles"])
def test_a_start_is_cut_off_once(model):
    swarm, grid = st.Swarm(A=0.2, arena=st.Disc(15)), st.Grid(24, 12)
    first = st.simulate(swarm, RING, grid=grid, t_end=0, model=model, **ROUGH)
    assert any(warned(first, f"{each}.") for each in (30, 31))  # 1 − (15² − 9²)/(17² − 9²)
    assert first.values["mean_radius"] == pytest.approx(12.25, rel=0.01)
    again = st.simulate(swarm, first, grid=st.Grid(30, 12), t_end=0, **ROUGH)
    assert again.values["mean_radius"] == pytest.approx(12.25, rel=0.01)
    assert not any(each.startswith("At t = 0: 3") for each in again.warnings)


@pytest.mark.slow
def test_the_automatic_grid_fits_the_arena_and_resolves_its_door():
    rooms = st.Disc(6, centre=(91, 50)) | st.Rectangle((18, 3), centre=(100, 50))
    swarm = st.Swarm(A=0.3, potential=None, arena=rooms | st.Disc(6, centre=(109, 50)))
    grid = st.simulate(swarm, st.Uniform(), t_end=0, grid=st.Grid(nv=8), **ROUGH).grid
    assert grid.centre == pytest.approx((100, 50))
    assert grid.size == pytest.approx((31.5, 13.5), abs=1.5)
    assert max(np.divide(grid.size, grid.nx)) <= 0.5


def test_no_probe_lies_in_an_obstacle_or_where_there_is_no_mass():
    swarm = st.Swarm(A=0.2, arena=st.Disc(20) - st.Disc(3, centre=(12, 0)))
    run = st.Simulation(swarm, RING, grid=st.Grid(36, 10), **ROUGH).trajectory
    portrait = portrait_of(run.model.sample(run.state), run.model.velocity)
    places = torch.tensor(np.array([probe.place for probe in portrait.probes]))
    assert (swarm.arena(places) < 0).all()
    assert ((places.norm(dim=1) - 13).abs() < 4).all()


@pytest.mark.slow
def test_an_arena_from_the_command_line_is_stored_resumed_and_drawn(cli):
    run = ("arena=polygon", "A=0.2", "grid.nx=[24,20]", "grid.nv=10", "dt=1", *QUIET)
    cli(*run, "t_end=4", "hydra.run.dir=whole")
    cli(*run, "t_end=2", "hydra.run.dir=legs")
    cli("resume=legs", "t_end=4", "output.figures=true", "output.gif=true")
    assert final("legs").equals(final("whole"))
    assert summary("legs")["grid"]["nx"] == [24, 20]
    assert st.load("legs").swarm.arena == st.Polygon()
    cli(*run, "t_end=0", "initial=file", "initial.path=whole", "hydra.run.dir=next")
    assert final("next").rho.values == pytest.approx(final("whole").rho.values, abs=1e-9)


@pytest.mark.slow
def test_a_resumed_run_refuses_another_function_as_its_arena(tmp_path):
    def tank(radius):
        return st.Swarm(A=0.2, arena=lambda x: x.norm(dim=-1) - radius)

    output = {"figures": False}
    st.simulate(
        tank(20), RING, grid=st.Grid(12, 8), t_end=1, folder=tmp_path, output=output, **ROUGH
    )
    with pytest.raises(st.InputError, match="arena gives other values"):
        st.Simulation.resume(tmp_path, tank(21))
    assert st.Simulation.resume(tmp_path, tank(20)).run(2).t == 2
    assert st.load(tmp_path).plot().axes


@pytest.mark.parametrize(
    ("arena", "options", "words"),
    [
        (st.Disc(3, centre=(100, 0)), {}, "lies outside the arena"),
        (st.Disc(30) - st.Disc(10, centre=(19.99, 0)), {}, "gap that is only 0.01 wide"),
        (st.Disc(30) - st.Disc(2), {"grid": st.Grid(16)}, "Set grid.nx="),
        (st.Disc(30) - st.Disc(2), {"grid": st.Grid(80, 8), "dt": 3}, "narrowest part"),
        (st.Disc(30), {"scheme": st.Scheme(stencil=4)}, "stencil=auto"),
        (st.Disc(30), {"model": "steady"}, "model=steady cannot represent arena=Disc"),
        (st.Disc(30), {"model": "homogeneous"}, "cannot represent arena"),
        (None, {"model": "diffusion", "grid": st.Grid(size=(90, 80))}, "on all axes"),
        (None, {"grid": st.Grid(size=(90, 80, 70))}, "does not suit dim=2"),
    ],
)
def test_what_cannot_be_solved_is_refused(arena, options, words):
    with pytest.raises(st.InputError, match=words):
        st.simulate(st.Swarm(A=0.2, arena=arena), t_end=1, **options)


@pytest.mark.slow
def test_a_box_with_no_room_beyond_a_curved_wall_warns():
    def run(size):
        swarm = st.Swarm(A=0.2, arena=st.Disc(20))
        return st.simulate(swarm, RING, grid=st.Grid(24, 8, size=size), t_end=0, **ROUGH)

    assert warned(run(40), "no node beyond")
    assert not warned(run(46), "no node beyond")
