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
from swarmtorch.steady.newton import converged
from swarmtorch.steady.resolution import ROUGH_DEPTH, Budget, refined

log = logging.getLogger(__name__)

_RUNG = 0.8  # digits of depth (see `resolution`) that each refinement adds
_DEEPEST = 14.0  # digits; beyond this there is only rounding
_PATIENCE = 3  # refinements within which an error must halve


@dataclass(frozen=True)
class Rung:
    """The steady state in one basis, with the decay rate of a single mill if that is wanted."""

    state: Expansion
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
    _rungs: list[Rung] = field(default_factory=list)
    _depth: float = ROUGH_DEPTH

    def __iter__(self) -> Iterator[Rung]:
        yield from self._rungs
        while rung := self._next():
            self._rungs.append(rung)
            yield rung

    def _next(self) -> Rung | None:
        """Solve in the next basis in which Newton's method converges, or return None at the end.

        Ending with fewer than two levels is an error, since an error estimate needs two.
        """
        state = self._rungs[-1].state if self._rungs else self.guess.state
        while self._depth < _DEEPEST and not self.unaffordable:
            self._depth += _RUNG
            basis = refined(state, self._depth)
            if not self.budget.allows(basis.counts):
                self.unaffordable = basis.counts
            else:
                log.info("  the steady state with %s", basis.counts)
                state = state.on(basis)
                if found := converged(self.swarm, state, self.guess.rate):
                    return Rung(found.state, decay_rate(found) if self.with_lifetime else None)
        if len(self._rungs) >= 2:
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
