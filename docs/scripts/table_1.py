"""Prints the stationary error of the paper's Table 1, with one part of the scheme changed."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

import swarmtorch as st
from swarmtorch.analysis.profiles import cubic_values
from swarmtorch.backends.base import Backend, ConservedLines
from swarmtorch.numerics.transport import TransportPlan, wall_ghosts
from swarmtorch.settings.discretisation import SCHEMES
from swarmtorch.studies.stationary import Accelerator

PAPER, MOST_WORK = SCHEMES["paper"], 1000.0
CHANGES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "the double mill as the start": {"initial": st.DoubleMill()},
    "half the time step": {"dt": 0.025},
    "four times the time step": {"dt": 0.2, "scheme": replace(PAPER, substeps=True)},
    "the fast scheme's flux and diffusion": {
        "dt": 0.05,
        "scheme": replace(PAPER, flux="fifth_order", diffusion="exponential", substeps=True),
    },
    "the band-limited force": {"scheme": replace(PAPER, force="band_limited")},
    "the smooth limiter": {"scheme": replace(PAPER, limiter="smooth")},
    "one factor restores the mass": {"walls": "reflecting"},
    **{f"open walls, n = {n}": {"walls": "open", "n": n} for n in (15, 22, 30)},
}


def restore_mass_by_one_factor(backend: Backend, walls: str) -> None:
    """Make the transport rescale all of f, not each line. Through open walls nothing flows in."""

    def transport(lines: Tensor, plan: TransportPlan) -> ConservedLines:
        ghosts = wall_ghosts(lines, plan) * (walls == "reflecting")
        moved, (lost, left) = backend.interpolate(lines, plan, ghosts)
        moved.add_(moved, alpha=float(lost.sum() / left.sum()))
        return ConservedLines(moved, moved.sum(-1), lost.sum().abs())

    vars(backend)["transport"] = transport


def stationary(n: int = 15, walls: str | None = None, **keys: Any) -> st.Result:
    simulation = st.Simulation(
        st.Swarm(A=3.0),
        grid=st.Grid(nx=n, nv=n, x_max=60.0, v_max=3.0),
        t_end=MOST_WORK,
        estimate_errors=False,
        callbacks=[st.Every(4.0, Accelerator(limit=4e-8))],
        **{"scheme": PAPER} | keys,
    )
    if walls:
        restore_mass_by_one_factor(simulation.trajectory.model.setup.backend, walls)
    return simulation.run(MOST_WORK)


def main() -> None:
    logging.getLogger("swarmtorch").setLevel(logging.ERROR)
    grid = st.Grid(nx=241, x_max=60.0)
    reference = st.simulate(st.Swarm(A=100.0), model="equilibrium", regime="large_noise", grid=grid)
    fine, exact = reference.space, reference.arrays["rho"].numpy().ravel()
    for name, keys in CHANGES.items():
        run = stationary(**keys)
        density = cubic_values(run.arrays["rho"].numpy(), run.space, fine.points().numpy())
        error, radius = np.linalg.norm(density - exact) * fine.spacing, run.values["mean_radius"]
        doubt = ", not stationary" if run.t == MOST_WORK else ""
        print(f"{name}: {error:.5f}, at a mean radius of {radius:.1f}{doubt}", flush=True)


if __name__ == "__main__":
    main()
