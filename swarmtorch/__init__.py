"""Noisy self-propelled swarms: the kinetic equation, its particles and its macroscopic limits.

The names below are the public API. Each loads on first use, so that the command line can answer
without waiting for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from swarmtorch.errors import InputError, SimulationError
    from swarmtorch.models.settings import Grid
    from swarmtorch.physics.initial import DoubleMill, SingleMill
    from swarmtorch.physics.potentials import Morse, PowerLaw, QuarticRoost, QuasiMorse
    from swarmtorch.physics.swarm import Swarm
    from swarmtorch.runs.api import Result, simulate
    from swarmtorch.runs.comparison import compare
    from swarmtorch.storage.initial_files import read_initial

__version__ = "0.1.0"

__all__ = [
    "DoubleMill",
    "Grid",
    "InputError",
    "Morse",
    "PowerLaw",
    "QuarticRoost",
    "QuasiMorse",
    "Result",
    "SimulationError",
    "SingleMill",
    "Swarm",
    "compare",
    "read_initial",
    "simulate",
]

_HOMES = {
    "errors": ("InputError", "SimulationError"),
    "models.settings": ("Grid",),
    "physics.initial": ("DoubleMill", "SingleMill"),
    "physics.potentials": ("Morse", "PowerLaw", "QuarticRoost", "QuasiMorse"),
    "physics.swarm": ("Swarm",),
    "runs.api": ("Result", "simulate"),
    "runs.comparison": ("compare",),
    "storage.initial_files": ("read_initial",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"swarmtorch.{module}"), name)
    raise AttributeError(f"module 'swarmtorch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
