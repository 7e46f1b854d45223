import csv
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import curve, final

from swarmtorch.studies.lifetime import Decay, extrapolated

SMALL = ("study.size=small", "output.progress=false", "hydra.run.dir=study")


def rows(path):
    with Path("study", path).open() as file:
        return list(csv.DictReader(file))


def assert_complete(report):
    links = re.findall(r"\]\((.+)\)", report.read_text())
    assert links
    for link in links:
        assert (report.parent / link).stat().st_size > 0
        assert not link.endswith(".png") or (report.parent / link).with_suffix(".pdf").exists()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["fast", "paper"])
def test_the_whole_paper(cli, scheme):
    cli("+study=paper", f"scheme={scheme}", *SMALL)
    reports = list(Path("study").rglob("report.md"))
    assert len(reports) == 8
    for report in reports:
        assert_complete(report)
    assert float(rows("advection_order/orders.csv")[0]["order"]) == pytest.approx(3, abs=0.15)
    for name in "convergence_large_noise", "convergence_no_noise":
        coarse, fine = rows(f"{name}/errors.csv")
        assert list(fine) == ["n", "h", "error", "paper_error"]
        assert 0 < float(fine["error"]) < float(coarse["error"])


@pytest.mark.slow
@pytest.mark.parametrize("study", ["mill_lifetime", "calibrate"])
def test_the_other_studies_run_with_the_papers_scheme(cli, study):
    cli(f"+study={study}", "scheme=paper", *SMALL)
    assert_complete(Path("study/report.md"))


# Tables 1 and 2 of Carrillo, Klar and Roth. The last column of the first takes half an hour.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "published"),
    [
        ("convergence_large_noise", {15: 0.0049827, 22: 0.0044338, 30: 0.0021669}),
        ("convergence_no_noise", {15: 0.0075987, 22: 0.0045355, 30: 0.0025808, 45: 0.0009124}),
    ],
)
def test_our_errors_are_below_the_papers(cli, study, published):
    cli(f"+study={study}", f"study.largest_n={max(published)}", *SMALL[1:])
    errors = {int(row["n"]): float(row["error"]) for row in rows("errors.csv")}
    assert [n for n in published if not 0 < errors[n] < published[n]] == []


def test_a_restarted_study_keeps_its_finished_runs(cli):
    first = cli("+study=convergence_no_noise", *SMALL)
    errors, (lost, *kept) = rows("errors.csv"), sorted(Path("study/runs").iterdir())
    stamps = [(run / "final.nc").stat().st_mtime_ns for run in kept]
    (lost / "summary.json").unlink()
    second = cli("+study=convergence_no_noise", *SMALL)
    assert (first.out.count("running"), second.out.count("running")) == (3, 1)
    assert [(run / "final.nc").stat().st_mtime_ns for run in kept] == stamps
    assert rows("errors.csv") == errors


@pytest.mark.slow
def test_the_lifetime_study(cli):
    cli("+study=mill_lifetime", *SMALL)
    assert_complete(Path("study/report.md"))
    quiet, noisy = rows("lifetimes.csv")
    for level in "kinetic", "particles":
        assert float(quiet[level]) > float(noisy[level]) > 0


def test_the_lifetime_fit_and_its_extrapolation():
    t = np.arange(0.0, 400, 5)
    decay = Decay.fit({"t": t, "angular_momentum": 0.9 * np.exp(-t / 100) + 0.1 * np.exp(-t / 5)})
    assert (decay.rate, decay.initial_rotation) == pytest.approx((0.01, 0.9), rel=1e-4)
    assert extrapolated((11, 21, 41), [2 + 1e3 / n**3 for n in (10, 20, 40)]) == pytest.approx(
        (2, 0)
    )


@pytest.mark.slow
def test_calibration_descends_from_particles(cli):
    cli("+study=calibrate", *SMALL)
    assert_complete(Path("study/report.md"))
    losses = [value for _, value in curve("study", "calibration/loss")]
    assert losses[-1] < 0.9 * losses[0]
    assert [row["parameter"] for row in rows("parameters.csv")] == ["A", "potential.C_a"]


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
