from pathlib import Path

import numpy as np
import pytest
from reports import FULL, SMALL, assert_complete, rows

from swarmtorch.studies.kicks import Response
from swarmtorch.studies.lifetime import Decay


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
@pytest.mark.parametrize("study", ["mill_lifetime", "stability"])
def test_the_other_studies_run_with_the_papers_scheme(cli, study):
    cli(f"+study={study}", "scheme=paper", *SMALL)
    assert_complete(Path("study/report.md"))


# Tables 1 and 2 of Carrillo, Klar and Roth.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "published"),
    [
        ("convergence_large_noise", {15: 0.0049827, 22: 0.0044338, 30: 0.0021669}),
        ("convergence_no_noise", {15: 0.0075987, 22: 0.0045355, 30: 0.0025808, 45: 0.0009124}),
    ],
)
def test_our_errors_are_below_the_papers(cli, study, published):
    cli(f"+study={study}", f"study.largest_n={max(published)}", *FULL)
    errors = {int(row["n"]): float(row["error"]) for row in rows("errors.csv")}
    assert [n for n in published if not 0 < errors[n] < published[n]] == []


@pytest.mark.slow
def test_table_1_follows_each_error_from_the_single_mill(cli):
    cli("+study=convergence_large_noise", *SMALL)
    assert_complete(Path("study/report.md"))
    history = rows("errors_against_time.csv")
    for end in rows("errors.csv"):
        errors = {float(row["t"]): float(row["error"]) for row in history if row["n"] == end["n"]}
        assert list(errors) == [0, 5, 10]
        assert errors[0] > errors[5] > errors[10] > float(end["error"])
    assert "running" not in cli("+study=convergence_large_noise", *SMALL).out


@pytest.mark.slow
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
    assert float(rows("lifetimes.csv")[0]["lifetime"]) == pytest.approx(437.76, rel=0.01)
    quiet, noisy = rows("checks.csv")
    for level in "lifetime", "kinetic", "particles":
        assert float(quiet[level]) > float(noisy[level]) > 0


def test_the_lifetime_fit():
    t = np.arange(0.0, 400, 5)
    decay = Decay.fit({"t": t, "angular_momentum": 0.9 * np.exp(-t / 100) + 0.1 * np.exp(-t / 5)})
    assert (decay.rate, decay.initial_rotation) == pytest.approx((0.01, 0.9), rel=1e-4)


@pytest.mark.parametrize("exponent", [0.01, -0.016 + 0.12j])
def test_a_response_gives_the_exponent_that_outlasts_the_others(exponent):
    t = np.arange(0.0, 400, 5)
    amplitude = np.exp(exponent * t) + 5 * np.exp((-0.04 + 0.2j) * t) + 0.01
    assert Response(t, amplitude.real).eigenvalue() == pytest.approx(exponent, abs=1e-7)


@pytest.mark.slow
def test_a_phase_diagram_of_the_users_swarm_marks_where_it_disperses(cli):
    swarm = ("alpha=0.08", "study.over=potential.C_a", "study.values=[1,30]", "model.modes=[2]")
    cli("+study=phase_diagram", *swarm, "study.noises=[0.13,0.25]", *SMALL)
    assert_complete(Path("study/report.md"))
    found = rows("phase_diagram.csv")
    assert [row["state"] for row in found] == ["none", "none", "double_mill", "disordered"]
    assert float(found[2]["mill_lifetime"]) > 3 * float(found[3]["mill_lifetime"])
    assert 0 > float(found[2]["growth_rate"]) > float(found[3]["growth_rate"])
    assert Path("study/report.md").read_text().count("disperses") == 2


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("study.over=grid.nx", "Choose from alpha, beta"),
        ("study.over=noise_friction", "Give study.values"),
        ("study.values=[-1,20]", "potential.C_a=-1"),
        ("study.noises=[0.1]", "two or more"),
        ("study.noises=[0.1,0.1]", "two different values"),
        ("alignment=cucker_smale", "cannot represent alignment"),
    ],
)
def test_a_phase_diagram_refuses_what_it_cannot_map(cli, override, words):
    assert words in cli("+study=phase_diagram", override, *SMALL, status=2).err


@pytest.mark.slow
def test_the_stability_study(cli):
    cli("+study=stability", *SMALL)
    assert_complete(Path("study/report.md"))
    for row in rows("kicks.csv"):
        for name in "growth_rate", "frequency":
            assert float(row[f"kinetic_{name}"]) == pytest.approx(float(row[name]), rel=0.1)
