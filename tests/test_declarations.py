"""The public names, and the declarations that stand in two places."""

import inspect
import json

import pytest

import swarmtorch
from docs.scripts.keys import listings
from swarmtorch.config.catalogue import options
from swarmtorch.runs.spec import find_model
from swarmtorch.settings.keys import values_of
from swarmtorch.settings.options import MODELS, STUDY_OPTIONS, StudyOptions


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
    del whole["t_end"], in_legs["t_end"]
    assert list(whole.values()) == list(in_legs.values())


@pytest.mark.parametrize("name", MODELS)
def test_the_table_of_models_agrees_with_their_classes(name):
    assert (find_model(name).name, find_model(name).Options) == (name, MODELS[name][1])
    assert list(options("model")) == sorted(MODELS)
