"""A simulated recording with a tracker's flaws, for a fit whose truth is known."""

from pathlib import Path

import numpy as np

from swarmtorch.config.catalogue import Config
from swarmtorch.config.nested import with_changes
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.numerics.slab import Team
from swarmtorch.runs import build
from swarmtorch.storage.files import write_text
from swarmtorch.studies.calibration.predictors import LONGER_STEP

GAPS = 0.05
_PIXELS_PER_RADIUS, _CENTRE = 200, (960, 540)
_FRAMES_PER_TIME_SCALE, _FRAMES_PER_SWAP, _WARM_UP = 5, 25, 0.5  # the last is a share of the frames


def record(config: Config, path: Path, individuals: int, frames: int) -> dict[str, float]:
    """Writes positions only, in pixels. Returns the keys that give its units."""
    small_grid = {"grid.nx": 6, "grid.nv": 6}
    monitor = build.begin(
        with_changes(config, {"model": "particles", "model.n": individuals} | small_grid), Team()
    )
    interval = monitor.chosen["output.diagnostics_every"] / _FRAMES_PER_TIME_SCALE
    trajectory, positions, skipped = monitor.trajectory, [], round(_WARM_UP * frames)
    apart = whole_above(interval / trajectory.dt / (LONGER_STEP if config["dt"] == "auto" else 1))
    trajectory.dt = interval / apart
    for _ in trajectory.march((skipped + frames) * interval):
        if trajectory.steps % apart == 0:
            positions.append(trajectory.state["position"].cpu().numpy())
    monitor.measurement()
    x, random = np.array(positions[skipped:], float), np.random.default_rng(config["seed"])
    pixel = float(f"{np.linalg.norm(x[0] - x[0].mean(0), axis=1).mean() / _PIXELS_PER_RADIUS:.2g}")
    x = x / pixel + _CENTRE
    for frame in range(_FRAMES_PER_SWAP, frames, _FRAMES_PER_SWAP):
        pair = random.choice(individuals, 2, replace=False)
        x[frame:, pair] = x[frame:, pair[::-1]]
    x[random.random(x.shape[:2]) < GAPS] = np.nan
    rows = (f"{f},{i},{x[f, i, 0]:.1f},{x[f, i, 1]:.1f}\n" for f, i in np.ndindex(x.shape[:2]))
    write_text(path, "frame,id,x,y\n" + "".join(rows))
    return {"length_unit": pixel, "frame_rate": 1 / interval}
