"""The README and the manual: their code runs, their links hold, and the API page is whole."""

import inspect
import re
import shlex

import pytest
import yaml
from helpers import ROOT

import swarmtorch

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "tests/data/README.md"]
FIRST_READ = "README", "tutorial", "pictures", "python", "recordings"
NOT_BUILT_BY_USERS = (
    "Force",
    "Crowd",
    "Model",
    "Result",
    "Calibration",
    "InputError",
    "SimulationError",
)


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [code for marked, code in found if marked == language]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(each, marks=[pytest.mark.slow] * (each.stem not in FIRST_READ), id=each.stem)
        for each in PAGES
        if blocks(each, "python")
    ],
)
def test_the_python_of_a_page_runs(page, capsys, logged, tmp_path, monkeypatch):
    """A comment that starts with `prints` is held against the output."""
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    exec(code, {"__name__": "example"})
    assert capsys.readouterr().out.splitlines() == re.findall(r"# prints (.*)", code)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md"])
def test_the_commands_run_and_print_what_the_page_shows(cli, name):
    lines = "".join(blocks(ROOT / name, "sh")).splitlines()
    commands = [shlex.split(each, comments=True) for each in lines]
    own = [each[3:] for each in commands if each[:3] == ["python", "-m", "swarmtorch"]]
    printed = "".join(cli(*each).out for each in own)
    assert own

    def states_and_values(text):
        values = re.findall(r"^  (\w+) +(\S+) ±", text, re.MULTILINE)
        return re.findall(r"^State.*", text, re.MULTILINE), [(k, float(v)) for k, v in values]

    states, values = states_and_values(printed)
    shown_states, shown_values = states_and_values("".join(blocks(ROOT / name, "text")))
    assert set(shown_states) <= set(states)
    for key, value in shown_values:
        assert (key, pytest.approx(value, rel=1e-3, abs=1e-4)) in values


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


def links(page):
    for target in re.findall(r'(?:\]\(|src=")(?!http)([^)"\s]+)', page.read_text()):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def test_every_link_holds_and_every_page_and_figure_has_one():
    found = [(page.name, *link) for page in PAGES for link in links(page)]
    broken = [
        (source, path.name, anchor)
        for source, path, anchor in found
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []
    figures = [path for path in (ROOT / "docs/figures").rglob("*") if path.is_file()]
    assert {*PAGES[1:], *figures} - {path for _, path, _ in found} == set()


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^::: swarmtorch\.(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(swarmtorch.__all__)


def described_arguments(public):
    found = re.search(r"^Args:\n(.*?)(^\S|\Z)", inspect.getdoc(public), re.DOTALL | re.MULTILINE)
    entries = re.findall(r"^    (\S[^:]*):", found[1], re.MULTILINE) if found else []
    return [name.lstrip("*") for each in entries for name in each.split(", ")]


@pytest.mark.parametrize("name", sorted({*swarmtorch.__all__} - {*NOT_BUILT_BY_USERS}))
def test_a_public_docstring_describes_exactly_its_arguments(name):
    public = getattr(swarmtorch, name)
    described = described_arguments(public)
    described += described_arguments(swarmtorch.Simulation) if name == "simulate" else []
    arguments = [each for each in inspect.signature(public).parameters if each[0] != "_"]
    assert sorted(set(described)) == sorted(arguments)


def test_the_citation_has_the_packages_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == swarmtorch.__version__
