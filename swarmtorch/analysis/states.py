"""The name of the state that a swarm's diagnostics describe."""

from collections.abc import Mapping

from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.swarm import Swarm

# The first state whose diagnostic exceeds its threshold applies. The thresholds are a convention.
THRESHOLDS = {
    "flock": ("polarisation", 0.5),
    "single_mill": ("angular_momentum", 0.5),
    "double_mill": ("tangential_order", 0.15),
}
_LEAST_LOCALISATION, _LEAST_CONTRAST, _LEAST_BAND_ORDER = 0.2, 0.2, 0.7


def has_centre(diagnostics: Mapping[str, float]) -> bool:
    """Whether radii and rotation mean anything, as they do unless the swarm fills a torus."""
    return diagnostics.get("localisation", 1.0) > _LEAST_LOCALISATION


def classify(diagnostics: Mapping[str, float], swarm: Swarm | None = None) -> str:
    """Name the state: flock, single_mill, double_mill, band, cluster or disordered.

    At a fixed speed, a flock that forms a band counts as a band, as it does in that field.
    """
    uneven = "localisation" in diagnostics and diagnostics["density_contrast"] > _LEAST_CONTRAST
    banded = uneven and diagnostics.get("band_order", 0.0) > _LEAST_BAND_ORDER
    if banded and isinstance(swarm, FixedSpeedSwarm):
        return "band"
    for state, (name, threshold) in THRESHOLDS.items():
        value = diagnostics.get(name, 0.0) if state == "flock" or has_centre(diagnostics) else 0.0
        if (abs(value) if name == "angular_momentum" else value) > threshold:
            return state
    return "band" if banded else "cluster" if uneven else "disordered"
