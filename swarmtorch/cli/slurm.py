"""Fits `+launcher=slurm` to the cluster, and refuses a request that could never start."""

import logging
import os
import re
import shlex
import shutil
import subprocess
from functools import cache
from typing import Any, NamedTuple

from omegaconf import OmegaConf

from swarmtorch.errors import InputError

log = logging.getLogger(__name__)

_CPUS, _MEMORY_GB, _MINUTES, _WARNING_SECONDS = 4, 8, 240, 300
_ANSWER_SECONDS = 60  # how long one of Slurm's commands may take
# The launcher's keys that decide whether a job can start, and sbatch's options for them.
_OPTIONS = {
    key: f"--{key.replace('_', '-')}={{}}"
    for key in (
        *("partition", "account", "qos", "comment", "constraint", "exclude", "nodes", "gres"),
        *("cpus_per_task", "cpus_per_gpu", "gpus_per_node", "gpus_per_task"),
        *("mem_per_cpu", "mem_per_gpu"),
    )
} | {"mem_gb": "--mem={}G", "timeout_min": "--time={}", "tasks_per_node": "--ntasks-per-node={}"}


class _Node(NamedTuple):
    """A kind of node, with the time limit of its partition if there is one."""

    cpus: int
    megabytes: int
    minutes: int | None
    in_service: bool


def ask_slurm(*command: str, script: str = "") -> subprocess.CompletedProcess[str]:
    """Run one of Slurm's commands, without the filters that a user has set for their own view."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SINFO_", "SQUEUE_"))}
    try:
        return subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            env=environment,
            timeout=_ANSWER_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


def _minutes(limit: str) -> int | None:
    """The minutes of a limit that sinfo prints as [[days-]hours:]minutes:seconds, or None."""
    found = re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):\d+", limit)
    if not found:
        return None
    days, hours, minutes = map(int, found.groups("0"))
    return (24 * days + hours) * 60 + minutes


@cache
def _nodes(partition: str | None) -> list[_Node]:
    """The kinds of nodes in a partition, or in the default one. Empty if Slurm does not say."""
    named = [f"--partition={partition}"] if partition else []
    listing = ask_slurm("sinfo", "--noheader", "--exact", "--format=%P %c %m %l %t", *named).stdout
    rows = re.findall(r"(?m)^(\S+) (\d+) (\d+) (\S+) (\S+)$", listing)
    return [
        _Node(int(cpus), int(megabytes), _minutes(limit), state in ("idle", "mix", "alloc"))
        for name, cpus, megabytes, limit, state in rows
        if partition or name.endswith("*")
    ]


def _nodes_for(launcher: Any) -> list[_Node]:
    """The kinds of nodes on which the launcher's jobs may run, as far as they are known."""
    further = launcher.additional_parameters
    if further.get("clusters"):
        return []
    asked = further.get("partition") or launcher.partition
    return _nodes(os.environ.get("SBATCH_PARTITION") or asked)  # sbatch's own order


def _time_limit(nodes: list[_Node]) -> int | None:
    """The most minutes that a job may have on any of these nodes, or None if there is no limit."""
    limits = [node.minutes for node in nodes if node.minutes]
    return max(limits) if limits and len(limits) == len(nodes) else None


