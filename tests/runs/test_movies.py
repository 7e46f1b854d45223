"""Snapshots, panels and movies, of every geometry."""

import shutil
from pathlib import Path

import av
import numpy as np
import pytest
import torch
import xarray
from helpers import TINY
from matplotlib.figure import Figure
from PIL import Image

import swarmtorch as st
from swarmtorch.analysis.individuals import draw_individuals
from swarmtorch.analysis.sample import PhaseSample
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab, Team
from swarmtorch.output.cadence import snapshot_interval

SMALL = st.Grid(16, 12, x_max=45.0, v_max=2.2)
QUICK = {"dt": 0.5, "estimate_errors": False, "output": {"figures": False}}
BRIEF = {"seconds": 0.2, "fps": 10, "width": 320}


def frames_of(path):
    with av.open(path) as movie:
        return [each.to_ndarray(format="rgb24").astype(int) for each in movie.decode(video=0)]


@pytest.fixture(scope="module")
def mill(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mill")
    return st.simulate(st.Swarm(A=0.1), grid=SMALL, t_end=10, folder=folder, **QUICK)


def test_drawn_individuals_have_the_moments_of_f():
    space, velocity = Lattice(2, 24, 6.0), Lattice(2, 24, 6.0)
    x, v = space.points()[:, None], velocity.points()
    f = torch.exp(-(x - 1).square().sum(-1) / 2 - 2 * (v - x.flip(-1)).square().sum(-1))
    sample = PhaseSample.of(f, space, velocity, Slab(24, Team()))
    draws = (draw_individuals(sample, seed) for seed in range(20))
    x, v = (torch.cat(each) for each in zip(*draws, strict=True))
    assert x.mean(0).tolist() == pytest.approx([1, 1], abs=0.05)
    assert (v - x.flip(-1)).mean(0).tolist() == pytest.approx([0, 0], abs=0.03)
    spread = 0.25 + 2 * space.spacing**2 / 12  # both are spread over their cells
    assert (v - x.flip(-1)).var(0).tolist() == pytest.approx([spread] * 2, rel=0.05)


@pytest.mark.parametrize("t_end", [0.3, 7, 99, 100, 123, 399, 500, 1e4])
@pytest.mark.parametrize("rows", [0.04, 5, 50])
def test_there_are_at_least_twenty_intervals(t_end, rows):
    interval = snapshot_interval(5, rows, t_end)
    assert 20 <= t_end / interval <= max(50, t_end / 40)
    assert interval < rows or interval / rows == pytest.approx(round(interval / rows))


def test_the_snapshots_are_the_files_along_time(mill):
    series = mill.snapshots
    assert series.time.values.tolist() == [k / 2 for k in range(21)]
    assert series.rho.dims == ("time", "x", "y")
    np.testing.assert_allclose(series.rho[-1], mill.arrays["rho"], rtol=1e-6)
    one = xarray.load_dataset(mill.folder / "snapshots" / "t_000002.500000.nc")
    np.testing.assert_array_equal(series.momentum.sel(time=2.5), one.momentum)
    assert st.load(mill.folder).snapshots.equals(series)


def test_a_file_managers_copy_is_no_snapshot(mill, tmp_path):
    folder = shutil.copytree(mill.folder, tmp_path / "run")
    first = min((folder / "snapshots").iterdir())
    shutil.copy(first, first.with_stem(f"{first.stem} (1)"))
    assert st.load(folder).snapshots.equals(mill.snapshots)


@pytest.mark.parametrize(
    ("swarm", "start", "key"),
    [
        (st.Swarm(A=0.2), st.SingleMill(), "A"),
        (st.Swarm(A=0.1), st.DoubleMill(), "initial"),
        (st.Swarm(A=0.1, potential=None), st.SingleMill(), "potential"),
        (st.Swarm(A=0.1, forces=[lambda x, t: -x / 99]), st.SingleMill(), "The number of forces"),
    ],
)
def test_snapshots_that_remain_of_another_run_are_refused(mill, swarm, start, key, tmp_path):
    st.simulate(swarm, start, grid=SMALL, t_end=11, folder=tmp_path, **QUICK)
    result = st.load(shutil.copytree(mill.folder, tmp_path, dirs_exist_ok=True))
    for use in lambda: result.snapshots, lambda: result.animate(tmp_path / "mixed.mp4"):
        with pytest.raises(st.InputError, match=f"another run, which differs in {key}"):
            use()


def test_each_leg_keeps_its_own_snapshots_and_a_long_one_no_more(tmp_path):
    simulation = st.Simulation(st.Swarm(A=0.1), grid=SMALL, folder=tmp_path / "run", **QUICK)
    early, late = simulation.run(2), simulation.run(100)
    assert early.snapshots.time.values.tolist() == [0, 0.5, 1, 1.5, 2]
    assert late.snapshots.time.values[4:].tolist() == [2, *range(5, 101, 5)]
    shutil.rmtree(tmp_path / "run")
    with pytest.raises(st.InputError, match="holds no snapshots"):
        late.animate(tmp_path / "gone.gif")
    st.simulate(st.Swarm(A=0.2), grid=SMALL, t_end=0, folder=tmp_path / "run", **QUICK)
    with pytest.raises(st.InputError, match="another run"):
        _ = late.snapshots


def test_snapshots_whose_nodes_move_keep_their_own(tmp_path):
    x, v = torch.randn(300, 2), torch.randn(300, 2) / 10 + torch.tensor([3.0, 0])
    swarm, grid = st.Swarm(0, 0, 0, potential=None), st.Grid(24, 10)
    run = {"model": "particles", "t_end": 10, "folder": tmp_path, "grid": grid}
    series = st.simulate(swarm, (x, v), **run, **QUICK).snapshots
    assert series.x.dims == ("time", "x_node")
    centres = (series.x * series.rho).sum(("x_node", series.rho.dims[2])) / series.rho.sum(
        series.rho.dims[1:]
    )
    np.testing.assert_allclose(
        centres, x[:, 0].mean().item() + v[:, 0].mean().item() * series.time.values, atol=0.2
    )


def orange_share(path):
    """The share of the streaks' pixels that are orange, in the dark part of the last frame."""
    frame = frames_of(path)[-1]
    high, wide = frame.shape[:2]
    red, _, blue = frame[high // 4 : 3 * high // 4, wide // 7 : wide // 2 - wide // 20].T
    return ((red > 150) & (blue < red - 30)).sum() / (red > 150).sum()


def test_a_single_and_a_double_mill_look_different(mill, tmp_path):
    double = st.simulate(
        st.Swarm(A=0.1), st.DoubleMill(), grid=SMALL, t_end=30, folder=tmp_path, **QUICK
    )
    shares = [
        orange_share(each.animate(tmp_path / "mill.gif", seconds=0.2, fps=10, width=800))
        for each in (mill, double)
    ]
    assert shares[0] < 0.05 < 0.2 < shares[1] < 0.7


def test_the_command_writes_a_smooth_movie_that_players_take(cli):
    cli(*TINY, "A=0.1", "t_end=4", "hydra.run.dir=run")
    assert "run/figures/movie.mp4" in cli("animate", "run", "--seconds=1", "--width=321").out
    with av.open("run/figures/movie.mp4") as movie:
        codec = movie.streams.video[0].codec_context
        assert (codec.name, codec.pix_fmt, codec.width) == ("h264", "yuv420p", 320)
    changes = np.abs(np.diff(frames_of("run/figures/movie.mp4"), axis=0)).mean((1, 2, 3))
    assert len(changes) == 24
    assert 0 < changes.min() <= changes.max() < 2.5 * np.median(changes)
    cli("animate", "run", "talk/mill.GIF", "--seconds=1", "--fps=6", "--width=320")
    assert Image.open("talk/mill.GIF").n_frames == 6
    assert ".mp4 or .gif" in cli("animate", "run", "--out=mill.avi", status=2).err
    assert (
        "gigabytes"
        in cli("animate", "run", "big.gif", "--seconds=90", "--width=2000", status=2).err
    )
    assert "one of them" in cli("animate", "run", "a.gif", "--out=b.gif", status=2).err
    assert "it is a file" in cli("animate", "run/final.nc", status=2).err
    assert "fps" in cli("animate", "run", "--fps=0", status=2).err
    assert "not a finished run" in cli("animate", "nowhere", status=2).err
    assert not Path("nowhere").exists()


def test_snapshots_without_individuals_still_make_a_movie(mill, tmp_path):
    """Releases up to version 2 of the checkpoint wrote none."""
    folder = shutil.copytree(mill.folder, tmp_path / "run")
    for path in sorted((folder / "snapshots").iterdir())[:15]:
        older = xarray.load_dataset(path).drop_vars(["drawn_position", "drawn_velocity", "time"])
        older.to_netcdf(path, engine="h5netcdf")
    result = st.load(folder)
    assert result.snapshots.drawn_position.isnull().all(("draw", "axis")).sum() == 15
    assert len(frames_of(result.animate(tmp_path / "old.mp4", **BRIEF))) == 2


def box(dim=2, **keys):
    return st.Grid(**{"nx": 16 if dim < 3 else 8, "nv": 8, "v_max": 2.2} | keys)


SWIMMERS = st.FixedSpeedSwarm(rotational_diffusion=0.3)
PAIR = st.Mixture({"a": st.Swarm(A=0.2), "b": SWIMMERS})
STRIP = st.Grid((24, 8), 8, size=(40, 8), boundary="torus")
PARTICLES = {"model": "particles", "n": 200}
GEOMETRIES = {
    "tank": (st.Swarm(A=0.2, arena=st.Disc(35)), {"grid": box(x_max=45.0)}, ""),
    "strip": (SWIMMERS, {"initial": st.Uniform(), "grid": STRIP}, ""),
    "line": (st.Swarm(A=0.2, dim=1), {"grid": box(x_max=45.0)}, ""),
    "ball": (st.Swarm(A=0.2, dim=3), {"grid": box(3, x_max=45.0), **PARTICLES}, ""),
    "mixture": (PAIR, {"grid": st.Grid(12, 8, x_max=45.0), **PARTICLES}, "velocities"),
    "no space": (st.Swarm(A=0.2), {"grid": box(), "model": "homogeneous"}, "density"),
    "headings": (SWIMMERS, {"grid": st.Grid(nv=8), "model": "homogeneous"}, "density"),
    "no velocity": (st.Swarm(A=1), {"grid": box(x_max=45.0), "model": "diffusion"}, "velocities"),
}


@pytest.mark.parametrize("name", GEOMETRIES)
def test_every_geometry_has_its_panels_and_a_movie(name, tmp_path):
    swarm, keys, refused = GEOMETRIES[name]
    result = st.simulate(swarm, t_end=1, folder=tmp_path, **keys, **QUICK)
    figure = Figure()
    for axes, panel in zip(
        figure.subplots(4), ("density", "velocities", "profile", "history"), strict=True
    ):
        if panel == refused:
            with pytest.raises(st.InputError, match=r"Plot '|result.of"):
                result.plot(panel, axes)
        else:
            assert result.plot(panel, ax=axes) is figure
            assert axes.has_data()
    for each in (result, result.of("b")) if swarm is PAIR else (result,):
        first, last = frames_of(each.animate(tmp_path / "movie.mp4", **BRIEF))
        assert np.abs(first - last).max() > 100
        assert each.snapshots.sizes["time"] == 3


def test_pictures_in_three_dimensions_integrate_over_z():
    x, v = torch.randn(20_000, 3) + torch.tensor([5, 0, 0]), torch.randn(20_000, 3) / 10 + 1
    x[:10_000, 2] += 8  # so that the middle plane is empty
    swarm, grid = st.Swarm(dim=3, potential=None), st.Grid(24, 8, x_max=9.0, v_max=2.0)
    result = st.simulate(swarm, (x, v), model="particles", grid=grid, dt=1, t_end=0)
    density, velocities = (result.plot(k).axes[0].images[0] for k in ("density", "velocities"))
    assert density.get_array().max() == pytest.approx(1 / (2 * np.pi), rel=0.15)
    assert velocities.get_array().max() > 0.5


def test_drawn_individuals_lie_in_the_arena(tmp_path):
    arena = st.Polygon([(10, 20), (22, 20), (10, 28)])
    swarm, grid = st.Swarm(A=0.3, potential=None, arena=arena), st.Grid(20, 8, v_max=2.2)
    result = st.simulate(swarm, st.Uniform(), grid=grid, t_end=0, folder=tmp_path, **QUICK)
    assert (arena(torch.tensor(result.snapshots.drawn_position.values[0])) < 0.02).all()


def test_a_round_tanks_profile_is_about_its_own_centre():
    """An even half of the tank, whose centre of mass lies elsewhere, has a level profile."""
    radius, angle = 10 * torch.rand(200_000).sqrt(), np.pi * torch.rand(200_000)
    x = radius[:, None] * torch.stack([angle.cos(), angle.sin()], 1) + torch.tensor([30.0, 5])
    swarm = st.Swarm(A=0.2, potential=None, arena=st.Disc(10, centre=(30, 5)))
    result = st.simulate(swarm, (x, 0 * x), model="particles", grid=st.Grid(32, 8), t_end=0, dt=1)
    r, density = result.plot("profile").axes[0].lines[0].get_data()
    np.testing.assert_allclose(density[(r > 2) & (r < 9)], 1 / (100 * np.pi), rtol=0.06)


def test_a_species_profile_without_space_has_its_share():
    pair = st.Mixture({"a": st.Swarm(A=0.2), "b": st.Swarm(A=0.3)}, shares={"a": 0.25, "b": 0.75})
    result = st.simulate(pair, model="homogeneous", grid=st.Grid(nv=16), t_end=1)
    for each in result, result.of("a"):
        values = each.plot("profile").axes[0].lines[0].get_ydata()
        assert values.max() == pytest.approx(float(result.arrays["a.f"].max()), rel=1e-5)


def test_a_recording_has_a_movie(tmp_path):
    angle = np.arange(40) + np.arange(12)[:, None] / 10
    tracks = np.linspace(5, 9, 40)[:, None] * np.stack([np.cos(angle), np.sin(angle)], -1)
    result = st.observe(tracks, folder=tmp_path)
    assert result.snapshots.time.values.tolist() == [row["t"] for row in result.history]
    assert len(frames_of(result.animate(tmp_path / "movie.mp4", **BRIEF))) == 2


def test_a_flows_speed_is_legible_in_small_units():
    swarm = st.FixedSpeedSwarm(2e-5, 0.1)  # a bacterium, in metres and seconds
    x = 1e-4 * torch.randn(500, 2)
    result = st.simulate(swarm, (x, 0 * x + torch.tensor([2e-5, 0])), model="particles", t_end=0)
    for figure in result.plot("density"), result.plot():
        assert any(each.get_title().endswith("up to 2e-05") for each in figure.axes)


@pytest.mark.parametrize(
    "terms", [{}, {"speed_factor": st.Jamming(9)}, {"drift": [lambda x, t: -x]}]
)
def test_a_title_tells_a_swimming_velocity_from_the_whole_motion(terms):
    start, grid = st.Uniform(), st.Grid(8, 8, size=4, boundary="torus")
    result = st.simulate(st.FixedSpeedSwarm(1, 0.3, **terms), start, grid=grid, t_end=0, dt=0.1)
    assert ("swimming" in result.plot("density").axes[0].get_title()) == bool(terms)


def test_the_panels_show_the_results_numbers(mill):
    image = mill.plot("velocities", at=(0, 20)).axes[0].images[0]
    row, column = np.unravel_index(image.get_array().argmax(), image.get_array().shape)
    vx, vy = np.linspace(*image.get_extent()[:2], len(image.get_array()))[[column, row]]
    assert (vx, vy) == pytest.approx((-1.15, 0), abs=0.25)  # anticlockwise, at the top
    (curve,) = mill.plot("history", names="mean_radius").axes[0].lines
    assert list(curve.get_ydata()) == [each["mean_radius"] for each in mill.history]
    steps = np.array(mill.plot("density").axes[0].collections[0].get_segments())
    (x, y), (dx, dy) = steps[:, 0].T, (steps[:, 1] - steps[:, 0]).T
    assert (x * dy - y * dx >= 0).mean() > 0.98


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"panel": "speed"}, "Choose among density"),
        ({"at": (0, 0)}, "Name a panel"),
        ({"panel": "density", "at": (0, 0)}, "belongs to the panel 'velocities'"),
        ({"panel": "density", "ax": [None]}, "one matplotlib Axes"),
        ({"panel": "velocities", "at": (1, 2, 3)}, "2 coordinates"),
        ({"panel": "velocities", "at": (100, 0)}, "no mass"),
        ({"panel": "history", "names": ["radius"]}, "no 'radius'"),
    ],
)
def test_a_wrong_request_for_a_panel_is_refused(mill, arguments, words):
    with pytest.raises(st.InputError, match=words):
        mill.plot(**arguments)


def test_a_run_without_a_folder_says_how_to_get_a_movie(tmp_path):
    result = st.simulate(st.Swarm(), grid=SMALL, dt=0.5, t_end=0)
    with pytest.raises(st.InputError, match='folder="my_run"'):
        result.animate(tmp_path / "movie.mp4")


def test_a_notebook_shows_a_table_with_errors_and_escapes_names():
    observables = {"fast": lambda x, v: v[..., 0]}
    result = st.simulate(
        st.Swarm(A=0.2),
        model="particles",
        n=100,
        grid=SMALL,
        dt=0.5,
        t_end=1,
        observables=observables,
    )
    result.warnings.append("|x| < 1 <b>")
    table = result._repr_html_()
    assert f"<td>mean_radius</td><td>{result.values['mean_radius']:.3f} ± " in table
    assert "<td>fast</td>" in table
    assert "|x| &lt; 1 &lt;b&gt;" in table
