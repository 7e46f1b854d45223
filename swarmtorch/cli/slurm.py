"""What keeps `+launcher=slurm` from asking Slurm for the impossible."""

import shutil
from typing import Any

from omegaconf import OmegaConf

from swarmtorch.errors import InputError

_MEMORY_GB, _WARNING_SECONDS = 8, 300


def _usual_memory(*others: Any) -> int | None:
    """Slurm takes only one way of asking for memory."""
    return None if any(others) else _MEMORY_GB


def _usual_warning(timeout_min: int) -> int:
    return min(_WARNING_SECONDS, 60 * timeout_min // 4)


def register_defaults() -> None:
    OmegaConf.register_new_resolver("usual_memory", _usual_memory, replace=True)
    OmegaConf.register_new_resolver("usual_warning", _usual_warning, replace=True)


def is_chosen(hydra: Any) -> bool:
    return str(getattr(hydra.launcher, "_target_", "")).endswith("SlurmLauncher")


def require_usable(launcher: Any) -> None:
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
