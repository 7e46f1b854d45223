"""Fits in a tank and on a torus, to recordings that no part of the package has made."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from reports import SMALL, assert_complete, rows
from scipy.signal import lfilter

import swarmtorch as st
from benchmarks import tanks
from swarmtorch.models.side_by_side import SideBySide
from swarmtorch.settings.recordings import RecordingKeys
from swarmtorch.storage.recordings.reading import read_recording
from swarmtorch.studies.calibration import with_particles
from swarmtorch.studies.calibration.camera import Camera
from swarmtorch.studies.calibration.clips import Reel
from swarmtorch.studies.calibration.family import Family
from swarmtorch.studies.calibration.habitat import Habitat


def swimmers(frames=60, count=60, speed=2.0, diffusion=0.2, turning=0.0, interval=0.25):
    """Complex places of free swimmers, by steps of a tenth of a frame."""
    random, dt = np.random.default_rng(0), interval / 10
    turns = random.normal(turning * dt, np.sqrt(2 * diffusion * dt), (10 * frames, count))
    headings = np.exp(1j * (turns.cumsum(0) + random.uniform(0, 2 * np.pi, count)))
    return (speed * dt * headings.cumsum(0))[::10] + random.uniform(0, 20, (count, 2)) @ [1, 1j]


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr(with_particles, "_STEPS", 60)


def test_swarms_side_by_side_move_as_each_does_alone():
    x, v = (
        3 * torch.randn(2, 3, 20, 2, dtype=torch.float64) * torch.tensor([1, 0.2]).view(2, 1, 1, 1)
    )
    swarm = st.Swarm(alignment=st.MotschTadmor(0.5, 2))
    keys = {
        "t_end": 2,
        "dt": 0.05,
        "grid": st.Grid(6, 6, 30, 3),
        "dtype": "float64",
        "estimate_errors": False,
    }
    together = st.simulate(
        swarm, (x.flatten(0, 1), v.flatten(0, 1)), model=SideBySide, swarms=3, **keys
    )
    alone = [st.simulate(swarm, each, model="particles", **keys) for each in zip(x, v, strict=True)]
    wanted = torch.cat([each.arrays["position"] for each in alone])
    torch.testing.assert_close(together.arrays["position"], wanted)


def test_swarms_side_by_side_reach_to_the_end_of_a_potential():
    # It has no value beyond r = 41, which spoils the backend's table just below that too.
    swarm = st.Swarm(A=0, alpha=0, beta=0, potential=lambda r: -((41 - r) ** 1.5))
    x = torch.tensor([[0, 0], [40.99, 0], [0, 0], [0, 5]], dtype=torch.float64)
    keys = {"t_end": 1e-3, "dt": 1e-3, "grid": st.Grid(6, 6, 30, 3), "estimate_errors": False}
    end = st.simulate(swarm, (x, 0 * x), model=SideBySide, swarms=2, dtype="float64", **keys)
    pulls = 1.5 * torch.tensor([0.01, 0.01, 36, 36]).sqrt() / 2
    assert (end.arrays["velocity"].norm(dim=1) / 1e-3).tolist() == pytest.approx(pulls, rel=1e-3)


@pytest.mark.slow
def test_swimmers_on_a_torus_are_fitted_through_noise_and_gaps(short_runs):
    x = tanks.filmed(swimmers(turning=-0.3), 0, "frames") % 20
    guess, keys = (
        st.FixedSpeedSwarm(5, 0.1, chirality=-0.2),
        ["speed", "rotational_diffusion", "chirality"],
    )
    fit = st.calibrate(guess, x, keys, grid=st.Grid(size=20, boundary="torus"), frame_rate=4)
    for key, true in zip(keys, (2, 0.2, -0.3), strict=True):
        low, high = fit.intervals[key]
        assert abs(fit.values[key] - true) < 0.75 * (high - low) < 0.5 * abs(true)
    assert fit.position_noise == pytest.approx(0.25, rel=0.05)
    assert (fit.swarm.speed, fit.warnings) == (fit.values["speed"], [])
    assert "speed = " in repr(fit)
    assert len(fit.plot().axes) == 6


@pytest.mark.slow
def test_a_force_of_time_is_fitted_to_velocities_without_identities(short_runs):
    """An Ornstein–Uhlenbeck velocity, whose mean follows the force cos t."""
    random, t = np.random.default_rng(0), np.arange(400)[:, None] / 20
    kicks = 0.5 * np.sqrt((1 - np.exp(-0.1)) / 2) * random.normal(size=(400, 80, 2)) @ [1, 1j]
    v = lfilter([1], [1, -np.exp(-0.05)], kicks, 0) + (np.cos(t) + np.sin(t)) / 2
    z = v.cumsum(0) / 20 + random.normal(size=(80, 2)) @ [3, 3j]
    columns = [each[::5].ravel() for each in (t + 0 * z.real, z.real, z.imag, v.real, v.imag)]
    push = [lambda x, t: 0 * x + x.new_tensor([math.cos(t), 0])]
    guess = st.Swarm(0.7, 0, 0, None, noise_friction=1, forces=push)
    fit = st.calibrate(guess, np.rec.fromarrays(columns, names="t,x,y,vx,vy"))
    assert (fit.values, fit.warnings) == ({"A": pytest.approx(0.5, rel=0.05)}, [])


@pytest.mark.slow
def test_a_wrong_model_in_a_tank_is_a_misfit(cli):
    np.save("tank.npy", tanks.filmed(tanks.tracks(0, 0.15, 6, frames=60, individuals=60), 0) + 50)
    keys = (
        "speed=1",
        "rotational_diffusion=0.05",
        "potential=none",
        "arena=disc",
        "arena.radius=20",
    )
    fit = ("+study=calibrate", "study.data=tank.npy", "study.frame_rate=2", *keys, *SMALL)
    assert "Give the arena that size and centre" in cli(*fit, status=2).err
    outcome = cli(*fit, "arena.centre=[50,50]", "study.iterations=3")
    assert "fits poorly" in outcome.err
    assert "individuals: " in outcome.out
    assert_complete(Path("study/report.md"))
    assert [row["parameter"] for row in rows("parameters.csv")] == ["speed", "rotational_diffusion"]


def clips_of(x, swarm, frames=1000, most_frames=1000):
    recording = read_recording(x, 2, RecordingKeys())
    habitat = Habitat.of(swarm, st.Grid(), recording, RecordingKeys())
    return Reel.of(recording, habitat, most_frames).clips(frames, 4)


@pytest.mark.parametrize("hidden", ["frames", "spells", "sector"])
def test_a_simulation_is_filmed_as_the_data_were(hidden):
    z, other = (tanks.tracks(seed, 0.1, 0, 1.0, frames=150, individuals=50) for seed in (0, 1))
    camera = Camera.of(clips_of(tanks.filmed(z, 0, hidden), tanks.swarm_like(0.1, 1)), False)
    (clip,), noise = camera.film(other[None], other[None], 0)
    unseen = np.isnan(clip.z)
    bearing = np.abs(np.angle(other)) / np.pi  # the sector ends at 0.1
    shares = [unseen[bearing < 0.08].mean(), unseen[bearing > 0.15].mean()]
    assert noise == pytest.approx(0.5 * np.abs(np.diff(z, axis=0)).mean(), rel=0.05)
    assert shares == pytest.approx([1, 0] if hidden == "sector" else [0.1, 0.1], abs=0.05)


def test_whole_pixels_are_filmed_as_such():
    z = swimmers(interval=0.5)
    camera = Camera.of(clips_of(tanks.filmed(z, 0, jitter=0).round(), st.Swarm()), False)
    (clip,), noise = camera.film(z[None] + 0.3, z[None], 0)
    assert (camera.pixel, np.nanmax(np.abs(clip.z - clip.z.round()))) == pytest.approx((1, 0))
    assert noise < 0.1  # and not the 0.29 of the rounding


def test_a_long_recording_is_thinned_only_as_far_as_its_motion_allows():
    def interval(diffusion):
        x = tanks.filmed(swimmers(2000, 5, diffusion=diffusion, interval=0.01), 0)
        return clips_of(x, st.Swarm(), most_frames=100)[0].interval

    assert interval(20) == 1 < interval(2) < interval(0.02)


def test_fragments_of_tracks_share_individuals():
    z, (frame, who) = swimmers(), np.indices((60, 60))
    table = np.rec.fromarrays(
        [frame, who + 100 * ((frame + who) // 20), z.real, z.imag], names="frame,id,x,y"
    )
    (clip,) = clips_of(table.ravel(), st.Swarm())
    assert clip.z.shape == (60, 60)
    assert np.nanmax(np.abs(clip.ways(3))) <= 1.5


def test_a_field_of_your_own_force_can_be_fitted():
    @dataclass(frozen=True)
    class Drag(st.Force):
        rate: float

        def fields(self, v):
            return [-v]

        def weights(self, crowd):
            return crowd.x.new_full((1,), self.rate)

    swarm = st.Swarm(potential=lambda r: r**2, forces=[lambda x, t: -x, Drag(0.5)])
    family = Family.of_swarm(swarm, ["forces.1.rate"], {})
    assert family.swarm_at({"forces.1.rate": 2.0}).forces == (swarm.forces[0], Drag(2.0))


@pytest.mark.parametrize(
    ("swarm", "keys", "words"),
    [
        (st.FixedSpeedSwarm(200, 0.1), {"parameters": ["rotational_diffusion"]}, "times as fast"),
        (st.FixedSpeedSwarm(1, 0.1), {"grid": st.Grid(boundary="torus")}, "needs its width"),
        (st.FixedSpeedSwarm(1, 0.1), {"frames": (0, 2)}, "4 or more frames"),
        (st.FixedSpeedSwarm(1, 0.1), {"individuals": 10}, "are seen at once"),
        (st.Swarm(0.1, arena=st.Disc(40)), {"parameters": ["arena.radius"]}, "cannot be fitted"),
        (st.Swarm(0.1, dim=3), {}, "two dimensions"),
        (st.Swarm(0.1), {"framerate": 3}, "no key of a recording"),
    ],
)
def test_what_cannot_be_fitted_is_refused(swarm, keys, words):
    with pytest.raises(st.InputError, match=words):
        st.calibrate(swarm, tanks.filmed(swimmers(), 0), **keys)


@pytest.mark.slow
def test_fits_in_a_tank_find_the_truth_and_mostly_cover_it():
    found = list(tanks.fits_in_a_tank())
    assert sum(row[f"{name}: covered"] for row in found for name in ("noise", "strength")) >= 21
    assert max(abs(row["noise: error"]) for row in found) < 0.1
    assert np.median([abs(row["strength: error"]) for row in found]) < 0.1
    assert not any(row["warnings"] for row in found)


@pytest.mark.slow
def test_a_school_that_aligns_is_no_gas_of_swimmers():
    x = tanks.filmed(tanks.tracks(0, *tanks.TRUTHS[1]), 0)
    fit = st.calibrate(st.FixedSpeedSwarm(1, 0.1, arena=st.Disc(tanks.RADIUS)), x, frame_rate=2)
    assert "fits poorly" in fit.warnings[0]
    assert fit.misfit["alignment"] > 5
