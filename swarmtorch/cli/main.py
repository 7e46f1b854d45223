"""The `swarmtorch` command: prepares Hydra, runs it, and turns the outcome into an exit status."""

import gc
import os
import re
import sys
from pathlib import Path
from traceback import extract_tb

import hydra
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from swarmtorch.cli import (
    arguments as command_line,
    limits,
    processes,
    ranges,
    slurm,
    sweeps,
    user_configs,
)
from swarmtorch.cli.animating import animate_command
from swarmtorch.cli.comparing import compare_command
from swarmtorch.cli.complaints import plain_message
from swarmtorch.cli.help import help_text
from swarmtorch.cli.job import run_job
from swarmtorch.cli.observing import observe_command
from swarmtorch.cli.outcome import exit_on_error
from swarmtorch.cli.resuming import resume
from swarmtorch.cli.schema import schema
from swarmtorch.config.catalogue import CONF
from swarmtorch.errors import InputError
from swarmtorch.output.logs import log_to_console


def _run_hydra(arguments: list[str], run_name: str, swept: list[str]) -> None:
    config_dir, arguments = command_line.take_option(arguments, "--config-dir", "-cd")
    if config_dir is not None:
        user_configs.register(Path(config_dir).expanduser(), arguments)
    arguments = command_line.with_own_models(arguments)
    ConfigStore.instance().store("schema", schema())
    OmegaConf.register_new_resolver("run_name", lambda: run_name, replace=True)
    slurm.register_defaults()
    fixed = set(map(command_line.key_of, arguments)) - set(swept)
    OmegaConf.register_new_resolver(
        "swept_label",
        lambda job: command_line.label(o for o in job if command_line.key_of(o) not in fixed),
        replace=True,
    )
    study_name = "study" + command_line.label(arguments)  # the same again, to keep finished runs
    OmegaConf.register_new_resolver("study_name", lambda: study_name, replace=True)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors reach `main`, which words them
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    if "+launcher=ray" in arguments and not any("ray.init.address" in each for each in arguments):
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")  # its switch for loopback
    # Hydra takes no flag between two overrides, so flags go first.
    sys.argv = ["python -m swarmtorch", *sorted(arguments, key=command_line.is_override)]
    with sweeps.conclude_sweeps():
        hydra.main(str(CONF), "config", version_base="1.3")(run_job)()


def _dispatch(arguments: list[str]) -> None:
    limits.require_modest_command(arguments)
    command_line.refuse_decimal_commas(arguments)
    arguments, is_sweep = command_line.quote_paths(arguments), command_line.is_sweep(arguments)
    if is_sweep and any(re.match(r"(--cfg|-c|--info|-i)(=|$)", each) for each in arguments):
        raise InputError("--cfg and --info show one job. Leave out -m, and give one value a key.")
    resumes = any(re.match(r"\+*resume=(?!null$)", each) for each in arguments)
    try:
        arguments = list(map(ranges.with_ranges_listed, arguments))
        swept = ranges.swept_keys(arguments)
        label = command_line.sweep_label(swept) if swept else command_line.label(arguments)
        with processes.join_processes(command_line.unique_name(label), arguments) as name:
            if resumes and not is_sweep:
                resume(command_line.take_option(arguments, "--config-dir", "-cd")[1])
            else:
                _run_hydra(arguments, name, swept)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(plain_message(error, arguments)) from error
    except (ValueError, TypeError, AttributeError, AssertionError) as error:
        # Hydra meets some mistakes with Python's own exceptions.
        if "compose_config" not in (frame.name for frame in extract_tb(error.__traceback__)):
            raise
        raise InputError(
            f"The settings do not fit together ({error}). Give each group the name of a choice, "
            "as in potential=none, and each key a value; --help lists them."
        ) from error


def main() -> None:
    # The collector would search torch's and Numba's objects over and over while they load.
    gc.set_threshold(50_000)
    # Torch's idle threads would spin for milliseconds, on the cores that the kernels need next.
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")
    log_to_console(processes.is_leader())
    arguments = sys.argv[1:]
    if os.getcwd() not in sys.path:  # the console command must find the user's modules too
        sys.path.insert(0, os.getcwd())
    with exit_on_error():
        if arguments[:1] == ["compare"]:
            compare_command(arguments[1:])
        elif arguments[:1] == ["animate"]:
            animate_command(arguments[1:])
        elif arguments[:1] == ["observe"]:
            observe_command(arguments[1:])
        elif {"-h", "--help"} & set(arguments):
            print(help_text())
        else:
            _dispatch(arguments)
