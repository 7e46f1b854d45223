"""The keys that come with a model, with a study, and with `initial=file`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from swarmtorch.errors import InputError
from swarmtorch.settings.keys import Auto, Settings, at_least, key


@dataclass(frozen=True)
class ModelOptions(Settings):
    section = "model"


@dataclass(frozen=True)
class ParticleOptions(ModelOptions):
    n: Annotated[int, at_least(1)] | Auto = key(
        "auto", "How many particles; auto follows tolerance, or is the rows of a table"
    )
    forces: Literal["auto", "exact", "mesh"] = key("auto", "How sums over pairs are taken")
    mesh: Annotated[int, at_least(16)] | Auto = key("auto", "The mesh's nodes an axis")
    walls: bool = key(False, "Keep the particles in the grid's box, as a torus always does")


@dataclass(frozen=True)
class MillOptions(ModelOptions):
    rings: Annotated[int, at_least(16)] = key(200, "How many rings of equal mass")


@dataclass(frozen=True)
class DiffusionOptions(ModelOptions):
    regime: Literal["balanced", "large_noise"] = key("balanced", "Which limit gives D₀, D₁, D₂")


@dataclass(frozen=True)
class EquilibriumOptions(DiffusionOptions):
    max_iterations: Annotated[int, at_least(1)] = key(5000, "The most fixed-point iterations")


MODEL_OPTIONS: dict[str, type[ModelOptions]] = {
    "kinetic": ModelOptions,
    "homogeneous": ModelOptions,
    "particles": ParticleOptions,
    "hydrodynamic": ModelOptions,
    "mill": MillOptions,
    "diffusion": DiffusionOptions,
    "equilibrium": EquilibriumOptions,
}


def model_options(name: Any) -> type[ModelOptions]:
    if not isinstance(name, str) or name not in MODEL_OPTIONS:
        raise InputError(f"model={name} is not a model. Choose from {', '.join(MODEL_OPTIONS)}.")
    return MODEL_OPTIONS[name]


@dataclass(frozen=True)
class StudyOptions(Settings):
    section = "study"

    size: Literal["full", "small"] = key("full", "small only tries the machinery")


@dataclass(frozen=True)
class TableOptions(StudyOptions):
    largest_n: Annotated[int, at_least(22)] = key(
        45, "The last column of the paper's tables to run"
    )


@dataclass(frozen=True)
class CalibrationOptions(StudyOptions):
    data: Any = key(None, "The observations; null runs the demonstration")
    parameters: Any = key(("A", "potential.C_a"), "The keys to fit")
    iterations: Annotated[int, at_least(1)] = key(12, "The most L-BFGS iterations")


STUDY_OPTIONS: dict[str, type[StudyOptions]] = {
    "calibrate": CalibrationOptions,
    **dict.fromkeys(("paper", "convergence_large_noise", "convergence_no_noise"), TableOptions),
}


@dataclass(frozen=True)
class StateFile(Settings):
    section = "initial"

    path: Any = key(None, "A run's folder or final.nc, or a table of x, y, vx, vy")

    def located(self) -> Path:
        file = Path(str(self.path)).expanduser()
        run = file.parent if file.name == "checkpoint.pt" else file
        if (run / "checkpoint.pt").is_file() and (run != file or not (run / "final.nc").is_file()):
            raise InputError(
                f"initial.path={self.path} holds a checkpoint, but no final state. Go on with "
                f"resume={run}, which leaves one at its t_end, and then give that folder."
            )
        file = file / "final.nc" if file.is_dir() else file
        if self.path is None or not file.is_file():
            raise InputError(
                f"initial.path={self.path} names no file. Give a final.nc, or a table of x, y, "
                "vx, vy."
            )
        return file
