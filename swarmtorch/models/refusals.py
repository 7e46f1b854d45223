"""The refusals that several models share, of swarms and grids that they have no form for."""

from swarmtorch.errors import InputError
from swarmtorch.physics.calculus import name_of
from swarmtorch.physics.probes import core_exponent
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid


def cannot_represent(model: str, term: str, reason: str = "") -> InputError:
    return InputError(
        f"model={model} cannot represent {term}{reason}. Leave it out, or use model=kinetic or "
        "model=particles."
    )


def require_soft_core(swarm: Swarm) -> None:
    """Refuse a force that grows as r^(−dim − 1) or faster, for which ∇U∗ρ does not exist."""
    if swarm.potential is None or (power := core_exponent(swarm.potential)) < swarm.dim + 0.99:
        return
    raise InputError(
        f"potential={name_of(swarm.potential)} has a hard core: its force grows as "
        f"r^-{power:.3g} towards r = 0, so it is infinite in a continuous density and on a "
        "mesh. Soften the core, or use model=particles model.forces=exact."
    )


def require_no_seam(model: str, grid: Grid) -> None:
    if grid.periodic:
        raise InputError(
            f"model={model} has no grid.boundary={grid.boundary}. Set "
            "grid.boundary=reflecting, or use model=kinetic or model=particles."
        )


def require_the_origin(model: str, grid: Grid) -> None:
    if any(grid.centre or ()):
        raise InputError(f"model={model} turns about the origin. Leave out grid.centre.")
