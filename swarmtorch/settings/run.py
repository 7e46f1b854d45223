"""The settings of how long a run lasts, what it runs on, and what it writes."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from msgspec import Meta

from swarmtorch.settings.keys import Auto, NonNegative, Positive, Settings, at_least, key

USUAL_TOLERANCE = 0.01
SIZES = ("mean_radius", "radius_std", "mean_speed_sq")  # their errors count relative to them

Device = Annotated[
    str, Meta(pattern=r"^(auto|cpu|cuda(:\d+)?)\Z", description="auto, cpu, cuda or cuda:N")
]


@dataclass(frozen=True)
class Run(Settings):
    keeps_tensors = False

    t_end: NonNegative = key(500.0, "The time at which the run ends", free=True)
    dt: Positive | Auto = key("auto", "The time step")
    tolerance: Annotated[float, Meta(gt=0, le=0.5)] | Auto = key(
        "auto", "The error to aim for; auto is 0.01, or 0.0001 for model=steady"
    )
    estimate_errors: bool = key(True, "End with an error for each diagnostic", free=True)
    seed: Annotated[int, at_least(0)] = key(
        0, "For particles, their noise, initial=uniform and perturb"
    )
    perturb: Annotated[float, Meta(ge=0, le=0.5)] = key(
        0.0, "The relative size of a smooth, seeded disturbance of the start"
    )
    device: Device = key("auto", "Where to compute; auto takes CUDA if there is one", free=True)
    backend: Literal["auto", "torch", "numba", "triton"] = key(
        "auto", "auto takes numba on a CPU, and triton on CUDA if it passes its check", free=True
    )
    dtype: Literal["float32", "float64"] = key("float32", "The precision")
    threads: Annotated[int, at_least(1)] | Auto = key(
        "auto", "auto is torch's choice, which follows OMP_NUM_THREADS", free=True
    )
    observables: Any = key(
        None, "Functions of (x, v), by name, whose means join the diagnostics", plugin=True
    )
    callbacks: Any = key(None, "What to call during the run", free=True, plugin=True)
    resume: str | None = key(None, "The folder of a run to go on with", free=True)
    config_version: Annotated[int, at_least(1)] = key(2, "The format of a stored config")


@dataclass(frozen=True)
class Output(Settings):
    section = "output"
    keeps_tensors = False

    diagnostics_every: Positive | Auto = key(
        "auto", "The time between rows of diagnostics", free=True
    )
    snapshot_every: Positive | Auto = key(
        "auto", "The time between snapshots; auto keeps 20 or more", free=True
    )
    snapshot_f: bool = key(False, "Put the full state into each snapshot", free=True)
    checkpoint_seconds: NonNegative = key(60.0, "Wall-clock time between checkpoints", free=True)
    figures: bool = key(True, "Draw overview.png", free=True)
    gif: bool = key(False, "End with evolution.gif, from a snapshot at each row", free=True)
    progress: bool = key(True, "Show the progress bar", free=True)


@dataclass(frozen=True)
class Movie(Settings):
    keeps_tensors = False

    seconds: Annotated[float, Meta(gt=0, le=120)] | None = key(
        None, "The duration; by default 2 to 20, to suit the run"
    )
    fps: Annotated[float, Meta(ge=1, le=60)] | None = key(
        None, "Frames a second; by default 25, or 20 in a GIF"
    )
    width: Annotated[int, Meta(ge=160, le=3840)] | None = key(
        None, "In pixels; by default 1280, or 640 in a GIF"
    )
