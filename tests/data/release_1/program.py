"""A program against the first release's API: every public name, with arguments in their order."""

import dataclasses
from pathlib import Path

import torch

import swarmtorch as st

HERE = Path(__file__).parent
GRID = st.Grid(8, 10, 40.0, 2.4, "reflecting")


def blob(x, v):
    return torch.exp(-(x - 3).square().sum(-1) / 200 - 2 * (v - 0.3).square().sum(-1))


def main():
    """Numbers by name, which later versions must reproduce."""
    swarm = st.Swarm(0.2, 0.07, 0.05, st.Morse(20.0, 50.0, 100.0, 2.0), st.QuarticRoost(0.1, 20), 2)
    ring = st.SingleMill(inner_radius=10, outer_radius=25, speed_spread=0.4, direction_spread=0.2)
    common = {"t_end": 2, "grid": GRID, "device": "cpu", "dtype": "float64", "diagnostics_every": 1}
    crowd = st.read_initial(HERE / "particles" / "final.nc", 2)
    results = {
        "fast": st.simulate(swarm, ring, dt=0.5, backend="torch", **common),
        "paper": st.simulate(swarm, st.DoubleMill(max_speed=1.5), scheme="paper", dt=0.1, **common),
        "function": st.simulate(dataclasses.replace(swarm, roost=None), blob, dt=1, **common),
        "drawn": st.simulate(swarm, model="particles", n=30, seed=2, dt=0.1, **common),
        "pair": st.simulate(
            st.Swarm(potential=st.QuasiMorse(1.0, 10 / 9, 0.75, 0.5)),
            (crowd.position, crowd.velocity),
            model="particles",
            forces="mesh",
            mesh=16,
            dt=0.1,
            **common,
        ),
        "limit": st.simulate(
            st.Swarm(A=2.0, potential=st.PowerLaw(1.0, 0.5)), model="diffusion", dt=1, **common
        ),
    }
    noise = torch.tensor(0.2, dtype=torch.float64, requires_grad=True)
    tensor = results["fast"].arrays["f"]
    results["tensor"] = st.simulate(st.Swarm(A=noise), tensor, dt=1, **common)
    results["tensor"].diagnostics["mean_speed_sq"].backward()

    found = {"slope": noise.grad.item(), "cruise_speed": swarm.cruise_speed}
    for name, result in results.items():
        assert isinstance(result, st.Result)
        assert (result.t, result.grid, result.history[-1]["t"]) == (2, GRID, 2)
        assert isinstance(result.warnings, list)
        found[f"{name} is a {result.state}"] = result.arrays["rho"].max().item()
        found[f"{name} radius"] = result.diagnostics["mean_radius"].item()
    found["distance"] = st.compare({"a": HERE / "mill", "b": HERE / "kinetic"}, None)[0]["L2 to b"]
    for error, mistake in (
        (st.InputError, lambda: st.Swarm(A=-1)),
        (st.SimulationError, lambda: st.simulate(st.Swarm(alpha=0), model="mill")),
    ):
        try:
            mistake()
        except error:
            found[error.__name__] = 1
    return found
