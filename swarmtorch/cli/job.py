"""One job as Hydra calls it, in this process or in a launcher's."""

import gc
import logging
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from swarmtorch.cli import slurm
from swarmtorch.cli.arguments import INPUT_PATHS, key_of
from swarmtorch.cli.outcome import exit_on_error
from swarmtorch.cli.processes import is_leader
from swarmtorch.cli.sweeps import update_table
from swarmtorch.cli.user_configs import written_keys
from swarmtorch.config.catalogue import FILE_READER, PLUGGABLE, Config, default_choices, options
from swarmtorch.config.checks import check_config, refuse_keys_of_one_swarm
from swarmtorch.config.nested import flatten, with_changes
from swarmtorch.config.plugins import without_leftovers
from swarmtorch.errors import InputError, RunFailedError
from swarmtorch.output.folder import require_unused
from swarmtorch.output.logs import LOG_NAME, log_to_console, logging_to
from swarmtorch.storage.files import write_text
from swarmtorch.storage.summaries import refuse_folder_of_runs, write_failure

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
    config = _with_absolute_paths(_as_written(config))
    if (keys := flatten(config)).get("initial._target_") == FILE_READER:
        refuse_folder_of_runs(keys.get("initial.path"))
    return check_config(config)


def _as_written(config: Config) -> Config:
    """The config without the keys that a built-in leaves behind under a user's `_target_`."""
    hydra = HydraConfig.get()
    choices = {"": hydra.job.config_name, **hydra.runtime.choices}
    written = {key for group, name in choices.items() for key in written_keys(group, name)}
    typed = set[str]()
    for override in OverridesParser.create().parse_overrides(list(hydra.overrides.task)):
        typed |= flatten({override.key_or_group: override.value()}).keys()
    written |= typed
    if config.get("species") and isinstance(config["species"], dict):
        _apply_to_species(config["species"], set(map(key_of, hydra.overrides.task)), choices)
    for group in PLUGGABLE:
        chosen = options(group).get(choices.get(group) or "")
        if chosen and isinstance(config.get(group), dict):
            kept = [key for key in chosen if f"{group}.{key}" in written]
            config[group] = without_leftovers(config[group], chosen, kept)
            if group in typed:
                config[group] = _without_replaced_keys(group, config[group], chosen, typed)
    return config


def _without_replaced_keys(group: str, given: Config, chosen: Config, typed: set[str]) -> Config:
    """A typed choice's keys, without those that an experiment has set for another choice."""
    if given.get("_target_") != chosen["_target_"]:  # a user's own, which may take any key
        return given
    others = {key for each in options(group).values() for key in each} - chosen.keys()
    return {k: v for k, v in given.items() if k not in others or f"{group}.{k}" in typed}


def _apply_to_species(species: Config, typed: set[str], choices: dict[str, Any]) -> None:
    """Let a typed `initial` serve all species. Refuse a swarm's keys, even at their defaults."""
    chosen = [
        group for group, usual in default_choices().items() if choices.get(group, usual) != usual
    ]
    refuse_keys_of_one_swarm([*sorted(typed), *chosen], species)
    for name, own in species.items() if "initial" in typed else ():
        if isinstance(own, dict) and not any(
            k.startswith(f"species.{name}.initial") for k in typed
        ):
            own.pop("initial", None)


def _with_absolute_paths(config: Config) -> Config:
    """The config with its paths counted from where the command was typed."""
    typed_in, given = Path(HydraConfig.get().runtime.cwd), flatten(config)
    if typed_in == Path.cwd():
        return config
    paths = {key: given[key] for key in INPUT_PATHS if isinstance(given.get(key), str)}
    return with_changes(config, {k: str(typed_in / Path(v).expanduser()) for k, v in paths.items()})


def _folder(hydra: Any) -> Path:
    """The job's folder, counted from where the command was typed."""
    if hydra.mode != RunMode.MULTIRUN:
        return Path(hydra.runtime.output_dir)
    return Path(hydra.runtime.cwd, hydra.sweep.dir, str(hydra.sweep.subdir))


@cache
def _import_the_runner(figures: bool) -> None:
    """Import what a run needs, and hide it from the garbage collector, now and at the exit."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        import_module("swarmtorch.runs.runner")
        if figures:
            import_module("swarmtorch.figures.mixtures")
        gc.freeze()
    finally:
        if collecting:
            gc.enable()


def _execute(composed: DictConfig, folder: Path, in_sweep: bool) -> None:
    config, hydra = _plain(composed), HydraConfig.get()
    if slurm.uses_slurm(hydra) and not in_sweep:
        raise InputError("+launcher=slurm submits only sweeps. Add -m, even for a single job.")
    if config["study"] and in_sweep:
        raise InputError("A study makes its own runs and cannot be swept. Leave out -m.")
    if config["study"]:
        from swarmtorch.studies.catalogue import run_study

        run_study(config, folder, [key_of(override) for override in hydra.overrides.task])
        return
    if not in_sweep:
        require_unused(folder)  # the runner checks too, but only after torch has loaded
    if slurm.uses_slurm(hydra):
        slurm.keep_to_granted_cpus()
    _import_the_runner(config["output"]["figures"])
    from swarmtorch.backends.devices import select_gpu_for_job
    from swarmtorch.runs import runner

    if in_sweep and config["device"] in ("auto", "cuda"):
        select_gpu_for_job(hydra.job.num)
    provenance = {
        "hydra.yaml": OmegaConf.to_yaml(HydraConfig.instance().cfg),
        "overrides.yaml": OmegaConf.to_yaml(hydra.overrides.task),
    }
    # A scheduler requeues a job by running it again in the same folder.
    (runner.ensure if in_sweep else runner.start)(config, folder, provenance)


def run_job(composed: DictConfig) -> None:
    hydra = HydraConfig.get()
    folder, in_sweep = _folder(hydra), hydra.mode == RunMode.MULTIRUN
    log_to_console(is_leader())
    if hydra.runtime.cwd not in sys.path:  # a launcher's worker must find the user's modules too
        sys.path.append(hydra.runtime.cwd)
    if not in_sweep:
        with exit_on_error():  # before Hydra adds words of its own
            try:
                _execute(composed, folder, in_sweep)
            finally:
                _remove_if_unused(folder, "hydra.run.dir" in map(key_of, hydra.overrides.hydra))
        return
    if not (folder / ".hydra").exists():
        write_text(folder / ".hydra" / "overrides.yaml", OmegaConf.to_yaml(hydra.overrides.task))
    try:
        _execute(composed, folder, in_sweep)
    except RunFailedError:
        pass  # the sweep's table reports it, and the other jobs go on
    except InputError as error:
        if (folder / "checkpoint.pt").exists():
            raise  # another run's results, which stay as they are
        with logging_to(folder):
            log.error("%s", error)
        write_failure(folder, str(error))
    update_table(Path(hydra.runtime.cwd, hydra.sweep.dir), folder)


def _remove_if_unused(folder: Path, named_by_user: bool) -> None:
    """Remove what a refused command left behind, but for a folder that may be the user's."""
    with suppress(OSError):
        leftovers = list(folder.iterdir())
        if is_leader() and {path.name for path in leftovers} <= {".lock", LOG_NAME}:
            for path in leftovers:
                path.unlink()
            if not named_by_user:
                folder.rmdir()
