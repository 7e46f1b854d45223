"""The steady state in finer and finer bases, whose differences show the error."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from swarmtorch.errors import SimulationError
from swarmtorch.physics.swarm import Swarm
from swarmtorch.steady.basis import Counts
from swarmtorch.steady.expansion import Expansion
from swarmtorch.steady.first_guess import Guess
from swarmtorch.steady.lifetime import decay_rate
from swarmtorch.steady.newton import solve_by_newton
from swarmtorch.steady.resolution import ROUGH_DEPTH, Budget, finer_basis

log = logging.getLogger(__name__)

_DEPTH_STEP = 0.8  # digits of depth (see `resolution`) that each refinement adds
_DEEPEST = 14.0  # digits; beyond this there is only rounding
_PATIENCE = 3  # refinements within which an error must halve


@dataclass(frozen=True)
class Level:
    """The steady state in one basis, with the decay rate of a single mill if that is wanted."""

    expansion: Expansion
    decay_rate: float | None


@dataclass
class Ladder:
    """A sequence of refinements: the steady state in finer and finer bases.

    Iterating yields the levels from the coarsest, until the next would exceed the memory budget or
    resolve only rounding. Each is computed when it is first needed, and kept for later iterations.
    """

    swarm: Swarm
    guess: Guess
    budget: Budget
    with_lifetime: bool
    unaffordable: Counts | None = None  # the basis that exceeded the budget, if one has
    _levels: list[Level] = field(default_factory=list)
    _depth: float = ROUGH_DEPTH

    def __iter__(self) -> Iterator[Level]:
        yield from self._levels
        while level := self._next():
            self._levels.append(level)
            yield level

    def _next(self) -> Level | None:
        """Solve in the next basis in which Newton's method converges, or return None at the end.

        Ending with fewer than two levels is an error, since an error estimate needs two.
        """
        expansion = self._levels[-1].expansion if self._levels else self.guess.expansion
        while self._depth < _DEEPEST and not self.unaffordable:
            self._depth += _DEPTH_STEP
            basis = finer_basis(expansion, self._depth)
            if not self.budget.allows(basis.counts):
                self.unaffordable = basis.counts
            else:
                log.info("  the steady state with %s", basis.counts)
                expansion = expansion.project_onto(basis)
                if found := solve_by_newton(self.swarm, expansion, self.guess.rate):
                    return Level(found.expansion, decay_rate(found) if self.with_lifetime else None)
        if len(self._levels) >= 2:
            return None
        if self.unaffordable:
            self.budget.require(self.unaffordable)
        raise SimulationError(
            "Newton's method found no steady state near its first guess. The swarm may be close to "
            "dispersing. Follow it with model=kinetic."
        )


def has_stalled(errors: Sequence[float]) -> bool:
    """Return whether the error has failed to halve over the last few refinements."""
    return len(errors) > _PATIENCE and errors[-1] > errors[-1 - _PATIENCE] / 2
