"""The errors of the diffusion limit, which assumes that the velocities relax at once."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import CENTRE, diagnose
from swarmtorch.errors import InputError, SimulationError
from swarmtorch.models.accuracy import Evidence, Excess, Values
from swarmtorch.models.base import State
from swarmtorch.models.health import Health
from swarmtorch.models.macroscopic.base import Macroscopic
from swarmtorch.numerics.convolution import Convolution
from swarmtorch.numerics.quadrature import radial_rule
from swarmtorch.numerics.seeds import seeded_generator
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import (
    Coefficients,
    diffusion_coefficients,
    equilibrium,
    own_speed,
    peak_width,
    tail_speed,
)
from swarmtorch.physics.swarm import Swarm
from swarmtorch.starts.base import Start

_DRAWN = 20_000
_SHARPEST = 1e-3  # the width of the peak of M, as a share of the speed, that the rules resolve


@dataclass(frozen=True)
class Relaxation:
    """The times and the shape of the velocities' equilibrium M, in two dimensions."""

    temperature: float  # ⟨|v|²⟩/2
    flight_time: float  # in which an individual forgets its velocity: D₀ over the temperature
    speed_time: float  # in which it forgets its speed
    flatness: float  # 1 − ⟨|v|⁴⟩/2⟨|v|²⟩², which is 0 for a Maxwellian and 1/2 for a fixed speed

    @classmethod
    def of(cls, swarm: Swarm) -> "Relaxation":
        s, weights = radial_rule(tail_speed(swarm, 1e-12), 400)
        mass = weights * equilibrium(swarm, s).detach()
        second, fourth = (float(mass @ s**power / mass.sum()) for power in (2, 4))
        return cls(
            temperature=second / 2,
            flight_time=2 * diffusion_coefficients(swarm, "balanced").diffusion / second,
            speed_time=(fourth - second**2) / (4 * as_float(swarm.diffusivity) * second),
            flatness=abs(1 - fourth / second**2 / 2),
        )

    def work(self, slope_sq: float) -> float:
        """The force's work while a speed relaxes, over the temperature, given ⟨|∇U∗ρ/T|²⟩."""
        return math.sqrt(slope_sq * self.temperature * self.flight_time * self.speed_time)

    def steady_error(self, slope_sq: float) -> float:
        """The relative error of the limit's radii in a steady state.

        A force keeps the shape of a Maxwellian, so the limit is exact for one at any free path.
        Otherwise the error starts as the square of the work, and levels off at a value that is an
        empirical function of the flatness.
        """
        work_sq = self.work(slope_sq) ** 2
        return self.flatness * (1 + 8 * self.flatness) / 3 * work_sq / (1 + work_sq)

    def coasting(self, swarm: Swarm, start: Start) -> dict[str, float]:
        """The growth of ⟨r²⟩ from a start's own velocities, beyond that from the velocities M.

        The `outflow` is the part of it that comes from ⟨r·v⟩, and so sets in at once.
        """
        try:
            drawn = start.draw(swarm, _DRAWN, seeded_generator(0))
        except InputError:  # the start is a density alone
            return {}
        x, v = (each.detach().double() - each.detach().double().mean(0) for each in drawn)
        outflow, heat = (float(torch.mean((each * v).sum(1))) for each in (x, v))
        outflow *= 2 * self.flight_time
        heating = self.flight_time**2 * (heat - 2 * self.temperature)
        return {"coasting": outflow + heating, "outflow": outflow}


class Limit(Macroscopic):
    """The base of the diffusion limit's models, which warns outside the limit's range."""

    coefficients: Coefficients
    interaction: Convolution  # from ρ to U∗ρ/T

    @abstractmethod
    def potential(self, density: Tensor) -> Tensor:
        """The exponent V, for which the steady state is ρ ∝ exp(−V)."""

    def radii(self, density: Tensor) -> Values:
        found = diagnose(self.field_sample(density), self.swarm)
        return {name: float(found[name]) for name in ("mean_radius", "radius_std")}

    @abstractmethod
    def relaxed(self, density: Tensor, duration: float) -> Tensor:
        """The density after `duration`, roughly; for the equilibrium, after any length of time."""

    @cached_property
    def noiseless(self) -> bool:
        """Whether `large_noise` is used for a noise so small that M is too sharp to examine."""
        sharp = peak_width(self.swarm) < _SHARPEST * own_speed(self.swarm)
        return self.options.regime == "large_noise" and (sharp or not as_float(self.swarm.A))

    def warnings(self, state: State, health: Health, dt: float) -> dict[str, str]:
        found = super().warnings(state, health, dt)
        if self.noiseless:
            found["regime"] = (
                "model.regime=large_noise gives what large noise leads to, and not the state of "
                f"A={as_float(self.swarm.A):g}. Set A to the swarm's own, or use model=mill."
            )
        return found

    def errors(self, evidence: Evidence) -> Values:
        """The radii's distance from the kinetic model's, where that exceeds the tolerance.

        A smaller one is no error bar, since it leaves out the grid's error.
        """
        if self.noiseless:
            return {}
        errors, self._remedy = _limit_errors(self, evidence)
        beyond = Excess.among(errors, evidence.diagnostics, self.setup.tolerance).factor > 1
        return (errors if beyond else {}) | _centre_errors(self, evidence)

    def doubt(self, evidence: Evidence) -> str | None:
        if not (errors := _centre_errors(self, evidence)):
            return None
        return (
            "The start has a mean velocity, which carries the true swarm's centre on by about "
            f"{math.hypot(*errors.values()):.2g}. The diffusion limit has no momentum, and leaves "
            "that out. Use model=kinetic, or start the swarm at rest."
        )

    def error_warning(self, evidence: Evidence, excess: Excess) -> str:
        return f"The diffusion limit is outside its range: it errs by about {excess} {self._remedy}"


