"""Defaults and checks that keep `+launcher=slurm` from asking Slurm for the impossible."""

import shutil
from typing import Any

from omegaconf import OmegaConf

from swarmtorch.errors import InputError

_MEMORY_GB, _WARNING_SECONDS = 8, 300


def _usual_memory(*others: Any) -> int | None:
    """The default gigabytes, or None if another key asks for memory: Slurm takes only one."""
    return None if any(others) else _MEMORY_GB


def _usual_warning(timeout_min: int) -> int:
    """The default number of seconds before its time limit at which a job is warned."""
    return min(_WARNING_SECONDS, 60 * timeout_min // 4)


def register_defaults() -> None:
    """Register the OmegaConf resolvers with which the launcher's config computes its defaults."""
    OmegaConf.register_new_resolver("usual_memory", _usual_memory, replace=True)
    OmegaConf.register_new_resolver("usual_warning", _usual_warning, replace=True)


def uses_slurm(hydra: Any) -> bool:
    """Return whether Hydra's config selects the Slurm launcher."""
    return str(getattr(hydra.launcher, "_target_", "")).endswith("SlurmLauncher")


def require_usable(launcher: Any) -> None:
    """Refuse the launcher if Slurm is missing, or if a job would be warned as it starts."""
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
