"""What Hydra calls for each job, in this process or in a launcher's."""

import logging
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from swarmtorch.cli.arguments import key_of
from swarmtorch.cli.outcome import reported
from swarmtorch.cli.processes import is_leader
from swarmtorch.config.catalogue import Config
from swarmtorch.config.checks import checked
from swarmtorch.errors import InputError, RunFailedError
from swarmtorch.runs.folder import require_unused
from swarmtorch.runs.logs import LOG_NAME, log_to_console, logging_to
from swarmtorch.storage.files import write_failure, write_text

log = logging.getLogger(__name__)


def _plain(composed: DictConfig) -> Config:
    try:
        config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(
            f"{error.full_key}: {str(error).splitlines()[0]}. Give it a value."
        ) from error
    if config.get("resume") is not None:
        raise InputError("resume= takes one run at a time, on the command line and without -m.")
    return checked(config)


def _execute(
    composed: DictConfig, folder: Path, provenance: dict[str, str], in_sweep: bool
) -> None:
    config = _plain(composed)
    if config["study"] and in_sweep:
        raise InputError("A study makes its own runs and cannot be swept. Leave out -m.")
    if config["study"]:
        from swarmtorch.studies.catalogue import run_study

        overrides = HydraConfig.get().overrides.task
        run_study(config, folder, [key_of(override) for override in overrides])
        return
    if not in_sweep:
        require_unused(folder)  # the runner checks too, but only after torch has loaded
    from swarmtorch.runs import runner

    # A scheduler requeues a job by running it again in the same folder.
    (runner.ensure if in_sweep else runner.start)(config, folder, provenance)


def run_job(composed: DictConfig) -> None:
    hydra = HydraConfig.get()
    folder, in_sweep = Path(hydra.runtime.output_dir), hydra.mode == RunMode.MULTIRUN
    provenance = {
        "hydra.yaml": OmegaConf.to_yaml(HydraConfig.instance().cfg),
        "overrides.yaml": OmegaConf.to_yaml(hydra.overrides.task),
    }
    log_to_console(is_leader())
    if hydra.runtime.cwd not in sys.path:  # a launcher's worker must find the user's modules too
        sys.path.append(hydra.runtime.cwd)
    if not in_sweep:
        with reported():  # before Hydra adds words of its own
            try:
                _execute(composed, folder, provenance, in_sweep)
            finally:
                _remove_if_unused(folder, "hydra.run.dir" in map(key_of, hydra.overrides.hydra))
        return
    if not (folder / ".hydra").exists():
        write_text(folder / ".hydra" / "overrides.yaml", provenance["overrides.yaml"])
    try:
        _execute(composed, folder, provenance, in_sweep)
    except RunFailedError:
        pass  # the sweep's table reports it, and the other jobs go on
    except InputError as error:
        if (folder / "checkpoint.pt").exists():
            raise  # another run's results, which stay as they are
        with logging_to(folder):
            log.error("%s", error)
        write_failure(folder, str(error))


def _remove_if_unused(folder: Path, named_by_user: bool) -> None:
    """A refused command leaves nothing behind, but for a folder that may have been the user's."""
    with suppress(OSError):
        leftovers = list(folder.iterdir())
        if is_leader() and {path.name for path in leftovers} <= {".lock", LOG_NAME}:
            for path in leftovers:
                path.unlink()
            if not named_by_user:
                folder.rmdir()
