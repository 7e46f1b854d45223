"""This checkout against the first release, which is taken from git. The two take turns."""

import io
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.contender import Timed
from benchmarks.measure import Row, largest_error, seconds
from benchmarks.references import SWARMS

_COMMIT = "fa72ac3"
_ROOT = Path(__file__).parents[1]
_ROUNDS = 3
_DORSOGNA_GRIDS = (64, 32), (72, 32), (80, 32), (80, 40), (88, 40), (96, 40), (112, 48)


def _python(code: Path, *arguments: str) -> str:
    """With the swarmtorch in the folder `code`."""
    environment = os.environ | {"PYTHONPATH": str(code)}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=code, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"A run with the code in {code} failed:\n{done.stderr}")
    return done.stdout


def _command(code: Path, *overrides: str) -> Timed:
    with tempfile.TemporaryDirectory() as folder:
        arguments = "+experiment=double_mill", "A=0.123", f"hydra.run.dir={folder}", *overrides
        taken = seconds(partial(_python, code, "-m", "swarmtorch", *arguments))
        return taken, json.loads(Path(folder, "summary.json").read_text())["diagnostics"]


def _contender(code: Path, *run: Any) -> Timed:
    taken, found = json.loads(
        _python(code, str(_ROOT / "benchmarks/contender.py"), json.dumps(run))
    )
    return taken, found


def _row(name: str, runs: Sequence[Callable[[], Timed]], reference: dict[str, Any] | None) -> Row:
    rounds = [[run() for run in runs] for _ in range(_ROUNDS)]
    (then, old), (now, new) = (
        min(each, key=lambda run: run[0]) for each in zip(*rounds, strict=True)
    )
    return {
        "work": name,
        "release, seconds": then,
        "now, seconds": now,
        "times quicker": then / now,
        "release, error": reference and largest_error(old, reference),
        "now, error": reference and largest_error(new, reference),
    }


def _coarsest_within(code: Path, reference: dict[str, Any]) -> tuple[int, int]:
    for grid in _DORSOGNA_GRIDS:
        if largest_error(_contender(code, "dorsogna", *grid)[1], reference) <= 0.01:
            return grid
    raise RuntimeError(f"The code in {code} misses 1% on every grid. Add a finer one.")


def release() -> Iterator[Row]:
    steady = next(row for row in SWARMS["single_mill_0.123"]["rows"] if row["source"] == "spectral")
    (sampled,) = SWARMS["dorsogna"]["rows"]
    archive = subprocess.run(
        ["git", "archive", "--format=zip", _COMMIT], cwd=_ROOT, capture_output=True
    )
    if archive.returncode:
        yield {"not run": f"This table needs a git clone that has the commit {_COMMIT}."}
        return
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
        both = Path(folder), _ROOT
        for code in both:
            _command(code, "t_end=1")  # compiles
        yield _row("the default command", [partial(_command, code) for code in both], steady)
        runs = [partial(_contender, code, "stepping") for code in both]
        yield _row("500 steps on 48² × 32²", runs, steady)
        old, new = (_coarsest_within(code, sampled) for code in both)
        runs = [
            partial(_contender, both[0], "dorsogna", *old),
            partial(_contender, both[1], "dorsogna", *new),
        ]
        yield _row(f"dorsogna to 1%, with (nx, nv) = {old} and {new}", runs, sampled)
        runs = [partial(_contender, code, "mesh_step") for code in both]
        yield _row("a step of 10⁶ particles on the mesh", runs, None)
