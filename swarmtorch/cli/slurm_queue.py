"""Follows a sweep's jobs in Slurm's queue, so that it never waits for one that has gone."""

import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from swarmtorch.cli.slurm import ask_slurm
from swarmtorch.errors import InputError, RunFailedError

log = logging.getLogger(__name__)

_LOOK_SECONDS = 60  # the longest pause between two looks at the queue


class _Queue:
    """Tells submitit which jobs have ended, in place of its own watcher.

    That one asks sacct, so on a cluster without accounting it waits for ever for a cancelled job.
    """

    def __init__(self, clusters: str | None) -> None:
        self._options = [f"--clusters={clusters}"] if clusters else []
        self.states: dict[str, str] = {}
        self._began = self._looked = time.monotonic()

    def register_job(self, job_id: str) -> None:
        self.states.setdefault(job_id, "PENDING")

    def _look(self) -> None:
        """Read the queue, ever less often. If Slurm does not answer, the states stay."""
        now = time.monotonic()
        if now - self._looked < min(_LOOK_SECONDS, 2 + (now - self._began) / 10):
            return
        mine = ("--all", "--array", f"--user={os.getuid()}", *self._options)
        listing = ask_slurm("squeue", "--noheader", "--format=%i %T", *mine)
        if not listing.returncode:
            queued = dict(re.findall(r"(?m)^(\S+) (\S+)$", listing.stdout))
            self.states = {job: queued.get(job, "ENDED") for job in self.states}
        self._looked = time.monotonic()

    def get_state(self, job_id: str, mode: str = "standard") -> str:
        self._look()
        return self.states[job_id]

    def get_info(self, job_id: str, mode: str = "standard") -> dict[str, str]:
        return {"JobID": job_id, "State": self.get_state(job_id)}

    def is_done(self, job_id: str, mode: str = "standard") -> bool:
        return self.get_state(job_id) == "ENDED"


@contextmanager
def following_jobs(launcher: Any) -> Iterator[None]:
    """Follow the jobs that are submitted within the block, and say what became of lost ones.

    Raises `RunFailedError` if Slurm ended a job, but only once the others have ended too.
    """
    from submitit import SlurmJob
    from submitit.core.utils import FailedJobError, UncompletedJobError

    queue, usual = _Queue(launcher.additional_parameters.get("clusters")), SlurmJob.watcher
    SlurmJob.watcher = queue  # type: ignore[assignment]
    try:
        try:
            yield
        except (UncompletedJobError, FailedJobError) as error:
            if not queue.states:
                raise InputError(f"Slurm did not take the jobs. {error}") from error
            while not all(map(queue.is_done, list(queue.states))):
                time.sleep(1)
            log.error(
                "Not every job came to its end: Slurm may have cancelled one, or it ran out of "
                "memory or requeues. Its words are in %s. To go on, give the same command with "
                "hydra.sweep.dir= the sweep's folder.",
                launcher.submitit_folder.removesuffix("/%j"),
            )
            raise RunFailedError from error
    except KeyboardInterrupt:
        if arrays := dict.fromkeys(job.partition("_")[0] for job in queue.states):
            log.warning("The jobs go on in Slurm. To stop them: scancel %s", " ".join(arrays))
        raise
    finally:
        SlurmJob.watcher = usual
