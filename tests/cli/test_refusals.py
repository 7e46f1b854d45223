import re
from pathlib import Path

import pytest
import torch
from helpers import TINY, summary

from swarmtorch.models.kinetic.phase_space import Kinetic


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("A=-1", "A=-1"),
        ("A=nan", "A=nan"),
        ("A=abc", "A=abc"),
        ("A=0,123", "A=0.123"),
        ("-m A=0,123", "A=0.123"),
        ("beta=0", "beta=0"),
        ("grid.nv=3", "grid.nv=3"),
        ("grid.x_max=20", "grid.x_max=20"),
        ("grid.v_max=1", "grid.v_max=1"),
        ("grid.nx=2000 grid.nv=2000", "GB"),
        ("scheme=paper dt=1 grid.nx=8", "CFL"),
        ("A=3 dt=1 grid.nx=8 grid.nv=8 grid.x_max=45 grid.v_max=5", "dt=1"),
        ("model=particles model.n=9 dt=20", "dt=20"),
        ("+AA=3", "Did you mean A?"),
        ("nx=40", "Did you mean grid.nx?"),
        ("+potential.Ca=3", "Did you mean potential.C_a?"),
        ("model.n=400", "model.n=400"),
        ("model=fluid", "hydrodynamic"),
        ("experiment=double_mill", "+experiment=double_mill"),
        ("initial=file", "initial.path"),
        ("potential._target_=nowhere.U", "nowhere.U"),
        ("potential._target_=numpy.exp", "potential"),
        ("dim=3 model=mill", "dim=3"),
        ("dim=3 potential=quasi_morse", "dim=3"),
        ("model=diffusion", "A=0"),
        ("grid.x_max=5", "grid.x_max=5"),
        ("noise_friction=-1", "noise_friction=-1"),
        ("alignment=boids", "motsch_tadmor"),
        ("alignment.strength=2", "Choose a"),
        ("alignment=cucker_smale alignment.length=0", "alignment.length=0"),
        ("alignment=cucker_smale +alignment.lenght=3", "Did you mean alignment.length?"),
        ("alignment=cucker_smale alignment.kernel._target_=a.b", "Write +alignment.kernel"),
        ("alignment=cucker_smale model=mill", "cannot represent alignment"),
        ("initial=uniform initial.disturbance=2", "at most 1"),
        ("forces=wind", "+forces.NAME._target_"),
        ("forces.wind._target_=a.b", "Write +forces.wind._target_=a.b"),
        ("+observables.e._target_=nowhere.e", "nowhere.e"),
        ("resume=nowhere", "no checkpoint"),
        ("+study=mills A=0.3", "A cannot be given"),
        ("config_version=3", "Upgrade"),
        ("potential=null", "potential=none"),
        ("A=1e300", "range of floating-point"),
        ("device=cuda", "device=cpu"),
        ("+launcher=slurm", "Add -m"),
        ("hydra.job.env_set.X=1", "Write +hydra.job.env_set.X=1"),
        ("-m A=range(1,0)", "has no values"),
        ("-m A=sort(range(1,0))", "has no values"),
        ("-m A=range(0,1,0.0)", "step:0"),
        ("-m A=range(1000) seed=range(1000)", "100,000"),
        ("--cfg job -m A=0.1,0.2", "Leave out -m"),
        pytest.param("+A=" + "[" * 3000 + "]" * 3000, "20 deep", id="deep value"),
        pytest.param("+" + "a." * 3000 + "a=1", "20 deep", id="deep key"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(cli, arguments, words):
    (line,) = cli(*arguments.split(), status=2).err.splitlines()
    assert words in line
    assert not list(Path().glob("outputs/*"))


def test_a_new_run_never_overwrites_another(cli):
    cli(*TINY, "t_end=1", "hydra.run.dir=run")
    before = {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}
    assert "resume=" in cli(*TINY, "A=0.5", "hydra.run.dir=run", status=2).err
    assert {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()} == before


@pytest.mark.parametrize(("factor", "cause"), [(float("nan"), "NaN"), (1.01, "mass drifted")])
def test_a_state_gone_wrong_fails_and_keeps_the_last_good_checkpoint(
    cli, monkeypatch, factor, cause
):
    stepper, steps = Kinetic.stepper, iter(range(1, 99))

    def spoiling(model, state, dt):
        def step(state, t):
            state = stepper(model, state, dt)(state, t)
            return state | {"f": state["f"] * (factor if next(steps) == 3 else 1)}

        return step

    with monkeypatch.context() as patch:
        patch.setattr(Kinetic, "stepper", spoiling)
        outcome = cli(
            *TINY, "t_end=6", "dt=1", "output.checkpoint_seconds=0", "hydra.run.dir=run", status=1
        )
    assert cause in outcome.err
    assert summary("run")["status"] == "failed"
    assert cause in summary("run")["cause"]
    assert torch.load("run/checkpoint.pt")["t"] == 2
    assert not Path("run/final.nc").exists()
    cli("resume=run")


def test_a_cg_failure_stops_the_run(cli):
    cli(
        *TINY,
        "A=1",
        "dt=0.25",
        "scheme=paper",
        "scheme.cg_max_iterations=1",
        "hydra.run.dir=run",
        status=1,
    )
    assert "did not converge" in summary("run")["cause"]


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("A=0.9 grid.x_max=30 grid.nv=16 grid.v_max=4", "grid.x_max"),
        ("A=0.9 grid.v_max=1.8 grid.x_max=70", "grid.v_max"),
        ("A=0.03 grid.x_max=70", "grid.nv"),
        ("A=0.9 grid.x_max=150 grid.nv=16 grid.v_max=4", "grid.nx"),
    ],
)
def test_a_grid_that_shapes_the_result_warns_once(cli, arguments, remedy):
    outcome = cli(*TINY, *arguments.split(), "t_end=20", "hydra.run.dir=run")
    (warning,) = summary("run")["warnings"]
    assert re.search(rf"[Rr]aise {remedy} (above|from) \d", warning)
    assert outcome.err.count("Warning") == 1
