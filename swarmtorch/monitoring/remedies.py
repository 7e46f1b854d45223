"""Holds a run's errors against its tolerance, and finds the overrides that would meet it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.choices import spacings
from swarmtorch.forcing.rates import response_rate
from swarmtorch.models.base import Model
from swarmtorch.monitoring.companion import order_of
from swarmtorch.monitoring.guards import Measurement
from swarmtorch.numerics.rounding import round_down, round_up, whole_above
from swarmtorch.settings.run import SIZES
from swarmtorch.stepping.trajectory import Trajectory

Values = Mapping[str, float]

_AIM = 0.6  # of the tolerance, since the estimate of the next run is uncertain too
_WIDER = 1.5
_MOST_CELLS = 2**30  # a grid beyond this is no remedy on most machines
_ROUND_STEPS = (1, 1.25, 2, 2.5, 4, 5)


def worst(errors: Values, diagnostics: Values) -> tuple[float, str]:
    """The largest error as the tolerance counts it, and whose it is."""
    sizes = [(errors[k] / diagnostics[k], k) for k in SIZES if k in errors and diagnostics[k]]
    orders = [(errors[name], name) for name in ORDER_PARAMETERS if name in errors]
    return max(sizes + orders, default=(0.0, ""))


def in_words(error: float, name: str) -> str:
    return f"{100 * error:.3g}% in {name}" if name in SIZES else f"{error:.2g} in {name}"


def as_overrides(settings: Mapping[str, Any]) -> str:
    def typed(value: Any) -> str:
        if isinstance(value, tuple | list):
            return f"[{','.join(map(typed, value))}]"
        return str(value).removesuffix(".0")

    return " ".join(f"{key}={typed(value)}" for key, value in settings.items())


def advice(overrides: Mapping[str, Any], model: Model) -> str:
    grid = model.setup.grid
    nodes = [overrides.get(f"grid.{key}", getattr(grid, key)) for key in ("nx", "nv")]
    cells = math.prod(n**model.swarm.dim for n in nodes if n != "auto")
    if model.space and model.velocity and cells > _MOST_CELLS:
        return (
            f"No grid that fits in memory will do: it would take about {cells:.0e} cells. Run "
            "again with model=particles, which needs no grid."
        )
    return f"Run again with {as_overrides(overrides)} to meet the tolerance."


def too_costly(model: Model, wanted: Mapping[str, int]) -> str:
    """For a run without an estimate, whose automatic grid was held back from the `wanted` nodes."""
    grid, tolerance = model.setup.grid, model.setup.tolerance
    shortfall = max(n / getattr(grid, key.removeprefix("grid.")) for key, n in wanted.items())
    expected = tolerance * shortfall**2
    figure = f"about {expected:.2g}" if expected < 0.5 else "as large as the result"
    return (
        f"The tolerance of {tolerance:g} would cost too much, so the error may be {figure}. "
        + advice(wanted, model)
    )


def more_particles(count: int, excess: float) -> str:
    needed = round(round_up(count * (excess / 0.7) ** 2))
    return f"Run again with model.n={needed} to meet the tolerance."


def finer_grid(
    run: Trajectory, latest: Measurement, spreads: list[float], excess: float, box_excess: float
) -> dict[str, Any]:
    """The overrides for errors of the grid and of the box that are so many times the tolerance."""
    model, overrides = run.model, dict[str, Any]()
    space, velocity = model.space, model.velocity
    needed, coarseness = (excess / _AIM) ** (1 / order_of(model)), _coarseness(run, latest, spreads)
    # One coarser run cannot tell the parts apart. So all are refined, but for those that are much
    # finer already, for their scale, than the coarsest. None stays coarser than its scale asks for,
    # since the coarsest may hide its error.
    factors = {
        key: max(1.0, 1.15 * each, needed * min(1.0, 1.3 * each / max(coarseness.values())))
        for key, each in coarseness.items()
    }
    if space:
        wider = _WIDER if box_excess > 1 - _AIM else 1
        n = whole_above(space.n * factors["nx"] * wider, 2)
        overrides["grid.nx"] = n
        if wider > 1:
            overrides["grid.x_max"] = round_up(wider * space.half_width)
        elif space.torus:  # which keeps its period
            overrides["grid.x_max"] = float(f"{space.with_nodes(n).half_width:.6g}")
    if velocity:
        overrides["grid.nv"] = whole_above(velocity.n * factors["nv"], 2)
    bound_by_cfl = not (space and model.setup.scheme.substeps)
    shorter = max(factors["dt"], 1.1 * factors["nv"] if bound_by_cfl else 1)
    if shorter > 1:
        overrides["dt"] = round_down(run.dt / shorter, _ROUND_STEPS)
    return overrides


def _coarseness(run: Trajectory, latest: Measurement, spreads: list[float]) -> dict[str, float]:
    """Each spacing, relative to what the swarm's scales and the tolerance ask for."""
    model, health = run.model, latest.health
    swarm, tolerance = model.swarm, model.setup.tolerance
    speed = math.sqrt(latest.diagnostics["mean_speed_sq"])
    rate = max(response_rate(swarm, 0.0), health.force_rate or 0)
    found, turning = {}, 0.0
    if model.space:
        # The edge, which only a pilot run sees, often asks for more than the moments do.
        wanted = 0.7 * spacings.for_moments(float(np.quantile(spreads, 0.25)), tolerance)
        found["nx"] = model.space.spacing / max(wanted, 1e-3 * model.space.spacing)
        turning = speed / max(latest.diagnostics["mean_radius"], model.space.spacing)
    if model.velocity:
        wanted = spacings.in_velocity(swarm, speed, turning, health.contraction or 0, tolerance)
        # Van Leer's flux has the lower order, and needs about twice the nodes.
        found["nv"] = (
            model.velocity.spacing / wanted * (1 + (model.setup.scheme.flux == "van_leer"))
        )
    return found | {"dt": run.dt / spacings.step(swarm, speed, max(rate, turning), tolerance)}