def _distance(one: Values, other: Values) -> Values:
    return {name: abs(value - other[name]) for name, value in one.items()}


def _slopes(model: Limit, field: Tensor) -> Tensor:
    return torch.stack(torch.gradient(field, spacing=model.space.spacing))


def _mean_bend(model: Limit, density: Tensor, field: Tensor) -> float:
    """The mean of the field's Laplacian over the density, or 0 if that is negative."""
    bend = -float((_slopes(model, density) * _slopes(model, field)).sum())
    return max(0.0, bend) * model.space.cell_volume


def _regime_errors(model: Limit, density: Tensor, t: float) -> Values:
    """The effect of the coefficients of `large_noise`, against those of the cell problem."""
    pairs = zip(model.coefficients, diffusion_coefficients(model.swarm, "balanced"), strict=True)
    if all(math.isclose(*pair, rel_tol=model.setup.tolerance / 4) for pair in pairs):
        return {}
    options = replace(model.options, regime="balanced")
    balanced = type(model)(replace(model.setup, options=options))
    try:
        return _distance(*(model.radii(each.relaxed(density, t)) for each in (model, balanced)))
    except SimulationError:  # the right coefficients lead to no state near this one
        return model.radii(density)


def _inertia_errors(
    model: Limit, evidence: Evidence, velocities: Relaxation, memory: float
) -> Values:
    """The effect of the velocities' memory, when the share `memory` of a displacement is left.

    A true swarm lags behind the limit by a flight time, may still swing about it, and has coasted
    on its initial velocities.
    """
    density, t = evidence.state["density"], evidence.t
    now, flight = model.radii(density), velocities.flight_time
    lag = _distance(now, model.radii(model.relaxed(density, min(t, flight))))
    change, swing = _distance(now, evidence.history[0]), math.exp(-t / flight / 2)
    coasting, outflow = (evidence.state.get(name, 0.0) for name in ("coasting", "outflow"))
    spent = -math.expm1(-t / flight)
    coasted = abs(outflow * spent + (coasting - outflow) * spent**2) * memory
    stretch = math.sqrt(1 + coasted / math.hypot(*now.values()) ** 2) - 1
    return {name: max(lag[name], swing * change[name], stretch * now[name]) for name in now}


def _centre_errors(model: Limit, evidence: Evidence) -> Values:
    """The way that the centre coasts on the start's momentum, if that exceeds the tolerance."""
    if "momentum" not in evidence.state or model.noiseless:
        return {}
    density, flight = evidence.state["density"], Relaxation.of(model.swarm).flight_time
    # Only a roost, or the walls of a box that the swarm fills, bring the centre back.
    roost = model.potential(density) - model.interaction(density)[0]
    stiffness = _mean_bend(model, density, roost) / 2
    if "density_contrast" in evidence.diagnostics:
        stiffness += (math.pi / 2 / model.space.wall) ** 2
    left = math.exp(-evidence.t * model.coefficients.diffusion * stiffness)
    way = evidence.state["momentum"].abs() * flight * -math.expm1(-evidence.t / flight) * left
    beyond = way.norm() > model.setup.tolerance * evidence.diagnostics["mean_radius"]
    return dict(zip(CENTRE, way.tolist(), strict=False)) if beyond else {}


def _limit_errors(model: Limit, evidence: Evidence) -> tuple[Values, str]:
    """The estimated distance of the radii from the kinetic model's, and its chief cause."""
    density, t = evidence.state["density"], evidence.t
    velocities, cell = Relaxation.of(model.swarm), model.space.cell_volume
    memory = 0.0
    if not model.steady:  # a displacement from the equilibrium fades at the rate D₀⟨ΔV⟩
        bend = _mean_bend(model, density, model.potential(density))
        memory = math.exp(-t * model.coefficients.diffusion * bend)

    slope_sq = float((density * _slopes(model, model.interaction(density)[0]) ** 2).sum()) * cell
    share = velocities.steady_error(slope_sq) * (1 - memory)
    causes = {
        f"The free path is too long: on it, the force's work is {velocities.work(slope_sq):.2g} "
        f"times the temperature. Use model={'steady or model=' * model.steady}kinetic.": {
            name: share * value for name, value in model.radii(density).items()
        },
        "The noise is too small for model.regime=large_noise. Set model.regime=balanced.": (
            _regime_errors(model, density, t)
        ),
    }
    if not model.steady:
        causes[
            f"The velocities take a time of {velocities.flight_time:.2g} to relax, which is too "
            "long for the swarm's changes so far. Use model=kinetic, or run for longer."
        ] = _inertia_errors(model, evidence, velocities, memory)
    total = {k: sum(each.get(k, 0.0) for each in causes.values()) for k in model.radii(density)}
    return total, max(causes, key=lambda k: Excess.among(causes[k], evidence.diagnostics, 1).error)
