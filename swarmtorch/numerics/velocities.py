"""A lattice of velocities whose middle is not at rest."""

from swarmtorch.lazy import Tensor
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice, Place, to_absolute, to_local


class OffCentreVelocities(Lattice):
    """A lattice about the velocity `centre`. Unlike places, its points always count from 0."""

    def points(self) -> Tensor:
        return to_absolute(super().points(), self.centre)

    def absolute(self, x: Tensor) -> Tensor:
        return x

    def local(self, x: Tensor) -> Tensor:
        return x

    def in_cells(self, x: Tensor) -> Tensor:
        return super().in_cells(to_local(x, self.centre))

    def holds(self, x: Tensor) -> Tensor:
        return super().holds(to_local(x, self.centre))


def velocities_about(centre: Place, dim: int, n: int, half_width: float) -> Lattice:
    """The lattice of velocities with this middle, which is 0 for an empty `centre`."""
    if any(centre):
        return OffCentreVelocities(dim, n, half_width, centre=centre)
    return Lattice(dim, n, half_width)


def relative_velocities(velocity: Velocities) -> Velocities:
    """The velocities as seen from a box that travels with their middle."""
    return (
        velocity.but(centre=()) if velocity.centre and isinstance(velocity, Lattice) else velocity
    )
