"""Figures that show whether a method is coping, and what the user should change if not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from swarmtorch.analysis.sample import about_centre
from swarmtorch.choices.lattices import typed, velocity_width, width_key
from swarmtorch.numerics.lattice import Lattice, as_row, one_or_each
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import reachable_cruise
from swarmtorch.physics.names import join_species
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid

_SEAM = 0.1  # of the distance to a wall
_QUICK = 1.0  # the most that the forces' rate may be, times dt
_LONG_FLIGHT = 4  # times the step that resolves a narrow force
_MOST_HIDDEN_WORK = 0.1
_BEST_IF_LARGE = ("min_f", "radius_in_cells", "longest_flight")
_USUAL_NODES = 32  # per axis of velocity
_MOST_HIDDEN_NOISE = 0.02
_MOST_JOLT = 0.07  # its square is about the error of the kinetic energy


@dataclass(frozen=True)
class Health:
    """Figures that show whether a method is coping. None stands for one that a model lacks."""

    mass_drift: float | None = None
    min_f: float | None = None
    max_f: float | None = None
    conservation_step: float | None = None
    cg_iterations: int | None = None
    wall_mass: float | None = None
    wall_falloff: float | None = None  # the mass at the walls, divided by that one cell further in
    seam_mass: float | None = None
    radius_in_cells: float | None = None
    velocity_boundary_mass: float | None = None
    force_error: float | None = None  # of the mesh, against the exact sum
    jolt: float | None = None  # the most that exact forces have jumped within a step
    core_rate: float | None = None  # at which the potential's core turns two particles back
    undershoot: float | None = None  # of an expansion below 0, as a share of its peak
    grid_mass: float | None = None  # that the nodes find in an expansion
    noise_factor: float | None = None  # the root mean square
    felt_noise_factor: float | None = None  # the greatest of late, which the velocities remember
    # These two are watched only in a swarm with terms beyond the paper's.
    force_rate: float | None = None
    contraction: float | None = None
    # These three are watched only for a force, a roost or a noise factor that a user has written.
    hidden_work: float | None = None  # within one cell, as a share of the squared speed
    hidden_noise: float | None = None  # the share of the diffusion that the nodes miss or add
    longest_flight: float | None = None  # the step in which particles resolve what they meet
    species: dict[str, "Health"] = field(default_factory=dict)  # of a mixture, by name

    @classmethod
    def of_species(cls, species: dict[str, "Health"]) -> "Health":
        """The health of a mixture, in which each figure is that of the worst species."""
        worst: dict[str, Any] = {}
        for name, value in (each for part in species.values() for each in part.figures().items()):
            worst[name] = (min if name in _BEST_IF_LARGE else max)(worst.get(name, value), value)
        return cls(**worst, species=species)

    @property
    def longest_step(self) -> float:
        """The step that the present forces ask for."""
        of_rate = _QUICK / 5 / self.force_rate if self.force_rate else math.inf
        return min(of_rate, self.longest_flight or math.inf)

    def figures(self) -> dict[str, float]:
        """The figures that the model has, by name. Those of a species are as in `prey.min_f`."""
        return self._own() | join_species(
            {name: each.figures() for name, each in self.species.items()}
        )

    def _own(self) -> dict[str, Any]:
        return {k: value for k, value in vars(self).items() if value is not None and k != "species"}

    def __or__(self, other: "Health") -> "Health":
        return Health(**self._own() | other._own(), species=self.species | other.species)


def seam_mass(space: Lattice, grid: Grid, x: Tensor, mass: Tensor) -> float | None:
    """The mass that has neighbours across a seam which only the motion crosses."""
    if not any(seams := [each == "periodic" for each in grid.along_axes("boundary", space.dim)]):
        return None
    walls = x.new_tensor(space.walls)
    near = ((1 - _SEAM) * walls).minimum(walls - x.new_tensor(space.spacings))
    below, above = (mass @ side.to(mass) for side in (x < -near, x > near))
    return float(below.minimum(above)[seams].max())


def space_health(
    space: Lattice, density: Tensor, grid: Grid, meant: Sequence[bool] | None = None
) -> Health:
    """The mass at those walls that are not `meant`, and the root-mean-square radius in cells."""
    mass = density.detach().flatten() * space.cell_volume
    cells = about_centre(space.points().to(mass), mass, space) / as_row(space.spacings, mass)
    axes = [not each for each in meant or space.wraps]
    outermost, within = (float(mass @ space.rim(depth, axes).to(mass)) for depth in (0, 1))
    return Health(
        wall_mass=outermost if any(axes) else None,
        wall_falloff=outermost / within if within else None,
        seam_mass=seam_mass(space, grid, space.points().to(mass), mass),
        radius_in_cells=float(mass @ cells.square().sum(1)) ** 0.5,
    )


def space_warnings(space: Lattice, grid: Grid, health: Health, slack: float) -> dict[str, str]:
    """Warnings about the grid in space. The tolerance is `slack` times the default one."""
    found, (key, width), nodes = {}, width_key(space, grid), typed(one_or_each(space.shape))
    # Scaled to a layer as deep as the box, so that the verdict does not depend on the spacing.
    if health.wall_mass and health.wall_mass * (min(space.shape) - 1) / 2 >= 0.03 * slack:
        found["wall"] = (
            f"{health.wall_mass:.2%} of the mass lies against the walls, so the box shapes "
            f"the result. Unless that is meant, raise {key} above {width}."
        )
    if health.seam_mass and health.seam_mass >= 1e-3 * slack:
        found["seam"] = (
            "The swarm lies on both sides of a periodic wall, which neither the forces nor the "
            "radii reach across. Unless that is meant, set grid.boundary=torus."
        )
    if health.radius_in_cells is not None and health.radius_in_cells < 1.3:
        found["space_resolution"] = (
            "The swarm is only a few cells wide, so the grid sets its size. "
            f"Raise grid.nx above {nodes}, or shrink the box and the initial state."
        )
    noisy = (health.hidden_noise or 0) > _MOST_HIDDEN_NOISE * slack
    if noisy or (health.hidden_work or 0) > _MOST_HIDDEN_WORK:
        found["narrow force"] = (
            f"{'The noise' if noisy else 'A force'} has a detail that is narrower than a cell of "
            f"{space.spacing:.2g}, so the grid misses it, and the error bars may too. Widen it, "
            f"raise grid.nx above {nodes}, or use model=particles."
        )
    return found


def velocity_warnings(
    swarm: Swarm, velocity: Lattice, health: Health, slack: float, refines: bool
) -> dict[str, str]:
    """Warnings about the width of the grid in velocity, and its spacing unless it `refines`."""
    found: dict[str, str] = {}
    if health.velocity_boundary_mass is None:  # the lattice serves only a histogram
        return found
    # Scaled as at the walls, so that finer cells do not hide it.
    if health.velocity_boundary_mass * max(1, velocity.n / _USUAL_NODES) > 1e-3 * slack:
        found["velocity_boundary"] = (
            f"{health.velocity_boundary_mass:.2%} of the mass lies at the velocity boundary, "
            f"which distorts the speeds. Raise grid.v_max above {velocity.half_width:g}, and "
            "grid.nv with it; if it is wide already, set scheme.cap_drift=false."
        )
    # One cell to the width of the peak. Without noise, a few to the cruise speed.
    width = velocity_width(swarm, health.contraction or 0) or reachable_cruise(swarm) / 4
    needed = 2 * math.ceil(velocity.half_width / width / math.sqrt(slack) + 0.5) if width else 0
    if velocity.n < needed and not refines:
        found["velocity_resolution"] = (
            f"The velocity grid is too coarse for A={as_float(swarm.A):g}, so its own diffusion "
            f"adds to the noise. Raise grid.nv from {velocity.n} to at least {needed}."
        )
    return found


def force_warnings(dt: float, health: Health) -> dict[str, str]:
    """Warnings about forces that the particles' mesh or the time step does not resolve."""
    found = {}
    if health.force_error is not None and health.force_error >= 0.15:
        found["mesh"] = (
            f"The mesh forces differ from the exact sum by {health.force_error:.0%}. "
            "Raise model.mesh, or set model.forces=exact."
        )
    if (excess := max((health.jolt or 0) / _MOST_JOLT, (health.core_rate or 0) * dt)) > 1:
        found["encounter"] = (
            f"dt={dt:.3g} is too long for close encounters of the particles, which then get wrong "
            f"velocities. Set dt to {dt / excess / 5:.2g} or less."
        )
    remedy = f"Set dt to {health.longest_step:.2g} or less."
    if dt > _LONG_FLIGHT * (health.longest_flight or math.inf):
        found["step"] = (
            f"A force has a detail that is narrower than a particle's flight in dt={dt:.3g}, so "
            f"particles jump over it or gain energy. {remedy}"
        )
    elif (health.force_rate or 0) * dt > _QUICK:
        found["step"] = f"The forces have grown too quick for dt={dt:.3g}. {remedy}"
    return found
