import gc
import logging
import os
import sys
from collections import Counter
from typing import NamedTuple

# Before torch loads: the tests run two at a time, and most are too small for threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
import torch
from hydra.core.config_store import ConfigStore
from hypothesis import settings

from swarmtorch.backends.selection import select_backend
from swarmtorch.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Only `-m gpu` sees a GPU. The other tests, and the processes they start, are for the CPU."""
    if config.option.markexpr != "gpu":
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    if not torch.cuda.is_available():
        os.environ["TRITON_INTERPRET"] = "1"


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        if limit := item.get_closest_marker("slow_after"):
            cases[item.function] += 1
            if cases[item.function] > limit.args[0]:
                item.add_marker(pytest.mark.slow)
    gc.freeze()  # or else each collection searches all of torch, Numba and the tests


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("no CUDA device")


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session", params=["torch", "numba"])
def backend(request):
    return select_backend(request.param, torch.empty(0), gradients=False)


@pytest.fixture
def logged(monkeypatch, caplog):
    """What the package logs, whether or not an earlier command has taken its logger over."""
    logger = logging.getLogger("swarmtorch")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    monkeypatch.setattr(logger, "propagate", False)
    return caplog


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty working directory."""
    monkeypatch.chdir(tmp_path)
    ConfigStore.instance().repo.pop("experiment", None)  # what an earlier test registered
    monkeypatch.syspath_prepend(tmp_path)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["swarmtorch", *map(str, arguments)])
        found = 0
        try:
            main()
        except SystemExit as stop:
            found = stop.code
        outcome = Outcome(found, *capsys.readouterr())
        assert status is None or outcome.status == status, outcome
        return outcome

    return run
