"""The swarm's parameters and its drift, F(x, v, t) = v(α − β|v|²) − γv + the sum of its terms."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, cast

from swarmtorch.errors import InputError
from swarmtorch.lazy import Scalar, Tensor, torch
from swarmtorch.physics.calculus import Field, as_float, evaluate, gradient, name_of, pair_force
from swarmtorch.physics.forces.alignment import Alignment, Vicsek, require_own_strength
from swarmtorch.physics.forces.base import Crowd, Force
from swarmtorch.physics.forces.couplings import SpeciesTerm
from swarmtorch.physics.forces.external import External
from swarmtorch.physics.forces.interaction import Interaction
from swarmtorch.physics.forces.noise_factor import NOISE_FACTOR, NoiseFactor
from swarmtorch.physics.forces.roosting import Roosting
from swarmtorch.physics.potentials import Morse, Potential
from swarmtorch.physics.probes import probe_potential, probe_roost
from swarmtorch.physics.shapes import as_shape
from swarmtorch.settings.keys import Auto, NonNegativeScalar, Settings, key

Terms = dict[str, Force]  # by the key that sets each
_VELOCITY_NAMES = {"v", "vel", "velocity", "velocities"}


@dataclass(frozen=True)
class Swarm(Settings):
    """The swarm's parameters and forces, as in `Swarm(A=0.15, alignment=CuckerSmale(0.3))`.

    Any real number, here or in a term, may be a 0-d tensor that requires a gradient.

    Args:
        A: The noise. Velocities diffuse with the coefficient A²/2.
        alpha, beta: The propulsion and the friction, v(α − β|v|²). β = 0 is linear in v.
        potential: U(r) of the attraction and repulsion, as a function or a module; or None.
        roost: φ(x), which turns velocities towards its minimum; or None.
        dim: The dimension of space: 1, 2 or 3.
        noise_friction: γ of the friction −γv. `"auto"` is the paper's A²/2.
        alignment: `CuckerSmale`, `MotschTadmor`, `Vicsek` or None.
        forces: Further terms: `External`, or your own subclasses of `Force`. A plain function
            of (x, t) counts as `External`.
        arena: The region in which the swarm lives, with walls that reflect: `Disc`, `Rectangle`,
            `Polygon`, a combination of them, or a signed distance of x that is negative inside.
        noise_factor: A function of the `Crowd` that multiplies A, and leaves γ as it is. It
            returns a number or [point], and is never negative.
    """

    A: NonNegativeScalar = key(0.0, "The noise")
    alpha: NonNegativeScalar = key(0.07, "The propulsion")
    beta: NonNegativeScalar = key(0.05, "The friction that limits the speed")
    potential: Field | None = field(default_factory=Morse)
    roost: Field | None = None
    dim: Literal[1, 2, 3] = key(2, "The dimension of space")
    noise_friction: NonNegativeScalar | Auto = key("auto", "γ of the friction −γv; auto is A²/2")
    alignment: Force | None = None
    forces: Sequence[Force] = key(None, "Further terms of your own", plugin=True)
    arena: Field | None = None
    noise_factor: Callable[[Crowd], Any] | None = key(
        None, "A function of the crowd that multiplies the noise", plugin=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "forces", as_forces("forces", self.forces))
        self.require_alignment(self.alignment)
        if isinstance(self.alignment, Alignment):
            require_own_strength(self.alignment.strength)
        if not isinstance(self.noise_factor, NoiseFactor):
            require_function_of_crowd(
                NOISE_FACTOR, self.noise_factor, "A constant belongs in the noise."
            )
        if isinstance(self.potential, Potential) and self.dim not in self.potential.dimensions:
            raise InputError(
                f"potential={type(self.potential).__name__} has no form for dim={self.dim}. "
                "Use potential=morse, power_law or your own."
            )
        if self.potential is not None:
            probe_potential(self.potential)
        if self.roost is not None:
            probe_roost(self.roost, self.dim)
        for part, _ in () if self.arena is None else as_shape(self.arena).simple_parts():
            part.bounds(self.dim)  # refuses one that does not suit the dimension

    def require_alignment(self, given: Any) -> None:
        """Refuse what cannot serve as an alignment of this swarm."""
        if not isinstance(given, Force | None):
            raise InputError(
                f"alignment={given!r} is not a force. Give CuckerSmale(...), "
                "MotschTadmor(...) or None; a function K(r) goes in as their kernel."
            )
        if isinstance(given, Vicsek) and not self.cruise_speed:
            raise InputError("alignment=Vicsek needs a cruise speed. Set alpha and beta above 0.")

    @property
    def noise_term(self) -> NoiseFactor | None:
        """The `noise_factor` as a term, which keeps the noise that the user gave."""
        if self.noise_factor is None or isinstance(self.noise_factor, NoiseFactor):
            return self.noise_factor
        return NoiseFactor(self.noise_factor, *self._noise_and_rate)

    @property
    def _noise_and_rate(self) -> tuple[Scalar, float]:
        diffusivity, speed = as_float(self.diffusivity), as_float(self.cruise_speed)
        rate = diffusivity / speed**2 if speed else as_float(self.linear_friction) or diffusivity
        return self.A, rate

    def at_noise(self, factor: float) -> Self:
        """The same swarm, for the rules that take its noise as constant: at this `factor`.

        Its steps are the same, since they read the `noise_term`.
        """
        if (term := self.noise_term) is None:
            return self
        return replace(self, A=term.noise * factor, noise_factor=cast(Any, term))

    @property
    def diffusivity(self) -> Scalar:
        """The diffusion coefficient in velocity, D = A²/2."""
        return self.A**2 / 2

    @property
    def linear_friction(self) -> Scalar:
        """The coefficient γ of the friction −γv, with `"auto"` resolved to A²/2."""
        if not isinstance(self.noise_friction, str):
            return self.noise_friction
        term = self.noise_factor  # it keeps the A that was given, which `at_noise` changes
        return term.noise**2 / 2 if isinstance(term, NoiseFactor) else self.diffusivity

    @property
    def cruise_speed(self) -> Scalar:
        """The speed √(α/β) at which v(α − β|v|²) vanishes. At β = 0 there is none, and it is 0."""
        return (self.alpha / self.beta) ** 0.5 if as_float(self.beta) else 0.0

    @property
    def terms(self) -> Terms:
        """The drift's terms but propulsion and friction, and any noise factor, by their keys."""
        terms: Terms = {}
        if self.potential is not None:
            terms["potential"] = Interaction(self.potential)
        if self.roost is not None:
            terms["roost"] = Roosting(self.roost)
        return terms | self._added_terms

    @property
    def further_terms(self) -> Terms:
        """The terms that the paper's model lacks: any but the potentials and the roost."""
        return {name: term for name, term in self._added_terms.items() if name != "potential"}

    @property
    def further_forces(self) -> Terms:
        """The `further_terms` that accelerate, which are all but a noise factor."""
        return {name: term for name, term in self.further_terms.items() if name != NOISE_FACTOR}

    @property
    def _added_terms(self) -> Terms:
        terms: Terms = {} if self.alignment is None else {"alignment": self.alignment}
        for index, force in enumerate(self.forces):
            terms[force.name if isinstance(force, SpeciesTerm) else f"forces[{index}]"] = force
        return terms | ({NOISE_FACTOR: noise} if (noise := self.noise_term) else {})

    @property
    def moving_terms(self) -> Terms:
        """The terms that move an individual directly. Only a fixed speed has any."""
        return {}

    @property
    def all_terms(self) -> Terms:
        """The terms that accelerate an individual, and those that move it."""
        return self.terms | self.moving_terms

    def propulsion(self, v: Tensor) -> Tensor:
        """The acceleration v(α − β|v|²)."""
        return v * (self.alpha - self.beta * v.square().sum(-1, keepdim=True))

    def pair_energy(self, r: Tensor) -> Tensor:
        """The interaction potential U(r), or 0 if there is none."""
        return torch.zeros_like(r) if self.potential is None else evaluate(self.potential, r)

    def pair_force(self, s: Tensor) -> Tensor:
        """The force −∇U at displacements `s` other than 0, or 0 if there is no potential."""
        return torch.zeros_like(s) if self.potential is None else pair_force(self.potential, s)

    def roost_energy(self, x: Tensor) -> Tensor:
        """The roosting potential φ(x), or 0 if there is none."""
        return torch.zeros_like(x[..., 0]) if self.roost is None else evaluate(self.roost, x)

    def roost_slope(self, x: Tensor) -> Tensor:
        """The gradient ∇φ(x) of the roosting potential, or 0 if there is none."""
        return torch.zeros_like(x) if self.roost is None else gradient(self.roost, x)


