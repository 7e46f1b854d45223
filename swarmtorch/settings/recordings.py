"""The keys that say which file to read, and how to read a recording in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from swarmtorch.errors import InputError
from swarmtorch.settings.keys import Positive, Settings, key

ROLES = ("x", "y", "z", "vx", "vy", "vz", "id", "frame", "t")
NO_COLUMN = "none"

Frames = Annotated[tuple[float, float], Meta(description="the first and the last, as in [100,500]")]


@dataclass(frozen=True, kw_only=True)
class RecordingKeys(Settings):
    columns: Any = key(
        None, f"The file's names for {', '.join(ROLES)}; {NO_COLUMN} leaves one out", plugin=True
    )
    frame_rate: Positive | None = key(
        None, "Frames per unit of time; null reads a time column, or else counts frames"
    )
    length_unit: Positive = key(1.0, "How long the file's unit of length is, such as a pixel")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.columns, Mapping | None) or set(self.columns or ()) - set(ROLES):
            raise InputError(
                f"{self.named('columns')}={self.columns} is not allowed. Give the file's names for "
                f"some of {', '.join(ROLES)}, as in {self.named('columns')}.id=track."
            )

    def named(self, field: str) -> str:
        return f"{self.section}.{field}".lstrip(".")

    @property
    def given_columns(self) -> dict[str, str]:
        return {role: str(name) for role, name in (self.columns or {}).items() if name is not None}


@dataclass(frozen=True)
class StateFile(RecordingKeys):
    section = "initial"

    path: Any = key(None, "A run's folder or final.nc, a table of particles, or a recording")
    frame: float | None = key(None, "The frame of a recording to start from")

    def locate(self) -> Path:
        """The file to read: `path` itself, or the `final.nc` in a run's folder."""
        file = Path(str(self.path)).expanduser()
        run = file.parent if file.name == "checkpoint.pt" else file
        finished = (run / "final.nc").is_file()
        if run != file and finished:
            raise InputError(f"initial.path={self.path} is a checkpoint. Give its folder, {run}.")
        if (run / "checkpoint.pt").is_file() and not finished:
            raise InputError(
                f"initial.path={self.path} holds a checkpoint, but no final state. Go on with "
                f"resume={run}, which leaves one at its t_end, and then give that folder."
            )
        file = file / "final.nc" if file.is_dir() else file
        if self.path is None or not file.is_file():
            raise InputError(
                f"initial.path={self.path} names no file. Give a final.nc, a table of x, y, vx, "
                "vy, or a recording."
            )
        return file


@dataclass(frozen=True)
class ObserveOptions(RecordingKeys):
    frames: Frames | None = key(None, "The range of frames; null takes all")
