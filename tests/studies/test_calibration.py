"""Fits to swarms whose parameters are known."""

from pathlib import Path

import numpy as np
import pytest
from helpers import curve, final
from reports import FULL, SMALL, assert_complete, rows

import swarmtorch as st
from swarmtorch.settings.recordings import RecordingKeys
from swarmtorch.storage.recordings.reading import read_recording
from swarmtorch.studies.calibration import descent, scales
from swarmtorch.studies.calibration.family import Family
from swarmtorch.studies.calibration.fitting import Problem
from swarmtorch.studies.calibration.observations import observe_recording
from swarmtorch.studies.calibration.predictors import Prediction
from swarmtorch.studies.calibration.search import fit_by_regression


def record(swarm, initial, count, times, dt):
    """Writes the positions at these times to `tracks.npy`, off centre."""
    grid, frames = st.Grid(6, 6, 100, 3), []
    note = st.Every(times[1] - times[0], lambda s: frames.append(s.trajectory.state["position"]))
    options = {"model": "particles", "n": count, "grid": grid, "dt": dt, "seed": 5}
    st.simulate(swarm, initial, t_end=times[-1], callbacks=[note], **options)
    np.save("tracks.npy", np.array(frames[-len(times) :]) + 500)


def covered(row, truth):
    return float(row["low"]) < truth < float(row["high"])


def test_a_fit_finds_what_the_data_determine_and_no_more():
    """The statistics depend on a, and on b·c."""
    slopes = np.random.default_rng(0).normal(size=(16, 2))

    def predictor(values):
        return Prediction(slopes @ np.log([values["a"], values["b"] * values["c"]]), None, {})

    target, guess = slopes @ np.log([2.0, 0.7]), dict.fromkeys("abc", 1.0)
    problem = Problem(predictor, guess, target, np.full(16, 0.01), lambda row: None)
    fit = descent.fit_smooth_model(problem, predictor(guess).values, 12)
    found, widths = problem.values(fit.x), fit.half_widths(None)
    assert fit.converged
    assert (found["a"], found["b"] * found["c"]) == pytest.approx((2, 0.7), rel=0.02)
    assert widths[0] < 0.02 < 1 < min(widths[1:])


def regress(seed, statistics, truth, clips=1):
    """A fit to noisy statistics, whose errors are strongly correlated."""
    random = np.random.default_rng(seed)

    def drawn(x, runs):
        noise = 0.1 * random.normal(size=(runs, 30)) + 0.3 * random.normal(size=(runs, 1))
        return statistics(np.exp(x)) + noise

    data = np.tile(drawn(np.array(truth), clips), (12 // clips, 1))
    return fit_by_regression(
        lambda x: drawn(x, 12) - data, np.zeros(len(truth)), clips, 12, lambda *_: None
    )


@pytest.mark.slow
@pytest.mark.parametrize("clips", [1, 4])
def test_the_intervals_of_a_regression_hold_the_truth_and_are_nearly_the_narrowest(clips):
    slopes, truth = np.random.default_rng(0).normal(size=(30, 2)) * (1, 0.3), [0.5, -0.4]
    fits = [regress(seed, lambda k: slopes @ k, truth, clips) for seed in range(30)]
    errors, widths = np.array([(k.x - truth, k.plane.half_widths) for k in fits]).swapaxes(0, 1)
    exact = slopes * np.exp(truth)
    least = np.diag(
        np.linalg.inv(clips * exact.T @ np.linalg.inv(0.01 * np.eye(30) + 0.09) @ exact)
    )
    assert all(each.converged for each in fits)
    assert (np.abs(errors) < widths).mean() >= 0.9
    assert (np.abs(errors.mean(0)) < 0.6 * least**0.5).all()
    assert (np.median(widths, 0) < 1.4 * 1.96 * least**0.5).all()


def test_a_regression_does_not_take_its_noise_for_information():
    slopes = np.random.default_rng(0).normal(size=(30, 2))
    for seed in range(5):
        fit = regress(seed, lambda k: slopes @ np.log([k[0], k[1] * k[2]]), [0.5, -0.2, 0, 0])
        assert (fit.x[0], fit.x[1] + fit.x[2]) == pytest.approx((0.5, -0.2), abs=0.08)
        assert fit.plane.half_widths[0] < 0.1 < 0.5 < min(fit.plane.half_widths[1:])


def test_a_first_guess_moves_to_the_scales_of_the_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record(st.Swarm(A=0.15), st.DoubleMill(), 100, np.arange(40, 61), 0.5)

    def matched(parameters, attraction=20, **units):
        swarm = st.Swarm(A=0.15, potential=st.Morse(attraction))
        recording = read_recording("tracks.npy", 2, RecordingKeys(**units))
        family = Family.of_swarm(swarm, parameters, {})
        return scales.match_scales(family, observe_recording(recording))

    assert matched("auto", 200)["potential.C_a"] == pytest.approx(20, rel=0.3)
    with pytest.raises(st.InputError, match="length_unit"):
        matched("auto", 200, length_unit=30)
    own = {"A": 0.15, "alpha": 0.07, "beta": 0.05, "potential.l_a": 100.0, "potential.l_r": 2.0}
    moved = matched(list(own), length_unit=100, frame_rate=0.01)
    factors = [moved[key] / own[key] for key in own]
    assert factors == pytest.approx([0.1, 0.01, 0.01, 100, 100], rel=0.25)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("study.parameters=[alignment.strength]",), "cannot be fitted"),
        (("study.data=few.csv",), "shows no swarm"),
        (("study.data=few.csv", "study.frames=[5,9]"), "holds no frame"),
        (("study.data=few.csv", "study.columns.id=bird"), "no column bird"),
        (("study.data=none.csv",), "names no file"),
    ],
)
def test_what_cannot_be_fitted_is_refused(cli, arguments, words):
    Path("few.csv").write_text("frame,id,x,y\n0,a,0,0\n1,a,1,0")
    assert words in cli("+study=calibrate", *arguments, *SMALL, status=2).err


