import ast
import inspect
import json
import re

import pytest
from helpers import ROOT

import swarmtorch
from swarmtorch.config.catalogue import options
from swarmtorch.config.listings import listings
from swarmtorch.settings.keys import values_of
from swarmtorch.settings.options import STUDY_OPTIONS, StudyOptions

ROOMS = [
    "errors",
    "lazy",
    "modes",
    "settings",
    "physics",
    "numerics",
    "backends",
    "steady",
    "starts",
    "models",
    "analysis",
    "choices",
    "storage",
    "config",
    "runs",
    "studies",
    "cli",
    "__main__",
    "__init__",
]


def test_imports_run_one_way():
    for path in (ROOT / "swarmtorch").rglob("*.py"):
        room = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("swarmtorch."):
                used = node.module.split(".")[1]
                assert ROOMS.index(used) <= ROOMS.index(room), f"{path} imports {node.module}"
                assert used != "physics" or room not in ("numerics", "backends")


def test_every_public_name_loads():
    assert all(getattr(swarmtorch, name).__name__ == name for name in swarmtorch.__all__)


def test_conf_and_the_manual_list_the_declared_keys():
    stale = [path.name for path, text in listings() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run make keys"
    for name, written in options("study").items():
        declared = values_of(STUDY_OPTIONS.get(name, StudyOptions)())
        assert written["study"] == json.loads(json.dumps({"name": name, **declared}))


def test_simulate_takes_the_arguments_of_a_simulation():
    whole, in_legs = (
        dict(inspect.signature(each).parameters)
        for each in (swarmtorch.simulate, swarmtorch.Simulation)
    )
    del whole["t_end"]
    assert list(whole.values()) == list(in_legs.values())


@pytest.mark.parametrize("name", swarmtorch.__all__)
def test_a_public_docstring_names_every_argument(name):
    public = getattr(swarmtorch, name)
    documented = swarmtorch.Simulation if name == "simulate" else public
    built_by_users = name not in ("Crowd", "InputError", "SimulationError")
    arguments = inspect.signature(public).parameters if built_by_users else ()
    text = public.__doc__ + documented.__doc__
    assert [each for each in arguments if each[0] != "_" and each not in text] == []


EXAMPLES = [
    pytest.param(code, id=f"{page.stem}-{number}")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
]


@pytest.mark.parametrize("code", EXAMPLES)
def test_the_examples_run(code, capsys, logged):
    """A comment that starts with `prints` is held against the output."""
    exec(code, {"__name__": "example"})
    assert capsys.readouterr().out.splitlines() == re.findall(r"# prints (.*)", code)
