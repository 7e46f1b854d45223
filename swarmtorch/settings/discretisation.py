"""The grid and the scheme."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from swarmtorch.settings.keys import Auto, Positive, Settings, at_least, key

FEWEST_NODES = 6  # the width of the stencils
Nodes = Annotated[int, at_least(FEWEST_NODES)]
Coordinates = Annotated[
    tuple[Annotated[float, Meta(gt=-1e300, lt=1e300)], ...],
    Meta(min_length=2, max_length=3, description="a number for each axis, as in [500,200]"),
]


@dataclass(frozen=True)
class Grid(Settings):
    """The lattices in space and in velocity, as in `Grid(nx=64, x_max=20, boundary="torus")`.

    Args:
        nx, nv: Nodes per axis, in space and in velocity.
        x_max, v_max: The outermost nodes. The walls stand half a cell further out.
        boundary: `reflecting`; `periodic`, where only the motion crosses the walls; or `torus`,
            where the forces do too. The period is 2·x_max·nx/(nx − 1).
        centre: The middle of the box, as in `(500, 200)`. By default it is the origin, unless the
            swarm lies elsewhere.
    """

    section = "grid"
    keeps_tensors = False

    nx: Nodes | Auto = key("auto", "Nodes per axis in space")
    nv: Nodes | Auto = key("auto", "Nodes per axis in velocity")
    x_max: Positive | Auto = key("auto", "The half-width in space")
    v_max: Positive | Auto = key("auto", "The half-width in velocity")
    boundary: Literal["reflecting", "periodic", "torus"] = key(
        "reflecting", "The kind of wall; only on a torus do forces cross it"
    )
    centre: Coordinates | None = key(
        None, "The middle of the box; null is the origin, unless the swarm lies elsewhere"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.centre is not None:
            object.__setattr__(self, "centre", tuple(map(float, self.centre)))

    @property
    def periodic(self) -> bool:
        """Whether the swarm leaves through one wall and comes in through the other."""
        return self.boundary != "reflecting"

    @property
    def torus(self) -> bool:
        return self.boundary == "torus"


@dataclass(frozen=True)
class Scheme(Settings):
    """The kinetic method. `Scheme()` is `"fast"`, and `Scheme(flux="van_leer")` changes one part.

    Args:
        limiter: Of the transport: `smooth` spares strict extrema, `monotone` is the paper's.
        flux: Of the drift in velocity: `fifth_order`, or the paper's `van_leer`.
        diffusion: `exponential`, which is exact in time, or the paper's `implicit` by PCG.
        force: `band_limited`, or `sampled` at the nodes as in the paper.
        substeps: Whether a step may be longer than the CFL bound in velocity.
        cap_drift: Whether the drift stops growing beyond the speeds that hold mass.
        skip_empty: Whether points with next to no mass skip the velocity step.
        cg_max_iterations: A PCG solve that needs more fails the run.
        stencil: The number of values that give the transport's cubic its slopes: 4 as in the
            paper, or 6. `auto` takes 6 with the `smooth` limiter.
    """

    section = "scheme"

    limiter: Literal["smooth", "monotone"] = key("smooth", "The limiter of the transport")
    flux: Literal["fifth_order", "van_leer"] = key("fifth_order", "The flux of the drift")
    diffusion: Literal["exponential", "implicit"] = key("exponential", "The diffusion's solver")
    force: Literal["band_limited", "sampled"] = key("band_limited", "How ∇U is put on the grid")
    substeps: bool = key(True, "Take several substeps in velocity within a step")
    cap_drift: bool = key(True, "Stop the drift's growth beyond the speeds that hold mass")
    skip_empty: bool = key(True, "Skip the velocity step where there is no mass")
    cg_max_iterations: Annotated[int, at_least(1)] = key(500, "The most iterations of a PCG solve")
    stencil: Literal[4, 6] | Auto = key(
        "auto",
        "The values behind the transport's slopes; auto is 6 with the smooth limiter, else 4",
    )

    @property
    def stencil_width(self) -> int:
        """The `stencil`, with its `auto` decided."""
        return (
            {"smooth": 6, "monotone": 4}[self.limiter] if self.stencil == "auto" else self.stencil
        )

    @property
    def high_order(self) -> bool:
        """Whether the errors in space and in velocity both have order 3 or more, for a smooth f."""
        return (self.limiter, self.stencil_width, self.flux) == ("smooth", 6, "fifth_order")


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