@pytest.mark.slow
def test_the_demonstration_at_its_small_size(cli):
    cli("+study=calibrate", *SMALL)
    assert_complete(Path("study/report.md"))
    losses = [value for _, value in curve("study", "calibration/loss")]
    assert losses[-1] < 0.5 * losses[0]
    assert [covered(row, float(row["true"])) for row in rows("parameters.csv")] == [True, True]


@pytest.mark.slow
def test_the_demonstration_finds_the_truth_and_mostly_covers_it(cli):
    found = []
    for seed in range(5):
        cli("+study=calibrate", f"seed={seed}", *FULL)
        found += rows("parameters.csv")
        Path("study").rename(f"study_{seed}")
    assert max(abs(float(row["error"])) for row in found) < 0.1
    assert sum(covered(row, float(row["true"])) for row in found) >= 8


@pytest.mark.slow
def test_an_alignment_is_fitted_with_particles(cli):
    swarm = st.Swarm(A=0.2, alignment=st.MotschTadmor(0.05))
    record(swarm, st.SingleMill(), 100, np.arange(150, 451), 0.25)
    keys = ("alignment=motsch_tadmor", "alignment.strength=0.03", "A=0.2")
    cli(
        "+study=calibrate",
        "study.data=tracks.npy",
        "study.parameters=[alignment.strength]",
        *keys,
        *FULL,
    )
    (row,) = rows("parameters.csv")
    assert covered(row, 0.05)
    assert float(row["uncertainty"]) < 0.015


@pytest.mark.slow
def test_a_recording_that_changes_over_time_is_fitted_with_particles(cli):
    record(st.Swarm(A=0.15), st.SingleMill(), 150, np.arange(0, 121), 0.25)
    keys = ("study.data=tracks.npy", "A=0.2", "study.parameters=[A]")
    cli("+study=calibrate", *keys, *FULL)
    assert "changes over time" in Path("study/report.md").read_text()
    (row,) = rows("parameters.csv")
    assert covered(row, 0.15)
    assert float(row["uncertainty"]) < 0.03


@pytest.mark.slow
def test_a_poor_model_is_called_poor(cli):
    record(st.Swarm(A=0.08), st.SingleMill(), 100, np.arange(150, 401), 0.25)
    keys = ("study.data=tracks.npy", "A=0.25", "study.parameters=[potential.C_a]")
    assert "fits poorly" in cli("+study=calibrate", *keys, *FULL).err


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["fast", "paper"])
def test_one_frame_is_fitted_with_the_kinetic_model(cli, scheme):
    cli("A=0.15", "model=particles", "model.n=20000", "t_end=40", "hydra.run.dir=truth")
    keys = ("study.data=truth/final.nc", "potential.C_a=15", "study.parameters=[potential.C_a]")
    cli("+study=calibrate", *keys, f"scheme={scheme}", *FULL)
    assert_complete(Path("study/report.md"))
    (row,) = rows("parameters.csv")
    assert covered(row, 20)
    assert float(row["on_finer_grid"]) == pytest.approx(20, rel=0.05)


@pytest.mark.slow
def test_calibration_recovers_a_parameter_from_a_radial_profile(cli):
    grid = ("grid.nx=20", "grid.nv=10", "t_end=10", "dt=2", "A=0.15", "output.figures=false")
    grid += ("grid.x_max=45", "grid.v_max=2.2")
    cli(*grid, "potential.C_a=20", "hydra.run.dir=truth")
    profile = np.stack([final("truth").r, final("truth").radial_density], 1)
    np.savetxt("profile.csv", profile, delimiter=";", header="R;Density")
    cli(
        "+study=calibrate",
        *grid,
        "potential.C_a=16",
        "study.data=profile.csv",
        "study.parameters=[potential.C_a]",
        "hydra.run.dir=study",
    )
    assert float(rows("parameters.csv")[0]["fitted"]) == pytest.approx(20, rel=0.02)
