"""The name of the state that a swarm's diagnostics describe."""

from collections.abc import Mapping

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


def classify(diagnostics: Mapping[str, float]) -> str:
    """Name the state: flock, single_mill, double_mill, band, cluster or disordered."""
    for state, (name, threshold) in THRESHOLDS.items():
        value = diagnostics.get(name, 0.0) if state == "flock" or has_centre(diagnostics) else 0.0
        if (abs(value) if name == "angular_momentum" else value) > threshold:
            return state
    if "localisation" in diagnostics and diagnostics["density_contrast"] > _LEAST_CONTRAST:
        return "band" if diagnostics.get("band_order", 0.0) > _LEAST_BAND_ORDER else "cluster"
    return "disordered"
