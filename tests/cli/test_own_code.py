"""A user's forces, observables and callbacks, from a config."""

import os
import shutil
import sysconfig
from pathlib import Path

import own_code
import pytest
import torch
from helpers import TINY, floats, run_process, summary

import swarmtorch as st

EXPERIMENT = """
defaults:
  - override /alignment: motsch_tadmor
A: 0.2
alignment:
  strength: 0.1
  kernel: {_target_: own_code.bell}
forces:
  - {_target_: own_code.Crowding, drag: 0.2}
  - _target_: swarmtorch.External
    function: {_target_: own_code.wind}
observables:
  energy: {_target_: own_code.energy}
callbacks:
  - _target_: swarmtorch.Every
    interval: 2
    action: {_target_: own_code.stop_late}
"""
OVERRIDES = (
    "A=0.2",
    "alignment=motsch_tadmor",
    "alignment.strength=0.1",
    "+alignment.kernel._target_=own_code.bell",
    "+forces.crowd._target_=own_code.Crowding",
    "+forces.crowd.drag=0.2",
    "+forces.wind._target_=own_code.wind",
    "+observables.energy._target_=own_code.energy",
    "callbacks=[{_target_:own_code.stop_late}]",
    "output.diagnostics_every=2",
)


@pytest.mark.parametrize("arguments", [("--config-dir", ".", "+experiment=mine"), OVERRIDES])
def test_a_config_reaches_all_that_python_does(cli, arguments):
    Path("experiment").mkdir()
    Path("experiment/mine.yaml").write_text(EXPERIMENT)
    assert "a callback stopped the run" in cli(*TINY, *arguments, "dt=0.5", "hydra.run.dir=run").out
    assert (summary("run")["status"], summary("run")["t"]) == ("finished", 4)
    cli("resume=run", "callbacks=null", "t_end=7")
    alignment = st.MotschTadmor(0.1, kernel=own_code.bell)
    swarm = st.Swarm(0.2, alignment=alignment, forces=[own_code.Crowding(0.2), own_code.wind])
    watched = {"energy": own_code.energy}
    expected = st.simulate(
        swarm, t_end=7, dt=0.5, grid=st.Grid(10, 10, 45.0, 2.4), observables=watched
    )
    assert summary("run")["diagnostics"] == floats(expected)


def test_a_callbacks_exception_is_shown_as_it_is(cli):
    failing = "+callbacks.check._target_=own_code.fail_late"
    err = cli(*TINY, failing, "t_end=9", "hydra.run.dir=run", status=1).err
    assert 'raise OSError("my own trouble")' in err
    assert summary("run")["cause"] == "A callback raised OSError: my own trouble"
    assert torch.load("run/checkpoint.pt")["t"] == 5
    cli("resume=run", "callbacks=null")


CALL = {"_target_": "os.mkdir", "path": "code_was_run"}


@pytest.mark.parametrize(
    "change",
    [
        {"alignment": {"_target_": "swarmtorch.CuckerSmale", "kernel": CALL}},
        {"potential": CALL},
        {"potential": {"_target_": "swarmtorch.Morse", "C_a": CALL}},
        {"forces": {"0": CALL}},
        {"observables": {"mine": CALL}},
        {"callbacks": {"0": {"_target_": "swarmtorch.Every", "interval": 1, "action": CALL}}},
    ],
)
def test_a_checkpoint_cannot_name_code_to_run(cli, change):
    cli(*TINY, "t_end=0", "hydra.run.dir=run")
    checkpoint = torch.load("run/checkpoint.pt")
    torch.save(checkpoint | {"config": checkpoint["config"] | change}, "run/checkpoint.pt")
    assert "would call os.mkdir" in cli("resume=run", status=2).err
    if "callbacks" in change:  # a program gives its own
        st.Simulation.resume("run")
    else:
        with pytest.raises(st.InputError, match=r"would call os\.mkdir"):
            st.Simulation.resume("run")
    assert not Path("code_was_run").exists()


def test_the_console_command_finds_the_users_modules(cli, tmp_path):
    shutil.copy(own_code.__file__, "mine.py")
    cli(*TINY, "+forces._target_=mine.wind", "t_end=1", "hydra.run.dir=run")
    command = shutil.which("swarmtorch", path=sysconfig.get_path("scripts"))
    run_process(command, "resume=run", "t_end=2", cwd=tmp_path, env=os.environ | {"PYTHONPATH": ""})
    assert summary("run")["t"] == 2


@pytest.mark.parametrize(
    ("signature", "typed", "expected"),
    [
        ("C_a=1, C_r=2", "potential.C_a=20", {"C_a": 20}),
        ("C_a=1, C_r=2", "potential.C_a=30", {"C_a": 30}),
        ("C_a=1, C_r=2", "+experiment=mine", {"C_r": 50}),
        ("C_a=1, C_r=2", "potential={l_r:2.0,C_a:20.0}", None),
        ("C_a, l_a=1", "A=0", {"C_a": 20}),
    ],
)
def test_a_potential_gets_the_keys_that_were_typed(cli, signature, typed, expected):
    module = f"typed_{abs(hash(signature))}"
    Path(f"{module}.py").write_text(f"def U(r, {signature}):\n    return C_a * r / 1000")
    Path("experiment").mkdir()
    Path("experiment/mine.yaml").write_text("defaults: [common]")
    Path("experiment/common.yaml").write_text("potential: {C_r: 50}")
    run = ("--config-dir", ".", *TINY, "t_end=0", f"potential._target_={module}.U", typed)
    outcome = cli(*run, "hydra.run.dir=run", status=0 if expected else 2)
    if expected:
        assert summary("run")["config"]["potential"] == {"_target_": f"{module}.U"} | expected
    else:
        assert "l_r" in outcome.err
