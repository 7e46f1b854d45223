"""How a swarm is discretised, and all that a model is built from."""

from dataclasses import dataclass, field
from typing import Literal

import torch
from torch import Tensor

from swarmtorch.backends.base import Backend
from swarmtorch.numerics.slab import Team
from swarmtorch.physics.initial import Initial
from swarmtorch.physics.swarm import Swarm
from swarmtorch.validation import check_fields

Auto = Literal["auto"]


@dataclass(frozen=True)
class Grid:
    """Nodes an axis and half-widths, in space and in velocity, and the kind of wall."""

    nx: int | Auto = "auto"
    nv: int | Auto = "auto"
    x_max: float | Auto = "auto"
    v_max: float | Auto = "auto"
    boundary: str = "reflecting"

    def __post_init__(self) -> None:
        check_fields(self, "grid.")

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"


@dataclass(frozen=True)
class Scheme:
    """The choices that set `scheme=fast`, the default here, apart from `scheme=paper`."""

    limiter: str = "smooth"
    flux: str = "fifth_order"
    diffusion: str = "exponential"
    force: str = "band_limited"
    substeps: bool = True
    cap_drift: bool = True
    skip_empty: bool = True
    cg_max_iterations: int = 500

    def __post_init__(self) -> None:
        check_fields(self, "scheme.")


SCHEMES = {
    "fast": Scheme(),
    "paper": Scheme(
        "monotone",
        "van_leer",
        "implicit",
        "sampled",
        substeps=False,
        cap_drift=False,
        skip_empty=False,
    ),
}


@dataclass(frozen=True)
class Setup:
    """`initial` is None when a run resumes; its `grid` then has no `auto` left."""

    swarm: Swarm
    initial: Initial | None
    grid: Grid = field(default_factory=Grid)
    scheme: Scheme = field(default_factory=Scheme)
    backend: Backend = field(default_factory=Backend)
    like: Tensor = field(default_factory=lambda: torch.empty(0))  # gives device and precision
    seed: int = 0
    team: Team = field(default_factory=Team)
    gradients: bool = False
