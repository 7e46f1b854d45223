"""The diagnostics of a sample: its radii, its order parameters, and where it is going.

With r = x − centre of mass, r×v is the component along z; in three dimensions "radial" and
"tangential" are taken about the z axis. On a line there is no rotation.
"""

import math
from collections.abc import Mapping
from typing import TypeVar

import torch
from torch import Tensor

from swarmtorch.analysis.patterns import density_contrast, shape_on_torus
from swarmtorch.analysis.sample import SPACE_AXES, VELOCITY_AXES, Sample, about_centre, as_field
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.geometry import tangent
from swarmtorch.physics.names import (
    by_species,
    join_species,
    species_among,
    split_species,
    without_species,
)
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.run import SIZES

T = TypeVar("T", float, Tensor)

ORDER_PARAMETERS = ("angular_momentum", "abs_angular_momentum", "tangential_order", "polarisation")
CENTRE = tuple(f"centre_{axis}" for axis in SPACE_AXES)
MEAN_VELOCITY = tuple(f"mean_{axis}" for axis in VELOCITY_AXES)
_HEADING_ORDERS, _SHAPES = ("polar_order", "rotation_order"), ("localisation", "band_order")
_COLUMNS = 3  # of a printed table of species
# An observable may take one of these names, and then replaces the diagnostic.
REPLACEABLE = frozenset((*CENTRE, *MEAN_VELOCITY, *_HEADING_ORDERS, *_SHAPES, "density_contrast"))


def units_of(diagnostics: Mapping[str, float]) -> dict[str, float]:
    """The size against which each diagnostic's error counts, for those that have one."""
    return join_species({name: _units(each) for name, each in by_species(diagnostics).items()})


def _units(diagnostics: Mapping[str, float]) -> dict[str, float]:
    units = {name: abs(diagnostics.get(name, 0.0)) for name in (*SIZES, "density_contrast")}
    units |= dict.fromkeys(ORDER_PARAMETERS + _HEADING_ORDERS, 1.0)
    units |= dict.fromkeys(CENTRE, units["mean_radius"])
    units |= dict.fromkeys(MEAN_VELOCITY, math.sqrt(units["mean_speed_sq"]))
    return {name: unit for name, unit in units.items() if unit and name in diagnostics}


def change_in(name: str, change: T, space: Lattice | None) -> T:
    """A `change` in a diagnostic, which for the centre on a torus is the shortest way round."""
    name = without_species(name)
    period = space.periods[CENTRE.index(name)] if space and name in CENTRE[: space.dim] else 0
    return (change + period / 2) % period - period / 2 if period else change


def diagnostic_lines(
    diagnostics: Mapping[str, float], errors: Mapping[str, float], tolerance: float
) -> list[str]:
    """Format each diagnostic as a line, with its error if it has one.

    A mixture has a column for the whole, and one for each species.
    """
    digits, cells = _digits(tolerance), diagnostic_cells(diagnostics, errors, tolerance)
    lines, names = [], list(cells)
    for band in (names[first : first + _COLUMNS] for first in range(0, len(names), _COLUMNS)):
        rows = {"": [f"{name or 'the whole':>{digits + 6}}" for name in band]} if names[1:] else {}
        rows |= {key: [cells[k].get(key, "") for k in band] for name in band for key in cells[name]}
        for key, row in rows.items():
            lines.append(f"  {key:<21}{''.join(f'{cell:<{digits + 17}}' for cell in row)}".rstrip())
    return lines


def diagnostic_cells(
    diagnostics: Mapping[str, float], errors: Mapping[str, float], tolerance: float
) -> dict[str, dict[str, str]]:
    """Each diagnostic with its error as text, for the whole and then for any species."""
    bars, digits = split_species(errors, species_among(diagnostics)), _digits(tolerance)
    return {k: _with_errors(each, bars[k], digits) for k, each in by_species(diagnostics).items()}


def _digits(tolerance: float) -> int:
    return max(5, 3 + round(-math.log10(tolerance)))


def _with_errors(
    diagnostics: Mapping[str, float], errors: Mapping[str, float], digits: int
) -> dict[str, str]:
    """Each value with so many `digits`, and its error.

    Those that are often 0 get as many decimals as their unit would, so that no rounding error is
    shown.
    """
    found, units = {}, _units({**diagnostics, "density_contrast": 1.0})
    for name, value in diagnostics.items():
        error, shown = errors.get(name), f"{value:z#.{digits}g}".removesuffix(".")
        if name not in SIZES and 1e-4 < units.get(name, 0.0) < 1e4:
            decimals = digits - math.ceil(math.log10(units[name]))
            error, shown = error and round(error, decimals), f"{value:z.{decimals}f}"
        found[name] = f"{shown:>{digits + 6}}" + ("" if error is None else f" ± {error:.2g}")
    return found


