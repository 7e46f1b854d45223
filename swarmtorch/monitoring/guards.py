"""The checks that a state must pass before anything is written of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch

from swarmtorch.choices.setup import Setup
from swarmtorch.errors import SimulationError
from swarmtorch.models.health import Health
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.names import prefixed
from swarmtorch.stepping.trajectory import Trajectory

_MOST_NEGATIVE = 1e-6  # of the largest value


@dataclass(frozen=True)
class Measurement:
    t: float
    diagnostics: dict[str, float]
    health: Health


def mass_drifts(diagnostics: dict[str, float], setup: Setup) -> dict[str, float]:
    """The relative change in the mass of the whole, under an empty name, and of any species."""
    shares = {k: as_float(v) for k, v in setup.mixture.shares.items()} if setup.mixture else {}
    masses = {"": sum(shares.values()) or 1.0, **shares}
    return {name: diagnostics[prefixed(name, "mass")] / mass - 1 for name, mass in masses.items()}


def _faults(measurement: Measurement, trajectory: Trajectory) -> Iterator[str]:
    health = measurement.health
    for name, value in (measurement.diagnostics | health.figures()).items():
        if not math.isfinite(value):
            yield f"{name} became NaN or infinite"
    # The second term is for long runs, whose rounding leans to one side by about eps/100 a step.
    allowed = torch.finfo(trajectory.model.like.dtype).eps * (500 + trajectory.steps / 50) + 1e-10
    for name, drift in mass_drifts(measurement.diagnostics, trajectory.model.setup).items():
        if abs(drift) > allowed:
            yield f"The mass {f'of {name} ' * bool(name)}drifted by {drift:.1e}"
    if health.min_f and health.max_f is not None and health.min_f < -_MOST_NEGATIVE * health.max_f:
        yield f"The density fell to {health.min_f:.1e}"


def require_sound(measurement: Measurement, trajectory: Trajectory) -> None:
    """Fail the run if a number is not finite, the mass has drifted, or the density is negative."""
    if fault := next(_faults(measurement, trajectory), None):
        remedy = "Lower dt" if trajectory.steps else "Check the initial state"
        raise SimulationError(f"{fault} by t = {measurement.t:g}. {remedy}, or try dtype=float64.")
