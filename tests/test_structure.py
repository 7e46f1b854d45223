"""The package's layout and its public names."""

import ast
import inspect
import json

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
