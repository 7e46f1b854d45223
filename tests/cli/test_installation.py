import os
import sys
import zipfile

from helpers import COMMAND, ROOT, TINY, run_process, summary


def test_the_wheel_runs_anywhere_and_writes_nothing_into_itself(tmp_path):
    run_process(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    site, work = tmp_path / "site", tmp_path / "dossier d'été"
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(site)
    work.mkdir()
    installed = set(site.rglob("*"))
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    probe = "from swarmtorch.config.catalogue import CONF; print(CONF)"
    assert run_process(sys.executable, "-c", probe, cwd=work, env=environment).stdout.startswith(
        str(site)
    )
    run_process(*COMMAND, "+experiment=double_mill", *TINY, "t_end=1", cwd=work, env=environment)
    (folder,) = (work / "outputs").iterdir()
    assert summary(folder)["status"] == "finished"
    assert set(site.rglob("*")) == installed


def test_the_kernels_need_no_cache_folder(tmp_path):
    (tmp_path / "file").touch()
    blocked = dict.fromkeys(("XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "file" / "cache"))
    script = """
import torch
from swarmtorch.backends.numba.backend import NumbaBackend
x = torch.tensor([[0.0, 0.0], [3.0, 0.0]])
print(round(float(NumbaBackend().pair_summer(lambda r: r, x)(x, x)[0, 0])))
"""
    assert (
        run_process(sys.executable, "-c", script, cwd=tmp_path, env=os.environ | blocked).stdout
        == "9\n"
    )
