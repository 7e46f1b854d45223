"""The means of a user's own functions of (x, v)."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import REPLACEABLE, change_in, diagnose
from swarmtorch.analysis.patterns import contrast_error
from swarmtorch.analysis.profiles import PROFILE_VARIABLES
from swarmtorch.analysis.sample import SPACE_AXES, VELOCITY_AXES, Observable, PointSample, Sample
from swarmtorch.errors import InputError
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice, as_row
from swarmtorch.physics.calculus import call_on_device
from swarmtorch.physics.swarm import Swarm
from swarmtorch.steady.expansion import EXPANSION_AXES
from swarmtorch.steady.spectrum import SPECTRUM_AXES

Observables = Mapping[str, Observable]
_GROUPS, _MOST_POINTS, _MOST_OF_WHOLE = 48, 30_000, 4000  # of the jackknife
_LEAST_SHIFTED, _MOST_REPEATS = 200_000, 64  # of the points that test a quadrature

# The other columns of the tables that hold diagnostics, and the other variables of a dataset.
RESERVED_NAMES = {
    *("t", "run", "status", "state", "warnings", "cause", "folder", "format_version"),
    *("f", "rho", "momentum", "position", "velocity", "ring_radius", "axis", "particle", "ring"),
    *("relative_mass", "time", "arena_share"),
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
        if (name in taken and name not in REPLACEABLE) or name in RESERVED_NAMES:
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


def _within_cells(
    function: Observable, space: Lattice | None, velocity: Velocities, seed: int
) -> Observable:
    """The function at random places about the nodes, less the part that its curvature explains."""

    def evaluate(x: Tensor, v: Tensor) -> Tensor:
        chance = torch.rand(2, *v.shape, generator=torch.Generator().manual_seed(seed)).to(v) - 0.5

        def shifted(by: int) -> Tensor:
            moved = x
            if space:
                moved = space.wrap(space.local(x) + by * as_row(space.spacings, v) * chance[0])
                walls = as_row(space.walls, moved)
                moved = space.absolute(moved.clamp(-walls, walls))
            return torch.as_tensor(
                function(moved, velocity.shifted(v, by * chance[1, ..., : len(velocity.shape)]))
            ).to(v)

        return (4 * (shifted(1) + shifted(-1)) - shifted(2) - shifted(-2)) / 6

    return evaluate


@torch.no_grad()
def quadrature_errors(
    sample: Sample, velocity: Velocities, observables: Observables, like: Tensor
) -> dict[str, float]:
    """The error of each observable's sum over a grid's nodes, as from a jump or a thin peak."""
    cells, errors = velocity.size * (sample.space.size if sample.space else 1), {}
    repeats = min(math.ceil(_LEAST_SHIFTED / cells), _MOST_REPEATS)
    for name, function in observables.items():
        variants = [_within_cells(function, sample.space, velocity, k) for k in range(repeats)]
        with suppress(InputError):  # it need be defined only at the nodes
            first, *rest = (
                float(means({name: each}, sample, like, ())[name]) for each in (function, *variants)
            )
            errors[name] = abs(sum(rest) / repeats - first)
    return errors


@torch.no_grad()
def sampling_errors(
    sample: Sample,
    swarm: Swarm,
    observables: Observables,
    like: Tensor,
    walled: bool = False,
    sizes: Sequence[int] = (),
) -> dict[str, float]:
    """Standard errors by the jackknife, as if the particles were independent.

    The whole of a mixture gives the `sizes` of its species. Fewer points do for it, since each of
    them has a jackknife of its own.
    """
    assert isinstance(sample, PointSample)
    count = min(
        (each for each in sizes if each >= _GROUPS), default=max(sizes or [len(sample.mass)])
    )
    most, rows = _MOST_OF_WHOLE // len(sizes) + _GROUPS if sizes else _MOST_POINTS, []
    if count < 3:
        return {}
    for part in sample.leave_groups_out(_GROUPS, most, sizes):
        found = diagnose(part, swarm, walled) | means(observables, part, like, taken=())
        rows.append(torch.stack(list(found.values())))
    factor = math.sqrt((len(rows) - 1) * min(count, most) / count)
    errors = {
        name: factor * float(change_in(name, column - column[0], sample.space).std(correction=0))
        for name, column in zip(found, torch.stack(rows).T, strict=True)
    }
    if "density_contrast" in errors.keys() - observables.keys():
        errors["density_contrast"] = contrast_error(sample, errors["density_contrast"])
    return errors | {"mass": 0.0}
