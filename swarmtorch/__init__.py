"""Noisy self-propelled swarms: the kinetic equation, its particles and its macroscopic limits.

The names below are the public API. Each loads on first use, so that the command line can answer
without waiting for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from swarmtorch.errors import InputError, SimulationError
    from swarmtorch.physics.forces.alignment import CuckerSmale, MotschTadmor
    from swarmtorch.physics.forces.base import Crowd, Force
    from swarmtorch.physics.forces.external import External
    from swarmtorch.physics.potentials import Morse, PowerLaw, QuarticRoost, QuasiMorse
    from swarmtorch.physics.swarm import Swarm
    from swarmtorch.results.comparison import compare
    from swarmtorch.results.result import Result, load
    from swarmtorch.runs.simulate import simulate
    from swarmtorch.runs.simulation import Simulation
    from swarmtorch.settings.discretisation import Grid, Scheme
    from swarmtorch.starts.rings import DoubleMill, SingleMill
    from swarmtorch.starts.uniform import Uniform
    from swarmtorch.stepping.callbacks import Every
    from swarmtorch.storage.initial_files import read_initial

__version__ = "0.2.0"

__all__ = [
    "Crowd",
    "CuckerSmale",
    "DoubleMill",
    "Every",
    "External",
    "Force",
    "Grid",
    "InputError",
    "Morse",
    "MotschTadmor",
    "PowerLaw",
    "QuarticRoost",
    "QuasiMorse",
    "Result",
    "Scheme",
    "Simulation",
    "SimulationError",
    "SingleMill",
    "Swarm",
    "Uniform",
    "compare",
    "load",
    "read_initial",
    "simulate",
]

_HOMES = {
    "errors": ("InputError", "SimulationError"),
    "physics.forces.alignment": ("CuckerSmale", "MotschTadmor"),
    "physics.forces.base": ("Crowd", "Force"),
    "physics.forces.external": ("External",),
    "physics.potentials": ("Morse", "PowerLaw", "QuarticRoost", "QuasiMorse"),
    "physics.swarm": ("Swarm",),
    "stepping.callbacks": ("Every",),
    "results.comparison": ("compare",),
    "results.result": ("Result", "load"),
    "runs.simulate": ("simulate",),
    "runs.simulation": ("Simulation",),
    "settings.discretisation": ("Grid", "Scheme"),
    "starts.rings": ("DoubleMill", "SingleMill"),
    "starts.uniform": ("Uniform",),
    "storage.initial_files": ("read_initial",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"swarmtorch.{module}"), name)
    raise AttributeError(f"module 'swarmtorch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
