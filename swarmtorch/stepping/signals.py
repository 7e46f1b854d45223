"""Lets a run finish its step and save before it obeys a signal."""

import signal
import threading
import time
from types import FrameType
from typing import Any

_IMPATIENT_SECONDS = 2.0  # a second Ctrl-C this long after the first stops at once


class StopSignals:
    """A context in which Ctrl-C, SIGTERM and a scheduler's warning only set `received`.

    A run that `saves` nothing has no use for the last two, and defers only an ordinary Ctrl-C.
    """

    def __init__(self, saves: bool) -> None:
        self._saves = saves
        self.received: int | None = None
        self._since, self._save_wanted = 0.0, False
        self._previous: dict[int, Any] = {}
        self._warnings: list[int] = []

    @property
    def name(self) -> str:
        return signal.Signals(self.received or signal.SIGTERM).name

    def __enter__(self) -> "StopSignals":
        if threading.current_thread() is threading.main_thread():
            for signum in self._deferred():
                self._previous[signum] = signal.signal(signum, self._note)
        return self

    def _deferred(self) -> list[int]:
        if not self._saves:
            ordinary = signal.getsignal(signal.SIGINT) is signal.default_int_handler
            return [signal.SIGINT] if ordinary else []
        users = [getattr(signal, name) for name in ("SIGUSR1", "SIGUSR2") if hasattr(signal, name)]
        self._warnings = [signum for signum in users if callable(signal.getsignal(signum))]
        return [signal.SIGINT, signal.SIGTERM, *self._warnings]

    def take_wish_to_save(self) -> bool:
        """Whether a signal has asked for a checkpoint since the last call, but not for a stop."""
        wanted = self._save_wanted
        if wanted:
            self._save_wanted = False
        return wanted

    def _note(self, signum: int, frame: FrameType | None) -> None:
        # Slurm preempts with SIGTERM, and requeues only a job that it has had to kill or warn.
        if signum == signal.SIGTERM and self._warnings:
            self._save_wanted = True
        elif self.received is None:
            self.received, self._since = signum, time.monotonic()
        elif signum == signal.SIGINT and time.monotonic() - self._since > _IMPATIENT_SECONDS:
            raise KeyboardInterrupt

    def __exit__(self, *_: object) -> None:
        for signum, handler in self._previous.items():
            signal.signal(signum, signal.SIG_DFL if handler is None else handler)
        if self.received in self._warnings:  # the run is saved, so the scheduler may requeue it
            self._previous[self.received](self.received, None)
