"""A steady state as an initial state."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from torch import Tensor

from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.swarm import Swarm
from swarmtorch.starts.gridded import Gridded
from swarmtorch.steady.expansion import Expansion


@dataclass(frozen=True)
class Expanded(Gridded):
    """A steady state that fills any grid by evaluating its series `expansion`.

    This avoids the blur of remapping the values from one lattice to another.
    """

    steady = True

    expansion: Expansion = field(kw_only=True)

    def blur(self, space: Lattice, velocity: Lattice) -> list[float]:
        return [0.0] * 2 * space.dim  # it is evaluated at the nodes

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Lattice, rows: range
    ) -> Iterator[Tensor]:
        f = self.expansion.values_at(velocity.points())
        places = space.rows()
        return (f(places[row]).clamp_min_(0) for row in rows)
