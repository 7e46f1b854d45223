"""A run's curves and images in TensorBoard, whose step axis is the model's time."""

import math
import textwrap
from pathlib import Path

import numpy as np
import yaml
from matplotlib import colormaps
from PIL import Image

from swarmtorch.analysis.profiles import Array
from swarmtorch.config.catalogue import Config
from swarmtorch.config.nested import flat_settings
from swarmtorch.figures.portrait import DENSITY_COLOURS, VELOCITY_COLOURS, WALL_COLOUR, Portrait
from swarmtorch.figures.smoothing import smooth_image
from swarmtorch.monitoring.guards import Measurement
from swarmtorch.numerics.lattice import Lattice, PerAxis
from swarmtorch.physics.names import prefixed
from swarmtorch.storage.events import EventFile


def _picture(
    planes: list[Array], colours: str, periodic: PerAxis[bool] = False, wall: Array | None = None
) -> Image.Image:
    """The planes side by side, each coloured from 0 to its own largest value, in any `wall`."""
    tiles = [smooth_image(each, periodic).T[::-1] for each in planes]
    shares = np.hstack([each / (each.max() or 1) for each in tiles])
    picture = Image.fromarray((256 * shares).clip(0, 255).astype(np.uint8))
    picture.putpalette(colormaps[colours](np.arange(256), bytes=True)[:, :3].tobytes())
    if wall is None:
        return picture
    beyond = Image.fromarray((wall > 0).T[::-1]).resize(picture.size)
    return Image.composite(
        Image.new("RGB", picture.size, WALL_COLOUR), picture.convert("RGB"), beyond
    )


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

    def images(self, t: float, portrait: Portrait, species: str = "") -> None:
        def show(name: str, picture: Image.Image) -> None:
            self._events.image(self._step(t), prefixed(species, name), picture)

        if portrait.phase is not None and isinstance(portrait.velocity, Lattice):
            show("f", _picture([portrait.phase], VELOCITY_COLOURS))
        elif portrait.space and portrait.density is not None and portrait.density.ndim == 2:
            wraps = portrait.space.wraps[:2]
            picture = _picture([portrait.density], DENSITY_COLOURS, wraps, portrait.wall)
            show("density", picture)
        if portrait.probes and portrait.probes[0].values.ndim == 2:
            picture = _picture([probe.values for probe in portrait.probes], VELOCITY_COLOURS)
            show("velocity", picture)
