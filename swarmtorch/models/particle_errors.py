"""The errors of a particle run that a sample at one time cannot show.

Particles that interact are not independent. Their noise moves the swarm as a whole, and near an
instability it is amplified. The time step adds an error too.
"""

import math
from contextlib import suppress
from dataclasses import replace
from statistics import fmean

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import CENTRE, MEAN_VELOCITY, units_of
from swarmtorch.analysis.observables import Observables, means
from swarmtorch.analysis.sample import PointSample
from swarmtorch.errors import InputError
from swarmtorch.forcing.local import is_driven
from swarmtorch.models.accuracy import Evidence, Values
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.forces.couplings import Potentials
from swarmtorch.physics.names import without_species
from swarmtorch.physics.swarm import Swarm

_ORDERED = 0.75  # a polarisation beyond which chance turns a flock, and hardly changes its order
_NEAR_ONSET = 2 / 3  # of the gain at which order sets in. The variance is then thrice a sample's
_AT_CHANCE = 0.1  # an order parameter that has been this small owes much of its growth to chance
_REMEDY = "so the bars of one run may be several times too small. Set model.replicas=8."


def wandering_errors(swarm: Swarm, evidence: Evidence, sampled: Values, aligns: bool) -> Values:
    """The errors of the centre and of the mean velocity, which no force brings back."""
    now, t, count = evidence.diagnostics, evidence.t, len(evidence.state["position"])
    diffusivity, speed_sq = as_float(swarm.diffusivity), now["mean_speed_sq"]
    of_velocity = max(sampled[name] for name in MEAN_VELOCITY[: swarm.dim])
    persistence = min(t / 2, speed_sq / swarm.dim / diffusivity if diffusivity else math.inf)
    if aligns and now["polarisation"] > 3 * sampled["polarisation"]:
        # The mean of the noise turns a flock. So did its first sample, the more the less its order.
        least_order = max(
            min(row["polarisation"] for row in evidence.history), evidence.given_order, 1e-9
        )
        of_start = (1 - least_order**2) / (swarm.dim * count) / least_order**2
        variance = 2 * diffusivity * t / count + of_start * speed_sq * now["polarisation"] ** 2
        most = now["polarisation"] * math.sqrt(speed_sq)
        of_velocity, persistence = max(of_velocity, min(math.sqrt(variance), most)), t / 2
    of_centre = of_velocity * math.sqrt(2 * persistence * t)
    errors = {name: math.hypot(sampled[name], of_centre) for name in CENTRE[: swarm.dim]}
    # A species that chases or flees another takes its course from where that one has wandered.
    chases = isinstance(swarm.terms.get("potential"), Potentials)
    angle = min(of_centre / (now["mean_radius"] or math.inf), 1.0) * chases
    for name in MEAN_VELOCITY[: swarm.dim]:
        across = math.hypot(*(now[k] for k in MEAN_VELOCITY[: swarm.dim] if k != name))
        errors[name] = math.hypot(max(sampled[name], of_velocity), angle * across)
    return errors


def lone_errors(swarm: Swarm, evidence: Evidence) -> Values:
    """The errors of the course of one or two particles, which are too few to show a scatter."""
    speed_sq = fmean(row["mean_speed_sq"] for row in evidence.history)
    of_velocity = math.sqrt(speed_sq / swarm.dim / len(evidence.state["position"]))
    sampled = dict.fromkeys(CENTRE, 0.0) | dict.fromkeys(MEAN_VELOCITY, of_velocity)
    return wandering_errors(swarm, evidence, sampled, aligns=False)


def following_errors(own: Values, felt: list[Values], now: Values) -> Values:
    """A species' `own` errors, raised to those of the courses of the species that it feels."""
    errors = dict(own)
    for name in own.keys() & {*CENTRE, *MEAN_VELOCITY}:
        errors[name] = max([own[name], *(each.get(name, 0.0) for each in felt)])
    names = own.keys() & MEAN_VELOCITY
    if gained_sq := sum(errors[name] ** 2 - own[name] ** 2 for name in names):
        gained, flow = math.sqrt(gained_sq), math.hypot(*(now[name] for name in names))
        speed = math.sqrt(now["mean_speed_sq"]) or math.inf
        more = dict.fromkeys(("polarisation", "polar_order"), min(gained / speed, 1.0))
        more["mean_speed_sq"] = (
            bool(own["mean_speed_sq"] > 1e-6 * speed**2) * gained * (gained + flow)
        )
        errors |= {name: math.hypot(own[name], each) for name, each in more.items()}
    return errors


