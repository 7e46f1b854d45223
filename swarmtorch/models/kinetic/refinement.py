"""A grid's neighbours: the coarser one that shows its error, and the finer one that mends it."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.states import has_centre
from swarmtorch.choices import spacings
from swarmtorch.choices.boxes import is_sparing
from swarmtorch.choices.following import freedom_in_space
from swarmtorch.choices.lattices import velocity_width
from swarmtorch.choices.patterns import wall_layer
from swarmtorch.choices.setup import Setup
from swarmtorch.forcing.rates import response_rate
from swarmtorch.models.accuracy import Evidence, Excess, error_order
from swarmtorch.models.base import Coarsening, Model
from swarmtorch.models.remedies import advice
from swarmtorch.numerics.arena import Arena
from swarmtorch.numerics.headings import Headings, Velocities
from swarmtorch.numerics.lattice import Lattice, one_or_each
from swarmtorch.numerics.rounding import round_down, round_up, whole_above
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import is_linear
from swarmtorch.physics.fixed_speed import FixedSpeedSwarm

_AIM = 0.6  # of the tolerance, since the estimate of the next run is uncertain too
_WIDER = 1.5
_ROUND_STEPS = (1, 1.25, 2, 2.5, 4, 5)
_HOPELESS = 0.2  # beyond this error, both grids may be too coarse to show the true one
_DO_NOT_USE = " The true error may be larger still, so do not use these numbers."
_ON_SHEETS = 4  # times the tolerance: so large an error of a following grid falls at order 1
_GAUSSIAN_SPREAD = 0.66  # radius_std, in standard deviations along an axis
_CLEARLY = 1.5  # a part is named only if it is so many times coarser than any other
_PARTS = {"nx": "grid in space", "nv": "grid in velocity", "dt": "time step"}
_RESOLVED_PEAK = 2  # the widest cell in velocity, in widths of the equilibrium's peak
_BLUR_OF_A_JUMP = 0.1  # the variance that a jump gains as it moves, in cells²
# The effect of the coarsening at an arena's corners, which have order 1, and at its tips.
_AT_CORNERS, _AT_TIPS = 1.5, 1.35
_UNDER_DRIFT = 1.22  # the same where a drift meets a reflecting wall, with order 1 throughout
_AT_HIGH_ORDER = 4 / 3  # the coarsening of a spacing
_PROPELLED = 4  # α/γ, beyond which the friction γ hardly shapes the velocities


def coarsening_for(setup: Setup, velocity: Velocities, arena: Arena | None) -> Coarsening:
    """The coarsening that makes each part of a phase-space grid's error about three times larger.

    An error of high order needs less of it. The exponential of the friction γ has order 2.
    """
    swarm, usual = setup.quiet_swarm, 5 / 3
    smooth = velocity.spacing < _RESOLVED_PEAK * velocity_width(swarm, 0.0)
    if isinstance(swarm, FixedSpeedSwarm):
        smooth = not wall_layer(setup) and swarm.dim > 1
    in_space = _AT_HIGH_ORDER if setup.scheme.high_order and smooth else usual
    in_space = max(in_space, 3 / 2) if arena else in_space  # a wall has order 2
    at_wall = (
        (_AT_TIPS if arena.has_tips else _AT_CORNERS) if arena and arena.has_corners else usual
    )
    if isinstance(swarm, FixedSpeedSwarm):
        if arena and not swarm.flies_freely:
            pressed = swarm.drift and swarm.wall == "reflect"
            at_wall = min(at_wall, _UNDER_DRIFT if pressed else _AT_CORNERS)
        return Coarsening(in_space, 4 / 3, Fraction(5, 3), at_wall)
    propelled = as_float(swarm.alpha) > _PROPELLED * as_float(swarm.linear_friction)
    in_velocity = in_space if propelled else usual
    if setup.scheme.high_order and velocity.n % 2:  # it keeps its node at v = 0
        in_velocity = velocity.n / (2 * math.floor(velocity.n / in_velocity / 2) + 1)
    return Coarsening(in_space, in_velocity, Fraction(5, 3), at_wall)


def coarser_spacings(model: Model, is_smooth: bool) -> tuple[float, float]:
    """The factors on the spacings in space and in velocity, for a companion that follows.

    Where f is known to be smooth, the errors have their high order, whatever the equilibrium.
    """
    own, setup = model.coarsening, model.setup
    assert own is not None
    if not (is_smooth and setup.scheme.high_order and freedom_in_space(setup).moves):
        return own.space, own.velocity
    exact = all(is_linear(each) for each in setup.all_swarms)
    return _AT_HIGH_ORDER, _AT_HIGH_ORDER if exact else own.velocity


def blurs_of_jumps(coarsening: Coarsening) -> tuple[float, float]:
    """The variances, in cells², that a companion adds to its start's jumps in x and in v.

    The limiters blur a jump at order 2, whatever the stencil. Where the companion is coarsened for
    a higher order, it would show too little of that error.
    """
    gain, ratios = coarsening.effect**2, (coarsening.space, coarsening.velocity)
    in_x, in_v = (_BLUR_OF_A_JUMP * gain * max(gain / ratio**2 - 1, 0.0) for ratio in ratios)
    return in_x, in_v


def refinement_warning(model: Model, evidence: Evidence, excess: Excess) -> str:
    """The warning for an error beyond the tolerance, with the overrides that should mend it."""
    if evidence.finest and freedom_in_space(model.setup).widens:
        return _warning_when_following(model, evidence, excess)
    parts = evidence.by_species() or {"": evidence}
    own = {name: _coarseness(each, parts[name]) for name, each in model.parts.items()}
    coarseness = {key: max(each[key] for each in own.values()) for key in next(iter(own.values()))}
    finer = {
        name: _finer(each, evidence, coarseness | {"nv": own[name]["nv"]}, max(coarseness.values()))
        for name, each in model.parts.items()
    }
    warning, overrides = f"The estimated error is {excess}", _for_all(model, finer)
    if excess.error > _HOPELESS:
        warning += _DO_NOT_USE
        overrides |= {
            k: n if isinstance(n, dict) else np.maximum(n, overrides.get(k, 0)).tolist()
            for k, n in model.setup.wanted_nodes.items()
            if not isinstance(overrides.get(k), dict)
        }
    *_, second, worst = sorted(coarseness, key=coarseness.__getitem__)
    from_walls = Excess.among(evidence.of_box, evidence.diagnostics, excess.tolerance).error
    if from_walls > excess.error / 2:
        warning += " Most of it comes from the walls of the box."
    elif coarseness[worst] > _CLEARLY * coarseness[second]:
        warning += f" The {_PARTS[worst]} is the coarsest part."
    return f"{warning} {advice(overrides, model)}"


def _warning_when_following(model: Model, evidence: Evidence, excess: Excess) -> str:
    """The same warning for boxes that follow. Its sizes are those for the hardest time of all."""
    order = error_order(model.setup) if excess.factor < _ON_SHEETS else 1.0
    factor, finest = (excess.factor / _AIM) ** (1 / order), evidence.finest

    def finer(n: Any) -> Any:
        if isinstance(n, dict):
            return {name: finer(each) for name, each in n.items()}
        return whole_above(n * factor, 2) if n > 2 else "auto"

    overrides = {key: finer(finest[key]) for key in ("grid.nx", "grid.nv")}
    overrides["dt"] = round_down(finest["dt"] / factor, _ROUND_STEPS)
    doubt = _DO_NOT_USE * (excess.error > _HOPELESS)
    return f"The estimated error is {excess}{doubt} {advice(overrides, model)}"


def _for_all(model: Model, finer: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The overrides that serve all species, from those that each asks for."""
    overrides = {key: value for each in finer.values() for key, value in each.items()}
    if "dt" in overrides:
        overrides["dt"] = min(each.get("dt", math.inf) for each in finer.values())
    if "grid.nv" in overrides and model.setup.species:
        parts = model.setup.species.items()
        overrides["grid.nv"] = {k: finer[k].get("grid.nv", each.grid.nv) for k, each in parts}
    return overrides


