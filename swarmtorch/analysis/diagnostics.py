"""The order parameters, and the name of the state they describe.

With r = x − centre of mass, r×v is the component along z; in three dimensions "radial" and
"tangential" are taken about the z axis.
"""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from swarmtorch.analysis.sample import Sample, about_centre, as_field
from swarmtorch.physics.geometry import tangent
from swarmtorch.physics.swarm import Swarm

ORDER_PARAMETERS = ("angular_momentum", "abs_angular_momentum", "tangential_order", "polarisation")

# The first state whose diagnostic exceeds its threshold applies. The thresholds are a convention.
THRESHOLDS = {
    "flock": ("polarisation", 0.5),
    "single_mill": ("angular_momentum", 0.5),
    "double_mill": ("tangential_order", 0.15),
}


def classify(diagnostics: Mapping[str, float]) -> str:
    """Name the state: flock, single_mill, double_mill or disordered."""
    for state, (name, threshold) in THRESHOLDS.items():
        value = diagnostics.get(name, 0.0)
        if (abs(value) if name == "angular_momentum" else value) > threshold:
            return state
    return "disordered"


def diagnostic_lines(
    diagnostics: Mapping[str, float], errors: Mapping[str, float], tolerance: float
) -> list[str]:
    """Format each diagnostic as a line, with its error if it has one.

    Values get five digits, or more if the tolerance is tight.
    """
    lines, digits = [], max(5, 3 + round(-math.log10(tolerance)))
    for name, value in diagnostics.items():
        is_order, bar = name in ORDER_PARAMETERS, ""
        if name in errors:
            bar = f" ± {round(errors[name], digits) if is_order else errors[name]:.2g}"
        shown = f"{value:z.{digits}f}" if is_order else f"{value:z#.{digits}g}".removesuffix(".")
        lines.append(f"  {name:<21}{shown:>{digits + 6}}{bar}")
    return lines


def printed_diagnostics(diagnostics: Mapping[str, float]) -> dict[str, float]:
    """Select the diagnostics that a command prints at its end."""
    return {
        k: v for k, v in diagnostics.items() if k not in ("mass", "mill_distance", "individuals")
    }


def _functions_of_velocity(v: Tensor) -> Tensor:
    """The columns |v|, |v|², the cosine and sine of twice the heading, and v."""
    speed_sq, vx, vy = v.square().sum(1), v[:, 0], v[:, 1]
    safe = torch.where(speed_sq > 0, speed_sq, 1)
    columns = [v.norm(dim=1), speed_sq, (vx * vx - vy * vy) / safe, 2 * vx * vy / safe]
    return torch.cat([torch.stack(columns, 1), v], 1)


def _ratio(top: Tensor, bottom: Tensor) -> Tensor:
    return top / torch.where(bottom == 0, 1, bottom)


def centred_positions(sample: Sample) -> Tensor:
    """The sample's positions relative to its centre of mass."""
    return about_centre(sample.position, sample.mass, sample.space)


def diagnose(sample: Sample, swarm: Swarm) -> dict[str, Tensor]:
    """Every diagnostic that the sample has, as 0-d tensors that carry gradients."""
    mass, r = sample.mass.sum(), centred_positions(sample)
    radius, found = r.norm(dim=1), {"mass": mass}
    if sample.space:
        mean = sample.mass @ radius / mass
        variance = sample.mass @ (radius - mean) ** 2 / mass
        found |= {"mean_radius": mean, "radius_std": variance.sqrt()}
    if not sample.has_velocity:
        return found

    integrals = sample.integrate(_functions_of_velocity)
    (speed, speed_sq, cosine, sine), momentum = integrals[:, :4].T, integrals[:, 4:]
    found["mean_speed_sq"] = speed_sq.sum() / mass
    found["polarisation"] = _ratio(momentum.sum(0).norm(), speed.sum())
    if not sample.space:
        return found

    along = tangent(r)
    lever, (tx, ty) = along * r[:, :2].norm(dim=1, keepdim=True), along[:, :2].T
    found["angular_momentum"] = _ratio((lever * momentum).sum(), radius @ speed)
    found["abs_angular_momentum"] = _ratio(sample.absolute_projection(lever), radius @ speed)
    found["tangential_order"] = ((tx * tx - ty * ty) @ cosine + (2 * tx * ty) @ sine) / mass
    # The paper's mill turns about the centre of the box, which a torus does not have.
    mill = swarm.cruise_speed * (along if sample.space.torus else tangent(sample.position))
    distance = speed_sq - 2 * (mill * momentum).sum(1) + mill.square().sum(1) * sample.mass
    found["mill_distance"] = as_field(sample, distance[:, None]).max()
    return found
