"""A program against the second release's API: every public name, with arguments in their order."""

import math
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import torch

import swarmtorch as st

HERE = Path(__file__).parent
GRID = st.Grid(8, 10, 40.0, 2.4, "reflecting", None)
COMMON = {"device": "cpu", "dtype": "float64", "diagnostics_every": 1}


@dataclass(frozen=True)
class Crowding(st.Force):
    drag: float

    def kernel(self, r):
        return torch.exp(-r * r / 50)

    def hill(self, x):
        return 1e-4 * x.square().sum(-1)

    def spring(self, r):
        return 1e-4 * r * r

    def fields(self, v):
        return [-v, *super().fields(v)]

    def weights(self, crowd):
        assert isinstance(crowd, st.Crowd)
        pull = crowd.pair_force(self.spring) - crowd.slope(self.hill) * math.cos(crowd.t)
        return torch.cat([self.drag * crowd.convolve(self.kernel)[0], pull + 0 * crowd.x], 1)


def unnamed_swarm():
    """No config can name its potential or its forces."""
    forces = [st.External(lambda x, t: -1e-3 * t * x), Crowding(0.3)]
    potential, alignment = lambda r: 0.002 * r**2, st.CuckerSmale(0.3, 5.0, 1.0, None)
    return st.Swarm(0.2, 0.07, 0.05, potential, None, 2, 0.01, alignment, forces)


def in_legs(folder):
    """It has a callback that stops it, an observable, and a folder."""
    simulation = st.Simulation(
        unnamed_swarm(),
        st.SingleMill(),
        grid=GRID,
        scheme=st.Scheme("smooth", "van_leer", "exponential", "sampled", True, True, True, 500),
        dt=0.5,
        observables={"energy": lambda x, v: v.square().sum(-1) / 2},
        callbacks=[st.Every(1, lambda simulation: simulation.t >= 2)],
        folder=folder,
        output={"figures": False},
        **COMMON,
    )
    simulation.run(1)
    simulation.run(9)
    return simulation


def main():
    """Numbers by name, which later versions must reproduce."""
    with tempfile.TemporaryDirectory() as scratch:
        simulation = in_legs(Path(scratch, "legs"))
        shutil.copytree(HERE / "unnamed", Path(scratch, "stored"))
        resumed = st.Simulation.resume(
            Path(scratch, "stored"), unnamed_swarm(), observables={}, callbacks=(), progress=False
        )
        results = {"legs": simulation.result(), "resumed": resumed.run(3)}
        results["loaded"] = st.load(Path(scratch, "legs"))
    assert (simulation.t, simulation.dt, simulation.state) == (2, 0.5, results["legs"].state)
    assert simulation.history == results["legs"].history
    assert simulation.warnings == results["legs"].warnings
    assert simulation.errors == results["legs"].errors
    assert "output.snapshot_every" in simulation.chosen

    flock = st.Swarm(0.25, 0.2, 0.2, None, noise_friction=0, alignment=st.MotschTadmor(1.0, 5.0))
    torus = st.Grid(8, 12, 10.0, 3.0, "torus", (5.0, -5.0))
    common = {"t_end": 1, "dt": 0.125, "seed": 4, **COMMON}
    uniform = st.Uniform(speed_spread=0.5, disturbance=0.2)
    results["torus"] = st.simulate(flock, uniform, grid=torus, **common)
    results["chained"] = st.simulate(flock, results["torus"], **common)
    frame = st.read_initial(
        HERE / "tracks.csv", 2, frame=3, columns={"id": "fish"}, frame_rate=2, length_unit=0.1
    )
    results["tracked"] = st.simulate(st.Swarm(0.1), frame, model="particles", grid=GRID, **common)

    found = {"energy": simulation.diagnostics["energy"]}
    for name, result in results.items():
        found[f"{name} is a {result.state}"] = result.arrays["rho"].max().item()
        found[f"{name} speed"] = result.to_xarray()["mean_speed_sq"][-1].item()
        found[f"{name} has A"] = result.config["A"]
    steady = st.load(HERE / "steady")
    found["growth rate"] = steady.eigenvalues[2][0].real
    found["panels"] = bool(steady.plot().axes and steady.plot_spectrum().axes)
    found["distance"] = st.compare({"a": HERE / "observed", "b": HERE / "steady"})[0]["L2 to b"]
    return found
