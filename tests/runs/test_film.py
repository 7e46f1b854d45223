"""What a movie shows between its snapshots, against swarms whose course is known."""

import numpy as np
import pytest
import torch

import swarmtorch as st
from swarmtorch.figures.film import Film
from swarmtorch.figures.portrait import Portrait
from swarmtorch.figures.streaks import streaks_of
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.output import movies

BRIEF = {"seconds": 0.2, "fps": 10, "width": 320}


def film_of(result, monkeypatch):
    """The film from which `animate` would draw its frames."""
    films = []
    monkeypatch.setattr(movies, "movie_frames", lambda film, *_: films.append(film))
    monkeypatch.setattr(movies, "write_movie", lambda *_: None)
    result.animate("unwritten.mp4")
    return films[0]


def centre_and_spread(film, t):
    view = film.view(t)
    field = film.layers[""].field(t, view)
    lines = (np.linspace(*view[2 * k : 2 * k + 2], field.shape[k]) for k in (0, 1))
    x, weights = np.stack(np.meshgrid(*lines, indexing="ij"), -1), field[..., None] / field.sum()
    centre = (x * weights).sum((0, 1))
    return centre, np.sqrt(((x - centre) ** 2 * weights).sum())


@pytest.mark.parametrize("torus", [False, True])
def test_a_travelling_swarm_is_in_one_place_between_snapshots(torus):
    space = Lattice.between_walls(2, 80, 20.0, torus)
    speed, x = (37 if torus else 11), space.points() + torch.tensor([12.0, 0])

    def still(t):
        offsets = space.wrap(x - torch.tensor([speed * t, 0.0]))
        density = torch.exp(-offsets.square().sum(1) / 4).view(space.shape).numpy()
        return {"": Portrait(space, None, density=density)}

    times = np.linspace(0, 2, 21)
    places = space.wrap(torch.tensor(speed * times - 12)[:, None] * torch.tensor([1, 0]))[:, 0]
    history = [
        {"t": t, "centre_x": k, "mean_radius": 1.8}
        for t, k in zip(times, places.tolist(), strict=True)
    ]
    layer = Film({t: still(t) for t in (0, 1, 2)}, {"": history}).layers[""]
    field = layer.field(0.5, np.array([-20, 20, -20, 20]))
    assert field.max() == pytest.approx(1, abs=0.02)  # a plain blend has two peaks of a half
    assert np.linspace(-20, 20, len(field))[field.max(1).argmax()] == pytest.approx(
        speed / 2 - 12, abs=0.3
    )


@pytest.mark.parametrize("arena", [None, st.Disc(12)])
@pytest.mark.parametrize("every", [25, 50])  # half a round, and a whole one
def test_a_circling_flock_and_its_streaks_go_round_the_bend(arena, every, tmp_path, monkeypatch):
    x, v = 0.5 * torch.randn(500, 2) + torch.tensor([8.0, 0]), torch.tensor([[0, 1.0]] * 500)
    swarm = st.FixedSpeedSwarm(1, 1e-6, chirality=1 / 8, arena=arena)
    output = {"figures": False, "snapshot_every": every, "diagnostics_every": 1}
    run = {"t_end": 100, "dt": 0.5, "estimate_errors": False, "output": output}
    film = film_of(
        st.simulate(swarm, (x, v), model="particles", folder=tmp_path, **run), monkeypatch
    )
    times = np.linspace(0, 100, 13)
    for t, streaks in zip(times, streaks_of(film, "", times, fps=10), strict=True):
        outward = np.array([np.cos(t / 8), np.sin(t / 8)])
        centre, spread = centre_and_spread(film, t)
        assert centre == pytest.approx(8 * outward, abs=0.25)
        assert spread < 1  # and so there is no second flock
        way = np.diff(streaks.ends, axis=1)[:, 0]
        assert (way @ [-outward[1], outward[0]] > 0.98 * np.linalg.norm(way, axis=1)).all()


def test_streaks_keep_up_with_a_quick_change(tmp_path, monkeypatch):
    """Two groups swing through each other, so that their mean velocity says nothing."""
    x = 0.3 * torch.randn(400, 2) + torch.tensor([[5.0, 0], [-5.0, 0]]).repeat(200, 1)
    swarm = st.Swarm(0, 0, 0, potential=None, forces=[lambda x, t: -x])
    run = {"t_end": 10, "dt": 0.05, "estimate_errors": False, "output": {"figures": False}}
    result = st.simulate(swarm, (x, 0 * x), model="particles", folder=tmp_path, **run)
    film = film_of(result, monkeypatch)
    for t, streaks in zip(film.times, streaks_of(film, "", film.times, fps=25), strict=True):
        reach = abs(streaks.ends.mean(1)[:, 0]).mean()
        assert reach == pytest.approx(5 * abs(np.cos(t)), abs=1)


@pytest.mark.parametrize(("every", "warns"), [(0.1, False), (1.5, True)])
def test_a_movie_warns_of_snapshots_that_are_too_far_apart(every, warns, tmp_path, caplog):
    x = 0.5 * torch.randn(2000, 2) + torch.tensor([[4.0, 0], [-4.0, 0]]).repeat(1000, 1)
    swarm = st.Swarm(0, 0, 0, potential=None, forces=[lambda x, t: -x])
    output = {"figures": False, "snapshot_every": every}
    run = {"t_end": 3, "dt": 0.05, "estimate_errors": False, "output": output}
    result = st.simulate(
        swarm, (x, 0.5 * torch.randn(2000, 2)), model="particles", folder=tmp_path, **run
    )
    result.animate(tmp_path / "movie.mp4", **BRIEF)
    assert ("A smaller output.snapshot_every" in caplog.text) == warns