def term_label(name: str, force: Force) -> str:
    """The name by which messages refer to a term: its key, and its class in brackets."""
    return (
        name if isinstance(force, NoiseFactor | SpeciesTerm) else f"{name} ({type(force).__name__})"
    )


def require_function_of_crowd(name: str, given: Any, hint: str) -> None:
    """Refuse a factor on the speed or the noise that is neither None nor a function."""
    if isinstance(given, type | Force) or not (given is None or callable(given)):
        raise InputError(
            f"{name}={given!r} is not allowed. Give a function of the crowd that is never "
            f"negative. {hint}"
        )


def as_forces(name: str, given: Any) -> tuple[Force, ...]:
    """Check the list of terms under the key `name`."""
    listed = given if isinstance(given, list | tuple) else [given]
    return tuple(_as_force(name, each) for each in listed if each is not None)


def _as_force(name: str, given: Any) -> Force:
    """Check one term, and wrap it in `External` if it is a plain function."""
    if isinstance(given, Force):
        methods = (method for method, each in vars(Force).items() if callable(each))
        if hidden := [method for method in methods if not callable(getattr(given, method))]:
            raise InputError(
                f"{type(given).__name__}.{hidden[0]} hides the method of a Force that has this "
                "name. Rename the attribute."
            )
        if isinstance(given, External) and type(given).weights is External.weights:
            _require_place_and_time(name, given.function)
        return given
    if isinstance(given, type) or not callable(given):
        raise InputError(
            f"{name} has {given!r}, which is not a force. Give a list of External(...), of "
            "functions of (x, t), or of instances of your own subclass of Force. A constant is a "
            "function too, as in lambda x, t: (0, -1)."
        )
    if isinstance(given, Potential):
        raise InputError(f"{name} has the potential {given!r}. Give it as Interaction(potential).")
    return _as_force(name, External(given))


def _require_place_and_time(name: str, function: Any) -> None:
    """Refuse a function that needs more than (x, t), or would take either for a velocity."""
    called = function.forward if isinstance(function, torch.nn.Module) else function
    try:
        signature = inspect.signature(called, follow_wrapped=False)
        signature.bind_partial("x", "t")
    except (TypeError, ValueError):  # it has no signature or too short a one: its trial will tell
        return
    with suppress(TypeError):
        if not _VELOCITY_NAMES & signature.bind("x", "t").arguments.keys():
            return
    raise InputError(
        f"{name} has {name_of(function)}({', '.join(signature.parameters)}), but a function there "
        "takes just the place and the time, (x, t). For a force that depends on the velocity, "
        "subclass Force, as docs/extending.md shows."
    )
