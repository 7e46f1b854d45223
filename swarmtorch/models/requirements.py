"""The requirements that models share. Each refuses a setup that the named model cannot solve."""

import math
from collections.abc import Callable

from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError
from swarmtorch.forcing.local import summed_functions
from swarmtorch.physics.calculus import as_float, is_tracked, name_of
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm
from swarmtorch.physics.probes import core_exponent
from swarmtorch.physics.swarm import term_label

Requirement = Callable[[str, Setup], None]


def cannot_represent(model: str, term: str, reason: str = "") -> InputError:
    return InputError(
        f"model={model} cannot represent {term}{reason}. Leave it out, or use model=kinetic or "
        "model=particles."
    )


def only_the_papers_terms(model: str, setup: Setup) -> None:
    for name, force in setup.swarm.further_terms.items():
        raise cannot_represent(model, term_label(name, force))


def soft_core(model: str, setup: Setup) -> None:
    """Refuse a force that grows as r^(−dim − 1) or faster, for which ∇U∗ρ does not exist."""
    swarm = setup.swarm
    for potential in summed_functions(swarm.all_terms, swarm.dim)[1]:
        if (power := core_exponent(potential)) < swarm.dim + 0.99:
            continue
        raise InputError(
            f"potential={name_of(potential)} has a hard core: its force grows as r^-{power:.3g} "
            "towards r = 0, so it is infinite in a continuous density and on a mesh. Soften the "
            "core, or use model=particles model.forces=exact."
        )


def plain_swarm(model: str, setup: Setup) -> None:
    """Refuse a mixture, a fixed speed and a noise that varies."""
    for what, given in (
        ("a mixture", setup.mixture),
        ("a fixed speed", isinstance(setup.swarm, FixedSpeedSwarm)),
        ("a noise_factor", setup.swarm.noise_factor),
    ):
        if given:
            raise InputError(
                f"model={model} has no form for {what}. Use model=kinetic, homogeneous or "
                "particles."
            )


def circle_of_headings(model: str, setup: Setup) -> None:
    if isinstance(setup.swarm, FixedSpeedSwarm) and setup.swarm.dim == 3:
        raise InputError(
            f"model={model} has no form for a fixed speed in dim=3. Use model=particles."
        )


def smooth_in_its_numbers(model: str, setup: Setup) -> None:
    """Refuse a gradient that the path of a particle of fixed speed does not have."""
    swarm = setup.swarm
    if not (setup.gradients and isinstance(swarm, FixedSpeedSwarm)):
        return
    at_zero = [
        k for k in ("rotational_diffusion", "translational_diffusion") if not getattr(swarm, k)
    ]
    for name in (k for k in ("tumbling_rate", *at_zero) if is_tracked(getattr(swarm, k))):
        raise InputError(
            f"A particle's path has no gradient in {name}{' at 0' * (name in at_zero)}. Detach "
            "that, or use model=kinetic."
        )


def diffusion_at_walls(model: str, setup: Setup) -> None:
    """Refuse swimmers that would pile up at a wall, in a layer of no thickness."""
    swarm = setup.swarm
    if not isinstance(swarm, FixedSpeedSwarm) or swarm.wall != "slide":
        return
    walled = swarm.arena is not None or not all(setup.grid.periodic_axes(swarm.dim))
    if walled and not as_float(swarm.translational_diffusion):
        raise InputError(
            "wall=slide needs translational_diffusion on a grid, since the swimmers would "
            "otherwise gather in a layer of no thickness. Set it above 0, or use model=particles."
        )


def reflecting_walls(model: str, setup: Setup) -> None:
    if setup.grid.periodic:
        raise InputError(
            f"model={model} has no grid.boundary={setup.grid.boundary}. Set "
            "grid.boundary=reflecting, or use model=kinetic or model=particles."
        )


def plain_box(model: str, setup: Setup) -> None:
    """Refuse an arena, and a box whose axes differ."""
    if setup.swarm.arena is not None:
        raise cannot_represent(model, f"arena={name_of(setup.swarm.arena)}")
    if not setup.grid.is_cube and model != "homogeneous":
        raise InputError(
            f"model={model} needs the same grid.size, grid.nx and grid.boundary on all axes. Give "
            "one value for each of them, or use model=kinetic or model=particles."
        )


def centred_on_the_origin(model: str, setup: Setup) -> None:
    if any(setup.grid.centre or ()):
        raise InputError(f"model={model} turns about the origin. Leave out grid.centre.")


def cubic_friction(model: str, setup: Setup) -> None:
    if not as_float(setup.swarm.beta):
        raise InputError(
            f"model={model} has no form for beta=0. Set beta above 0, or use model=kinetic, "
            "homogeneous or particles."
        )


def some_noise(model: str, setup: Setup) -> None:
    if not as_float(setup.swarm.A):
        raise InputError(
            f"model={model} needs noise: at A=0 the steady states are many, and singular. Set A "
            "above 0, or use model=mill."
        )


def no_noise(model: str, setup: Setup) -> None:
    if noise := as_float(setup.swarm.A):
        raise InputError(
            f"model={model} has one velocity at each point, and A={noise:g} would spread it. Set "
            "A=0, or use model=kinetic or model=diffusion."
        )


def the_papers_friction(model: str, setup: Setup) -> None:
    """Refuse a friction other than A²/2, except in the balanced diffusion limit."""
    friction, regime = as_float(setup.swarm.linear_friction), getattr(setup.options, "regime", "")
    if regime != "balanced" and not math.isclose(friction, as_float(setup.swarm.diffusivity)):
        where = f" in model.regime={regime}" if regime else ""
        raise cannot_represent(model, f"noise_friction={friction:g}", f"{where}, only A²/2")


# The reduced models need these.
PLAIN_SWARM = (only_the_papers_terms, cubic_friction, soft_core, reflecting_walls)
NOISELESS_SWARM = (*PLAIN_SWARM, no_noise, the_papers_friction)  # for one velocity at each point
