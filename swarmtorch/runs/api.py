"""Running a model from Python, with no config and no files."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from swarmtorch.analysis.diagnostics import classify
from swarmtorch.analysis.portrait import density_and_momentum
from swarmtorch.errors import InputError
from swarmtorch.models.assembly import assemble
from swarmtorch.models.settings import SCHEMES, Auto, Grid
from swarmtorch.physics.initial import Gridded, Initial, Points, SingleMill
from swarmtorch.physics.swarm import Swarm
from swarmtorch.runs.loop import Simulation
from swarmtorch.validation import check


@dataclass(frozen=True)
class Result:
    """The end of a run. Its tensors carry gradients if any input asked for them."""

    t: float
    state: str  # flock, single_mill, double_mill or disordered
    diagnostics: dict[str, Tensor]
    history: list[dict[str, float]]  # rows of `t` and the diagnostics
    arrays: dict[str, Tensor]  # as in final.nc: rho, momentum, f, position, velocity
    grid: Grid  # with the automatic choices filled in
    warnings: list[str]


def _as_initial(
    initial: Initial | Tensor | tuple[Tensor, Tensor] | None, grid: Grid, dim: int
) -> Initial:
    if isinstance(initial, tuple):
        x, v = initial
        if x.shape != v.shape or x.shape[1:] != (dim,) or not len(x):
            raise InputError(
                f"initial=(x, v) has shapes {x.shape} and {v.shape}. Make both [particle, {dim}]."
            )
        return Points(x.cpu().double(), v.cpu().double())
    if not isinstance(initial, Tensor):
        return initial or SingleMill()
    if grid.x_max == "auto" or grid.v_max == "auto":
        raise InputError(
            "A tensor as the initial state needs its box. Give Grid(x_max=..., v_max=...)."
        )
    return Gridded(initial, grid.x_max, grid.v_max)


def simulate(
    swarm: Swarm,
    initial: Initial | Tensor | tuple[Tensor, Tensor] | None = None,
    *,
    t_end: float = 500.0,
    model: str = "kinetic",
    grid: Grid | None = None,
    scheme: str = "fast",
    dt: float | Auto = "auto",
    backend: str = "auto",
    device: str = "auto",
    dtype: str = "float32",
    seed: int = 0,
    diagnostics_every: float = 5.0,
    **model_options: Any,
) -> Result:
    """Run `swarm` from `initial` to `t_end`. The keywords mean what the config's keys do.

    `initial` is `SingleMill()` (the default), `DoubleMill()`, the result of `read_initial`, a
    function f(x, v), a tensor f[*x, *v] on the box of `grid`, or particles as a pair (x, v).
    `model_options` are the keys under `model.`, such as `n` for particles.
    """
    for key, value in {
        "t_end": t_end,
        "scheme": scheme,
        "dt": dt,
        "output.diagnostics_every": diagnostics_every,
    }.items():
        check(key, value)
    grid = grid or Grid()
    settings: dict[str, Any] = {"backend": backend, "device": device, "dtype": dtype, "seed": seed}
    start = _as_initial(initial, grid, swarm.dim)
    built = assemble(
        model, swarm, start, grid=grid, scheme=SCHEMES[scheme], **settings, **model_options
    )
    simulation = Simulation.begin(built, dt)
    simulation.history.append(simulation.row())
    for _ in simulation.march(t_end):
        if simulation.due(diagnostics_every):
            simulation.history.append(simulation.row())

    history = simulation.full_history()
    arrays = {name: values for name, (_, values) in built.arrays(simulation.state).items()}
    if built.space:
        arrays["rho"], momentum = density_and_momentum(built.sample(simulation.state))
        arrays |= {} if momentum is None else {"momentum": momentum}
    warnings = list(simulation.warnings.values())
    return Result(
        simulation.t,
        classify(history[-1]),
        simulation.diagnostics(),
        history,
        arrays,
        built.grid,
        warnings,
    )