def wandering_observables(
    sample: PointSample, observables: Observables, like: Tensor, sampled: Values, wandering: Values
) -> Values:
    """The errors of the observables, with what the `wandering` of the whole swarm adds."""
    errors, units = {k: sampled[k] for k in observables}, torch.eye(sample.position.shape[1])

    def shifted(part: str, shift: Tensor) -> dict[str, Tensor]:
        moved = replace(sample, **{part: getattr(sample, part) + shift.to(sample.mass)})
        return means(observables, moved, like, taken=())

    for part, names in ("position", CENTRE), ("velocity", MEAN_VELOCITY):
        for name, unit in zip(names, units, strict=False):
            if errors and (excess := wandering.get(name, 0.0) ** 2 - sampled[name] ** 2) > 0:
                with suppress(InputError):  # it need be defined only where the particles are
                    above, below = (shifted(part, way * excess**0.5 * unit) for way in (1, -1))
                    errors = {
                        k: math.hypot(v, (above[k] - below[k]) / 2) for k, v in errors.items()
                    }
    return errors


def collective_doubt(swarm: Swarm, evidence: Evidence, contraction: float) -> str | None:
    """The warning for a run whose particles stray together, near the onset of some order.

    Alignment draws velocities together at the rate `contraction`. It amplifies a chance mean
    velocity by the gain contraction·variance/D, which is 1 at the onset.
    """
    now, v = evidence.diagnostics, evidence.state["velocity"].detach().double()
    chance, diffusivity, mean = 1 / math.sqrt(len(v)), as_float(swarm.diffusivity), v.mean(0)
    if diffusivity and len(v) > 2 and 1.5 * chance < now["polarisation"] < _ORDERED:
        variance = float((v @ mean / mean.norm()).var())
        if contraction * variance > _NEAR_ONSET * diffusivity:
            return (
                f"The swarm is near the onset of order, where particles stray together, {_REMEDY}"
            )
    if is_driven(swarm) or evidence.given_order > _AT_CHANCE:
        return None
    for name in ("polarisation", "angular_momentum", "density_contrast"):
        course = [(row["t"], abs(row[name])) for row in evidence.history if name in row]
        lately = [size for t, size in course if t <= 0.85 * evidence.t][-1:]
        if lately and (least := min(size for _, size in course)) < _AT_CHANCE:
            size = course[-1][1]
            if size > max(5 * least, 8 * chance, _AT_CHANCE) and size - lately[0] > 4 * chance:
                return f"{name} is growing from a seed that chance has set, {_REMEDY}"
    return None


def with_bias_of_lengths(errors: Values, diagnostics: Values, dim: int) -> Values:
    """The `errors`, widened for the length of a mean vector that may be 0.

    Chance then adds to the length along every axis, and not only along the vector's own.
    """
    axes = {"polarisation": dim, "polar_order": dim, "rotation_order": dim * (dim - 1) // 2}
    widened = dict(errors)
    for name in (name for name, error in errors.items() if error and without_species(name) in axes):
        near_zero = 1 / max(1.0, diagnostics[name] / (3 * errors[name])) ** 2
        widened[name] *= math.sqrt(1 + (axes[without_species(name)] - 1) * near_zero)
    return widened


def step_biases(swarm: Swarm, diagnostics: Values, frequency: float, dt: float) -> Values:
    """The lasting errors of the step, for oscillations of this `frequency`.

    A leapfrog's amplitude is (ω·dt)²/8 too large. With friction, it spreads (γ·dt)²/24 too far.
    """
    share = (frequency * dt) ** 2 / 8 + (as_float(swarm.linear_friction) * dt) ** 2 / 24
    return {name: share * abs(diagnostics[name]) for name in units_of(diagnostics).keys() - CENTRE}


def step_lag(swarm: Swarm, t: float, frequency: float, dt: float) -> float:
    """The time by which a leapfrog's oscillation is ahead, over the time that it remembers."""
    friction = as_float(swarm.linear_friction) - as_float(swarm.alpha)
    return (frequency * dt) ** 2 / 24 * min(t, 16 / friction if friction > 0 else t)
