"""The orders of convergence of the transport and of the velocity step, against exact solutions."""

import math

import torch

from swarmtorch.backends.devices import select_device
from swarmtorch.backends.selection import select_backend
from swarmtorch.config.nested import with_changes
from swarmtorch.config.to_objects import build_one_swarm
from swarmtorch.figures import panels
from swarmtorch.figures.convergence import draw_convergence, fitted_order
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.transport import TransportPlan
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import equilibrium
from swarmtorch.studies.study import Study

_CUBICS = {  # the limiter and the stencil
    "unlimited": ("none", 4),
    "monotone": ("monotone", 4),
    "smooth": ("smooth", 4),
    "smooth, six values": ("smooth", 6),
}
_COURANT = 0.4


def _advection_error(study: Study, space: Lattice, limiter: str, stencil: int) -> float:
    """The RMS error of a smooth bump after one turn of a periodic line, at the velocities ±1."""
    like = torch.empty(0, dtype=torch.float64, device=select_device(study.config["device"]))
    backend = select_backend(study.config["backend"], like, gradients=False)
    exact = torch.exp(2 * torch.cos(math.pi * space.axis() / space.wall)).to(like)
    exact = exact.view(1, -1, 1, 1).repeat(1, 1, 1, 2)
    steps, lines = round(space.n / _COURANT), exact.clone()
    dt = 2 * space.wall / steps
    plan = TransportPlan.along(
        space, Lattice(1, 2, 1.0), 0, dt, periodic=True, limiter=limiter, stencil=stencil, like=like
    )
    for _ in range(steps):
        lines = backend.transport(lines, plan).lines
    return float((lines - exact).square().mean().sqrt())


def _report_orders(
    study: Study, varied: str, lattices: list[Lattice], errors: dict[str, list[float]], order: int
) -> None:
    """Report the errors and the fitted order for each choice of the setting `varied`."""
    spacings = [lattice.spacing for lattice in lattices]
    orders = [{varied: name, "order": fitted_order(spacings, errors[name])} for name in errors]
    study.table("orders", orders)
    rows = [
        {"n": lattice.n, "h": lattice.spacing} | {name: errors[name][k] for name in errors}
        for k, lattice in enumerate(lattices)
    ]
    study.table("errors", rows)
    figure = panels.new_figure(5.5, 4.2)
    draw_convergence(figure.subplots(), spacings, errors, order)
    study.figure("convergence", figure)


def advection(study: Study) -> None:
    """Measure the transport's order of convergence with each limiter."""
    lattices = [
        Lattice(1, n, 0.5 - 0.5 / n) for n in study.sized((32, 64, 128, 256, 512), (32, 64, 128))
    ]
    errors = {
        name: [_advection_error(study, space, *cubic) for space in lattices]
        for name, cubic in _CUBICS.items()
    }
    study.say(
        f"exp(2 cos 2πx) goes once around the periodic unit interval at Courant number {_COURANT}, "
        "in float64. `monotone` is the paper's limiter. `scheme=fast` has `smooth`, with slopes "
        "from six values in place of four."
    )
    _report_orders(study, "limiter", lattices, errors, order=3)


def homogeneous(study: Study) -> None:
    """Measure the velocity step's order of convergence to the exact homogeneous equilibrium."""
    settings = {
        "model": "homogeneous",
        "initial": "double_mill",
        "dtype": "float64",
        "grid.v_max": 2.5,
        "t_end": study.sized(300.0, 80.0),
        "output.snapshot_every": 300.0,
    }
    lattice = Lattice(2, study.sized(160, 32), 2.5)
    figure = panels.new_figure(8.4, 7)
    for row, noise in zip(figure.subplots(2, 2), (0.05, 0.2), strict=True):
        swarm = build_one_swarm(with_changes(study.config, {"A": noise}))
        exact = equilibrium(swarm, lattice.points().norm(dim=1)).view(lattice.shape).numpy()
        computed = study.run(settings | {"A": noise, "grid.nv": lattice.n}).arrays["f"].numpy()
        for axes, (name, values) in zip(
            row, {"exact": exact, "computed": computed}.items(), strict=True
        ):
            image = panels.draw_velocities(
                axes, values, lattice.half_width, as_float(swarm.cruise_speed)
            )
            image.set_clim(0, exact.max())
            axes.set_title(f"A = {noise}, {name}")
        panels.add_colour_bar(image, row, "$f$")
    study.figure("equilibria", figure)

    sizes = study.sized((32, 48, 64, 96, 128), (24, 32, 48))
    lattices = [Lattice(2, n, lattice.half_width) for n in sizes]
    errors = {
        scheme: [
            study.run(settings | {"A": 0.15, "grid.nv": n, "scheme": scheme}).values[
                "equilibrium_error"
            ]
            for n in sizes
        ]
        for scheme in ("fast", "paper")
    }
    study.say(
        f"The L² distance to the exact equilibrium at A = 0.15 and t = {settings['t_end']:g}, on "
        "[−2.5, 2.5]²."
    )
    _report_orders(study, "scheme", lattices, errors, order=2)