def printed_diagnostics(diagnostics: Mapping[str, float]) -> dict[str, float]:
    """Select the diagnostics that a command prints at its end."""
    hidden: tuple[str, ...] = ("mill_distance", "individuals", *_SHAPES)
    hidden += () if species_among(diagnostics) else ("mass",)
    return {k: value for k, value in diagnostics.items() if without_species(k) not in hidden}


def _functions_of_velocity(v: Tensor) -> Tensor:
    """The columns |v|, |v|², the cosine and sine of twice the heading, v, and v/|v|."""
    speed_sq, vx, vy = v.square().sum(1), v[:, 0], v[:, 1] if v.shape[1] > 1 else 0
    safe = torch.where(speed_sq > 0, speed_sq, 1)
    columns = [v.norm(dim=1), speed_sq, (vx * vx - vy * vy) / safe, 2 * vx * vy / safe]
    return torch.cat([torch.stack(columns, 1), v, v / safe.sqrt()[:, None]], 1)


def _ratio(top: Tensor, bottom: Tensor) -> Tensor:
    return top / torch.where(bottom == 0, 1, bottom)


def centred_positions(sample: Sample) -> Tensor:
    """The sample's positions relative to its centre of mass."""
    return about_centre(sample.position, sample.mass, sample.space)


def diagnose(
    sample: Sample, swarm: Swarm, walled: bool = False, swept: bool = False
) -> dict[str, Tensor]:
    """Every diagnostic that the sample has, as 0-d tensors that carry gradients.

    The swarm is `walled` if the walls of its box are part of the problem. The nodes of a box
    that follows it are `swept` by its centre.
    """
    space, mass, r = sample.space, sample.mass.sum(), centred_positions(sample)
    found = {"mass": mass}
    if space:
        radius = r.norm(dim=1)
        mean = sample.mass @ radius / mass
        variance = sample.mass @ (radius - mean) ** 2 / mass
        found |= {"mean_radius": mean, "radius_std": variance.sqrt()}
    if sample.has_velocity:
        found |= _of_motion(sample, swarm, r, swept)
    if space:
        centre = space.absolute(space.wrap(sample.position[0] - r[0]))
        found |= dict(zip(CENTRE, centre, strict=False))
    if space and (walled or space.torus):
        found["density_contrast"] = density_contrast(sample, space)
    return found | (shape_on_torus(sample, space) if space and space.torus else {})


def _of_motion(sample: Sample, swarm: Swarm, r: Tensor, swept: bool) -> dict[str, Tensor]:
    """The diagnostics that need velocities, for the positions `r` about the centre of mass."""
    integrals, mass = sample.integrate(_functions_of_velocity), sample.mass.sum()
    speed, speed_sq, cosine, sine = integrals[:, :4].T
    momentum, heading = integrals[:, 4:].chunk(2, 1)
    found = {"mean_speed_sq": speed_sq.sum() / mass}
    found["polarisation"] = _ratio(momentum.sum(0).norm(), speed.sum())
    if sample.space and sample.space.dim > 1:
        along, radius = tangent(r), r.norm(dim=1)
        lever, (tx, ty) = along * r[:, :2].norm(dim=1, keepdim=True), along[:, :2].T
        found["angular_momentum"] = _ratio((lever * momentum).sum(), radius @ speed)
        found["abs_angular_momentum"] = _ratio(sample.absolute_projection(lever), radius @ speed)
        doubled = torch.stack([tx * tx - ty * ty, 2 * tx * ty])
        if swept:  # the cell that holds the centre has all directions, and one alone would flicker
            corner_sq = sum(h**2 for h in sample.space.spacings[:2]) / 4
            doubled = doubled * (lever.square().sum(1) / corner_sq).clamp_max(1)
        found["tangential_order"] = (doubled[0] @ cosine + doubled[1] @ sine) / mass
        # The paper's mill turns about the centre of the box, which a torus does not have.
        mill = swarm.cruise_speed * (along if sample.space.torus else tangent(sample.position))
        distance = speed_sq - 2 * (mill * momentum).sum(1) + mill.square().sum(1) * sample.mass
        found["mill_distance"] = as_field(sample, distance[:, None]).max()
        moments = _ratio(r, radius[:, None]).T @ heading  # less its transpose, this is Σ r̂×v̂
        found["rotation_order"] = (moments - moments.T).norm() / math.sqrt(2) / mass
    found["polar_order"] = heading.sum(0).norm() / mass
    return found | dict(zip(MEAN_VELOCITY, momentum.sum(0) / mass, strict=False))
