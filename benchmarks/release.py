"""This checkout against the previous release, which is taken from git. The two take turns."""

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

_COMMIT = "d6da705"
_ROOT = Path(__file__).parents[1]
_ROUNDS = 3
_DEFAULT = "+experiment=double_mill", "A=0.123"
_OTHER_SWARMS = "strong_attraction", "power_law_4_2", "dorsogna"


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
        arguments = *overrides, f"hydra.run.dir={folder}"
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


def release() -> Iterator[Row]:
    steady = next(row for row in SWARMS["single_mill_0.123"]["rows"] if row["source"] == "spectral")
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
            _command(code, *_DEFAULT, "t_end=1")  # compiles
        yield _row(
            "the default command", [partial(_command, code, *_DEFAULT) for code in both], steady
        )
        for name in _OTHER_SWARMS:
            (sampled,), settings = SWARMS[name]["rows"], SWARMS[name]["settings"]
            keys = [f"{key}={value}" for key, value in (settings | {"t_end": sampled["t"]}).items()]
            runs = [partial(_command, code, "+experiment=single_mill", *keys) for code in both]
            yield _row(f"the command for {name}", runs, sampled)
        runs = [partial(_contender, code, "stepping") for code in both]
        yield _row("500 steps on 48² × 32²", runs, steady)
        runs = [partial(_contender, code, "paper_stepping") for code in both]
        yield _row("300 steps of scheme=paper on 48² × 32²", runs, None)
        runs = [partial(_contender, code, "mesh_step") for code in both]
        yield _row("a step of 10⁶ particles on the mesh", runs, None)