def _finer(
    model: Model, evidence: Evidence, coarseness: dict[str, float], coarsest: float
) -> dict[str, Any]:
    """The overrides of the grid and the step that should meet the tolerance."""
    space, velocity, setup, overrides = model.space, model.velocity, model.setup, dict[str, Any]()
    assert velocity is not None
    of_grid, of_box = (
        Excess.among(part, evidence.diagnostics, setup.tolerance).factor
        for part in (evidence.of_grid, evidence.of_box)
    )
    needed = (of_grid / _AIM) ** (1 / error_order(setup))
    # One coarser run cannot tell the parts apart. So all are refined, but for those that are
    # much finer already, for their scale, than the coarsest. None stays coarser than its scale
    # asks for, since the coarsest may hide its error.
    factors = {
        key: max(1.0, 1.15 * each, needed * min(1.0, 1.3 * each / coarsest))
        for key, each in coarseness.items()
    }
    wider = _WIDER if of_box > 1 - _AIM else 1
    if space and factors["nx"] * wider > 1:
        widening = [1 if meant else wider for meant in model.meant_walls]
        pairs = list(zip(space.shape, space.walls, widening, strict=True))
        n = one_or_each([whole_above(k * factors["nx"] * more, 2) for k, _, more in pairs])
        overrides["grid.nx"] = n
        if setup.grid.has_size and wider > 1:
            sizes = (
                2 * wall if more == 1 else round_up(2 * wall * more) for _, wall, more in pairs
            )
            overrides["grid.size"] = [float(f"{each:.10g}") for each in sizes]
        elif wider > 1:
            overrides["grid.x_max"] = round_up(wider * space.half_width)
        elif setup.grid.periodic and not setup.grid.has_size:  # which keeps its period
            overrides["grid.x_max"] = float(f"{space.with_nodes(n).half_width:.6g}")
    if factors["nv"] > 1 and velocity.n > 2:
        overrides["grid.nv"] = whole_above(velocity.n * factors["nv"], 2) + velocity.n % 2
    bound_by_cfl = isinstance(velocity, Lattice) and not (space and setup.scheme.substeps)
    if (shorter := max(factors["dt"], 1.1 * factors["nv"] if bound_by_cfl else 1)) > 1:
        overrides["dt"] = round_down(evidence.dt / shorter, _ROUND_STEPS)
    return overrides


