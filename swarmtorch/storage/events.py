"""TensorBoard event files, written without a thread, so that a full disk is noticed."""

import io
import os
import socket
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from PIL.Image import Image
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard import summary

from swarmtorch.storage.files import atomic_write

_VERSION = "brain.Event:2"


def _write(file: Any, events: Iterable[Any]) -> None:
    for event in events:
        event.wall_time = time.time()
        RecordWriter(file).write(event.SerializeToString())


class EventFile:
    """A new TensorBoard event file in `folder`.

    It supersedes whatever earlier files of the folder hold from `first_step` on.
    """

    def __init__(self, folder: Path, first_step: int) -> None:
        # Readers take the files of a folder in the order of their names.
        name = f"events.out.tfevents.{time.time():.6f}.{socket.gethostname()}.{os.getpid()}"
        self._folder, self._path = folder, folder / name
        restart = Event(step=first_step, session_log=SessionLog(status=SessionLog.START))
        self._append(Event(file_version=_VERSION), restart)

    def _append(self, *events: Any) -> None:
        with self._path.open("ab") as file:
            _write(file, events)

    def _add(self, step: int, content: Any) -> None:
        self._append(Event(step=step, summary=content))

    def scalars(self, step: int, values: Mapping[str, float]) -> None:
        entries = [Summary.Value(tag=tag, simple_value=value) for tag, value in values.items()]
        self._add(step, Summary(value=entries))

    def image(self, step: int, tag: str, picture: Image) -> None:
        picture.save(png := io.BytesIO(), "PNG")
        size = {"width": picture.width, "height": picture.height}
        image = Summary.Image(**size, colorspace=3, encoded_image_string=png.getvalue())
        self._add(step, Summary(value=[Summary.Value(tag=tag, image=image)]))

    def text(self, step: int, tag: str, markdown: str) -> None:
        self._add(step, summary.text(tag, markdown))

    def hyperparameters(self, step: int, settings: dict[str, Any]) -> None:
        """Record the run's settings for TensorBoard's table of hyperparameters.

        No list of columns is written, so TensorBoard gathers them from the settings of all runs.
        """
        _, start, _ = summary.hparams(settings, {})
        self._add(step, start)
        # TensorBoard keeps the first settings it reads, so these also go in the first file.
        with atomic_write(self._folder / "events.out.tfevents.0.settings") as file:
            _write(file, [Event(file_version=_VERSION), Event(summary=start)])