def _usual_size(launcher: Any) -> tuple[int, int]:
    """The usual CPUs and gigabytes, cut down to the node that comes nearest to having them."""
    sizes = [
        (min(_CPUS, node.cpus), min(_MEMORY_GB, node.megabytes // 1024))
        for node in _nodes_for(launcher)
    ]
    return max(sizes, default=(_CPUS, _MEMORY_GB))


def _usual_cpus(*, _parent_: Any) -> int | None:
    """The default CPUs, or None if another key asks for CPUs: Slurm takes only one."""
    return None if _parent_.cpus_per_gpu else _usual_size(_parent_)[0]


def _usual_memory(*others: Any, _parent_: Any) -> int | None:
    """The default gigabytes, or None if another key asks for memory: Slurm takes only one.

    It is None too for a node whose memory Slurm was never told, which then counts as 1 MB.
    """
    return None if any(others) else _usual_size(_parent_)[1] or None


def _usual_minutes(*, _parent_: Any) -> int:
    """The default time limit of a job."""
    return min(_MINUTES, _time_limit(_nodes_for(_parent_)) or _MINUTES)


def _usual_warning(timeout_min: int) -> int:
    """The default number of seconds before its time limit at which a job is warned."""
    return min(_WARNING_SECONDS, 60 * timeout_min // 4)


def register_defaults() -> None:
    """Register the OmegaConf resolvers with which the launcher's config computes its defaults."""
    _nodes.cache_clear()
    OmegaConf.register_new_resolver("usual_cpus", _usual_cpus, replace=True)
    OmegaConf.register_new_resolver("usual_memory", _usual_memory, replace=True)
    OmegaConf.register_new_resolver("usual_minutes", _usual_minutes, replace=True)
    OmegaConf.register_new_resolver("usual_warning", _usual_warning, replace=True)


def uses_slurm(hydra: Any) -> bool:
    """Return whether Hydra's config selects the Slurm launcher."""
    return str(getattr(hydra.launcher, "_target_", "")).endswith("SlurmLauncher")


def require_usable(launcher: Any) -> None:
    """Refuse the launcher if Slurm is missing, or if a job would never get to do any work."""
    if not shutil.which("srun"):
        raise InputError(
            "+launcher=slurm needs Slurm, and this machine has no srun. Start the sweep on the "
            "cluster, or use +launcher=joblib."
        )
    if launcher.signal_delay_s >= 60 * launcher.timeout_min:
        raise InputError(
            f"hydra.launcher.signal_delay_s={launcher.signal_delay_s} would warn a job as it "
            "starts. Lower it, or raise hydra.launcher.timeout_min."
        )
    # Slurm's trial lets too long a job pass. A quality of service may lift the partition's limit.
    limit = _time_limit(_nodes_for(launcher))
    lifted = launcher.qos or "qos" in launcher.additional_parameters or os.environ.get("SBATCH_QOS")
    if limit and launcher.timeout_min > limit and not lifted:
        raise InputError(
            f"hydra.launcher.timeout_min={launcher.timeout_min} is over the partition's limit of "
            f"{limit} minutes, so no job would start. Lower it, since a job that needs longer is "
            "requeued, or set hydra.launcher.partition or hydra.launcher.qos."
        )
    _require_startable(launcher)


def _require_startable(launcher: Any) -> None:
    """Try the request without submitting it, since Slurm would queue some for ever."""
    asked = {key: launcher[key] for key in _OPTIONS if launcher.get(key) is not None}
    options = [_OPTIONS[key].format(shlex.quote(str(value))) for key, value in asked.items()]
    for key, value in launcher.additional_parameters.items():
        given = "" if value is True else f"={shlex.quote(str(value))}"
        options.append(f"--{key.replace('_', '-')}{given}")
    # The options are in a script, as the jobs' will be, so that SBATCH_ variables override them.
    script = "#!/bin/sh\n" + "".join(f"#SBATCH {option}\n" for option in options)
    trial = ask_slurm("sbatch", "--test-only", script=script)
    if not trial.returncode:
        return
    nodes, answer = _nodes_for(launcher), "; ".join(trial.stderr.strip().splitlines()).rstrip(".")
    cpus, megabytes = launcher.cpus_per_task or 1, 1024 * (launcher.mem_gb or 0)
    large = [node for node in nodes if node.cpus >= cpus and node.megabytes >= megabytes]
    # The trial gives the same answer for a node that is out of service as for one that is lacking.
    if "not available" in answer and not all(node.in_service for node in large):
        log.warning("No node in service can take these jobs, so they will wait. See sinfo.")
        return
    request = " ".join(f"{key}={value}" for key, value in asked.items())
    sizes = dict.fromkeys(f"{node.cpus} CPUs and {node.megabytes} MB" for node in nodes)
    offer = f"The partition's nodes have {', or '.join(sizes)}. " if sizes else ""
    raise InputError(
        f"Slurm cannot start a job with {request} ({answer}). {offer}See sinfo, and change these "
        "keys under hydra.launcher."
    )


def keep_to_granted_cpus() -> None:
    """Give a job one thread for each of its CPUs, since not every Slurm confines it to them.

    Call it before torch is imported.
    """
    if cpus := os.environ.get("SLURM_CPUS_PER_TASK"):
        os.environ.setdefault("OMP_NUM_THREADS", cpus)
