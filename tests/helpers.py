import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import xarray
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

ROOT = Path(__file__).parents[1]
COMMAND = (sys.executable, "-m", "swarmtorch")
QUIET = ("output.figures=false", "output.progress=false", "estimate_errors=false")
# With nothing left to choose, a run needs no pilot.
TINY = ("grid.nx=10", "grid.nv=10", "grid.x_max=45", "grid.v_max=2.4", "dt=0.5", *QUIET)


def summary(folder):
    def reject(constant):
        raise ValueError(f"{constant} is not strict JSON")

    return json.loads(Path(folder, "summary.json").read_text(), parse_constant=reject)


def final(folder):
    return xarray.load_dataset(Path(folder, "final.nc"))


def events(folder):
    return EventAccumulator(str(folder), size_guidance={"scalars": 0, "images": 0}).Reload()


def curve(folder, tag):
    return [(event.step, event.value) for event in events(folder).Scalars(tag)]


def order_of(spacings, errors):
    return np.polyfit(np.log(spacings), np.log(errors), 1)[0]


def floats(result):
    return {name: value.item() for name, value in result.diagnostics.items()}


def assert_same_run(one, other):
    assert final(one).equals(final(other))
    assert Path(one, "diagnostics.csv").read_text() == Path(other, "diagnostics.csv").read_text()
    assert curve(one, "diagnostics/mass") == curve(other, "diagnostics/mass")


def run_process(*command, cwd, status=0, **options):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@contextmanager
def background(*command, cwd):
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=cwd, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
                process.kill()


def wait_for(path, process):
    while not Path(path).exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)


# A swarm whose equation is linear, at the temperature 1/4; and a trap of frequency 1/2 for it.
LINEAR = {"A": 0.5, "alpha": 0, "beta": 1e-9, "noise_friction": 0.5, "potential": None}


def trap(x, t):
    return -x / 4


def gaussian_particles(n, x_spread=1.0, v_spread=0.5, x=(0, 0), v=(0, 0)):
    normal = np.random.default_rng(0).standard_normal((2, n, len(x)))
    return x + x_spread * normal[0], v + v_spread * normal[1]


def gaussian_on(grid, x_spread=1.0, v_spread=0.5, v=(0, 0)):
    """A Gaussian's values at the nodes of a grid in two dimensions."""
    x = np.exp(-((np.linspace(-grid.x_max, grid.x_max, grid.nx) / x_spread) ** 2) / 2)
    speeds = np.linspace(-grid.v_max, grid.v_max, grid.nv)
    vx, vy = (np.exp(-(((speeds - mean) / v_spread) ** 2) / 2) for mean in v)
    return np.einsum("i,j,k,l", x, x, vx, vy)


def covers(result, name, exact):
    return abs(result.values[name] - exact) <= 2 * result.errors[name]


def warned(result, words):
    return any(words in each for each in result.warnings)
