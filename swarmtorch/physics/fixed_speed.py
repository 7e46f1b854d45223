"""A swarm whose individuals keep their speed, and change only their heading."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import wraps
from typing import Any, Literal, NoReturn, Self, TypeVar, cast

from swarmtorch.errors import InputError
from swarmtorch.lazy import Scalar
from swarmtorch.physics.calculus import Field, as_float, is_tracked
from swarmtorch.physics.forces.base import Crowd, Force
from swarmtorch.physics.forces.speed_factors import SPEED_FACTOR, SpeedFactor
from swarmtorch.physics.swarm import Swarm, Terms, as_forces, require_function_of_crowd
from swarmtorch.settings.keys import NonNegativeScalar, PositiveScalar, Settings, key

T = TypeVar("T")

FREE_SPEED_KEYS = ("A", "alpha", "beta", "noise_friction")


def refuse_free_speed_key(name: str, value: Any) -> NoReturn:
    remedy = "Set rotational_diffusion, which is A²/(2·speed²)" if name == "A" else "Set speed"
    raise InputError(f"{name}={value} has no meaning at a fixed speed. {remedy}, in its place.")


@dataclass(frozen=True)
class Swimming(Settings):
    """The keys that a fixed speed adds to a config, where a null `speed` stands for a free one."""

    speed: PositiveScalar | None = key(None, "A fixed speed, in place of A, alpha and beta")
    rotational_diffusion: NonNegativeScalar = key(0.0, "Dᵣ of the heading, at a fixed speed")
    translational_diffusion: NonNegativeScalar = key(0.0, "Dₜ of the place, at a fixed speed")
    tumbling_rate: NonNegativeScalar = key(0.0, "How often a heading is drawn afresh")
    chirality: Scalar = key(0.0, "The rate at which a heading turns anticlockwise")
    _: KW_ONLY
    drift: Sequence[Force] = key(None, "Velocities that are added to a fixed speed", plugin=True)
    speed_factor: Callable[[Crowd], Any] | None = key(
        None, "A function of the crowd that multiplies a fixed speed", plugin=True
    )
    wall: Literal["reflect", "slide"] = key("reflect", "What a wall does at a fixed speed")


def _refusing_free_speed_keys(cls: type[T]) -> type[T]:
    """Make a class explain why it takes no `A`, where Python would only name the keyword."""
    init: Callable[..., None] = cls.__init__

    @wraps(init)
    def checked_init(self: T, *arguments: Any, **keys: Any) -> None:
        for name in (name for name in FREE_SPEED_KEYS if name in keys):
            refuse_free_speed_key(name, keys[name])
        init(self, *arguments, **keys)

    cls.__init__ = checked_init  # type: ignore[assignment, method-assign]
    return cls


@_refusing_free_speed_keys
@dataclass(frozen=True)
class FixedSpeedSwarm(Swimming, Swarm):
    """A swarm of one speed, as in `FixedSpeedSwarm(speed=2, rotational_diffusion=0.1)`.

    With the heading e = (cos θ, sin θ), and F the sum of the terms that steer:

        dx = (speed·speed_factor·e + drift) dt + √(2Dₜ) dW
        dθ = (chirality + e⊥·F/speed) dt + √(2Dᵣ) dW′

    Any real number may be a 0-d tensor that requires a gradient.

    Args:
        speed: The speed s.
        rotational_diffusion, translational_diffusion: Dᵣ and Dₜ.
        tumbling_rate: The rate at which θ is drawn afresh. On a line, nothing else turns.
        chirality: The rate at which θ grows. In three dimensions it turns about the z axis.
        potential, roost, alignment, forces: The terms that steer, as in a `Swarm`.
        drift: The terms that move: functions of (x, t), or forces such as `Interaction(U)`.
        speed_factor: `Jamming`, or a function of the `Crowd` that returns a number or [point].
        arena: The region in which the swarm lives, as in a `Swarm`.
        wall: `reflect` mirrors a heading. With `slide` it stays, and nothing crosses the wall.
        dim: The dimension of space: 1 or 2, or 3 for particles.
        noise_factor: A function of the `Crowd` that multiplies √(2Dᵣ), as in a `Swarm`.
    """

    speed: PositiveScalar = key(1.0, "The speed")
    _: KW_ONLY
    potential: Field | None = None
    roost: Field | None = None
    alignment: Force | None = None
    forces: Sequence[Force] = key(None, "Further terms that steer", plugin=True)
    arena: Field | None = None
    dim: Literal[1, 2, 3] = key(2, "The dimension of space")
    noise_factor: Callable[[Crowd], Any] | None = key(None, "A factor on the noise", plugin=True)
    # No propulsion or friction acts along the circle of headings.
    A: Scalar = field(default=0.0, init=False, repr=False)
    alpha: Scalar = field(default=0.0, init=False, repr=False)
    beta: Scalar = field(default=0.0, init=False, repr=False)
    noise_friction: Scalar = field(default=0.0, init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "drift", as_forces("drift", self.drift))
        hint = "Jamming(...) is one, and a constant belongs in speed."
        require_function_of_crowd(SPEED_FACTOR, self.speed_factor, hint)
        turning = [key for key in ("rotational_diffusion", "chirality") if getattr(self, key)]
        for name in [*turning, *self.terms] if self.dim == 1 else ():
            raise InputError(
                f"{name} cannot turn a heading in dim=1, where only tumbles do. Leave it out, and "
                "use tumbling_rate for noise, or drift for a force."
            )

    @property
    def cruise_speed(self) -> Scalar:
        """The speed."""
        return self.speed

    @property
    def diffusivity(self) -> Scalar:
        """The diffusion coefficient in velocity that would turn a heading as quickly."""
        return self.speed**2 * (self.rotational_diffusion + self.tumbling_rate)

    @property
    def _noise_and_rate(self) -> tuple[Scalar, float]:
        return self.rotational_diffusion, as_float(self.rotational_diffusion)

    def at_noise(self, factor: float) -> Self:
        if (term := self.noise_term) is None:
            return self
        diffusion = term.noise * factor**2
        return replace(self, rotational_diffusion=diffusion, noise_factor=cast(Any, term))

    @property
    def heading_rate(self) -> float:
        """The rate at which a heading changes if nothing steers."""
        forgetting = (self.dim - 1) * self.rotational_diffusion + self.tumbling_rate
        return math.hypot(as_float(forgetting), as_float(self.chirality))

    @property
    def moving_terms(self) -> Terms:
        """The terms whose sum is dx/dt, or none for a free flight."""
        if not (self.drift or self.speed_factor):
            return {}
        drifts = {f"drift[{index}]": force for index, force in enumerate(self.drift)}
        return {SPEED_FACTOR: SpeedFactor(self.speed_factor), **drifts}

    @property
    def flies_freely(self) -> bool:
        """Whether an individual moves in straight lines at its speed, and bounces off walls."""
        diffuses = as_float(self.translational_diffusion) or is_tracked(
            self.translational_diffusion
        )
        return not (self.moving_terms or diffuses or self.wall == "slide")
