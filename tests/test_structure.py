import ast
import re
from dataclasses import asdict

import pytest
from helpers import ROOT

import swarmtorch
from swarmtorch.models.settings import SCHEMES
from swarmtorch.runs.config import defaults, flatten, options
from swarmtorch.runs.plugins import build_plugin

ROOMS = [
    "errors",
    "validation",
    "physics",
    "numerics",
    "backends",
    "models",
    "analysis",
    "storage",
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


def test_the_config_and_the_api_have_the_same_defaults():
    assert options("scheme") == {name: asdict(scheme) for name, scheme in SCHEMES.items()}
    assert defaults()["grid"] == asdict(swarmtorch.Grid())
    assert (
        swarmtorch.Swarm(**{key: defaults()[key] for key in ("A", "alpha", "beta", "dim")})
        == swarmtorch.Swarm()
    )
    for group in "potential", "roost", "initial":
        for name, settings in options(group).items():
            if name not in ("none", "file"):
                built = build_plugin(group, settings)
                assert built == type(built)()


def test_every_key_is_documented():
    manual = (ROOT / "docs/configuration.md").read_text()
    groups = ("model", "scheme", "potential", "roost", "initial")
    keys = [
        *flatten(defaults()),
        *(key for group in groups for option in options(group).values() for key in option),
    ]
    assert [key for key in keys if key != "name" and not re.search(rf"[`.]{key}[`=]", manual)] == []


EXAMPLES = [
    pytest.param(code, id=f"{page.stem}-{number}")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
]


@pytest.mark.parametrize("code", EXAMPLES)
def test_the_examples_run(code, capsys):
    """A comment that starts with `prints` is held against the output."""
    exec(code, {"__name__": "example"})
    assert capsys.readouterr().out.splitlines() == re.findall(r"# prints (.*)", code)
