"""A run's curves and images in TensorBoard, whose step axis is the model's time."""

import math
import textwrap
from pathlib import Path

import numpy as np
import yaml
from matplotlib import colormaps

from swarmtorch.analysis.portrait import DENSITY_COLOURS, VELOCITY_COLOURS, Portrait
from swarmtorch.analysis.profiles import Array
from swarmtorch.config.catalogue import Config
from swarmtorch.config.nested import flat_settings
from swarmtorch.monitoring.guards import Measurement
from swarmtorch.storage.events import EventFile

_PIXELS = 200


def _pixels(values: Array, colours: str) -> Array:
    shades = colormaps[colours](values.T[::-1] / max(values.max(), 1e-300), bytes=True)[..., :3]
    zoom = max(1, _PIXELS // len(values))
    return shades.repeat(zoom, 0).repeat(zoom, 1)


class Board:
    """Writes a run's TensorBoard events. Earlier ones stay valid up to the time `resumed_at`."""

    def __init__(
        self, folder: Path, config: Config, interval: float, resumed_at: float | None
    ) -> None:
        # Steps are whole numbers, so rows closer than 1 count time in tenths, hundredths and so on.
        self._scale = 10 ** max(0, math.ceil(-math.log10(interval) - 1e-9))
        first_step = 0 if resumed_at is None else self._step(resumed_at) + 1
        self._events = EventFile(folder, first_step)
        listing = textwrap.indent(yaml.safe_dump(config, sort_keys=False), "    ")
        self._events.text(first_step, "config", listing)
        settings = {
            # A path may hold bytes that are no text.
            k: v if isinstance(v, int | float) else str(v).encode(errors="replace").decode()
            for k, v in flat_settings(config).items()
        }
        self._events.hyperparameters(first_step, settings)

    def _step(self, t: float) -> int:
        return math.ceil(t * self._scale - 1e-6)

    def scalars(self, measurement: Measurement) -> None:
        values = {f"diagnostics/{name}": each for name, each in measurement.diagnostics.items()}
        values |= {f"health/{name}": each for name, each in measurement.health.figures().items()}
        self._events.scalars(self._step(measurement.t), values)

    def images(self, t: float, portrait: Portrait) -> None:
        if portrait.density is not None:
            self._events.image(self._step(t), "density", _pixels(portrait.density, DENSITY_COLOURS))
        if portrait.probes:
            tiles = [_pixels(probe.values, VELOCITY_COLOURS) for probe in portrait.probes]
            self._events.image(self._step(t), "velocity", np.hstack(tiles))
