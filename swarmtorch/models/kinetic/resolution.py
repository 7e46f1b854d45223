"""The warnings for a grid that misses the patterns of a swarm of fixed speed."""

import math

import torch
from torch import Tensor

from swarmtorch.choices.lattices import typed
from swarmtorch.choices.patterns import (
    LAYER_SPACING,
    pattern_spacing,
    wall_layer,
)
from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.local import interacts
from swarmtorch.models.remedies import AFFORDABLE_CELLS
from swarmtorch.numerics.lattice import Lattice, one_or_each
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.settings.run import USUAL_TOLERANCE

_TOO_COARSE = 2.0  # times the spacing that the default tolerance asks for
_LAYER_TOO_COARSE = 4.0
_ROUGH = 0.01  # the share of ρ that may vary from one cell to the next


def _finer(space: Lattice, spacing: float) -> str:
    needed = [
        max(whole_above(2 * wall / spacing, 2), n)
        for wall, n in zip(space.walls, space.shape, strict=True)
    ]
    if math.prod(needed) * 32 > AFFORDABLE_CELLS:
        return "No affordable grid resolves that. Use model=particles"
    return f"Set grid.nx={typed(one_or_each(needed))} or more"


def scale_warnings(setup: Setup, space: Lattice) -> dict[str, str]:
    """The warnings about patterns that are too thin for the grid to show at all."""
    swarm, found = setup.swarm, dict[str, str]()
    if not isinstance(swarm, FixedSpeedSwarm):
        return found
    slack = max(1.0, setup.tolerance / USUAL_TOLERANCE) ** (1 / 3)
    if space.spacing > _TOO_COARSE * slack * (wanted := pattern_spacing(swarm)):
        found["narrow kernel"] = (
            f"A kernel is too narrow for cells of {space.spacing:.2g}, so the grid sets any front "
            f"or edge that forms, and the error bars may miss that. {_finer(space, wanted)}. A "
            "wider kernel or some translational_diffusion helps too."
        )
    axes = zip(space.spacings, setup.grid.periodic_axes(space.dim), strict=True)
    across = max(h * (swarm.arena is not None or not periodic) for h, periodic in axes)
    if 0 < (wanted := LAYER_SPACING * wall_layer(setup)) < across / _LAYER_TOO_COARSE:
        found["wall layer"] = (
            f"The layer of swimmers at a wall is too thin for cells of {across:.2g}, and "
            f"the error bars may miss that. {_finer(space, wanted)}."
        )
    return found


def roughness_warning(setup: Setup, space: Lattice, density: Tensor) -> str | None:
    """The warning for a pattern that has grown too sharp, as fourth differences of ρ show."""
    if not (isinstance(setup.swarm, FixedSpeedSwarm) and interacts(setup.swarm)):
        return None
    rho, rough = density.detach().cpu().double().view(space.shape), 0.0
    if space.inside is not None:  # the wall itself is a jump
        rho = rho.where(space.inside > 1 - 1e-9, math.nan)
    for axis, wraps in enumerate(space.wraps):
        line = torch.cat([rho, rho.narrow(axis, 0, 4)], axis) if wraps else rho
        rough = max(
            rough, float(line.diff(4, axis).nan_to_num().norm() / rho.nan_to_num().norm()) / 16
        )
    if (excess := rough / _ROUGH / max(1.0, setup.tolerance / USUAL_TOLERANCE)) <= 1:
        return None
    return (
        f"The density has fronts or edges of about a cell, {space.spacing:.2g}, which the grid "
        f"does not resolve. {_finer(space, space.spacing / max(1.5, excess**0.5))}."
    )


def wall_drift_warning(setup: Setup, excess: float) -> str | None:
    """The warning for a drift into an arena's wall, of which diffusion leaves this `excess`."""
    if excess <= setup.tolerance:
        return None
    return (
        "A drift presses the swarm against an arena's wall, in a layer that is thinner than a "
        "cell. The grid may then be some percent off, and its error bars miss that. Use "
        "model=particles, or make the cells smaller than translational_diffusion/(2·drift)."
    )
