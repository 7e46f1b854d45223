"""One run over several real processes, on loopback."""

import shutil
import sys
from pathlib import Path

import own_code
import psutil
import pytest
import torch
from helpers import background, final, run_process, summary, wait_for

# Slabs of 3, 3 and 4 rows, and a Courant number of 1.1, so that a halo spans a whole slab.
RUN = (
    "A=0.2",
    "grid.nx=10",
    "grid.nv=9",
    "grid.x_max=30",
    "grid.v_max=3.7",
    "dt=2",
    "dtype=float64",
    "device=cpu",
    "output.figures=false",
)


@pytest.fixture(autouse=True)
def loopback(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")


def torchrun(processes):
    rendezvous = ("--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1")
    return (
        sys.executable,
        "-m",
        "torch.distributed.run",
        *rendezvous,
        f"--nproc-per-node={processes}",
        "-m",
        "swarmtorch",
    )


def assert_same_to_rounding(one, other):
    for name in [name for name in final(other) if name.rpartition(".")[2] == "f"] or ["f"]:
        f = final(other)[name]
        assert abs(final(one)[name] - f).max() < 1e-12 * f.max()
    for part in "diagnostics", "health":
        assert summary(one)[part] == pytest.approx(summary(other)[part], abs=1e-11)


def test_three_processes_equal_one_and_one_can_go_on(cli, tmp_path):
    done = run_process(*torchrun(3), *RUN, "t_end=8", cwd=tmp_path)
    (folder,) = Path("outputs").iterdir()
    assert done.stdout.count("State at") == 1
    assert summary(folder)["processes"] == 3
    cli(*RUN, "t_end=8", "hydra.run.dir=one")
    assert_same_to_rounding(folder, "one")
    for run in folder, "one":
        cli(f"resume={run}", "t_end=12")
    assert_same_to_rounding(folder, "one")
    assert not (folder / "checkpoint_slabs").exists()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["fast", "paper"])
def test_two_processes_share_the_wall_of_an_arena(cli, tmp_path, scheme):
    run = ("arena=polygon", "A=0.2", "grid.nx=[17,14]", "grid.nv=9", f"scheme={scheme}", *RUN[-3:])
    run_process(*torchrun(2), *run, "t_end=10", "hydra.run.dir=two", cwd=tmp_path)
    cli(*run, "t_end=10", "hydra.run.dir=one")
    assert_same_to_rounding("two", "one")


@pytest.mark.slow
@pytest.mark.parametrize(
    "walls",
    [
        ("grid.boundary=[reflecting,torus]",),
        ("arena=disc", "arena.radius=3.2", "wall=slide"),
        ("arena=disc", "arena.radius=3.2", "+drift._target_=own_code.wind"),
    ],
)
def test_two_processes_share_a_fixed_speed(cli, tmp_path, walls):
    shutil.copy(own_code.__file__, tmp_path)
    swarm = (
        "+experiment=mips",
        "speed=2",
        "speed_factor.area=20",
        "alignment=vicsek",
        "tumbling_rate=1",
    )
    run = (*swarm, *walls, "grid.size=8", "grid.nx=[17,14]", "grid.nv=8", "t_end=0.5", *RUN[-3:])
    run_process(*torchrun(2), *run, "hydra.run.dir=two", cwd=tmp_path)
    cli(*run, "hydra.run.dir=one")
    assert_same_to_rounding("two", "one")


@pytest.mark.slow
def test_two_processes_share_a_mixture_and_a_noise_that_varies(cli, tmp_path):
    shutil.copy(own_code.__file__, tmp_path)
    run = (
        *("+experiment=predator_prey", "+alignments.hunter.prey=cucker_smale", *RUN[1:]),
        *("+species.prey.noise_factor._target_=own_code.cooling", "dt=0.5", "t_end=2"),
    )
    run_process(*torchrun(2), *run, "hydra.run.dir=two", cwd=tmp_path)
    cli(*run, "hydra.run.dir=one")
    assert_same_to_rounding("two", "one")
    for folder in "two", "one":
        cli(f"resume={folder}", "t_end=3")
    assert_same_to_rounding("two", "one")


@pytest.mark.slow
def test_two_processes_share_alignment_observables_and_callbacks(cli, tmp_path):
    shutil.copy(own_code.__file__, tmp_path)
    Path("one_sided.py").write_text(
        "import os\ndef stop(run):\n    return os.environ['RANK'] == '1' and run.t > 2"
    )
    run = (
        *("+experiment=flocking", "grid.nx=7", "grid.nv=12", "dtype=float64", "device=cpu"),
        *("potential=morse", "potential.C_r=5", "+forces._target_=own_code.wind", "dt=0.5"),
        *("+observables.energy._target_=own_code.energy", "output.figures=false"),
    )
    stop = "+callbacks._target_=one_sided.stop"
    run_process(*torchrun(2), *run, stop, "hydra.run.dir=two", cwd=tmp_path)
    cli(*run, "t_end=3", "hydra.run.dir=one")
    assert_same_to_rounding("two", "one")
    for folder in "two", "one":
        cli(f"resume={folder}", "t_end=4", "callbacks=null")
    assert_same_to_rounding("two", "one")


@pytest.mark.slow
def test_a_killed_process_ends_the_job_which_then_resumes(cli, tmp_path):
    periodic = (*RUN, "grid.boundary=periodic", "output.snapshot_every=10")
    cli(*periodic, "t_end=2", "hydra.run.dir=run")
    with background(
        *torchrun(2), "resume=run", "t_end=1e6", "output.checkpoint_seconds=0", cwd=tmp_path
    ) as job:
        wait_for("run/snapshots/t_000010.000000.nc", job)
        psutil.Process(job.pid).children()[-1].kill()
        job.communicate(timeout=90)
    assert job.returncode != 0
    assert summary("run")["status"] != "finished"
    t_end = f"t_end={torch.load('run/checkpoint.pt')['t'] + 4}"
    cli("resume=run", t_end)
    cli(*periodic, t_end, "hydra.run.dir=one")
    assert_same_to_rounding("run", "one")


@pytest.mark.slow
def test_two_processes_follow_a_swarm_as_one_does_and_resume_bit_for_bit(cli, tmp_path):
    run = ("potential.C_a=2", "A=0.2", "tolerance=0.1", *RUN[-3:])
    run_process(*torchrun(2), *run, "t_end=40", "hydra.run.dir=two", cwd=tmp_path)
    cli(*run, "t_end=40", "hydra.run.dir=one")
    assert summary("two")["grid"] == summary("one")["grid"]
    assert summary("two")["grid"]["x_max"] > 1.5 * summary("two")["chosen"]["grid.x_max"]
    assert_same_to_rounding("two", "one")
    run_process(*torchrun(2), *run, "t_end=15", "hydra.run.dir=legs", cwd=tmp_path)
    run_process(*torchrun(2), "resume=legs", "t_end=40", cwd=tmp_path)
    assert final("legs").equals(final("two"))
    assert summary("legs")["errors"] == summary("two")["errors"]
