import shutil
from pathlib import Path

import pytest
import yaml
from helpers import TINY, assert_same_run

CLEAN = (
    "# @package _global_\ndefaults:\n  - override /initial: double_mill\nA: 0.1\ngrid:\n  nx: 12\n"
)


def compose(cli, name, data, status=0):
    path = Path("mes expériences", "experiment", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    show = ("--cfg", "job") if status == 0 else ()
    return cli(f"+experiment={path.stem}", "--config-dir", "mes expériences", *show, status=status)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("clean.yaml", CLEAN.encode()),
        ("bom.yaml", CLEAN.encode("utf-8-sig")),
        ("wide.yaml", CLEAN.encode("utf-16")),
        ("crlf.yaml", CLEAN.replace("\n", "\r\n").encode()),
        ("comment.yaml", f"# Étude à bruit faible\n\n{CLEAN}".encode("cp1252")),
        ("bare.yaml", CLEAN.partition("\n")[2].encode()),
        ("short.yml", CLEAN.encode()),
        ("exponent.yaml", CLEAN.replace("0.1", "1e-1").encode()),
    ],
)
def test_each_variant_gives_the_clean_config(cli, name, data):
    config = yaml.safe_load(compose(cli, name, data).out)
    assert (config["A"], config["grid"]["nx"]) == (0.1, 12)
    assert config["initial"]["_target_"] == "swarmtorch.DoubleMill"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("comma.yaml", "A: 0,123", "decimal comma"),
        ("tab.yaml", "grid:\n\tnx: 12", "line 2"),
        ("twice.yaml", "A: 0.1\nA: 0.2", "duplicate key"),
        ("cramped.yaml", "A:0.1", "key: value"),
        ("octal.yaml", "t_end: 0100", "leading zero"),
        ("empty.yaml", "# @package _global_", "no settings"),
        ("misspelt.yaml", "noise: 0.1", "noise"),
        ("group.yaml", "model: particles", "model"),
        ("double_mill.yaml", "A: 0.1", "Rename it"),
    ],
)
def test_a_doubtful_file_never_runs_the_defaults(cli, name, text, words):
    assert words in compose(cli, name, text.encode(), status=2).err


def test_a_typed_choice_replaces_an_experiments_with_all_its_keys(cli):
    run = "+experiment=fish_tank", "arena=rectangle", "t_end=0", "grid.nx=12", "grid.nv=8", "dt=1"
    cli(*run, "initial=uniform", "output.figures=false", "hydra.run.dir=run")
    arena = yaml.safe_load(Path("run/.hydra/config.yaml").read_text())["arena"]
    assert (arena["_target_"], "radius" in arena) == ("swarmtorch.Rectangle", False)
    assert "radius" in cli(*run, "+arena.radius=3", status=2).err


def test_a_stored_config_serves_as_an_experiment(cli):
    choices = ("model=particles", "model.n=9", "potential=none", "initial=double_mill")
    cli(*TINY, *choices, "initial.inner_radius=5", "A=0.2", "t_end=1", "hydra.run.dir=first")
    Path("experiment").mkdir()
    shutil.copy("first/.hydra/config.yaml", "experiment/again.yaml")
    cli("--config-dir", ".", "+experiment=again", "hydra.run.dir=second")
    assert_same_run("first", "second")
