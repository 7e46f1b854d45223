"""The variables that `final.nc` and the snapshots hold of a state."""

from typing import Any

import numpy as np
from torch import Tensor

from swarmtorch.analysis.portrait import density_and_momentum
from swarmtorch.analysis.profiles import Profile
from swarmtorch.models.base import SPACE_AXES, VELOCITY_AXES, Model, State
from swarmtorch.models.sample import Sample
from swarmtorch.numerics.slab import Slab
from swarmtorch.storage.netcdf import Rows

Variables = dict[str, tuple[tuple[str, ...], Any]]


def _fields(sample: Sample, profile: Profile) -> Variables:
    density, momentum = density_and_momentum(sample)
    axes = SPACE_AXES[: density.ndim]
    fields: Variables = {
        "rho": (axes, density),
        "r": (("r",), profile.radius),
        "radial_density": (("r",), profile.density),
    }
    if momentum is not None:
        fields["momentum"] = (*axes, "axis"), momentum
        fields["tangential_momentum"] = ("r",), profile.tangential_momentum
    return fields


def _coordinates(model: Model) -> dict[str, Any]:
    coordinates: dict[str, Any] = {"axis": np.arange(model.swarm.dim)}
    for lattice, names in (model.space, SPACE_AXES), (model.velocity, VELOCITY_AXES):
        if lattice:
            nodes = np.linspace(-lattice.half_width, lattice.half_width, lattice.n)
            coordinates |= dict.fromkeys(names, nodes)
    return coordinates


def _streamed(part: Tensor, slab: Slab) -> Rows:
    rows = slab.stream(part)
    if not slab.team.leads:
        next(rows, None)  # sends this process's rows, and yields none
    return Rows((slab.n, *part.shape[1:]), str(part.dtype).removeprefix("torch."), rows)


def variables_of(
    model: Model, state: State, sample: Sample, profile: Profile | None, whole: bool
) -> Variables:
    """Without `whole`, only the fields over space. Every process of a team must call this."""
    variables: Variables = _fields(sample, profile) if profile else {}
    for name, (axes, values) in model.arrays(state).items() if whole or not profile else ():
        split = name in model.split_keys
        variables[name] = axes, _streamed(values, model.slab) if model.slab and split else values
    used = {axis for axes, _ in variables.values() for axis in axes}
    return variables | {
        name: ((name,), nodes) for name, nodes in _coordinates(model).items() if name in used
    }
