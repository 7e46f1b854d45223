"""The means of a user's own functions of (x, v)."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import diagnose
from swarmtorch.analysis.profiles import PROFILE_VARIABLES
from swarmtorch.analysis.sample import SPACE_AXES, VELOCITY_AXES, Observable, PointSample, Sample
from swarmtorch.errors import InputError
from swarmtorch.physics.calculus import call_on_device
from swarmtorch.physics.swarm import Swarm
from swarmtorch.steady.expansion import EXPANSION_AXES
from swarmtorch.steady.spectrum import SPECTRUM_AXES

Observables = Mapping[str, Observable]
_GROUPS, _MOST_POINTS = 48, 30_000  # of the jackknife

# The other columns of the tables that hold diagnostics, and the other variables of a dataset.
RESERVED_NAMES = {
    *("t", "run", "status", "state", "warnings", "cause", "folder", "format_version"),
    *("f", "rho", "momentum", "position", "velocity", "ring_radius", "axis", "particle", "ring"),
    *("relative_mass", "time"),
    *SPACE_AXES,
    *VELOCITY_AXES,
    *PROFILE_VARIABLES,
    *(name for each in (EXPANSION_AXES | SPECTRUM_AXES).items() for name in (each[0], *each[1])),
}


def as_observables(given: Any) -> Observables:
    """Check a user's observables, and return them as a dict."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and name and callable(each) for name, each in given.items()
    ):
        raise InputError(
            f"observables={given!r} is not allowed. Give functions of (x, v) by name, as in "
            '{"energy": energy}.'
        )
    return dict(given)


def means(
    observables: Observables, sample: Sample, like: Tensor, taken: Collection[str]
) -> dict[str, Tensor]:
    """The mean of each observable, which gets x and v in the precision of `like`."""
    found = {}
    for name, function in observables.items():
        if name in taken or name in RESERVED_NAMES:
            raise InputError(f"observables.{name} has the name of a built-in output. Rename it.")
        found[name] = _total(name, _with_checks(name, function, like), sample) / sample.mass.sum()
        if sample.mass.isfinite().all() and not found[name].isfinite():
            raise InputError(
                f"observables.{name} is NaN or infinite somewhere. Keep it finite for every x "
                "and v, those without mass too."
            )
    return found


def _with_checks(name: str, function: Observable, like: Tensor) -> Observable:
    def evaluate(x: Tensor, v: Tensor) -> Tensor:
        remedy = "Write it with torch operations, to take x and v as [..., axis] and return [...]."
        try:
            values = torch.as_tensor(call_on_device(function, x.to(like), v.to(like))).to(x)
        except Exception as error:  # the user's code may raise anything
            raise InputError(f"observables.{name} failed on tensors ({error}). {remedy}") from error
        if values.ndim and values.shape != x.shape[:-1]:
            raise InputError(
                f"observables.{name} gave the shape {list(values.shape)} for x of the shape "
                f"{list(x.shape)}. {remedy}"
            )
        return values.expand(x.shape[:-1])

    return evaluate


def _total(name: str, function: Observable, sample: Sample) -> Tensor:
    if not isinstance(sample, PointSample):
        return sample.total(function)
    x = sample.space.absolute(sample.position) if sample.space else sample.position
    v = sample.velocity
    if sample.space and v is not None:
        return sample.mass @ function(x, v)
    # The model lacks x or v. Whether the function reads it shows in two different stand-ins.
    stand_in = torch.randn(x.shape, generator=torch.Generator().manual_seed(0)).to(x)
    one, other = (
        function(x, each) if v is None else function(each, v)
        for each in (stand_in, -100 * stand_in)
    )
    if not torch.allclose(one, other, rtol=1e-5, atol=0, equal_nan=True):
        raise InputError(
            f"observables.{name} depends on {'v' if v is None else 'x'}, which this model does not "
            "have. Leave it out, or use model=kinetic or model=particles."
        )
    return sample.mass @ one


@torch.no_grad()
def sampling_errors(
    sample: Sample, swarm: Swarm, observables: Observables, like: Tensor
) -> dict[str, float]:
    """Standard errors by the jackknife, as if the particles were independent."""
    assert isinstance(sample, PointSample)
    count, rows = len(sample.mass), []
    if count < 3:
        return {}
    for part in sample.leave_groups_out(_GROUPS, _MOST_POINTS):
        found = diagnose(part, swarm) | means(observables, part, like, taken=())
        rows.append(torch.stack(list(found.values())))
    factor = math.sqrt((len(rows) - 1) * min(count, _MOST_POINTS) / count)
    errors = torch.stack(rows).std(0, correction=0) * factor
    return dict(zip(found, errors.tolist(), strict=True)) | {"mass": 0.0}
