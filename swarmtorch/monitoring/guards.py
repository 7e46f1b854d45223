"""What a state must pass before anything is written of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch

from swarmtorch.errors import SimulationError
from swarmtorch.models.health import Health
from swarmtorch.stepping.trajectory import Trajectory

_MOST_NEGATIVE = 1e-6  # of the largest value


@dataclass(frozen=True)
class Measurement:
    t: float
    diagnostics: dict[str, float]
    health: Health


Guard = Callable[[Measurement, Trajectory], str | None]  # what is wrong, if anything


def _finite(measurement: Measurement, trajectory: Trajectory) -> str | None:
    values = measurement.diagnostics | measurement.health.figures()
    broken = [name for name, value in values.items() if not math.isfinite(value)]
    return f"{broken[0]} became NaN or infinite" if broken else None


def _mass(measurement: Measurement, trajectory: Trajectory) -> str | None:
    # The second term is for long runs, whose rounding leans to one side by about eps/100 a step.
    allowed = torch.finfo(trajectory.model.like.dtype).eps * (500 + trajectory.steps / 50) + 1e-10
    drift = measurement.diagnostics["mass"] - 1
    return f"The mass drifted by {drift:.1e}" if abs(drift) > allowed else None


def _sign(measurement: Measurement, trajectory: Trajectory) -> str | None:
    low, high = measurement.health.min_f, measurement.health.max_f
    if low is None or high is None or low >= -_MOST_NEGATIVE * high:
        return None
    return f"The density fell to {low:.1e}"


_GUARDS: tuple[Guard, ...] = (_finite, _mass, _sign)


def require_sound(measurement: Measurement, trajectory: Trajectory) -> None:
    for guard in _GUARDS:
        if fault := guard(measurement, trajectory):
            raise SimulationError(
                f"{fault} by t = {measurement.t:g}. Lower dt, or try dtype=float64."
            )
