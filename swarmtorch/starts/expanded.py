"""A steady state as an initial state."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from torch import Tensor

from swarmtorch.numerics.headings import Headings, Velocities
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

    def blur(self, space: Lattice, velocity: Velocities) -> list[float]:
        if isinstance(velocity, Headings):
            return super().blur(space, velocity)
        return [0.0] * 2 * space.dim  # it is evaluated at the nodes

    def fill_phase(
        self, swarm: Swarm, space: Lattice, velocity: Velocities, rows: range
    ) -> Iterator[Tensor]:
        if isinstance(velocity, Headings):
            return super().fill_phase(swarm, space, velocity, rows)
        f = self.expansion.values_at(velocity.points())
        places = space.rows()
        return (f(places[row]).clamp_min_(0) for row in rows)