def _coarseness(model: Model, evidence: Evidence) -> dict[str, float]:
    """The spacings and the step, relative to what the swarm and the tolerance ask for."""
    swarm, tolerance, health = model.setup.quiet_swarm, model.setup.tolerance, evidence.health
    space, now, found, turning = model.space, evidence.diagnostics, {}, 0.0
    speed = math.sqrt(now["mean_speed_sq"])
    assert model.velocity is not None
    if isinstance(model.velocity, Headings):  # nothing tells the parts apart
        return dict.fromkeys(("nx", "nv", "dt"), 0.5)
    if space:
        spread = float(np.quantile([row["radius_std"] for row in evidence.history], 0.25))
        radius = now["mean_radius"]
        # A swarm that fills its box has the box's radii. In an arena, f jumps at the wall.
        if not model.arena and (model.setup.fills_box or not has_centre(now)):
            radius = _length_of_variation(model, evidence.state["f"])
            spread = _GAUSSIAN_SPREAD * radius
        # The edge, which only a pilot run sees, often asks for more than the moments do.
        moments = spacings.for_sharp_moments if is_sparing(model.setup) else spacings.for_moments
        wanted = 0.7 * moments(spread, tolerance)
        if model.arena:
            wanted = min(wanted, spacings.in_arena(model.setup.enclosure, space, tolerance))
        found["nx"] = space.spacing / max(wanted, 1e-3 * space.spacing)
        turning = speed / max(radius, space.spacing)
    wanted = spacings.in_velocity(swarm, speed, turning, health.contraction or 0, tolerance)
    # Van Leer's flux has the lower order, and needs about twice the nodes.
    found["nv"] = model.velocity.spacing / wanted * (1 + (model.setup.scheme.flux == "van_leer"))
    rate = max(response_rate(swarm, 0.0), health.force_rate or 0, turning)
    return found | {
        "dt": min(evidence.dt, evidence.t) / spacings.step(swarm, speed, rate, tolerance)
    }


def _length_of_variation(model: Model, f: Tensor) -> float:
    """The width of the Gaussian that varies in x as much as f does, along its steepest axis.

    That is 1/√I for the Fisher information I = 4∫|∂√f|².
    """
    assert model.space is not None
    sums, before = f.new_zeros(1 + model.space.dim, dtype=torch.float64), None
    for row in f:  # so that no whole copy is made
        root = row.clamp_min(0).sqrt()
        changes = [root - (root if before is None else before)]
        changes += [root.diff(dim=axis) for axis in range(model.space.dim - 1)]
        sums, before = sums + torch.stack([each.square().sum() for each in (root, *changes)]), root
    mass, *changed = model.setup.team.sum(sums).tolist()
    pairs = zip(model.space.spacings, changed, strict=True)
    return min(h / max(2 * math.sqrt(each / mass), 1e-9) for h, each in pairs)
